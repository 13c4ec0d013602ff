"""Sets of parameter values: quadratures of the laws, samples of them, and grids on the design box."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil, prod

import numpy as np
import torch
from torch import Tensor

from torchheng.system.model import System
from torchheng.system.parameters import Law, Rule, Uniform


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Values (members,) of the parameters that vary, and weights. `random` tells samples from a quadrature."""

    values: Mapping[str, Tensor]
    weights: Tensor
    random: bool = False

    def __len__(self) -> int:
        return len(self.weights)


def grid(rules: Mapping[str, Rule]) -> Ensemble:
    """The product of one-dimensional rules; the last name varies fastest."""
    axes = np.meshgrid(*(nodes for nodes, _ in rules.values()), indexing="ij")
    weights = np.prod(np.meshgrid(*(w for _, w in rules.values()), indexing="ij"), axis=0).reshape(
        -1
    )
    return Ensemble(
        {n: torch.tensor(a.ravel()) for n, a in zip(rules, axes, strict=True)},
        torch.tensor(weights),
    )


def evenly(nodes: Sequence[float] | np.ndarray) -> Rule:
    """Equal weights on the given values."""
    return np.array(nodes, float), np.full(len(nodes), 1 / len(nodes))


def laws(system: System) -> dict[str, Law]:
    """The law of each parameter that has one."""
    return {name: p.law for name, p in system.parameters.items() if p.law}


def _unit_samples(count: int, dimensions: int) -> np.ndarray:
    """Scrambled Sobol points, the same on every call."""
    engine = torch.quasirandom.SobolEngine(dimensions, scramble=True, seed=0)
    return engine.draw(count, dtype=torch.float64).clamp(1e-9, 1 - 1e-9).numpy().T


def _from_columns(columns: Mapping[str, np.ndarray], count: int) -> Ensemble:
    weights = torch.full((count,), 1 / count, dtype=torch.float64)
    return Ensemble(
        {name: torch.tensor(column) for name, column in columns.items()}, weights, random=True
    )


def samples(system: System, count: int) -> Ensemble:
    """Quasi-random draws from the laws."""
    named = laws(system)
    if not named:
        return grid({})
    draws = _unit_samples(count, len(named))
    return _from_columns(
        {n: law.quantile(u) for (n, law), u in zip(named.items(), draws, strict=True)}, count
    )


def expectation(system: System, duration: float, least: int, most: int) -> Ensemble:
    """A Gauss rule for the laws, with more nodes where a parameter turns the state further.

    Each parameter gets `least` nodes beyond that. If the product passes `most` even with few
    spare nodes, `most` samples stand in.
    """
    named = laws(system)
    if 2 ** len(named) <= most:
        angles = {n: system.sensitivity(n) * duration * system.parameters[n].spread for n in named}
        needed = {
            n: ceil(2 * a if isinstance(named[n], Uniform) else 2 * a + min(a, 30) ** 2 / 2)
            for n, a in angles.items()
        }
        for spare in range(least, 1, -1):
            if (
                prod(count + spare for count in needed.values()) <= most
                and max(needed.values(), default=0) < 300
            ):
                rules = {n: law.quadrature(needed[n] + spare) for n, law in named.items()}
                if prod(len(nodes) for nodes, _ in rules.values()) <= most:
                    return grid(rules)
    return samples(system, most)


def box(system: System, duration: float, density: float, most: int) -> Ensemble:
    """Points that cover the design box, edges included, and at most `most` of them.

    A grid has `density` points per radian that a parameter turns the state by. With no density, or where no grid
    fits, half the points are random corners and half lie inside.
    """
    ranges = {p.name: p.range for p in system.ranged if p.range}
    if not ranges:
        return grid({})
    if density and 3 ** len(ranges) <= most:
        angles = {
            n: system.sensitivity(n) * duration * (high - low) / 2
            for n, (low, high) in ranges.items()
        }
        while density > 0.5:
            counts = {n: 2 * ceil(density * (angle + 1) / 2) + 1 for n, angle in angles.items()}
            if prod(counts.values()) <= most:
                # Points crowd towards the edges, where errors grow fastest.
                unit = {
                    n: (np.linspace(0, 2, c) + 1 - np.cos(np.linspace(0, np.pi, c))) / 4
                    for n, c in counts.items()
                }
                return grid({n: evenly(Uniform(*ranges[n]).quantile(u)) for n, u in unit.items()})
            density *= 0.8
    draws = _unit_samples(most, len(ranges))
    draws[:, : most // 2] = draws[:, : most // 2].round()
    return _from_columns(
        {n: Uniform(*r).quantile(u) for (n, r), u in zip(ranges.items(), draws, strict=True)}, most
    )
