"""Whether a problem's target is achievable, and what is missing if it is not."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchheng import limits
from torchheng.achievability.group import Group
from torchheng.achievability.hull import TOLERANCE
from torchheng.achievability.operation import Region, best_fidelity, reachable_states
from torchheng.achievability.scales import ScaleRange, Scales
from torchheng.algebra.spaces import combine, invariant_subspace, lie_closure, span
from torchheng.system.model import System
from torchheng.system.problem import Problem, Transfer

_GENERIC = 0.618  # where in its bounds a trainable value is taken, away from any special point


@dataclass(frozen=True, eq=False)
class Verdict:
    """What some pulse can do with unlimited time; a given duration may allow less.

    `best_fidelity` is at nominal values, without relaxation. `missing` explains an unachievable
    target, and `unchecked` lists the perturbations that vary with the controls, for which only training tells.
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
        region = self.region and {
            "axes": self.region.axes,
            "boundary": self.region.boundary.tolist(),
        }
        return vars(self) | {"region": region}


def _generic(problem: Problem) -> Problem:
    bounds = {p.family: p.trainable for p in problem.system.parameters.values() if p.trainable}
    return problem.with_nominal(
        {family: low + _GENERIC * (high - low) for family, (low, high) in bounds.items()}
    )


def _generators(system: System) -> Tensor:
    """The drift and the controls. Crosstalk may leave only some combinations of them."""
    if not system.hardware or len(fields := system.field_span()) == len(system.primary) - 1:
        return system.primary
    return torch.cat(
        [system.primary[:1], combine(system.primary[1:], fields * (fields.abs() > 1e-10))]
    )


def _spaces(system: System, generators: Tensor) -> dict[str, Tensor]:
    """Each ranged parameter's subspace. One in the hardware perturbs along the controls."""
    spaces = {}
    for parameter in system.ranged:
        operators = system.perturbation(parameter.name)
        if parameter.name in system.hardware.names:
            operators = torch.cat([operators, system.primary[1:]])
        spaces[parameter.name] = invariant_subspace(generators, operators)
    return spaces


def _scale_obstacles(scales: Scales, found: ScaleRange | None) -> list[str]:
    if lines := scales.outside():
        return lines
    if obstacle := scales.obstacle():
        return [obstacle]
    if None in scales.asked.values() and found and found.high + found.gap < 10 * TOLERANCE:
        return [f"No positive scale of {' and '.join(found.direction)} is possible."]
    return []


def assess(problem: Problem, *, ranges: bool = True, region: bool = False) -> Verdict:
    """Check a problem. Without `ranges`, the scale range is left out unless a term is engineered."""
    problem = _generic(problem)
    system, target = problem.system, problem.target
    limits.require(
        system.dimension,
        limits.DESIGN_DIMENSION,
        "levels to design on (see system.network)",
        "system.dims",
    )
    generators = span(_generators(system))
    group, spaces = Group(lie_closure(generators)), _spaces(system, generators)
    fidelity, lack = best_fidelity(group, problem)
    missing = []
    if fidelity < target.fidelity - 1e-10:
        missing.append(
            f"The best fidelity is {fidelity:.6g}, below the goal of {target.fidelity}: {lack}."
        )
    static = {
        name: basis for name, basis in spaces.items() if len(basis) and system.is_static(name)
    }
    found = plane = None
    if static and target.order is not None:
        scales = Scales(problem, group, generators, static)
        found = scales.range() if (ranges or target.effective) and not scales.outside() else None
        missing += _scale_obstacles(scales, found)
        plane = scales.region() if region and not isinstance(target.operation, Transfer) else None
    if region and isinstance(target.operation, Transfer):
        plane = reachable_states(group, target.operation)
    return Verdict(
        achievable=not missing,
        algebra_dim=len(group.algebra),
        space_dims={system.parameters[name].family: len(basis) for name, basis in spaces.items()},
        scale_range=(found.low, found.high) if found else None,
        scale_gap=found.gap if found else None,
        scale_direction=found.direction if found else {},
        best_fidelity=min(fidelity, 1.0),
        missing=missing,
        unchecked=list(
            dict.fromkeys(system.parameters[name].family for name in spaces if name not in static)
        ),
        region=plane,
    )
