"""An objective from the costs of each goal, and those that every objective has."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.levels import top_levels
from torchheng.errors import InputError, InputWarning
from torchheng.evaluation.grids import training_grid
from torchheng.objectives.drive import Discretization, RingDown
from torchheng.objectives.noise import NoiseCost
from torchheng.objectives.objective import Objective
from torchheng.objectives.occupation import Excess, Occupation
from torchheng.objectives.residuals import Candidates, Named, Penalty, Power, Residuals, Weighted
from torchheng.objectives.variables import Variables
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.pulses.base import amplitudes_of

Costs = Mapping[str, Callable[[Tensor], Tensor]]
"""A user's costs by name: amplitudes (restarts, steps, controls) to differentiable (restarts,)."""
Weights = Mapping[str, float]
GoalCosts = Callable[[Problem, Discretization], Sequence[Residuals | Penalty]]
"""The costs of a problem that has one goal. A penalty includes the goal's weight itself."""

COST_NAMES = (
    "gate",
    *(f"order{order}" for order in range(limits.ORDER + 1)),
    "mean",
    "box",
    "cycles",
    "scale",
    "noise",
    "noise_shift",
    "ring_down",
    "top_levels",
    "power",
)

# A leftover field just at its goal costs as much as this infidelity.
_RING_DOWN_COST = 1e-5


def discretize(problem: Problem, pulse: Pulse, bounded: bool = True) -> Discretization:
    """For a problem with one goal."""
    durations = np.array(pulse.durations.tolist())
    system = problem.lasting(float(durations.sum())).system
    if problem.needs_only_kets:
        limits.require(system.dimension, limits.KET_DIMENSION, "levels to design on", "system.dims")
    else:
        what = "levels for a whole gate, Magnus terms or noise (see system.network)"
        limits.require(system.dimension, limits.DESIGN_DIMENSION, what, "system.dims")
    angle = system.strength(system.primary) * durations.max()
    what = "radians in one step (check the units, or add steps)"
    limits.require(angle, limits.STEP_ANGLE, what, "pulse.duration")
    grid = training_grid(system, durations, problem.goal.allowed)
    return Discretization(system, grid, pulse.raw.device, bounded)


def assemble(
    problem: Problem,
    pulse: Pulse,
    costs_of: GoalCosts,
    weights: Weights,
    costs: Costs,
    bounded: bool = True,
) -> Objective:
    """Each goal's residuals and noise, and then the costs of the pulse itself."""
    _require_controls(problem, pulse)
    defaults = {each.name: each.weight for goal in problem.goals for each in goal.avoided}
    weights = {"ring_down": _RING_DOWN_COST / problem.field_at_end**2, **defaults, **weights}
    counts_noise = weights.get("noise", 1) or weights.get("noise_shift", 1)
    terms: list[Residuals] = []
    penalties = [_user_cost(name, cost) for name, cost in costs.items()]
    for alone in problem.each_goal():
        model = discretize(alone, pulse, bounded)
        own = list(costs_of(replace(alone, system=model.system), model))
        if model.grid.rings:
            own.append(RingDown(model))
        weight = alone.goal.weight
        for cost in own:
            if isinstance(cost, Residuals):
                terms.append(cost if weight == 1 else Weighted(cost, weight))
            else:
                penalties.append(cost)
        if problem.system.noise and counts_noise:
            penalties.append(NoiseCost(model, alone.goal))
        avoided = {each.name: each.operator for each in alone.goal.avoided}
        if weights.get("top_levels") and (sites := alone.system.cutoff.sites):
            is_top = top_levels(alone.system.dims, sites)
            avoided["top_levels"] = torch.diag(is_top.to(torch.complex128))
        if avoided:
            penalties.append(Occupation(model, alone.goal, avoided))
        if weights.get("excess") and any(each.most for each in alone.goal.avoided):
            penalties.append(Excess(model, alone.goal))
    if weights.get("power"):
        terms.append(Power(pulse.durations))
    return Objective(Variables(problem.system, pulse), terms, penalties, weights)


def warn_of_unused(objective: Objective, weights: Weights) -> None:
    """Warn of a user's weights on costs that the objective does not have."""
    # A weight of zero may itself be why a cost was left out.
    named = [name for name, weight in weights.items() if weight or name not in COST_NAMES]
    if not named:
        return
    with torch.no_grad():
        known = objective.costs(objective.variables.start()[:1])
    for name in named:
        if name not in known:
            message = f"weights.{name}: this has no effect; the costs are {', '.join(known)}"
            warnings.warn(message, InputWarning, 3)


@torch.no_grad()
def _require_controls(problem: Problem, pulse: Pulse) -> None:
    given = tuple(amplitudes_of(pulse, pulse.raw[:1]).shape[1:])
    wanted = (len(pulse.durations), len(problem.system.controls))
    if given != wanted:
        reason = f"expected amplitudes for (steps, controls) = {wanted}, got {given}"
        raise InputError(reason, "pulse")


def _user_cost(name: str, cost: Callable[[Tensor], Tensor]) -> Penalty:
    def penalty(candidates: Candidates) -> Named:
        value = cost(candidates.amplitudes)
        if value.shape != candidates.amplitudes.shape[:1] or value.is_complex():
            reason = "a cost must give one real number per restart"
            raise InputError(f"{reason}; got shape {tuple(value.shape)}", name)
        return {name: value}

    return penalty
