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
TURNS = 80
TURN_SECONDS = 0.04  # a shared machine gives and takes its second core within a second
FREE_GAIN = 1.7  # matrix products gain 1.8 to 2 from a free core, and about 1.2 from a shared one
HEADER = ["64 restarts", "One thread", f"Two, in all {TURNS} turns", "Two, with a free core"]


def on_one_and_two(call: Callable[[], object], seconds: float) -> tuple[float, float]:
    """The time of a call on one thread, and how many times as fast it is on two."""
    times = []
    for threads in (1, 2):
        torch.set_num_threads(threads)
        call()
        times.append(median_time(call, seconds))
    return times[0], times[0] / times[1]


def turn(call: Callable[[], object]) -> tuple[float, float, float]:
    """`on_one_and_two`, and the lesser gain of plain matrix products before and after it."""
    matrices = torch.ones(2, 200, 200, dtype=torch.float64)
    products = partial(torch.bmm, matrices, matrices)
    _, before = on_one_and_two(products, TURN_SECONDS / 4)
    seconds, ratio = on_one_and_two(call, TURN_SECONDS)
    _, after = on_one_and_two(products, TURN_SECONDS / 4)
    return seconds, ratio, min(before, after)


def row(name: str, turns: list[tuple[float, float, float]]) -> list[str]:
    """Medians over all the turns, and over those in which the second core was free."""
    times, ratios, controls = np.transpose(turns)
    free = ratios[controls >= FREE_GAIN]
    when_free = f"{np.median(free):.2f}× in {len(free)} turns" if len(free) else "no turn"
    return [name, milliseconds(np.median(times)), f"{np.median(ratios):.2f}×", when_free]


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
    calls: dict[str, Callable[[], object]] = {}
    for name, objective in objectives().items():
        x = objective.variables.start().detach()
        calls[f"Gradient of {name}"] = partial(objective.value_and_gradient, x)
        calls[f"Jacobian of {name}"] = partial(objective.linearize, x)
    # The calls take turns too, so that each meets the machine's busy and quiet spells alike.
    rounds = [{name: turn(call) for name, call in calls.items()} for _ in range(TURNS)]
    rows = [row(name, [each[name] for each in rounds]) for name in calls]
    publish("speed.md", "cores", f"{table(HEADER, rows)}\n\nMeasured on: {machine()}.")


if __name__ == "__main__":
    main()
