"""Which actions can still lead to the target, from tables over the finite group that the actions generate."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

_ELEMENTS = 400
_DIRECTIONS = 400
_SAME = 1e-6


@dataclass(frozen=True, eq=False)
class FrameGroup:
    """Unitaries up to phase, starting with the identity. `table[g, a]` is element g followed by action a."""

    elements: Tensor
    table: Tensor
    paths: list[tuple[int, int]]
    """The element and action from which each later element was first reached."""

    @classmethod
    def generated_by(cls, actions: Tensor) -> "FrameGroup | None":
        """The group of the unitaries (actions, d, d), or None if it is infinite or too large to list."""
        d = actions.shape[-1]
        elements, table, paths = [torch.eye(d, dtype=actions.dtype)], [], []
        for index, element in enumerate(elements):  # the list grows as it is read
            for action, moved in enumerate(actions @ element):
                overlaps = (torch.stack(elements).conj() * moved).sum((1, 2)).abs() / d
                table.append(
                    int(overlaps.argmax())
                    if overlaps.max() > 1 - 1e-13 * d * 100
                    else len(elements)
                )
                if table[-1] == len(elements):
                    elements.append(moved)
                    paths.append((index, action))
            if len(elements) > _ELEMENTS:
                return None
        return cls(torch.stack(elements), torch.tensor(table).view(-1, len(actions)), paths)


def _directions(increments: Tensor, blocks: list[Tensor]) -> Tensor:
    """Unit vectors along which reach is bounded: the axes, and each block's distinct increments."""
    axes = torch.eye(increments.shape[-1], dtype=increments.dtype)
    found = torch.cat([increments.flatten(0, 1) * block for block in blocks])
    found = found[found.norm(dim=1) > _SAME * increments.abs().max()]
    found = torch.cat([axes, found / found.norm(dim=1, keepdim=True)])[: 10 * _DIRECTIONS]
    repeated = ((found @ found.T).abs() > 1 - _SAME).tril(-1).any(1)
    return found[~repeated][:_DIRECTIONS]


class Masks:
    """Dynamic programming backwards from the last slot.

    `closes[k][g]` says whether k more slots can take element g to the target. `low` and `high` bound
    what those slots can add to the order-0 residuals along each direction. The bounds never rule out
    a sequence that succeeds, but one within them may still fail.
    """

    def __init__(
        self, group: FrameGroup, goal: Tensor, increments: Tensor, blocks: list[Tensor], slots: int
    ) -> None:
        self.table = group.table
        self.directions = _directions(increments, blocks) if blocks else increments.new_zeros(0, 0)
        steps = increments @ self.directions.T
        self.slack = _SAME * float(increments.abs().max()) if blocks else 0.0
        start = (
            torch.where(goal, 0.0, torch.inf)
            .to(steps.dtype)[:, None]
            .expand(-1, len(self.directions))
        )
        self.closes, self.low, self.high = [goal], [start], [-start]
        bounds: list[tuple[list[Tensor], Callable[..., Tensor]]] = [
            (self.low, torch.amin),
            (self.high, torch.amax),
        ]
        for _ in range(slots):
            self.closes.append(self.closes[-1][self.table].any(1))
            for tables, extreme in bounds:
                tables.append(extreme(steps + tables[-1][self.table], 1))

    def allowed(self, elements: Tensor, residuals: Tensor, left: int) -> tuple[Tensor, Tensor]:
        """The actions (n, actions) to allow, and whether each sequence (n,) can still reach the target average.

        `residuals` (n, actions, rows) are those after each action, with `left` slots to follow. A
        sequence that can no longer reach the average is only held to closing its cycle.
        """
        following, needed = self.table[elements], -residuals @ self.directions.T
        closes = self.closes[left][following]
        low, high = self.low[left][following], self.high[left][following]
        reaches = closes & ((needed >= low - self.slack) & (needed <= high + self.slack)).all(-1)
        alive = reaches.any(1)
        return torch.where(alive[:, None], reaches, closes), alive
