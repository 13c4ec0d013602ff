"""Whether a goal's static perturbations can be cancelled, or engineered as it asks."""

from dataclasses import dataclass, field, replace
from math import inf

import torch
from torch import Tensor

from torchheng import limits
from torchheng.achievability.bounds import drift_limit, spectral_range
from torchheng.achievability.primary import Primary, largest_basis
from torchheng.achievability.scales import ScaleRange, Scales
from torchheng.algebra.generic import conserved_parts
from torchheng.algebra.group import matrix_effort
from torchheng.algebra.naming import describe
from torchheng.algebra.regions import Region
from torchheng.algebra.spaces import invariant_subspace
from torchheng.problem.goal import SCALE_TOLERANCE
from torchheng.problem.problem import Problem

# The hull is searched if its subspaces have at most this many dimensions in all. Its linear
# programs then take a few seconds at most.
_MOST_HULL_DIMENSIONS = 100
# And if the matrices of one Newton step take at most this many operations.
_MOST_HULL_EFFORT = 1.5e6
# A part of a perturbation below this share of it is rounding.
_ROUNDING = 1e-6


@dataclass
class Findings:
    """The fields mean what they do in a `Verdict`."""

    space_dims: dict[str, int] = field(default_factory=dict)
    scale_range: ScaleRange | None = None
    missing: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    region: Region | None = None


def engineering(
    problem: Problem, primary: Primary, duration: float | None, ranges: bool, region: bool
) -> Findings:
    """For a problem with one goal. Without `ranges`, one is found only where it is needed."""
    system, goal = problem.system, problem.goal
    findings = Findings()
    spaces = _spaces(problem, primary, findings)
    static = {}
    for parameter in system.ranged:
        perturbation = system.perturbation(parameter.name).drift
        if not system.is_static(parameter.name):
            findings.unchecked.append(parameter.family)
        elif perturbation.any() and parameter.name not in goal.operation.names:
            static[parameter.name] = perturbation
    if not static or problem.robustness.order is None:
        return findings
    if system.dimension > limits.DESIGN_DIMENSION:
        findings.notes.append("The system is too large to tell whether its errors can cancel.")
        return findings

    static = _without_harmless_parts(problem, static, duration, findings)
    size = sum(len(spaces[name]) if name in spaces else inf for name in static)
    effort = matrix_effort(primary.algebra_dim, system.dimension, len(static))
    if static and primary.group and size <= _MOST_HULL_DIMENSIONS and effort <= _MOST_HULL_EFFORT:
        scales = Scales(problem, primary.group, static, {name: spaces[name] for name in static})
        is_settled = not ranges and bool(goal.engineered) and scales.are_surely_reached()
        if not is_settled:
            if (ranges or goal.engineered) and not scales.outside():
                findings.scale_range = scales.range()
            findings.missing += scales.obstacles(findings.scale_range)
        findings.region = scales.region() if region else None
    elif goal.engineered:
        findings.notes.append("The subspaces are too large to search, so only bounds are checked.")
    if not findings.missing:
        _apply_bounds(problem, static, duration, findings)
    return findings


def _spaces(problem: Problem, primary: Primary, findings: Findings) -> dict[str, Tensor]:
    """The subspaces that can be afforded. One in the hardware perturbs along the controls."""
    system = problem.system
    most = largest_basis(system.dimension)
    spaces = {}
    for parameter in system.ranged:
        operators = system.perturbation(parameter.name).matrices
        if parameter.name in system.hardware.names:
            operators = torch.cat([operators, system.primary.quadratures])
        if primary.group and primary.group.is_universal and not primary.is_searchable:
            findings.space_dims[parameter.family] = primary.algebra_dim * bool(operators.any())
        elif primary.group:
            basis = invariant_subspace(system.generators, operators, most)
            if len(basis) <= most:
                spaces[parameter.name] = basis
                findings.space_dims[parameter.family] = len(basis)
    return spaces


def _without_harmless_parts(
    problem: Problem, static: dict[str, Tensor], duration: float | None, findings: Findings
) -> dict[str, Tensor]:
    """The perturbations without what no pulse can cancel, if the goal can bear all of that."""
    system, goal = problem.system, problem.goal
    cancelled = [name for name in static if system.parameters[name].family not in goal.scales]
    if not cancelled or duration is None:
        return static
    parts = conserved_parts(system.generators, torch.stack([static[name] for name in cancelled]))
    stuck = {
        name: part
        for name, part in zip(cancelled, parts, strict=True)
        if goal.operation.error_rows(part).norm() > _ROUNDING * static[name].norm()
    }
    if not stuck:
        return static

    mean = worst = 0.0
    for name, part in stuck.items():
        error = float(goal.operation.error_rows(part * duration).square().sum())
        mean += error * system.parameters[name].spread ** 2
        worst += error * system.parameters[name].reach ** 2
    name, part = next(iter(stuck.items()))
    words = describe(part / static[name].norm() * system.dimension**0.5, system.dims)
    cost = f"over pulse.duration that costs an infidelity of about {min(mean, 1):.2g}"
    if mean > 1 - goal.fidelity or worst > (goal.worst_infidelity or inf):
        findings.notes.append(f"Part of {name}'s term cannot be cancelled; {cost}.")
        return static
    findings.notes.append(
        f"The part {words} of {name}'s term cannot be cancelled, but {cost}, within the goal."
    )
    rests = {name: whole - stuck.get(name, 0) for name, whole in static.items()}
    return {n: rest for n, rest in rests.items() if rest.norm() > _ROUNDING * static[n].norm()}


def _apply_bounds(
    problem: Problem, static: dict[str, Tensor], duration: float | None, findings: Findings
) -> None:
    """Narrow the range, and refuse scales, by what the spectra and the drift allow."""
    system, goal = problem.system, problem.goal
    wanted = {term.monomial[0]: term.operator for term in goal.engineered}
    evolution = goal.operation.evolution
    if evolution is None:
        return
    for name, perturbation in static.items():
        family = system.parameters[name].family
        target = wanted.get(name, perturbation)
        is_whole = len(evolution[1]) == system.dimension
        low, high = spectral_range(perturbation, target) if is_whole else (-inf, inf)
        judged = float(goal.operation.judged_part(target).norm())
        limit = drift_limit(system, goal.operation, perturbation, duration) / max(judged, 1e-300)
        found = findings.scale_range
        if found is None and name in wanted and len(static) == 1 and is_whole:
            found = ScaleRange(low, high, 0.0, {family: 1.0})
        cause = "its eigenvalues allow"
        if limit < max(-low, high):
            cause = "the drift turns it faster than the controls can follow, which allows"
        low, high = max(low, -limit), min(high, limit)

        if found and (weight := found.direction.get(family)):
            least, most = sorted([low / weight, high / weight])
            if limit < abs(weight) * max(-found.low, found.high) * (1 - SCALE_TOLERANCE):
                bound = f"the scale of {family} below {limit:.3g}, and a pulse may reach less"
                findings.notes.append(f"The drift cannot be switched off. That keeps {bound}.")
            findings.scale_range = replace(
                found, low=max(found.low, least), high=min(found.high, most)
            )
        asked = goal.scales.get(family)
        if asked and not low <= asked * (1 - SCALE_TOLERANCE) <= high:
            line = (
                f"The scale {asked:g} of {family} is out of reach: {cause} {low:.3g} to {high:.3g}."
            )
            findings.missing.append(line)
    findings.missing = list(dict.fromkeys(findings.missing))
    findings.notes = list(dict.fromkeys(findings.notes))
