"""The problems that both sides solve, and the clock. This module needs only NumPy. Units are ns and rad/ns.

The cost of W1 to W3 is 1 − |Tr(V†U)|²/d² plus the squared Frobenius norm of every Magnus term, with
a detuning of 2.5 MHz on the first qubit and, for one qubit, an amplitude error of 5%.
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

MHZ = 2e-3 * np.pi
DRIVE, DETUNING, AMPLITUDE_ERROR, COUPLING = 20 * MHZ, 2.5 * MHZ, 0.05, 1.4 * MHZ
NOISE_STD, NOISE_RATE = 0.1 * MHZ, 0.1
BATCH, SAMPLES, SEEDS, SOLVED = 64, 10_000, range(5), 1e-12
ONE, X, Y, Z = np.array(
    [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]
)
HADAMARD = (X + Z) / 2**0.5


@dataclass(frozen=True)
class Workload:
    """Magnus terms up to `degree`, over `steps` steps of length `step`."""

    qubits: int
    steps: int
    step: float
    degree: int

    def operators(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The drift, the controls at full drive, the detuning, and the target."""
        if self.qubits == 1:
            return 0 * Z, DRIVE * np.array([X, Y]), DETUNING * Z, HADAMARD
        controls = [np.kron(X, ONE), np.kron(Y, ONE), np.kron(ONE, X), np.kron(ONE, Y)]
        drift, cnot = (
            COUPLING * sum(np.kron(p, p) for p in (X, Y, Z)),
            np.eye(4, dtype=complex)[[0, 1, 3, 2]],
        )
        return drift, DRIVE * np.array(controls), DETUNING * np.kron(Z, ONE), cnot

    def pulses(self, count: int = BATCH) -> np.ndarray:
        """Random quadratures (count, steps, 2 per qubit) within the unit disk, one seed each."""
        shape = (self.steps, 2 * self.qubits)
        return (
            np.array([np.random.default_rng(seed).uniform(-1, 1, shape) for seed in range(count)])
            / 2**0.5
        )


WORKLOADS = {
    "W1": Workload(1, 35, 10.0, 2),
    "W2": Workload(1, 100, 10.0, 3),
    "W3": Workload(2, 40, 3.0, 2),
}


def ensemble() -> tuple[np.ndarray, np.ndarray]:
    """Amplitude errors and detunings for the scoring workload."""
    return tuple(
        np.random.default_rng(1).normal(size=(SAMPLES, 2)).T * [[AMPLITUDE_ERROR], [DETUNING]]
    )


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result of one call, and its seconds."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def median_time(work: Callable[[], Any], budget: float, least: int = 3) -> float:
    """The median seconds of `least` or more calls, made for about `budget` seconds."""
    times: list[float] = []
    while len(times) < least or sum(times) < budget:
        times.append(timed(work)[1])
    return float(np.median(times))


def measure(work: Callable[[], Any], pulses: int = 1) -> dict[str, Any]:
    """The results of `work`, and the seconds of its first call with any compilation.

    In between, each line on standard input is answered with the median seconds per pulse of a short turn of calls.
    """
    results, first = timed(work)
    print("ready", flush=True)
    for _ in sys.stdin:
        print(median_time(work, 0.2, 1) / pulses, flush=True)
    return {"results": [np.asarray(part).tolist() for part in results], "first": first}


def serve(cases: dict[str, Callable[..., dict[str, Any]]]) -> None:
    """Run the case that the command line names, and print its measurements as JSON."""
    print(json.dumps(cases[sys.argv[1]](*sys.argv[2:])))
