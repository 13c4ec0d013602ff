"""How much faster two threads are than one, on a batch of restarts."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch

import torchheng
from experiments.bench.ours import config_of
from experiments.bench.run import milliseconds
from experiments.bench.workloads import WORKLOADS, median_time
from experiments.manual import machine, publish, table
from torchheng.objectives import Objective, exact_objective, perturbative_objective

RESTARTS = {"training.restarts": 64}
TURNS = 60
TURN_SECONDS = 0.04  # a shared machine gives and takes its second core within a second
HEADER = ["64 restarts", "One thread", "Two threads", "Matrix products"]


def on_one_and_two(call: Callable[[], object], seconds: float) -> tuple[float, float]:
    """The time of a call on one thread, and how many times as fast it is on two."""
    times = []
    for threads in (1, 2):
        torch.set_num_threads(threads)
        call()
        times.append(median_time(call, seconds))
    return times[0], times[0] / times[1]


def row(name: str, call: Callable[[], object]) -> list[str]:
    """Medians over the turns. Plain matrix products show what the second core was worth."""
    matrices = torch.ones(2, 200, 200, dtype=torch.float64)
    products = partial(torch.bmm, matrices, matrices)
    turns = []
    for _ in range(TURNS):
        _, control = on_one_and_two(products, TURN_SECONDS / 4)
        turns.append((*on_one_and_two(call, TURN_SECONDS), control))

    seconds, ratios, controls = np.transpose(turns)
    gains = (np.median(ratios), np.median(controls))
    return [name, milliseconds(np.median(seconds)), *(f"{gain:.2f}×" for gain in gains)]


def objectives() -> dict[str, Objective]:
    """The engine's workloads, and a wide ensemble of qubits."""
    found = {}
    for name, work in WORKLOADS.items():
        config = config_of(work, **RESTARTS)
        found[name] = perturbative_objective(config.problem, config.pulse())
    config = config_of(WORKLOADS["W1"], **{"training.restarts": 256})
    found["W1, 256 restarts"] = perturbative_objective(config.problem, config.pulse())
    config = torchheng.load_config("rotation", RESTARTS)
    found["the ensemble of `rotation`"] = exact_objective(config.problem, config.pulse())
    return found


def main() -> None:
    rows = []
    for name, objective in objectives().items():
        x = objective.variables.start().detach()
        rows.append(row(f"Gradient of {name}", partial(objective.value_and_gradient, x)))
        rows.append(row(f"Jacobian of {name}", partial(objective.linearize, x)))
    publish("speed.md", "cores", f"{table(HEADER, rows)}\n\nMeasured on: {machine()}.")


if __name__ == "__main__":
    main()
