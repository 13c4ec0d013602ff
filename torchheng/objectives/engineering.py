"""The average Hamiltonians that a target asks for."""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Pull:
    """How `scale: max` is pursued: each such family's scale is drawn towards its limit, with `weight`.

    A fixed scale is held with the weight `hold`.
    """

    limits: Mapping[str, float]
    weight: float
    hold: float = 1.0


@dataclass(frozen=True, eq=False)
class Aim:
    """Rows that should equal `scale` × `unit`, with the miss along `unit` counted `weight` times."""

    unit: Tensor
    scale: float
    weight: float

    @classmethod
    def of(cls, unit: Tensor, family: str, scale: float | None, pull: Pull | None) -> "Aim":
        """For a fixed scale, or else for the family's limit."""
        if scale is not None:
            return cls(unit, scale, pull.hold if pull else 1.0)
        assert pull is not None
        return cls(unit, pull.limits[family], pull.weight)

    def _column(self, like: Tensor) -> Tensor:
        return self.unit.view(-1, *[1] * (like.ndim - 1))

    def change(self, rows: Tensor) -> Tensor:
        """The linear part of `residual`, on rows (rows, *batch)."""
        if self.weight == 1:
            return rows
        unit = self._column(rows)
        return torch.addcmul(
            rows, unit, (unit * rows).sum(0) / self.unit.square().sum(), value=self.weight**0.5 - 1
        )

    def residual(self, rows: Tensor) -> Tensor:
        """The rows' weighted distance from the aim."""
        return self.change(rows - self.scale * self._column(rows))
