"""The problems that both sides solve, and the clock. Units are ns and rad/ns.

The cost of W1 to W3 is 1 − |Tr(V†U)|²/d² plus the squared Frobenius norm of every Magnus term,
with a detuning of 2.5 MHz on the first qubit and, for one qubit, an amplitude error of 5%.

This module needs only NumPy, so that the other libraries' environment can import it too.
"""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

MHZ = 2e-3 * np.pi  # 1 MHz in rad/ns
DRIVE = 20 * MHZ
DETUNING = 2.5 * MHZ
AMPLITUDE_ERROR = 0.05
COUPLING = 1.4 * MHZ
NOISE_STD = 0.1 * MHZ
NOISE_RATE = 0.1  # 1/ns

BATCH = 32  # pulses in one call, as many as the restarts that training has by default
SAMPLES = 10_000  # in the scoring workload
SEEDS = range(5)  # of the starting pulses from which W1 is solved
SOLVED = 1e-12  # the cost that counts as a solution
AGREEMENT = 1e-8  # relative; the benchmark stops if the two sides differ by more

TURN_SECONDS = 0.2  # short, so that the machine's speed drifts little between the two sides' turns

ONE = np.array([[1, 0], [0, 1]], complex)
X = np.array([[0, 1], [1, 0]], complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.array([[1, 0], [0, -1]], complex)
HADAMARD = (X + Z) / 2**0.5
CNOT = np.eye(4, dtype=complex)[[0, 1, 3, 2]]


@dataclass(frozen=True)
class Workload:
    """Magnus terms up to `degree` on some qubits, over `steps` steps of `step` ns."""

    qubits: int
    steps: int
    step: float
    degree: int

    def operators(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The drift, the controls at full drive (2 per qubit, d, d), the detuning, and the target.

        They are for one or two qubits.
        """
        if self.qubits == 1:
            return 0 * Z, DRIVE * np.array([X, Y]), DETUNING * Z, HADAMARD
        drift = COUPLING * sum(np.kron(pauli, pauli) for pauli in (X, Y, Z))
        controls = [np.kron(X, ONE), np.kron(Y, ONE), np.kron(ONE, X), np.kron(ONE, Y)]
        return drift, DRIVE * np.array(controls), DETUNING * np.kron(Z, ONE), CNOT

    def pulses(self, count: int = BATCH) -> np.ndarray:
        """Random quadratures (count, steps, 2 per qubit) in units of the drive, one seed each."""
        shape = (self.steps, 2 * self.qubits)
        squares = [np.random.default_rng(seed).uniform(-1, 1, shape) for seed in range(count)]
        # Shrunk so that the square's corners lie within the unit disk.
        return np.array(squares) / 2**0.5


WORKLOADS = {
    "W1": Workload(qubits=1, steps=35, step=10.0, degree=2),
    "W2": Workload(qubits=1, steps=100, step=10.0, degree=3),
    "W3": Workload(qubits=2, steps=40, step=3.0, degree=2),
}


def ensemble() -> tuple[np.ndarray, np.ndarray]:
    """Amplitude errors, and detunings in rad/ns, for the scoring workload. Each is (SAMPLES,)."""
    normal = np.random.default_rng(1).normal(size=(SAMPLES, 2))
    errors, detunings = normal.T * [[AMPLITUDE_ERROR], [DETUNING]]
    return errors, detunings


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result of one call, and its seconds."""
    # On a single core, the processor's time is the wall time less what other programs took.
    is_one_core = len(os.sched_getaffinity(0)) == 1 and os.environ.get("BENCH_DEVICE") == "cpu"
    clock = time.process_time if is_one_core else time.perf_counter
    start = clock()
    result = work()
    return result, clock() - start


def median_time(work: Callable[[], Any], budget: float, least: int = 3) -> float:
    """The median seconds of `least` or more calls, made for about `budget` seconds."""
    times: list[float] = []
    while len(times) < least or sum(times) < budget:
        times.append(timed(work)[1])
    return float(np.median(times))


def measure(work: Callable[[], Any], compared: Callable[[Any], Any] = list) -> dict[str, Any]:
    """What is `compared` of the results of `work`, and the seconds of its first call.

    In between, each line on standard input is answered with the median seconds of a short turn
    of calls.
    """
    results, first = timed(work)
    print("ready", flush=True)
    for _ in sys.stdin:
        print(median_time(work, TURN_SECONDS, least=1), flush=True)
    return {"results": [np.asarray(part).tolist() for part in compared(results)], "first": first}


def cost_and_gradient(linearized: tuple[Any, Any]) -> list[np.ndarray]:
    """|r|² and 2 Jᵀr for each pulse. Unlike r and J, they do not depend on the choice of rows."""
    residuals, jacobian = map(np.asarray, linearized)
    gradient = 2 * np.einsum("pr,pr...->p...", residuals, jacobian)
    return [np.square(residuals).sum(1), gradient]


def solving_summary(first: float, runs: list[tuple[float, float]]) -> dict[str, Any]:
    """The measurements of solving W1, from each run's final cost and seconds."""
    costs, times = zip(*runs, strict=True)
    solved = sum(int(cost < SOLVED) for cost in costs)
    return {"first": first, "seconds": float(np.median(times)), "solved": solved}


def serve(cases: Iterable[Callable[..., dict[str, Any]]]) -> None:
    """Run the case that the command line names, and print its measurements as JSON."""
    by_name = {case.__name__: case for case in cases}
    name, *arguments = sys.argv[1:]
    print(json.dumps(by_name[name](*arguments)))
