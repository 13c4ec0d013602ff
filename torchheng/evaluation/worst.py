"""The search for the largest infidelity in the design box."""

import torch

from torchheng.evaluation.simulator import Simulator
from torchheng.system import sampling

# Grid points for each radian that a parameter turns the state by. Peaks are about a radian wide.
_DENSITY = 8.0
# Each round tries this many points round the highest ones, at half the distance of the last.
_ROUNDS = 6
_TRIALS = 64
_TRIALS_PER_PEAK = 8


def worst_point(simulator: Simulator, most: int) -> tuple[float, dict[str, float]]:
    """The largest infidelity found, and where: a grid of `most` points, then near its peaks."""
    system = simulator.system
    grid = sampling.box(system, simulator.duration, _DENSITY, most)
    values = dict(grid.values)
    errors = simulator.infidelities(values)

    ranges = {parameter.name: parameter.range for parameter in system.ranged if parameter.range}
    trials = min(_TRIALS, most // 8)
    rounds = _ROUNDS if ranges and trials > 2 else 0
    spacing = len(grid) ** (-1 / max(len(ranges), 1))  # as a share of each side
    random = torch.Generator().manual_seed(0)
    for halvings in range(rounds):
        peaks = min(max(trials // _TRIALS_PER_PEAK, 1), len(errors))
        starts = errors.topk(peaks).indices.repeat(trials)[:trials]
        moves = torch.randn(len(ranges), trials, generator=random, dtype=torch.float64)
        moves = moves * spacing / 2**halvings
        near = {}
        for (name, (low, high)), move in zip(ranges.items(), moves, strict=True):
            near[name] = (values[name][starts] + move * (high - low)).clamp(low, high)
        values = {name: torch.cat([values[name], near[name]]) for name in ranges}
        errors = torch.cat([errors, simulator.infidelities(near)])

    where = {name: float(column[errors.argmax()]) for name, column in values.items()}
    return float(errors.max()), where
