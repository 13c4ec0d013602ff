"""Which actions can still lead to the target, from tables over the group that they generate."""

from dataclasses import dataclass

import torch
from torch import Tensor

# Most sets of actions generate an infinite group, so the listing must give up somewhere. This
# leaves room for the 24 Clifford rotations of each of two species, which make 576.
_MOST_ELEMENTS = 600
# Each direction adds a column to every table. Leaving some out only loosens the bounds.
_MOST_DIRECTIONS = 400
# Repeats are found by comparing all pairs, so the list is cut before that too.
_MOST_CANDIDATES = 10 * _MOST_DIRECTIONS
# Relative: increments and directions that differ by less are taken as equal. It is far above the
# rounding of the integrals, so that rounding never rules out a sequence.
_SAME = 1e-6
# For each level of the system: how far rounding may take the overlap of equal unitaries from 1.
_OVERLAP_ROUNDING = 1e-11


def _index_up_to_phase(elements: Tensor, unitary: Tensor) -> int | None:
    """Which of the elements G equals U up to a phase, so that |Tr(G†U)| / d = 1, if any does."""
    d = len(unitary)
    overlap, index = (elements.flatten(1) @ unitary.conj().flatten()).abs().max(0)
    return int(index) if overlap / d > 1 - _OVERLAP_ROUNDING * d else None


@dataclass(frozen=True, eq=False)
class FrameGroup:
    """The toggling frames that sequences of actions can reach.

    Attributes:
        elements: Unitaries up to phase, (elements, d, d), starting with the identity.
        table: (elements, actions). `table[g, a]` is the index of element g followed by action a.
        paths: For each element after the identity, the element and action that first reached it.
        is_whole: If not, the elements are those that the fewest actions reach. The last one then
            stands for all others, and no action leads back from it.
    """

    elements: Tensor
    table: Tensor
    paths: list[tuple[int, int]]
    is_whole: bool

    @classmethod
    def generated_by(cls, actions: Tensor) -> "FrameGroup":
        """The group of the unitaries (actions, d, d), or its part near the identity."""
        identity = torch.eye(actions.shape[-1], dtype=actions.dtype)
        elements = identity.repeat(_MOST_ELEMENTS + 1, 1, 1)
        beyond = _MOST_ELEMENTS
        table = torch.full((_MOST_ELEMENTS + 1, len(actions)), beyond)
        paths: list[tuple[int, int]] = []
        # A breadth-first search: the list grows as it is read, until no product is new.
        index = 0
        while index <= len(paths):
            for action, product in enumerate(actions @ elements[index]):
                found = _index_up_to_phase(elements[: len(paths) + 1], product)
                if found is None and len(paths) + 1 < _MOST_ELEMENTS:
                    paths.append((index, action))
                    found = len(paths)
                    elements[found] = product
                table[index, action] = beyond if found is None else found
            index += 1
        if (table[:index] == beyond).any():
            return cls(elements, table, [*paths, (0, 0)], is_whole=False)
        return cls(elements[:index], table[:index], paths, is_whole=True)


def _directions(increments: Tensor, blocks: list[Tensor]) -> Tensor:
    """Unit vectors (directions, rows) along which to bound what slots can add.

    They are the axes within the blocks, and each block's distinct increments.
    """
    axes = torch.eye(increments.shape[-1], dtype=increments.dtype)
    axes = axes[torch.stack(blocks).any(0)]
    vectors = torch.cat([increments.flatten(0, 1) * block for block in blocks])
    nonzero = vectors[vectors.norm(dim=1) > _SAME * increments.abs().max()]
    normalised = nonzero / nonzero.norm(dim=1, keepdim=True)
    candidates = torch.cat([axes, normalised])[:_MOST_CANDIDATES]

    # Both ends are bounded, so an opposite vector is a repeat too.
    parallel = (candidates @ candidates.T).abs() > 1 - _SAME
    repeats_earlier = parallel.tril(-1).any(1)
    return candidates[~repeats_earlier][:_MOST_DIRECTIONS]


class Masks:
    """Dynamic programming backwards from the last slot.

    With k slots left in frame g, where action a leads to frame ga and adds v(g, a) to the order-0
    residuals along some direction,

        closes[k][g] = any over a of closes[k − 1][ga]
        low[k][g]    = min over a of v(g, a) + low[k − 1][ga]

    and `high` likewise with max. So `closes` says whether the target operation is within reach,
    and `low` and `high` bound what the slots can add on the way there. The bounds never rule out a
    sequence that succeeds, but one within them may still fail.

    Args:
        group: The frames.
        goal: Whether each frame is the target operation, (elements,).
        increments: What an action adds to the residuals in a frame, (elements, actions, rows).
        blocks: For each perturbation that is to be bounded, ones on its own rows, (rows,).
        slots: The length of a sequence.
    """

    def __init__(
        self, group: FrameGroup, goal: Tensor, increments: Tensor, blocks: list[Tensor], slots: int
    ) -> None:
        self.table = group.table
        if blocks:
            self.directions = _directions(increments, blocks)
            self.slack = _SAME * float(increments.abs().max())
        else:
            # With no perturbation to average, only the closing of the cycle counts.
            self.directions = increments.new_zeros(0, increments.shape[-1])
            self.slack = 0.0
        added = increments @ self.directions.T  # v, (elements, actions, directions)

        # With no slot left, a goal frame adds 0, and any other has the empty interval [∞, −∞].
        last_low = torch.where(goal, 0.0, torch.inf).to(added.dtype)
        last_low = last_low[:, None].expand(-1, len(self.directions))
        self.closes = [goal]
        self.low = [last_low]
        self.high = [-last_low]
        for _ in range(slots):
            self.closes.append(self.closes[-1][self.table].any(1))
            self.low.append((added + self.low[-1][self.table]).amin(1))
            self.high.append((added + self.high[-1][self.table]).amax(1))

    def allowed(self, elements: Tensor, residuals: Tensor, left: int) -> tuple[Tensor, Tensor]:
        """The actions to allow, and whether each sequence can still reach the target average.

        Args:
            elements: The index of each sequence's present frame, (sequences,).
            residuals: The order-0 residuals after each action, (sequences, actions, rows).
            left: The number of slots that follow that action.

        Returns:
            Booleans of shapes (sequences, actions) and (sequences,).
        """
        following = self.table[elements]
        closes = self.closes[left][following]

        # The slots that are left must cancel the residuals.
        needed = -residuals @ self.directions.T
        low = self.low[left][following] - self.slack
        high = self.high[left][following] + self.slack
        within_bounds = (needed >= low) & (needed <= high)
        reaches = closes & within_bounds.all(-1)
        alive = reaches.any(1)
        # A sequence that cannot reach the average must still go on, and is only held to closing.
        return torch.where(alive[:, None], reaches, closes), alive
