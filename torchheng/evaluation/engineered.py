"""The engineered terms that a pulse really makes, from finite differences of its propagator."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import comb, factorial, prod
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchheng.algebra.spaces import traceless
from torchheng.algebra.symbolic import Values
from torchheng.evaluation.simulate import propagators
from torchheng.evaluation.timeline import Timeline
from torchheng.problem.goal import EngineeredTerm
from torchheng.system import sampling
from torchheng.system.model import Monomial

if TYPE_CHECKING:
    from torchheng.evaluation.simulator import Simulator

# A finite difference turns the state by this many radians: both of its errors are then 1e-10.
_DIFFERENCE_ANGLE = 1e-5
# If a family's members would take longer than this one by one, they are all moved at once.
_SECONDS = 5
# On a grid this much finer than the coarsest, an oscillating term is right to about 1e-6.
_ENVELOPE_REFINEMENT = 8
# A term above order 0 is fitted to this many draws.
_DRAWS = 16


@dataclass(frozen=True, eq=False)
class Reached:
    """What a family of terms has become, on the judged levels.

    Attributes:
        scales: Each member's size along its wanted operator, by its parameters' names.
        astray: The largest part along any other operator, on the same scale.
        response: H̄ per unit of the first member, (d, judged levels). None above order 0.
    """

    scales: dict[str, float]
    astray: float
    response: Tensor | None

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
    grid = simulator.grid
    if system.envelopes:
        # The grid was judged by the whole propagator, in which a weak signal hardly shows.
        refinement = max(grid.refinement, _ENVELOPE_REFINEMENT)
        grid = system.time_grid(simulator.waveform.durations, refinement)
    below, above = propagators(system, Timeline.of(system, grid, simulator.inputs, moved))
    slope = 1j * (above + below).mH @ (above - below) / (4 * step * simulator.duration)
    return (slope + slope.mH) / 2


def reached(simulator: "Simulator", terms: Sequence[EngineeredTerm]) -> Reached:
    """For the terms of one family."""
    if len(terms[0].monomial) > 1:
        return _fitted(simulator, terms)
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


def _fitted(simulator: "Simulator", terms: Sequence[EngineeredTerm]) -> Reached:
    """Above order 0 the terms are too many to take one by one, so they are fitted together.

    T·H̄ = i log(U₀†U) is found at draws of the family's parameters, at their true size.
    """
    system, goal = simulator.system, simulator.problem.goal
    family = terms[0].family
    terms = [replace(term, scale=1.0) for term in terms if not term.vanishes]
    if not terms:
        return Reached({family: 0.0}, 0.0, None)
    nominal = system.nominal()
    draws = sampling.samples(system, _DRAWS).values
    names = {name for term in terms for name in term.monomial}
    values = {name: draws[name] for name in names}
    found = _of_degree(simulator, values, terms[0].monomial)

    sizes = torch.stack([term.angle(values, nominal, simulator.duration) for term in terms], -1)
    wanted = torch.tensordot(sizes.to(found.dtype), torch.stack([t.operator for t in terms]), 1)
    found_rows, wanted_rows = goal.operation.error_rows(torch.stack([found, wanted]))
    scale = float((found_rows * wanted_rows).sum() / wanted_rows.square().sum())
    astray = float((found_rows - scale * wanted_rows).norm() / wanted_rows.norm())
    return Reached({family: scale}, astray, None)


def _of_degree(simulator: "Simulator", values: Values, monomial: Monomial) -> Tensor:
    """The part of T·H̄ at these values that has the monomial's power p of each family.

    It is the p-th finite difference, as the family's deviations run from −1 to 1 times their size.
    That removes the lower powers and those of the other parity, which are judged on their own.
    """
    system = simulator.system
    nominal = system.nominal()
    powers = Counter(system.parameters[name].family for name in monomial)
    inverse = simulator.propagators({}).mH
    parts = []
    for stencil in product(*map(_difference, powers.values())):
        shares = {family: share for family, (share, _) in zip(powers, stencil, strict=True)}
        moved = {
            name: torch.lerp(nominal[name], column, shares[system.parameters[name].family])
            for name, column in values.items()
        }
        if any(shares.values()):  # at the nominal point, T·H̄ is zero
            weight = prod(weight for _, weight in stencil)
            parts.append(weight * _angles(inverse @ simulator.propagators(moved)))
    return torch.stack(parts).sum(0)


def _difference(power: int) -> list[tuple[float, float]]:
    """Even points x from −1 to 1, each with a weight w: Σ w xᵏ is 1 for k = power, and 0 below."""
    step = 2 / power
    divisor = factorial(power) * step**power
    return [(1 - k * step, (-1) ** k * comb(power, k) / divisor) for k in range(power + 1)]


def _angles(unitaries: Tensor) -> Tensor:
    """The traceless Hermitian A of the least norm for which U is exp(−iA), up to a phase."""
    phases = unitaries.diagonal(dim1=-2, dim2=-1).sum(-1).sgn()
    centred = unitaries * phases.conj()[:, None, None]
    # The Cayley transform i(1 − U)/(1 + U) is Hermitian, with the eigenvalues −tan(angle / 2).
    identity = torch.eye(centred.shape[-1], dtype=centred.dtype)
    tangents, vectors = torch.linalg.eigh(
        1j * torch.linalg.solve(identity + centred, identity - centred)
    )
    return traceless((vectors * (-2 * tangents.atan()).unsqueeze(-2)) @ vectors.mH)
