"""Whether a problem's goals are achievable, and what is missing if they are not."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchheng import limits
from torchheng.achievability.scales import ScaleRange, Scales
from torchheng.algebra.group import Group, Region
from torchheng.algebra.spaces import combine, invariant_subspace, lie_closure, span
from torchheng.problem.problem import Problem
from torchheng.system.model import System

# Where in its bounds a trainable value is taken: the golden section is no special point.
_GENERIC = 0.618
# Fidelities, and the entries of unit vectors, are only known to about this.
_ROUNDING = 1e-10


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
        unchecked: The perturbations that vary with the controls, for which only training tells.
        region: A picture of what is reachable, if one was asked for.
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

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain data."""
        data = dict(vars(self))
        if self.region:
            data["region"] = {"axes": self.region.axes, "boundary": self.region.boundary.tolist()}
        return data


def assess(problem: Problem, *, ranges: bool = True, region: bool = False) -> Verdict:
    """Check each goal on its own. The dimensions, scales and region are those of the first.

    Without `ranges`, the scale range is left out unless a term is engineered.
    """
    what = "levels to design on (see system.network)"
    limits.require(problem.system.dimension, limits.DESIGN_DIMENSION, what, "system.dims")
    trainable = problem.system.trainable
    generic = {family: low + _GENERIC * (high - low) for family, (low, high) in trainable.items()}
    alone = problem.with_nominal(generic).each_goal()
    verdicts = [_assess_goal(each, ranges, region) for each in alone]

    missing = []
    for goal, verdict in zip(problem.goals, verdicts, strict=True):
        prefix = f"{goal.name}: " if len(verdicts) > 1 else ""
        missing += [prefix + line for line in verdict.missing]
    return replace(
        verdicts[0],
        achievable=not missing,
        best_fidelity=min(verdict.best_fidelity for verdict in verdicts),
        missing=missing,
        unchecked=list(dict.fromkeys(name for each in verdicts for name in each.unchecked)),
    )


def _assess_goal(problem: Problem, ranges: bool, region: bool) -> Verdict:
    system, goal = problem.system, problem.goal
    generators = span(_generators(system))
    group = Group(lie_closure(generators))
    spaces = _spaces(system, generators)

    best = goal.operation.best_in(group)
    fidelity = 1 - float(goal.operation.infidelities(best[None]))
    missing = []
    if fidelity < goal.fidelity - _ROUNDING:
        lack = goal.operation.shortfall(group, best, system.dims)
        miss = f"The best fidelity is {fidelity:.6g}, below the goal of {goal.fidelity}"
        missing.append(f"{miss}: {lack}.")

    picture = goal.operation.reachable_region(group) if region else None
    static = {name: b for name, b in spaces.items() if len(b) and system.is_static(name)}
    found: ScaleRange | None = None
    if static and problem.robustness.order is not None:
        scales = Scales(problem, group, generators, static)
        if (ranges or goal.engineered) and not scales.outside():
            found = scales.range()
        missing += scales.obstacles(found)
        if region and picture is None:
            picture = scales.region()

    families = {name: system.parameters[name].family for name in spaces}
    return Verdict(
        achievable=not missing,
        algebra_dim=len(group.algebra),
        space_dims={families[name]: len(basis) for name, basis in spaces.items()},
        scale_range=(found.low, found.high) if found else None,
        scale_gap=found.gap if found else None,
        scale_direction=found.direction if found else {},
        best_fidelity=min(fidelity, 1.0),
        missing=missing,
        unchecked=[families[name] for name in spaces if name not in static],
        region=picture,
    )


def _generators(system: System) -> Tensor:
    """The drift and the controls. Crosstalk may leave only some combinations of the controls."""
    controls = system.primary.quadratures
    if system.hardware:
        fields = system.field_span()
        if len(fields) < len(controls):
            controls = combine(controls, fields * (fields.abs() > _ROUNDING))
    return torch.cat([system.primary.drift[None], controls])


def _spaces(system: System, generators: Tensor) -> dict[str, Tensor]:
    """Each ranged parameter's subspace. One in the hardware perturbs along the controls."""
    spaces = {}
    for parameter in system.ranged:
        operators = system.perturbation(parameter.name).matrices
        if parameter.name in system.hardware.names:
            operators = torch.cat([operators, system.primary.quadratures])
        spaces[parameter.name] = invariant_subspace(generators, operators)
    return spaces
