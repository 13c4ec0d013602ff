"""Sets of parameter values: quadratures and samples of the laws, and grids on the design box."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil, inf, prod

import numpy as np
import torch
from torch import Tensor

from torchheng.system.model import System
from torchheng.system.parameters import (
    BELL_WIDTH,
    MOST_GAUSS_NODES,
    HalfNormal,
    Law,
    Normal,
    Rule,
    Uniform,
    WeightedList,
)

# Samples stay this far from the probabilities 0 and 1, where a normal quantile is infinite.
_TAIL = 1e-9
# Finding more nodes than this takes longer than using them.
_MOST_NODES = 5000
# A grid on the box that has too many points is thinned by this factor until it fits. At this many
# points per radian it no longer follows the error, and samples take its place.
_THINNING = 0.8
_LEAST_DENSITY = 0.5
# With fewer draws for each listed value, plain samples follow the other laws better.
_LEAST_DRAWS = 64
# Each refinement of a rule has this many times the nodes for each parameter.
NODE_GROWTH = 1.5


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Weighted sets of parameter values.

    Attributes:
        values: For each parameter that varies, its values (members,) in SI units.
        weights: The weight of each member, (members,). They sum to one.
        random: Whether the members are samples, rather than a quadrature or a grid.
    """

    values: Mapping[str, Tensor]
    weights: Tensor
    random: bool = False

    def __len__(self) -> int:
        return len(self.weights)

    def part(self, where: slice) -> "Ensemble":
        """Some of the members, with the weights that they have in the whole."""
        values = {name: column[where] for name, column in self.values.items()}
        return Ensemble(values, self.weights[where], self.random)

    def drawn_in(self, centre: Mapping[str, Tensor], share: float) -> "Ensemble":
        """The same members at a share of their distance from the centre."""
        values = {name: centre[name].lerp(column, share) for name, column in self.values.items()}
        return Ensemble(values, self.weights, self.random)


def grid(rules: Mapping[str, Rule]) -> Ensemble:
    """The product of one-dimensional rules; the last name varies fastest.

    With no rules it has one member, in which nothing varies.
    """
    node_grids = np.meshgrid(*(nodes for nodes, _ in rules.values()), indexing="ij")
    weight_grids = np.meshgrid(*(weights for _, weights in rules.values()), indexing="ij")
    values = {
        name: torch.tensor(nodes.ravel()) for name, nodes in zip(rules, node_grids, strict=True)
    }
    weights = np.prod(weight_grids, axis=0).reshape(-1)
    return Ensemble(values, torch.tensor(weights))


def combined(first: Ensemble, second: Ensemble) -> Ensemble:
    """Every member of the first with every member of the second."""
    values = {name: column.repeat_interleave(len(second)) for name, column in first.values.items()}
    values |= {name: column.repeat(len(first)) for name, column in second.values.items()}
    weights = torch.outer(first.weights, second.weights).flatten()
    return Ensemble(values, weights, first.random or second.random)


def evenly(nodes: Sequence[float] | np.ndarray) -> Rule:
    """Equal weights on the given values."""
    return np.array(nodes, float), np.full(len(nodes), 1 / len(nodes))


def laws(system: System) -> dict[str, Law]:
    """The law of each parameter that has one."""
    return {name: parameter.law for name, parameter in system.parameters.items() if parameter.law}


def _unit_samples(count: int, dimensions: int, seed: int = 0) -> np.ndarray:
    """Scrambled Sobol points in the unit cube, (dimensions, count), the same on every call."""
    engine = torch.quasirandom.SobolEngine(dimensions, scramble=True, seed=seed)
    points = engine.draw(count, dtype=torch.float64)
    return points.clamp(_TAIL, 1 - _TAIL).numpy().T


def _at_quantiles(named_laws: Mapping[str, Law], probabilities: np.ndarray) -> Ensemble:
    """Samples of equal weight, from a row of probabilities (laws, count) for each law."""
    values = {}
    for (name, law), row in zip(named_laws.items(), probabilities, strict=True):
        values[name] = torch.tensor(law.quantile(row))
    count = probabilities.shape[1]
    weights = torch.full((count,), 1 / count, dtype=torch.float64)
    return Ensemble(values, weights, random=True)


def samples(system: System, count: int) -> Ensemble:
    """`count` quasi-random draws from the laws, or one member if there are no laws."""
    named_laws = laws(system)
    if not named_laws:
        return grid({})
    return _at_quantiles(named_laws, _unit_samples(count, len(named_laws)))


def with_listed_values(system: System, count: int, most: int) -> Ensemble:
    """`count` draws, but with each listed value at its weight, if `most` members allow that."""
    named_laws = laws(system)
    lists = {n: law.quadrature(0) for n, law in named_laws.items() if isinstance(law, WeightedList)}
    others = {name: law for name, law in named_laws.items() if name not in lists}
    each = min(count, most // prod(len(values) for values, _ in lists.values()))
    if not others and each:
        return grid(lists)
    if lists and each >= min(count, _LEAST_DRAWS):
        return combined(grid(lists), _at_quantiles(others, _unit_samples(each, len(others))))
    return _with_rare_values(named_laws, count)


def _with_rare_values(named_laws: Mapping[str, Law], count: int) -> Ensemble:
    """Draws that take rare values more often than their laws do, and weigh them less for it."""
    rare = {
        name: law
        for name, law in named_laws.items()
        if isinstance(law, WeightedList) and min(law.weights) * count < 1
    }
    # With this share of even weights in each list, no draw's weight grows by more than a factor e.
    share = 1 / (len(rare) + 1)
    evened = {}
    for name, law in rare.items():
        weights = (1 - share) * np.array(law.weights) + share / len(law.weights)
        evened[name] = WeightedList(law.values, tuple(weights))
    probabilities = _unit_samples(count, len(named_laws))
    drawn = _at_quantiles({**named_laws, **evened}, probabilities)

    ratios = np.ones(count)
    for name, row in zip(named_laws, probabilities, strict=True):
        if name in rare:
            places = evened[name].places(row)
            ratios *= np.divide(rare[name].weights, evened[name].weights)[places]
    return Ensemble(drawn.values, torch.tensor(ratios / ratios.sum()), random=True)


def draws(system: System, count: int) -> Ensemble:
    """`samples`, with `count` members even if there are no laws: each may have noise of its own."""
    weights = torch.full((count,), 1 / count, dtype=torch.float64)
    return Ensemble(samples(system, count).values, weights, random=True)


def node_counts(system: System, duration: float, least: int, most: int) -> dict[str, int] | None:
    """The nodes of a rule for each law, with more where a parameter turns the state further.

    `duration` is the pulse's, in seconds. Each parameter gets `least` spare nodes beyond what its
    angle needs. If the product passes `most` even with two spare nodes, there is no such rule.
    """
    named_laws = laws(system)
    if 2 ** len(named_laws) > most:
        return None  # which spares the work below for a network
    needed = {}
    for name, law in named_laws.items():
        parameter = system.parameters[name]
        needed[name] = _nodes_needed(law, system.sensitivity(name) * duration * parameter.spread)
    for spare in range(least, 1, -1):
        counts = {name: count + spare for name, count in needed.items()}
        if rule_size(system, counts) <= most:
            return counts
    return None


def finer(counts: Mapping[str, int]) -> dict[str, int]:
    """The nodes of the next rule, to test whether one has converged."""
    return {name: ceil(count * NODE_GROWTH) for name, count in counts.items()}


def rule_size(system: System, counts: Mapping[str, int]) -> float:
    """The members of `quadrature`. It is infinite if some rule is too long to find."""
    sizes: list[float] = []
    for name, law in laws(system).items():
        if isinstance(law, WeightedList):
            sizes.append(len(law.values))  # it is its own exact rule
        else:
            sizes.append(counts[name] if counts[name] <= _MOST_NODES else inf)
    return prod(sizes)


def quadrature(system: System, counts: Mapping[str, int]) -> Ensemble:
    """The product of each law's rule, with these numbers of nodes."""
    return grid({name: law.quadrature(counts[name]) for name, law in laws(system).items()})


def expectation(system: System, duration: float, least: int, most: int) -> Ensemble:
    """The `quadrature` for `node_counts`, or else `most` samples."""
    counts = node_counts(system, duration, least, most)
    return samples(system, most) if counts is None else quadrature(system, counts)


def _nodes_needed(law: Law, angle: float) -> int:
    """The nodes that follow a state which one standard deviation turns by `angle` radians."""
    angle = min(angle, _MOST_NODES)
    if not isinstance(law, Normal | HalfNormal):
        return ceil(2 * angle)
    # The nodes of a Gauss rule for a bell close up only as 1/√count, so their count grows as the
    # square. Spread nodes need one for each turn of the fidelity, which is twice as fast.
    gauss = ceil(2 * angle + angle**2 / 2)
    return gauss if gauss <= MOST_GAUSS_NODES else MOST_GAUSS_NODES + ceil(BELL_WIDTH * angle)


def listed_values(system: System) -> dict[str, tuple[float, ...]]:
    """The values of each parameter that has a list of them and no range."""
    return {
        name: parameter.law.values
        for name, parameter in system.parameters.items()
        if not parameter.range and isinstance(parameter.law, WeightedList)
    }


def has_box(system: System) -> bool:
    """Whether the design box is more than the nominal point."""
    return bool(system.ranged or listed_values(system))


def box(
    system: System, duration: float, density: float, most: int, listed: bool = False, seed: int = 0
) -> Ensemble:
    """Points that cover the design box, edges included, and at most `most` of them.

    A grid has `density` points per radian that a parameter turns the state by in `duration`
    seconds. With no density, or where no grid fits, half the points are random corners and half
    lie inside. With `listed`, a parameter that has values but no range takes each of them.
    """
    sides = {p.name: Uniform(*p.range) for p in system.ranged if p.range}
    lists = {name: evenly(values) for name, values in listed_values(system).items() if listed}
    combinations = prod(len(values) for values, _ in lists.values())
    if not sides and combinations <= most:
        return grid(lists)

    # The smallest grid has both edges and the middle of each side.
    if density and 3 ** len(sides) * combinations <= most:
        angles = {
            name: system.sensitivity(name) * duration * (side.high - side.low) / 2
            for name, side in sides.items()
        }
        while density > _LEAST_DENSITY:
            counts = {name: _side_count(angle, density) for name, angle in angles.items()}
            if prod(counts.values()) * combinations <= most:
                return grid({n: _side_rule(sides[n], counts[n]) for n in sides} | lists)
            density *= _THINNING

    all_sides: dict[str, Law] = dict(sides)
    for name, (values, weights) in lists.items():
        all_sides[name] = WeightedList(tuple(values), tuple(weights))
    probabilities = _unit_samples(most, len(all_sides), seed)
    corners = (slice(len(sides)), slice(most // 2))
    probabilities[corners] = probabilities[corners].round()
    return _at_quantiles(all_sides, probabilities)


def spot_checks(system: System, duration: float, density: float, most: int) -> dict[str, Tensor]:
    """The nominal point and up to `most` of the `box`. Laws without a range give draws."""
    nominal = system.nominal()
    in_box = box(system, duration, density, most, listed=True)
    draws = samples(system, most).values
    count = len(in_box) if density and draws.keys() <= in_box.values.keys() else most
    points = {}
    for name, column in {**draws, **in_box.values}.items():
        repeated = column.repeat(count)[:count]
        points[name] = torch.cat([nominal[name][None], repeated])
    return points


def _side_count(angle: float, density: float) -> int:
    """The number of points on one side of the box. It is odd, so that the middle is among them."""
    # The extra radian gives even a weak parameter a few points.
    return 2 * ceil(density * (angle + 1) / 2) + 1


def _side_rule(side: Uniform, count: int) -> Rule:
    """Points on one side of the box. They crowd towards the edges, where errors grow fastest."""
    # The mean of even points and Chebyshev points, both on [0, 2], scaled to [0, 1].
    even = np.linspace(0, 2, count)
    cosines = np.cos(np.linspace(0, np.pi, count))
    fractions = (even + 1 - cosines) / 4
    return evenly(side.quantile(fractions))
