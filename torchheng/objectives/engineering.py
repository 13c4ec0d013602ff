"""Residuals for Magnus terms that are wanted, rather than cancelled."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import pi

import torch
from torch import Tensor

from torchheng.problem.goal import EngineeredTerm
from torchheng.problem.problem import Problem


def scale_limits(problem: Problem, largest: float | None = None) -> dict[str, float]:
    """What each `scale: max` is drawn towards. At order 0, the largest achievable, if it is known.

    Otherwise that is 1, since averaging cannot make a perturbation stronger. Order 1 is the area
    that the path ∫c dt encloses, and a closed path of length 1 encloses at most 1/4π.
    """
    degrees = {term.family: len(term.monomial) for g in problem.goals for term in g.engineered}
    first = 1.0 if largest is None else largest
    return {
        family: first if degrees[family] == 1 else (4 * pi) ** (1 - degrees[family])
        for family in problem.free_scales
    }


@dataclass(frozen=True)
class ScaleWeights:
    """How much a wrong scale counts, relative to any other error of the same size.

    Attributes:
        limits: By family, the value that a `scale: max` is drawn towards.
        free: The weight of that draw. The limit is rarely reached, so it must be weak, or the
            other conditions would give way to it.
        fixed: The weight of a scale that was asked for by number.
    """

    limits: Mapping[str, float]
    free: float = 1e-3
    fixed: float = 1.0


@dataclass(frozen=True, eq=False)
class WantedRows:
    """Rows that should equal `scale` × `unit`. A miss along `unit` counts `weight` times."""

    unit: Tensor
    scale: float
    weight: float

    @classmethod
    def of(cls, term: EngineeredTerm, unit: Tensor, weights: ScaleWeights) -> "WantedRows":
        """For a term whose rows at scale 1 are `unit`."""
        if term.scale is None:
            return cls(unit, weights.limits[term.family], weights.free)
        return cls(unit, term.scale, weights.fixed)

    def residual(self, rows: Tensor) -> Tensor:
        """The weighted distance of rows (..., rows) from what is wanted."""
        return self.change(rows - self.scale * self.unit)

    def change(self, rows: Tensor, axis: int = -1) -> Tensor:
        """The linear part of `residual`, for rows that run along `axis`."""
        if self.weight == 1:
            return rows
        shape = [1] * rows.ndim
        shape[axis] = -1
        unit = self.unit.view(shape)
        along = (unit * rows).sum(axis, keepdim=True) / self.unit.square().sum()
        return torch.addcmul(rows, unit, along, value=self.weight**0.5 - 1)
