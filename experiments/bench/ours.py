"""torchheng on each workload, through its public API."""

import os
import resource
from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchheng
from experiments.bench import workloads as w
from experiments.bench.workloads import WORKLOADS, Workload, measure, median_time, serve, timed
from torchheng.objectives import Objective, perturbative_objective
from torchheng.pulses import Pulse

DEVICE = os.environ.get("BENCH_DEVICE", "cpu")


class Quadratures(Pulse):
    """The quadratures themselves as the variables, which is what the other libraries differentiate by."""

    def shape(self, raw: Tensor) -> Tensor:
        return torch.view_as_complex(raw.unflatten(-1, (len(self.durations), -1, 2)))


def config_of(work: Workload, **overrides: Any) -> torchheng.Config:
    """A chain of qubits, each with its own drive."""
    gain, parameters = "", {"delta": {"range": ["-2.5 MHz", "2.5 MHz"]}}
    if work.qubits == 1:
        gain, parameters = (
            "(1 + eps) * ",
            parameters | {"eps": {"range": [-w.AMPLITUDE_ERROR, w.AMPLITUDE_ERROR]}},
        )
    sites = range(1, work.qubits + 1)
    system = {
        "dims": [2] * work.qubits,
        "parameters": parameters,
        "drift": " + ".join(
            ["delta * Z1", *(f"1.4 MHz * heisenberg({i - 1}, {i})" for i in sites[1:])]
        ),
        "controls": {
            f"q{i}": {"x": f"{gain}X{i}", "y": f"{gain}Y{i}", "max": "20 MHz"} for i in sites
        },
    }
    target = {"gate": {1: "H", 2: "CNOT"}.get(work.qubits, "H1"), "order": work.degree - 1}
    pulse = {"steps": work.steps, "duration": f"{work.steps * work.step} ns"}
    return torchheng.load_config({"system": system, "pulse": pulse, "target": target}, overrides)


def objective_of(work: Workload, pulse: Pulse) -> Objective:
    """The workload's cost. Our terms are average gate infidelities, which these weights undo."""
    d = 2**work.qubits
    weights = {"gate": (d + 1) / d} | {f"order{k}": d + 1.0 for k in range(work.degree)}
    return perturbative_objective(config_of(work).problem, pulse.to(DEVICE), weights=weights)


def _quadratures(work: Workload, count: int) -> Quadratures:
    return Quadratures(config_of(work).durations(), torch.tensor(work.pulses(count)).flatten(1)).to(
        DEVICE
    )


def gradient(name: str, count: str) -> dict[str, Any]:
    """The cost and its gradient for a batch of pulses."""
    pulse = _quadratures(WORKLOADS[name], int(count))
    objective = objective_of(WORKLOADS[name], pulse)
    return measure(lambda: [part.cpu() for part in objective.value_and_gradient(pulse.raw)])


def noise() -> dict[str, Any]:
    """The noise term alone, as an entanglement infidelity. The time is per pulse."""
    work, source = WORKLOADS["W1"], {"parameter": "delta", "std": "0.1 MHz", "rate": "1e8 1/s"}
    config, pulse = (
        config_of(work, **{"system.noise": [source], "target.order": None}),
        _quadratures(work, w.BATCH),
    )
    objective = perturbative_objective(
        config.problem, pulse, weights={"gate": 0.0, "noise": 1.5, "noise_shift": 0.0}
    )
    return measure(
        lambda: [part[:1].cpu() for part in objective.value_and_gradient(pulse.raw)], w.BATCH
    )


def _simulator() -> Any:
    config = config_of(WORKLOADS["W1"])
    inputs = (WORKLOADS["W1"].pulses(1)[0] @ [[1], [1j]]) * w.DRIVE * 1e9
    return torchheng.simulate(
        config, torchheng.Waveform.for_system(config.problem.system, config.durations(), inputs)
    )


def scoring() -> dict[str, Any]:
    """The fidelity of each sample. Scoring always runs on the CPU."""
    simulator, (errors, detunings) = _simulator(), map(torch.tensor, w.ensemble())
    return measure(lambda: [1 - simulator.infidelities({"eps": errors, "delta": detunings * 1e9})])


def solve() -> dict[str, Any]:
    """From the same starting pulses as the other side, one restart each."""
    work, runs = WORKLOADS["W1"], []
    for start in work.pulses(len(w.SEEDS))[[0, *w.SEEDS]]:
        pulse = config_of(work, **{"training.restarts": 1}).pulse()
        pulse.raw.data[0] = pulse.invert(torch.tensor(start @ [[1], [1j]]))
        objective = objective_of(work, pulse)
        runs.append(timed(lambda: float(torchheng.minimize(objective, tolerance=w.SOLVED)[0])))  # noqa: B023
    (_, first), *runs = runs
    return {
        "first": first,
        "seconds": float(np.median([t for _, t in runs])),
        "solved": sum(c < w.SOLVED for c, _ in runs),
    }


def growth(qubits: str, steps: str, degree: str, restarts: str, samples: str) -> dict[str, Any]:
    """Seconds and added peak memory of a linearisation, the main cost of an iteration, or else of scoring."""
    work = Workload(int(qubits), int(steps), 10.0 if qubits == "1" else 3.0, int(degree))
    pulse = config_of(work, **{"training.restarts": int(restarts)}).pulse()
    objective, simulator = objective_of(work, pulse), _simulator()
    values = {"eps": torch.linspace(-0.05, 0.05, int(samples), dtype=torch.float64)}
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds = median_time(
        lambda: (
            simulator.infidelities(values)
            if int(samples)
            else objective.linearize(pulse.raw).cost.cpu()
        ),
        1.0,
    )
    return {
        "seconds": seconds,
        "megabytes": (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024,
    }


def padding() -> dict[str, Any]:
    """Four lengths of 32 restarts each, one after another and as one batch at the longest length."""

    def seconds(steps: int, restarts: int) -> float:
        work = Workload(1, steps, 10.0, 2)
        pulse = config_of(work, **{"training.restarts": restarts}).pulse()
        objective = objective_of(work, pulse)
        return median_time(lambda: objective.linearize(pulse.raw).cost.cpu(), 1.0)

    return {
        "apart": sum(seconds(steps, 32) for steps in (20, 25, 30, 35)),
        "padded": seconds(35, 128),
    }


def overhead() -> dict[str, Any]:
    """Training the Hadamard under Lightning with all logging, and the share that is not spent iterating."""
    from pathlib import Path
    from tempfile import TemporaryDirectory

    from torchheng.training.fit import fit

    module, inner = torchheng.PulseDesign(torchheng.load_config("hadamard")), []
    advance = module._design.advance
    module._design.advance = lambda: inner.append(timed(advance)[1])
    with TemporaryDirectory() as folder:
        seconds = timed(lambda: fit(module, Path(folder), torch.device(DEVICE), False))[1]
    return {"seconds": seconds, "share": 1 - sum(inner) / seconds}


if __name__ == "__main__":
    serve(
        {
            case.__name__: case
            for case in (gradient, noise, scoring, solve, growth, padding, overhead)
        }
    )
