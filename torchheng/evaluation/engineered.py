"""The engineered terms that a pulse really makes, from finite differences of its propagator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchheng.problem.goal import EngineeredTerm

if TYPE_CHECKING:
    from torchheng.evaluation.simulator import Simulator

# A finite difference turns the state by this many radians: both of its errors are then 1e-10.
_DIFFERENCE_ANGLE = 1e-5
# If a family's members would take longer than this one by one, they are all moved at once.
_SECONDS = 5


@dataclass(frozen=True, eq=False)
class Reached:
    """What a family of terms has become, on the judged levels.

    Attributes:
        scales: Each member's size along its wanted operator, by its parameters' names.
        astray: The largest part along any other operator, on the same scale.
        response: H̄ per unit of the first member, (d, judged levels).
    """

    scales: dict[str, float]
    astray: float
    response: Tensor

    @property
    def mean(self) -> float:
        """The mean of the members' scales."""
        return sum(self.scales.values()) / len(self.scales)

    def worst(self, asked: float | None) -> str:
        """The member that is furthest from the scale asked for, or else the smallest."""
        if asked is None:
            return min(self.scales, key=self.scales.__getitem__)
        return max(self.scales, key=lambda member: abs(self.scales[member] - asked))


def response(simulator: "Simulator", names: Sequence[str]) -> Tensor:
    """H̄⁽⁰⁾ per unit of some parameters that move together, i U† ∂U/∂μ / T."""
    system = simulator.system
    rate = sum(system.sensitivity(name) for name in names)
    step = _DIFFERENCE_ANGLE / (rate * simulator.duration)
    offsets = torch.tensor([-step, step], dtype=torch.float64)
    moved = {name: system.parameters[name].nominal + offsets for name in names}
    below, above = simulator.propagators(moved)
    slope = 1j * (above + below).mH @ (above - below) / (4 * step * simulator.duration)
    return (slope + slope.mH) / 2


def reached(simulator: "Simulator", terms: Sequence[EngineeredTerm]) -> Reached:
    """For the terms of one family."""
    judged_part = simulator.problem.goal.operation.judged_part
    one_by_one = 2 * len(terms) * simulator.seconds() <= _SECONDS
    groups = [[term] for term in terms] if one_by_one else [list(terms)]
    scales: dict[str, float] = {}
    astray = 0.0
    responses = []
    for group in groups:
        found = judged_part(response(simulator, [term.monomial[0] for term in group]))
        wanted = torch.stack([judged_part(term.operator) for term in group])
        # Terms on different sites are orthogonal, so each has its own projection.
        sizes = (wanted.conj() * found).sum((1, 2)).real / wanted.abs().square().sum((1, 2))
        along = torch.tensordot(sizes.to(wanted.dtype), wanted, 1)
        astray = max(astray, float((found - along).norm() / wanted.norm()))
        scales |= {" ".join(t.monomial): float(s) for t, s in zip(group, sizes, strict=True)}
        responses.append(found if one_by_one else sizes[0] * wanted[0])
    return Reached(scales, astray, responses[0])
