"""A network's couplings: which parameters they are, how strong, and their place in the expansion.

The universal condition holds at any size only if the primary Hamiltonian couples nothing.
"""

from collections.abc import Collection
from dataclasses import replace
from math import prod

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Operator, Scalar
from torchheng.problem.problem import Problem
from torchheng.system.model import System
from torchheng.system.parameters import Parameter, WeightedList
from torchheng.system.terms import Term

# Multiplies the couplings that are no multiple of an uncertain parameter. No config has this name.
_FIXED = "fixed couplings"
# A part of an operator that is this much smaller than the whole is rounding.
_ROUNDING = 1e-9
# A ratio of strengths keeps this many digits, so that equal members give just their number.
_DIGITS = 12


def _averaged(operator: Tensor, dims: tuple[int, ...], sites: Collection[int]) -> Tensor:
    """The part of an operator (d, d) that is the identity on these sites, counted from 0."""
    for site in sites:
        shape = (prod(dims[:site]), dims[site], prod(dims[site + 1 :]))
        traced = torch.einsum("asbcse->abce", operator.reshape(*shape, *shape))
        mixed = torch.eye(dims[site], dtype=operator.dtype) / dims[site]
        operator = torch.einsum("abce,st->asbcte", traced, mixed).reshape(operator.shape)
    return operator


def _coupling_part(operator: Tensor, dims: tuple[int, ...], outside: Collection[int]) -> Tensor:
    """The part that acts on two or more of the network's sites. Rounding is returned as zero."""
    sites = set(range(len(dims))) - set(outside)
    on_none = _averaged(operator, dims, sites)
    on_one = sum(_averaged(operator, dims, sites - {site}) - on_none for site in sites)
    part = operator - on_none - on_one
    return part * (part.norm() > _ROUNDING * operator.norm())


def coupling_families(problem: Problem) -> set[str]:
    """The uncertain families of pairs, and the single parameters that multiply a sum over pairs."""
    system = problem.system
    families = set()
    for name, parameter in system.parameters.items():
        if parameter.law and len(parameter.sites) == 2:
            families.add(parameter.family)
        elif parameter.law and not parameter.sites:
            slope = system.perturbation(name)
            undriven = slope.drift + slope.modulated.sum(0)
            if _coupling_part(undriven, system.dims, problem.outside_sites).any():
                families.add(name)
    return families


def strength_ratio(network: System, few: System, members: Collection[str]) -> float:
    """Σ Tr (∂H/∂μ)² / d over a whole family in the network, over that of some members in `few`.

    Independent members add in squares, and so do the pairs under one parameter. Where the drift
    has no slope, as for an error of a drive, the members are counted.
    """
    (family,) = {few.parameters[name].family for name in members}
    many = [name for name, parameter in network.parameters.items() if parameter.family == family]
    whole = sum(map(network.squared_slope, many))
    part = sum(map(few.squared_slope, members))
    if not (whole and part):
        return len(many) / len(members)
    return float(f"{whole / part:.{_DIGITS}g}")


def about_no_coupling(problem: Problem) -> Problem:
    """The same problem with its couplings whole among the perturbations, if the network is to idle.

    Another gate may need their nominal part. Only the point of expansion moves, and no law.
    """
    if not problem.network or not all(goal.operation.is_identity for goal in problem.goals):
        return problem
    system = problem.system
    engineered = {name for goal in problem.goals for t in goal.engineered for name in t.monomial}
    couplings = coupling_families(problem)
    moved = {
        p.family: 0.0
        for p in system.ranged
        if p.family in couplings and p.nominal and not p.trainable and p.name not in engineered
        if _is_linear(system, p.name)
    }
    problem = problem.with_nominal(moved)
    if not _has_unwanted_rest(problem, engineered):
        return problem
    outside = problem.outside_sites
    return problem.with_system(lambda system: _with_fixed_couplings(system, outside))


def _is_linear(system: System, name: str) -> bool:
    """A distance or an angle is not, and at zero its coupling would not vanish."""
    return not any(system.coefficient((name,) * power).matrices.any() for power in (2, 3))


def _has_unwanted_rest(problem: Problem, engineered: Collection[str]) -> bool:
    """Whether the nominal drift still couples, apart from what is trained or engineered."""
    system = problem.system
    assert problem.network is not None
    is_trained = any(system.parameters[name].trainable for name in system.terms[0].operator.names)
    if is_trained or problem.network.network_sites == problem.network_sites:
        return False
    rest = _coupling_part(system.primary.drift, system.dims, problem.outside_sites)
    for name in engineered:
        slope = system.perturbation(name).drift
        if (slope.conj() * rest).sum().abs() > _ROUNDING * slope.norm() * rest.norm():
            return False
    return bool(rest.any())


def _with_fixed_couplings(system: System, outside: Collection[int]) -> System:
    """With λ C in place of the drift's nominal couplings C. λ is always 1, but nominally 0."""
    whole = system.primary.drift
    couplings = _coupling_part(whole, system.dims, outside)
    # Nothing may be left of C, or its rounding would count as a generator of the primary group.
    rest = whole - couplings
    rest = rest * (rest.norm() > _ROUNDING * whole.norm())
    drift, *others = system.terms
    nominal = system.nominal()
    deviations = [_less(scalar, scalar(nominal).item()) for scalar in drift.operator.coefficients]
    coefficients = (*deviations, Scalar.of(1.0), Scalar.of(_FIXED))
    matrices = torch.cat([drift.operator.matrices, rest[None], couplings[None]])
    factor = Parameter(_FIXED, 0.0, _FIXED, (1.0, 1.0), WeightedList((1.0,), (1.0,)))
    return replace(
        system,
        parameters={**system.parameters, _FIXED: factor},
        terms=(Term(Operator(coefficients, matrices)), *others),
    )


def _less(scalar: Scalar, value: complex) -> Scalar:
    return Scalar(lambda values: scalar.function(values) - value, scalar.names)
