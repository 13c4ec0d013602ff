"""The search for the largest infidelity in the design box."""

from dataclasses import dataclass
from math import prod

import torch
from torch import Tensor

from torchheng.evaluation.audit import SAFETY, Refinement
from torchheng.evaluation.simulator import Simulator
from torchheng.system import sampling

# Grid points for each radian that a parameter turns the state by. Peaks are about a radian wide.
_DENSITY = 8.0
# The most points of the first search: 27 a side for three parameters.
_POINTS = 20_000
# Each round tries this many points round the highest ones, at half the distance of the last.
_ROUNDS = 6
_TRIALS = 64
_TRIALS_PER_PEAK = 8
# Among many parameters the worst point is mostly a corner, reached in a few changes of side.
_CORNER_ROUNDS = 4
# The search has converged when one with more points finds less than this share more.
_RELATIVE = 0.02
# One search may take this long, by estimate. Without a goal on it, only the second is run.
_SECONDS = 20
_MOST_POINTS = 1_000_000


@dataclass(frozen=True, eq=False)
class _Search:
    """The points tried so far, (points,) by name, and their infidelities."""

    simulator: Simulator
    values: dict[str, Tensor]
    errors: Tensor

    def extended(self, values: dict[str, Tensor]) -> "_Search":
        errors = torch.cat([self.errors, self.simulator.infidelities(values)])
        joined = {name: torch.cat([old, values[name]]) for name, old in self.values.items()}
        return _Search(self.simulator, joined, errors)

    def highest(self, peaks: int, copies: int) -> dict[str, Tensor]:
        """The highest points in turn, `copies` in all."""
        chosen = self.errors.topk(min(peaks, len(self.errors))).indices.repeat(copies)[:copies]
        return {name: column[chosen] for name, column in self.values.items()}


def worst_point(simulator: Simulator) -> tuple[float, dict[str, float], Refinement | None]:
    """The largest infidelity found, where, and how far the last, larger search raised it."""
    points = simulator.affordable(_POINTS)
    density = _DENSITY
    goal = simulator.goal.worst_infidelity
    if not simulator.system.ranged:
        listed = prod(map(len, sampling.listed_values(simulator.system).values()))
        if goal is not None and _is_affordable(simulator, listed):
            points = max(points, listed)
        if listed <= points:
            return *_search(simulator, points, density, seed=0), None
    worst, where = _search(simulator, points, density, seed=0)
    before, _ = _search(simulator, max(points // 4, 4), density / 2, seed=1)
    seed = 2
    while True:
        change = abs(worst - before)
        worst = max(worst, before)
        points *= 4
        density *= 2
        is_open = goal is not None and worst <= goal and change > _RELATIVE * worst
        if not is_open or not _is_affordable(simulator, points):
            remedy = "the search for the worst point has not converged; narrow the ranges"
            doubt = SAFETY * change if is_open else 0.0
            return worst, where, Refinement(change, doubt, remedy)
        before = worst
        found, there = _search(simulator, points, density, seed)
        if found > worst:
            worst, where = found, there
        seed += 1


def _is_affordable(simulator: Simulator, points: int) -> bool:
    return points <= _MOST_POINTS and points * simulator.seconds() <= _SECONDS


def _search(
    simulator: Simulator, points: int, density: float, seed: int
) -> tuple[float, dict[str, float]]:
    """A grid or samples of the box, and then a climb from the highest of them."""
    system = simulator.system
    first = sampling.box(system, simulator.duration, density, points, listed=True, seed=seed)
    search = _Search(simulator, dict(first.values), simulator.infidelities(first.values))
    ranges = {parameter.name: parameter.range for parameter in system.ranged if parameter.range}
    lists = sampling.listed_values(system)
    edges = ranges | {name: (min(values), max(values)) for name, values in lists.items()}
    if first.random and len(edges) <= points:
        search = _climb_corners(search, edges)
    trials = min(_TRIALS, points // 8)
    if ranges and trials > 2:
        spacing = len(first) ** (-1 / len(ranges))  # as a share of each side
        search = _close_in(search, ranges, trials, spacing)
    where = {name: float(column) for name, column in search.highest(1, 1).items()}
    return float(search.errors.max()), where


def _climb_corners(search: _Search, edges: dict[str, tuple[float, float]]) -> _Search:
    """Move each parameter of the highest point to each of its edges, and then all that gained."""
    for _ in range(_CORNER_ROUNDS):
        highest = float(search.errors.max())
        all_moved = search.highest(1, 1)
        moves = [(name, edge) for name in edges for edge in edges[name] if all_moved[name] != edge]
        one_moved = search.highest(1, len(moves))
        for row, (name, edge) in enumerate(moves):
            one_moved[name][row] = edge
        search = search.extended(one_moved)
        errors = search.errors[-len(moves) :].tolist()
        if max(errors) <= highest:
            break
        # The best moves come last, and so win where both edges gained.
        for error, (name, edge) in sorted(zip(errors, moves, strict=True)):
            if error > highest:
                all_moved[name][0] = edge
        search = search.extended(all_moved)
    return search


def _close_in(
    search: _Search, ranges: dict[str, tuple[float, float]], trials: int, spacing: float
) -> _Search:
    random = torch.Generator().manual_seed(0)
    for halvings in range(_ROUNDS):
        near = search.highest(max(trials // _TRIALS_PER_PEAK, 1), trials)
        moves = torch.randn(len(ranges), trials, generator=random, dtype=torch.float64)
        moves = moves * spacing / 2**halvings
        for (name, (low, high)), move in zip(ranges.items(), moves, strict=True):
            near[name] = (near[name] + move * (high - low)).clamp(low, high)
        search = search.extended(near)
    return search
