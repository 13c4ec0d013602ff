"""The scales at which a problem's static perturbations can be engineered, all at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchheng.achievability.group import Group
from torchheng.achievability.hull import TOLERANCE, Hull
from torchheng.achievability.operation import Region, directions
from torchheng.algebra.naming import describe
from torchheng.algebra.spaces import adjoint, combine, coordinates
from torchheng.objectives.readout import error_rows, readout_for
from torchheng.system.problem import Problem


@dataclass(frozen=True)
class ScaleRange:
    """Scales s · direction are reached for s from `low` to `high`, and none lies over `gap` beyond."""

    low: float
    high: float
    gap: float
    direction: dict[str, float]


class Scales:
    """`spaces` holds the subspace of each static perturbation. Those that are not engineered must cancel."""

    def __init__(
        self, problem: Problem, group: Group, generators: Tensor, spaces: dict[str, Tensor]
    ) -> None:
        system, readout = problem.system, readout_for(problem.target.operation)
        self.dims, self.group, self.generators, self.spaces = system.dims, group, generators, spaces
        self.families = [system.parameters[name].family for name in spaces]
        perturbations = torch.stack([system.perturbation(name)[0] for name in spaces])
        norms = torch.linalg.matrix_norm(perturbations)[:, None, None]
        wanted = {term.parameter: term.operator for term in problem.target.effective}
        self.perturbations = perturbations / norms
        self.targets = (
            torch.stack(
                [wanted.get(name, p) for name, p in zip(spaces, perturbations, strict=True)]
            )
            / norms
        )
        self.asked = {term.family: term.scale for term in problem.target.effective}
        self.harms = [error_rows(readout, basis) for basis in spaces.values()]
        self.readout = readout

    @cached_property
    def hull(self) -> Hull:
        """The reachable set."""
        return Hull(self.group, self.perturbations, list(self.spaces.values()), self.harms)

    def _point(self, scales: dict[str, float]) -> np.ndarray:
        weights = torch.tensor(
            [scales.get(family, 0.0) for family in self.families], dtype=torch.float64
        )
        return self.hull.vector(weights[:, None, None] * self.targets)

    def outside(self) -> list[str]:
        """A line for each target that leaves its perturbation's subspace."""
        lines = {}
        for (name, basis), family, target in zip(
            self.spaces.items(), self.families, self.targets, strict=True
        ):
            rest = target - combine(basis, coordinates(basis, target))
            if (
                self.asked.get(family, 0) != 0
                and float(error_rows(self.readout, rest[None]).norm()) > 1e-7
            ):
                rest = (
                    rest * len(target) ** 0.5
                )  # with the whole target at the norm of a Pauli matrix
                lines[family] = (
                    f"No control turns the perturbation of {name} into the target's part {describe(rest, self.dims)}."
                )
        return list(lines.values())

    def _invariant_parts(self) -> dict[str, Tensor]:
        """The harmful parts that commute with every control. They are the mean over the whole group."""
        parts = {}
        for (name, basis), perturbation, harm in zip(
            self.spaces.items(), self.perturbations, self.harms, strict=True
        ):
            matrices = adjoint(basis, self.generators)
            sizes, vectors = torch.linalg.eigh((matrices.mT @ matrices).sum(0))
            still = vectors[:, sizes < 1e-12]
            part = still @ (still.T @ coordinates(basis, perturbation))
            if float((part @ harm).norm()) > TOLERANCE:
                parts[name] = combine(basis, part) * len(perturbation) ** 0.5
        return parts

    def obstacle(self) -> str | None:
        """Why the asked scales cannot be had together, or None if they can."""
        invariant, fixed = (
            self._invariant_parts(),
            {f: s for f, s in self.asked.items() if s is not None},
        )
        free = {family: 1.0 for family, scale in self.asked.items() if scale is None}
        if not invariant and not any(fixed.values()):
            return None
        point = self._point(fixed)
        if not self.hull.excludes(
            point, self._point(free)[None] if free else np.zeros((0, len(point)))
        ):
            return None
        if not invariant:
            return "The scales asked for lie outside the achievable range."
        name, part = next(iter(invariant.items()))
        goal = (
            "The scales asked for are out of reach"
            if any(self.asked.values()) or free
            else f"{name} is impossible to decouple"
        )
        return f"{goal}: the part {describe(part, self.dims)} of {name}'s term commutes with every control."

    def _line(self) -> tuple[dict[str, float], dict[str, float]]:
        """The scales that are held, and the direction in which the others vary."""
        fixed = {family: scale for family, scale in self.asked.items() if scale is not None}
        if len(fixed) < len(self.asked):
            return fixed, {family: 1.0 for family in self.asked if family not in fixed}
        nonzero = {family: scale for family, scale in fixed.items() if scale}
        if len(nonzero) > 1:
            return {}, {
                family: scale / float(np.linalg.norm(list(nonzero.values())))
                for family, scale in nonzero.items()
            }
        return {}, dict.fromkeys(nonzero or fixed or self.families, 1.0)

    def range(self) -> ScaleRange | None:
        """The joint range, or None if no scale works. Without engineered terms, each perturbation is its own target."""
        held, direction = self._line()
        offset, axis = self._point(held), self._point(direction)[None]
        if np.linalg.norm(axis) < TOLERANCE or self.hull.excludes(offset, axis):
            return None
        ends = [self.hull.extreme(offset, axis, np.array([sign])) for sign in (-1.0, 1.0)]
        if any(end.miss > 10 * TOLERANCE for end in ends):
            return None
        return ScaleRange(
            -ends[0].value, ends[1].value, max(max(e.bound - e.value, 0.0) for e in ends), direction
        )

    def region(self) -> Region | None:
        """The joint scales of two families: the engineered ones first, then others as their own targets."""
        names = list(dict.fromkeys([*self.asked, *self.families]))[:2]
        if len(names) < 2:
            return None
        offset = self._point({f: s for f, s in self.asked.items() if s and f not in names})
        axes = np.stack([self._point({name: 1.0}) for name in names])
        if np.linalg.norm(axes, axis=1).min() < TOLERANCE or self.hull.excludes(offset, axes):
            return None
        boundary = np.array(
            [self.hull.extreme(offset, axes, direction, 1e-4).point for direction in directions()]
        )
        x, y = (self.asked.get(name, 0.0) for name in names)
        return Region(
            (f"scale of {names[0]}", f"scale of {names[1]}"),
            boundary,
            None if x is None or y is None else (x, y),
        )
