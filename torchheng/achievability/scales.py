"""The scales at which a problem's static perturbations can be engineered, all at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchheng.achievability.hull import TOLERANCE, Hull
from torchheng.algebra.group import Group
from torchheng.algebra.naming import describe
from torchheng.algebra.regions import Region, boundary_of
from torchheng.algebra.spaces import adjoint, combine, coordinates
from torchheng.problem.goal import DIRECTION_TOLERANCE, SCALE_TOLERANCE
from torchheng.problem.problem import Problem

ByFamily = dict[str, float]

# The hull's edge is found to its TOLERANCE, so anything this near may be on either side of it.
_NEAR = 10 * TOLERANCE
# A squared rate of rotation below this, for unit operators, is rounding.
_ROUNDING_SQUARED = 1e-12
# A plotted boundary need be no more exact than this.
_PLOT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class ScaleRange:
    """Scales s · direction are reached for s from `low` to `high`, and none over `gap` beyond."""

    low: float
    high: float
    gap: float
    direction: ByFamily


class Scales:
    """The order-0 averages that the group can give. Those that are not engineered must cancel.

    Args:
        problem: One with a single goal.
        static: By parameter, its perturbation (d, d).
        spaces: For the same parameters, a basis of the subspace in which that moves.
    """

    def __init__(
        self, problem: Problem, group: Group, static: dict[str, Tensor], spaces: dict[str, Tensor]
    ) -> None:
        system, goal = problem.system, problem.goal
        self.dims = system.dims
        self.operation = goal.operation
        self.group = group
        self.generators = system.generators
        self.spaces = spaces
        self.families = [system.parameters[name].family for name in spaces]
        self.asked = goal.scales

        # Everything is in units of each perturbation's norm. One that is not engineered is its
        # own target.
        perturbations = list(static.values())
        wanted = {term.monomial: term.operator for term in goal.engineered}
        targets = [wanted.get((n,), own) for n, own in zip(spaces, perturbations, strict=True)]
        norms = torch.linalg.matrix_norm(torch.stack(perturbations))[:, None, None]
        self.perturbations = torch.stack(perturbations) / norms
        self.targets = torch.stack(targets) / norms
        self.error_maps = [self.operation.error_rows(basis) for basis in spaces.values()]

    @cached_property
    def hull(self) -> Hull:
        """The reachable set."""
        return Hull(self.group, self.perturbations, list(self.spaces.values()), self.error_maps)

    def _point(self, scales: ByFamily) -> np.ndarray:
        """The averages with these scales, in the hull's coordinates. Other families are zero."""
        weights = [scales.get(family, 0.0) for family in self.families]
        column = torch.tensor(weights, dtype=torch.float64)[:, None, None]
        return self.hull.vector(column * self.targets)

    def _words(self, part: Tensor) -> str:
        """A part of a unit operator, with the whole at the norm of a Pauli matrix."""
        return describe(part * len(part) ** 0.5, self.dims)

    @property
    def _fixed(self) -> ByFamily:
        return {family: scale for family, scale in self.asked.items() if scale is not None}

    @property
    def _free(self) -> ByFamily:
        """The direction in which the scales that should be largest grow together."""
        return {family: 1.0 for family, scale in self.asked.items() if scale is None}

    def are_surely_reached(self) -> bool:
        """Whether all scales are fixed and inside the hull. That is far quicker than the range."""
        return not self._free and not self.outside() and self.hull.holds(self._point(self._fixed))

    def obstacles(self, found: ScaleRange | None) -> list[str]:
        """Why the scales that are asked for cannot be had, given their `range` if it is known."""
        if lines := self.outside():
            return lines
        if line := self._beyond_the_hull(found):
            return [line]
        if self._free and found and found.high + found.gap < _NEAR:
            return [f"No positive scale of {' and '.join(found.direction)} is possible."]
        return []

    def outside(self) -> list[str]:
        """A line for each target that leaves its perturbation's subspace."""
        lines = {}
        for name, family, target in zip(self.spaces, self.families, self.targets, strict=True):
            basis = self.spaces[name]
            rest = target - combine(basis, coordinates(basis, target))
            is_wanted = self.asked.get(family, 0) != 0
            lacking, whole = self.operation.error_rows(torch.stack([rest, target])).norm(dim=1)
            if is_wanted and lacking > DIRECTION_TOLERANCE * whole:
                part = f"the target's part {self._words(rest)}"
                lines[family] = f"No control turns the perturbation of {name} into {part}."
        return list(lines.values())

    def _invariant_parts(self) -> dict[str, Tensor]:
        """The parts that cause an error and commute with every control. No pulse moves them."""
        parts = {}
        for index, (name, basis) in enumerate(self.spaces.items()):
            rotations = adjoint(basis, self.generators)
            speeds, directions = torch.linalg.eigh((rotations.mT @ rotations).sum(0))
            still = directions[:, speeds < _ROUNDING_SQUARED]
            part = still @ (still.T @ coordinates(basis, self.perturbations[index]))
            if float((part @ self.error_maps[index]).norm()) > TOLERANCE:
                parts[name] = combine(basis, part)
        return parts

    def _is_nearly_reached(self, found: ScaleRange | None) -> bool:
        """Whether the range holds scales that the report would count as those asked for."""
        if found is None or self._free or not any(self._fixed.values()):
            return False
        family = next(name for name in found.direction if self._fixed[name])
        asked = self._fixed[family] / found.direction[family]
        slack = SCALE_TOLERANCE * abs(asked)
        return found.low - slack <= asked <= found.high + slack

    def _beyond_the_hull(self, found: ScaleRange | None) -> str | None:
        invariant = self._invariant_parts()
        if not invariant and not any(self._fixed.values()):
            return None  # the mean over the whole group cancels everything
        point = self._point(self._fixed)
        axes = self._point(self._free)[None] if self._free else np.zeros((0, len(point)))
        if not self.hull.excludes(point, axes) or self._is_nearly_reached(found):
            return None
        if not invariant:
            return "The scales asked for lie outside the achievable range."
        name, part = next(iter(invariant.items()))
        cause = f"the part {self._words(part)} of {name}'s term commutes with every control"
        if any(self._fixed.values()) or self._free:
            return f"The scales asked for are out of reach: {cause}."
        return f"{name} is impossible to decouple: {cause}."

    def _line(self) -> tuple[ByFamily, ByFamily]:
        """The scales that are held, and the direction in which the others vary."""
        if self._free:
            return self._fixed, self._free
        nonzero = {family: scale for family, scale in self._fixed.items() if scale}
        if len(nonzero) > 1:
            length = float(np.linalg.norm(list(nonzero.values())))
            return {}, {family: scale / length for family, scale in nonzero.items()}
        return {}, dict.fromkeys(nonzero or self._fixed or self.families, 1.0)

    def range(self) -> ScaleRange | None:
        """The joint range, or None if no scale works."""
        held, direction = self._line()
        offset = self._point(held)
        axis = self._point(direction)[None]
        if np.linalg.norm(axis) < TOLERANCE or self.hull.excludes(offset, axis):
            return None
        low, high = (self.hull.extreme(offset, axis, np.array([sign])) for sign in (-1.0, 1.0))
        if max(low.miss, high.miss) > _NEAR:
            return None
        gap = max(low.bound - low.value, high.bound - high.value, 0.0)
        return ScaleRange(-low.value, high.value, gap, direction)

    def region(self) -> Region | None:
        """The joint scales of two families, the engineered ones first."""
        names = list(dict.fromkeys([*self.asked, *self.families]))[:2]
        if len(names) < 2:
            return None
        offset = self._point({f: scale for f, scale in self._fixed.items() if f not in names})
        axes = np.stack([self._point({name: 1.0}) for name in names])
        if np.linalg.norm(axes, axis=1).min() < TOLERANCE or self.hull.excludes(offset, axes):
            return None

        def furthest(direction: np.ndarray) -> np.ndarray:
            return self.hull.extreme(offset, axes, direction, _PLOT_TOLERANCE).point

        boundary = boundary_of(furthest, _PLOT_TOLERANCE)
        x, y = (self.asked.get(name, 0.0) for name in names)
        wanted = None if x is None or y is None else (x, y)
        return Region((f"scale of {names[0]}", f"scale of {names[1]}"), boundary, wanted)
