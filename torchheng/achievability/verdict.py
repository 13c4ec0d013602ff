"""Whether a problem's goals are achievable, and what is missing if they are not."""

from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

from torchheng import limits
from torchheng.achievability.closest import closest_element
from torchheng.achievability.control_errors import check_control_errors
from torchheng.achievability.engineering import engineering
from torchheng.achievability.higher_orders import higher_order_findings
from torchheng.achievability.primary import Primary, primary_group
from torchheng.achievability.signals import signal_findings
from torchheng.algebra.regions import Region
from torchheng.evaluation.levels import grown
from torchheng.problem.problem import Problem

# Where in its interval a value is taken to be generic: the golden section is no special point.
_GENERIC = 0.618
# Fidelities are only known to about this.
_ROUNDING = 1e-10
# A mean fidelity above this needs nearly every member of an ensemble, the nominal one included.
_NEARLY_ALL = 0.99


@dataclass(frozen=True, eq=False)
class Verdict:
    """What some pulse can do with unlimited time. A given duration may allow less.

    Attributes:
        achievable: Whether nothing is known to stand in the way.
        algebra_dim: The dimension of the Lie algebra that the drift and the controls generate.
        space_dims: By family, that of the space in which its perturbation moves.
        scale_range: The least and largest scale along `scale_direction`.
        scale_gap: How far beyond that range a scale could still lie.
        best_fidelity: At nominal values, without relaxation.
        missing: Why the target is unachievable, a line for each cause.
        unchecked: The perturbations that vary in time, and for which only training tells.
        region: A picture of what is reachable, if one was asked for.
        notes: What the check cannot know, and what it has let pass.
    """

    achievable: bool
    algebra_dim: int
    space_dims: dict[str, int]
    scale_range: tuple[float, float] | None
    scale_gap: float | None
    scale_direction: dict[str, float]
    best_fidelity: float
    missing: list[str]
    unchecked: list[str]
    region: Region | None
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain data."""
        data = dict(vars(self))
        if self.region:
            data["region"] = {"axes": self.region.axes, "boundary": self.region.boundary.tolist()}
        return data


def assess(
    problem: Problem, duration: float | None = None, *, ranges: bool = True, region: bool = False
) -> Verdict:
    """Check each goal on its own. The dimensions, scales and region are those of the first.

    Args:
        duration: The pulse's, in seconds. Without it, nothing that cannot cancel is let pass.
        ranges: Whether to find the scale range even if the verdict does not depend on it.
    """
    trainable = problem.system.trainable
    generic = {family: low + _GENERIC * (high - low) for family, (low, high) in trainable.items()}
    alone = problem.with_nominal(generic).each_goal()
    verdicts = [_assess_goal(each, duration, ranges, region) for each in alone]

    missing = []
    notes = _cutoff_notes(problem)
    for goal, verdict in zip(problem.goals, verdicts, strict=True):
        prefix = f"{goal.name}: " if len(verdicts) > 1 else ""
        missing += [prefix + line for line in verdict.missing]
        notes += [prefix + line for line in verdict.notes]
    if len(verdicts) > 1:
        notes.append("Each goal is checked alone. Only training tells if one pulse meets them all.")
    return replace(
        verdicts[0],
        achievable=not missing,
        best_fidelity=min(verdict.best_fidelity for verdict in verdicts),
        missing=missing,
        unchecked=list(dict.fromkeys(name for each in verdicts for name in each.unchecked)),
        notes=notes,
    )


def _cutoff_notes(problem: Problem) -> list[str]:
    sites = ", ".join(str(site + 1) for site in problem.system.cutoff.sites)
    if not sites:
        return []
    return [
        f"This holds for the levels in system.dims. More levels on site {sites} may allow less."
    ]


def _assess_goal(problem: Problem, duration: float | None, ranges: bool, region: bool) -> Verdict:
    operation = problem.goal.operation
    primary = primary_group(problem.system)
    picture = None
    if region and primary.group and primary.is_searchable:
        picture = operation.reachable_region(primary.group)
    found = engineering(
        _at_order_zero(problem), primary, duration, ranges, region and picture is None
    )
    for missing, notes in (higher_order_findings(problem), signal_findings(problem, duration)):
        found.missing += missing
        found.notes += notes
    check_control_errors(problem, primary, found)

    fidelity, lack = _best_fidelity(problem, primary, duration)
    if primary.group is None:
        size = f"{primary.algebra_dim} dimensions or more on {problem.system.dimension} levels"
        found.notes.append(f"The algebra has {size}, too many to search. Only training tells.")
    elif lack and (reason := _could_still_succeed(problem, duration)):
        best = f"At nominal values and without relaxation, the best fidelity is {fidelity:.6g}"
        found.notes.append(f"{best}. But {reason}, so only training tells.")
    elif lack:
        miss = f"The best fidelity is {fidelity:.6g}, below the goal of {problem.goal.fidelity}"
        found.missing.insert(0, f"{miss}: {lack}.")

    scales = found.scale_range
    return Verdict(
        achievable=not found.missing,
        algebra_dim=primary.algebra_dim,
        space_dims=found.space_dims,
        scale_range=(scales.low, scales.high) if scales else None,
        scale_gap=scales.gap if scales else None,
        scale_direction=scales.direction if scales else {},
        best_fidelity=fidelity,
        missing=found.missing,
        unchecked=found.unchecked,
        region=picture or found.region,
        notes=found.notes,
    )


def _at_order_zero(problem: Problem) -> Problem:
    """The problem with only the engineered terms that the convex hull can judge."""
    terms = [
        term
        for term in problem.goal.engineered
        if len(term.monomial) == 1 and problem.system.is_static(*term.monomial)
    ]
    return replace(problem, goals=(replace(problem.goal, engineered=tuple(terms)),))


def _best_fidelity(problem: Problem, primary: Primary, duration: float | None) -> tuple[float, str]:
    """The best in the group, or 1 if that is unknown; and what it lacks, if it misses the goal."""
    goal = problem.goal
    if primary.group is None:
        return 1.0, ""
    drift_angle = problem.system.primary.drift * (duration or 0.0)
    best = closest_element(primary.group, goal.operation, drift_angle)
    fidelity = 1 - float(goal.operation.infidelities(best[None]))
    if fidelity >= goal.fidelity - _ROUNDING:
        return fidelity, ""
    return fidelity, goal.operation.shortfall(primary.group, best, problem.system.dims)


def _is_ruled_out(problem: Problem, duration: float | None) -> bool:
    return bool(_best_fidelity(problem, primary_group(problem.system), duration)[1])


def _with_more_levels(problem: Problem) -> Problem | None:
    """Training adds levels to cut-off sites, and may find a way through them."""
    dims = problem.system.dims
    for site in problem.system.cutoff.sites:
        dims = grown(dims, site)
    if problem.system.cutoff.model is None or prod(dims) > limits.SCORING_DIMENSION:
        return None
    return problem.resized(dims)


def _could_still_succeed(problem: Problem, duration: float | None) -> str:
    """Why a goal that no nominal unitary meets may be met all the same, if there is a reason."""
    system, goal = problem.system, problem.goal
    is_whole_gate = goal.operation.fixed_levels == system.dimension
    if system.relaxation.jumps and not is_whole_gate:
        return "relaxation can take a state where no unitary does"
    if system.relaxation.depolarizing and not is_whole_gate and goal.fidelity < _NEARLY_ALL:
        return "depolarizing can take a state where no unitary does"
    if any(system.parameters[name].trainable for name in goal.operation.names):
        return "the target itself is trained"
    if (larger := _with_more_levels(problem)) and not _is_ruled_out(larger, duration):
        return "the levels above the cut-off may allow more"
    if goal.fidelity >= _NEARLY_ALL:
        return ""
    uncertain = [parameter for parameter in system.parameters.values() if parameter.law]
    generic = {p.family: min(p.edges) + _GENERIC * (max(p.edges) - min(p.edges)) for p in uncertain}
    (elsewhere,) = problem.with_nominal(generic).each_goal()
    if generic and not _is_ruled_out(elsewhere, duration):
        return "other values of the parameters allow more"
    return ""
