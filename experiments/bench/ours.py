"""torchheng on each workload, through its public API.

A case's arguments come from the command line, so they are text.
"""

import os
import resource
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchheng
from experiments.bench.workloads import (
    AMPLITUDE_ERROR,
    DRIVE,
    SEEDS,
    SOLVED,
    WORKLOADS,
    Workload,
    cost_and_gradient,
    ensemble,
    measure,
    median_time,
    serve,
    solving_summary,
    timed,
)
from torchheng.objectives import Objective, perturbative_objective
from torchheng.pulses import Pulse

DEVICE = os.environ.get("BENCH_DEVICE", "cpu")
NS_PER_SECOND = 1e9  # the workloads are in rad/ns, and torchheng is in rad/s
TIMING_SECONDS = 1.0  # of repeated calls, for a case that takes no turns


class Quadratures(Pulse):
    """The quadratures themselves as the variables, as the other libraries have them."""

    def shape(self, raw: Tensor) -> Tensor:
        pairs = raw.unflatten(-1, (len(self.durations), -1, 2))
        return torch.view_as_complex(pairs)


def config_of(work: Workload, **overrides: Any) -> torchheng.Config:
    """A chain of qubits, each with its own drive."""
    parameters: dict[str, Any] = {"delta": {"range": ["-2.5 MHz", "2.5 MHz"]}}
    gain = ""
    if work.qubits == 1:
        parameters["eps"] = {"range": [-AMPLITUDE_ERROR, AMPLITUDE_ERROR]}
        gain = "(1 + eps) * "
    sites = range(1, work.qubits + 1)
    couplings = [f"1.4 MHz * heisenberg({site - 1}, {site})" for site in sites[1:]]
    controls = {}
    for site in sites:
        controls[f"q{site}"] = {"x": f"{gain}X{site}", "y": f"{gain}Y{site}", "max": "20 MHz"}
    system = {
        "dims": [2] * work.qubits,
        "parameters": parameters,
        "drift": " + ".join(["delta * Z1", *couplings]),
        "controls": controls,
    }
    gate = {1: "H", 2: "CNOT"}.get(work.qubits, "H1")
    target = {"gate": gate, "order": work.degree - 1}  # the term of degree 1 has order 0
    pulse = {"steps": work.steps, "duration": f"{work.steps * work.step} ns"}
    return torchheng.load_config({"system": system, "pulse": pulse, "target": target}, overrides)


def objective_of(work: Workload, pulse: Pulse) -> Objective:
    """The workload's cost."""
    # Our terms are average gate infidelities: d / (d + 1) times the workload's gate term, and
    # ‖Ω‖² / (d + 1) for a Magnus term Ω. The weights undo these factors.
    d = 2**work.qubits
    weights = {"gate": (d + 1) / d}
    for order in range(work.degree):
        weights[f"order{order}"] = d + 1.0
    return perturbative_objective(config_of(work).problem, pulse.to(DEVICE), weights=weights)


def _quadratures(work: Workload, count: int) -> Quadratures:
    raw = torch.tensor(work.pulses(count)).flatten(1)
    return Quadratures(config_of(work).durations(), raw).to(DEVICE)


def _default_pulse(work: Workload, restarts: int) -> Pulse:
    """The kind of pulse that training uses, which keeps within the amplitude limit."""
    return config_of(work, **{"training.restarts": restarts}).pulse()


def _amplitudes(quadratures: np.ndarray) -> np.ndarray:
    """x + iy, (steps, 1), from one qubit's quadratures (steps, 2)."""
    return quadratures @ [[1], [1j]]


def _linearize(objective: Objective, pulse: Pulse) -> Tensor:
    # Moving the result to the CPU makes the clock wait for a GPU to finish.
    return objective.linearize(pulse.raw).cost.cpu()


def gradient(name: str, count: str) -> dict[str, Any]:
    """The cost and its gradient for a batch of pulses."""
    pulse = _quadratures(WORKLOADS[name], int(count))
    objective = objective_of(WORKLOADS[name], pulse)
    return measure(lambda: [part.cpu() for part in objective.value_and_gradient(pulse.raw)])


def jacobian(name: str, count: str) -> dict[str, Any]:
    """The residuals and their Jacobian, which Levenberg-Marquardt asks for at each iteration."""
    pulse = _quadratures(WORKLOADS[name], int(count))
    objective = objective_of(WORKLOADS[name], pulse)

    def linearize() -> tuple[Tensor, Tensor]:
        found = objective.linearize(pulse.raw)
        return found.residuals.cpu(), found.jacobian.cpu()

    return measure(linearize, cost_and_gradient)


def noise() -> dict[str, Any]:
    """The noise term of one pulse alone, as an entanglement infidelity."""
    work = WORKLOADS["W1"]
    source = {"parameter": "delta", "std": "0.1 MHz", "rate": "1e8 1/s"}
    config = config_of(work, **{"system.noise": [source], "target.order": None})
    pulse = _quadratures(work, 1)
    # For a qubit, the entanglement infidelity is (d + 1) / d = 1.5 times the average one.
    weights = {"gate": 0.0, "noise": 1.5, "noise_shift": 0.0}
    objective = perturbative_objective(config.problem, pulse, weights=weights)
    return measure(lambda: [part.cpu() for part in objective.value_and_gradient(pulse.raw)])


def _simulator() -> Any:
    """W1's first pulse, ready to score."""
    work = WORKLOADS["W1"]
    config = config_of(work)
    inputs = _amplitudes(work.pulses(1)[0]) * DRIVE * NS_PER_SECOND
    waveform = torchheng.Waveform.for_system(config.problem.system, config.durations(), inputs)
    return torchheng.simulate(config, waveform)


def scoring() -> dict[str, Any]:
    """The fidelity of each sample. Scoring always runs on the CPU."""
    simulator = _simulator()
    errors, detunings = map(torch.tensor, ensemble())

    def fidelities() -> list[Tensor]:
        values = {"eps": errors, "delta": detunings * NS_PER_SECOND}
        return [1 - simulator.infidelities(values)]

    return measure(fidelities)


def _solve_from(work: Workload, start: np.ndarray) -> tuple[float, float]:
    """The final cost and the seconds of one restart, from quadratures (steps, 2)."""
    pulse = _default_pulse(work, restarts=1)
    pulse.raw.data[0] = pulse.invert(torch.tensor(_amplitudes(start)))
    objective = objective_of(work, pulse)
    return timed(lambda: float(torchheng.minimize(objective, tolerance=SOLVED)[0]))


def solve() -> dict[str, Any]:
    """From the same starting pulses as the other side, one restart each."""
    work = WORKLOADS["W1"]
    starts = work.pulses(len(SEEDS))
    # The first call is timed apart, as the other side's compilation is.
    _, first = _solve_from(work, starts[0])
    runs = [_solve_from(work, start) for start in starts]
    return solving_summary(first, runs)


def _peak_kilobytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def growth(qubits: str, steps: str, degree: str, restarts: str, samples: str) -> dict[str, Any]:
    """Seconds and added peak memory of a linearisation, which is an iteration's main cost.

    If `samples` is not 0, they are those of scoring that many samples instead.
    """
    step = WORKLOADS["W1" if qubits == "1" else "W3"].step
    work = Workload(int(qubits), int(steps), step, int(degree))
    pulse = _default_pulse(work, int(restarts))
    objective = objective_of(work, pulse)
    simulator = _simulator()
    errors = torch.linspace(-AMPLITUDE_ERROR, AMPLITUDE_ERROR, int(samples), dtype=torch.float64)
    if int(samples):
        call = partial(simulator.infidelities, {"eps": errors})
    else:
        call = partial(_linearize, objective, pulse)

    # Loading the kernels takes the same memory at any size, so a tiny case does it beforehand.
    tiny = Workload(work.qubits, 1, step, work.degree)
    tiny_pulse = _default_pulse(tiny, 1)
    _linearize(objective_of(tiny, tiny_pulse), tiny_pulse)

    before = _peak_kilobytes()
    seconds = median_time(call, TIMING_SECONDS)
    return {"seconds": seconds, "megabytes": (_peak_kilobytes() - before) / 1024}


def overhead() -> dict[str, Any]:
    """Training the Hadamard under Lightning with all logging, and the share not spent iterating."""
    from pathlib import Path
    from tempfile import TemporaryDirectory
    from unittest.mock import patch

    from torchheng.runs.preparation import design_for
    from torchheng.training.fit import fit

    config = torchheng.load_config("hadamard")
    design = design_for(config, None, None, None)
    iteration_times = []

    def with_clock(work: Any) -> Any:
        def timed_work(*arguments: Any) -> Any:
            result, seconds = timed(lambda: work(*arguments))
            iteration_times.append(seconds)
            return result

        return timed_work

    optimizer = design.stages[0].optimizer
    with (
        TemporaryDirectory() as folder,
        patch.object(optimizer, "first_state", with_clock(optimizer.first_state)),
        patch.object(optimizer, "next_state", with_clock(optimizer.next_state)),
    ):
        device = torch.device(DEVICE)
        _, seconds = timed(lambda: fit(design, Path(folder), device, config.to_dict()))
    return {"seconds": seconds, "share": 1 - sum(iteration_times) / seconds}


if __name__ == "__main__":
    serve([gradient, jacobian, noise, scoring, solve, growth, overhead])
