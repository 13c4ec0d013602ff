"""The element of the primary group that comes closest to an operation.

Random starts alone miss it in two cases. On a large spin the fidelity is a narrow peak on a flat
plain, and a drift with very different rates winds round the group many times before it gets there.
"""

import torch
from torch import Tensor

from torchheng.algebra.group import AllUnitaries, Group, LocalModel, matrix_effort
from torchheng.algebra.spaces import combine, coordinates, exponential
from torchheng.problem.operation import Operation

# The operations that one Newton step of all the starts may take on their matrices.
_STEP_BUDGET = 1e8
# Half of these are random, and half follow the drift.
_GUIDED_STARTS = 12
_GUIDED_ITERATIONS = 25
# A part of a unit operator below this is rounding.
_ROUNDING = 1e-9


class _WithStarts(Group):
    """A group whose searches also begin at some likely elements."""

    def __init__(self, algebra: Tensor, likely: Tensor) -> None:
        super().__init__(algebra)
        self.likely = likely

    def maximum(self, model: LocalModel, starts: int = 128) -> Tensor:
        affordable = int(_STEP_BUDGET / matrix_effort(len(self.algebra), self.dimension))
        random = self.starts(min(starts, affordable - len(self.likely)))
        elements, values = self.ascend(model, torch.cat([random, self.likely]))
        return elements[values.argmax()]


def closest_element(group: Group, operation: Operation, drift_angle: Tensor) -> Tensor:
    """The best unitary found, (d, d). `drift_angle` is the drift times the pulse's duration."""
    if group.is_universal or not len(group.algebra):
        return operation.best_in(group)
    group = Group(group.algebra)  # with random numbers of its own
    first, second = group.sample(_GUIDED_STARTS).chunk(2)
    # A group commutator leaves alone the part of the drift that no control can undo.
    turns = first @ second @ first.mH @ second.mH
    drifting = exponential(-1j * drift_angle) @ torch.cat([group.identity, turns[1:]])
    likely = _aligned(group, operation, torch.cat([first, drifting]))
    return operation.best_in(_WithStarts(group.algebra, torch.cat([likely, drifting[:1]])))


def _aligned(group: Group, operation: Operation, starts: Tensor) -> Tensor:
    """Elements that move operators of the algebra as the operation does.

    For a spin these are its three components, whose overlap varies slowly however large it is.
    """
    d = group.dimension
    size = len(group.algebra)
    if len(starts) * matrix_effort(size, d, size) > 2 * _STEP_BUDGET:
        return starts  # a large algebra has no such narrow peaks
    ideal = operation.best_in(AllUnitaries(d))
    evolution = operation.evolution
    if evolution is not None and len(evolution[1]) == d:
        before = group.algebra
    else:
        probes = operation.probes
        before = torch.cat([probes + probes.mH, 1j * (probes - probes.mH)])
    after = ideal @ before @ ideal.mH
    # Σ Tr(before · U† after U), with both projected onto the algebra, has a term for each hₖ.
    weights = coordinates(group.algebra, before).T @ coordinates(group.algebra, after)
    if weights.norm() < _ROUNDING:
        return starts
    overlap = group.overlap(combine(group.algebra, weights / weights.norm()), group.algebra)
    return group.ascend(overlap, starts, _GUIDED_ITERATIONS)[0]
