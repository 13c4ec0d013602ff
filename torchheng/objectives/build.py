"""The objectives of a problem, with their default weights."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.levels import top_levels
from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError
from torchheng.evaluation.grids import training_grid
from torchheng.objectives.drive import Discretization, RingDown
from torchheng.objectives.engineering import ScaleWeights, scale_limits
from torchheng.objectives.ensemble import EnsembleResiduals
from torchheng.objectives.noise import NoiseCost
from torchheng.objectives.objective import Objective
from torchheng.objectives.occupation import Occupation
from torchheng.objectives.residuals import Candidates, Named, Penalty, Power, Residuals, Weighted
from torchheng.objectives.sizes import series_degree, series_sizes
from torchheng.objectives.unitary import MagnusResiduals
from torchheng.objectives.universal import UniversalResiduals, has_terms
from torchheng.objectives.variables import Variables
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system import sampling

Costs = Mapping[str, Callable[[Tensor], Tensor]]
"""A user's costs by name: amplitudes (restarts, steps, controls) to differentiable (restarts,)."""
Weights = Mapping[str, float]
GoalResiduals = Callable[[Problem, Discretization], list[Residuals]]
"""The residuals of a problem that has one goal."""

COST_NAMES = (
    "gate",
    *(f"order{order}" for order in range(limits.ORDER + 1)),
    "mean",
    "box",
    "noise",
    "noise_shift",
    "ring_down",
    "top_levels",
    "power",
)

# The noise cost never reaches zero. With equal weights, the gate itself would give way to it.
_GATE_WEIGHT_WITH_NOISE = 30.0
# The box is mostly edges and corners, where errors are about ten times those under the laws.
_BOX_WEIGHT = 0.1
# A leftover field just at its goal costs as much as this infidelity.
_RING_DOWN_COST = 1e-5
# Three Gauss nodes for a law make the mean exact up to the fifth power of a parameter.
_SPARE_NODES = 3
# Points of the box for each radian that a parameter turns the state by. Peaks need twice as many.
_BOX_DENSITY = 2.0
# The conditions hold at up to this many values of the parameters that a target follows.
_MOST_FOLLOWED_POINTS = 48


def perturbative_objective(
    problem: Problem,
    pulse: Pulse,
    *,
    weights: Weights | None = None,
    costs: Costs | None = None,
    sizing: str = "range",
) -> Objective:
    """The operation at nominal values, the Magnus terms, and the noise.

    For a gate V on d levels, with each cost about the average infidelity that it causes:

        gate = ‖traceless part of V†U₀‖² / (d + 1)
        order k = Σ over monomials of degree k + 1 of ‖T (H̄ − wanted)‖² / (d + 1)

    Args:
        problem: A config's `problem`.
        pulse: Its `raw` (restarts, size) is what the objective depends on.
        weights: By cost name, in place of the defaults.
        costs: Further costs by name, from amplitudes (restarts, steps, controls) to (restarts,).
        sizing: The deviation at which each parameter is counted. `range` is the edge of its range.
            `balanced` raises a weak one to one radian, where the conditions are easiest to solve.
            `network` is the spread of its whole family in the larger network.

    Example:
        >>> import torchheng
        >>> from torchheng.objectives import perturbative_objective
        >>> config = torchheng.load_config("hadamard", {"training.restarts": 4})
        >>> pulse = config.pulse()
        >>> totals = perturbative_objective(config.problem, pulse)()
        >>> totals.sum().backward()
        >>> tuple(totals.shape), tuple(pulse.raw.grad.shape)
        ((4,), (4, 70))
    """
    scale_weights = ScaleWeights(scale_limits(problem))
    return magnus_objective(problem, pulse, weights or {}, costs or {}, sizing, scale_weights)


def magnus_objective(
    problem: Problem,
    pulse: Pulse,
    weights: Weights,
    costs: Costs,
    sizing: str,
    scale_weights: ScaleWeights,
    bounded: bool = True,
) -> Objective:
    """`perturbative_objective`, with a choice of how scales are pursued; see `Discretization`."""

    def conditions(alone: Problem, model: Discretization) -> list[Residuals]:
        goal = alone.goal
        sizes = series_sizes(alone, model.grid.duration, sizing)
        degree = series_degree(alone, sizes)
        points = _condition_points(alone, model.grid.duration)
        if alone.robustness.universal and degree and has_terms(model, sizes, degree):
            universal = UniversalResiduals(model, goal, sizes, degree, scale_weights)
            return [MagnusResiduals(model, goal, points, {}, 0, scale_weights), universal]
        return [MagnusResiduals(model, goal, points, sizes, degree, scale_weights)]

    problem = _about_no_coupling(problem)
    defaults = {"gate": _GATE_WEIGHT_WITH_NOISE} if problem.system.noise else {}
    return _assemble(problem, pulse, conditions, {**defaults, **weights}, costs, bounded)


def _condition_points(problem: Problem, duration: float) -> Values:
    """The nominal points, at each of a few values of any parameter that the target follows."""
    system = problem.system
    listed = problem.robustness.nominal_points
    rules = {name: sampling.evenly(values) for name, values in listed.items()}
    followed = problem.goal.operation.names - set(listed)
    held = {
        name: parameter if name in followed else replace(parameter, law=None)
        for name, parameter in system.parameters.items()
    }
    most = _MOST_FOLLOWED_POINTS
    ensemble = sampling.expectation(replace(system, parameters=held), duration, _SPARE_NODES, most)
    return sampling.combined(sampling.grid(rules), ensemble).values


def _about_no_coupling(problem: Problem) -> Problem:
    """For a network that should idle, the same problem with its couplings expanded about zero.

    The universal condition holds at any size only if the primary Hamiltonian couples no sites.
    """
    if not problem.network or not all(goal.operation.is_identity for goal in problem.goals):
        return problem
    engineered = {family for goal in problem.goals for family in goal.scales}
    couplings = [p for p in problem.system.ranged if len(p.sites) == 2 and not p.trainable]
    families = {p.family for p in couplings if p.nominal} - engineered
    return problem.with_nominal(dict.fromkeys(families, 0.0))


def exact_objective(
    problem: Problem,
    pulse: Pulse,
    *,
    weights: Weights | None = None,
    costs: Costs | None = None,
    members: int = 160,
    ceiling: float | None = None,
) -> Objective:
    """The exact error on an ensemble of parameter values, with no expansion.

        mean = Σ over the laws of weight · error(μ),      box = the mean error over the design box

    The error is the infidelity wherever that is small.

    Args:
        problem: A config's `problem`. Its engineered terms must have fixed scales.
        pulse: Its `raw` (restarts, size) is what the objective depends on.
        weights: By cost name, in place of the defaults: 1 for `mean` and 0.1 for `box`.
        costs: Further costs by name, from amplitudes (restarts, steps, controls) to (restarts,).
        members: The most parameter points for each goal. A third of them serve the mean.
        ceiling: A box point of error e costs ceiling · (e / ceiling)⁶ more.

    Example:
        With no field, an X gate has the infidelity 2/3 at any detuning.

        >>> import torch, torchheng
        >>> from torchheng.objectives import exact_objective
        >>> config = torchheng.load_config("hadamard", {"target.gate": "X"})
        >>> pulse = config.pulse()
        >>> costs = exact_objective(config.problem, pulse).costs(torch.zeros_like(pulse.raw))
        >>> round(float(costs["mean"][0]), 6)
        0.666667
    """
    if problem.free_scales:
        raise InputError("an exact ensemble needs a fixed scale", "target.effective")

    def ensemble(alone: Problem, model: Discretization) -> list[Residuals]:
        system, goal = alone.system, alone.goal
        duration = model.grid.duration
        if not sampling.laws(system):
            return [MagnusResiduals.nominal(model, goal)]
        mean = sampling.expectation(system, duration, _SPARE_NODES, max(members // 3, 2))
        density = _BOX_DENSITY if ceiling is None else 2 * _BOX_DENSITY
        box = sampling.box(
            system, duration, density, max(members - len(mean), 2), listed=ceiling is not None
        )
        terms: list[Residuals] = [EnsembleResiduals(model, goal, mean, box, ceiling)]
        if goal.engineered:  # holds the scale, which the ensemble would trade for a smaller error
            sizes = series_sizes(alone, duration)
            terms.append(MagnusResiduals(model, goal, {}, sizes, 1, ScaleWeights({})))
        return terms

    return _assemble(problem, pulse, ensemble, {"box": _BOX_WEIGHT, **(weights or {})}, costs or {})


def _discretize(problem: Problem, pulse: Pulse, bounded: bool) -> Discretization:
    system = problem.system
    if problem.needs_only_kets:
        limits.require(system.dimension, limits.KET_DIMENSION, "levels to design on", "system.dims")
    else:
        what = "levels for a whole gate, Magnus terms or noise (see system.network)"
        limits.require(system.dimension, limits.DESIGN_DIMENSION, what, "system.dims")
    durations = np.array(pulse.durations.tolist())
    angle = system.strength(system.primary) * durations.max()
    what = "radians in one step (check the units, or add steps)"
    limits.require(angle, limits.STEP_ANGLE, what, "pulse.duration")
    return Discretization(system, training_grid(system, durations), pulse.raw.device, bounded)


def _assemble(
    problem: Problem,
    pulse: Pulse,
    residuals_of: GoalResiduals,
    weights: Weights,
    costs: Costs,
    bounded: bool = True,
) -> Objective:
    """Each goal's residuals and noise, and then the costs of the pulse itself."""
    weights = {"ring_down": _RING_DOWN_COST / problem.field_at_end**2, **weights}
    counts_noise = weights.get("noise", 1) or weights.get("noise_shift", 1)
    terms: list[Residuals] = []
    penalties = [_user_cost(name, cost) for name, cost in costs.items()]
    for alone in problem.each_goal():
        model = _discretize(alone, pulse, bounded)
        own = residuals_of(alone, model)
        if model.grid.rings:
            own.append(RingDown(model))
        weight = alone.goal.weight
        terms += [term if weight == 1 else Weighted(term, weight) for term in own]
        if problem.system.noise and counts_noise:
            penalties.append(NoiseCost(model, alone.goal))
        if weights.get("top_levels") and (sites := alone.system.cutoff.sites):
            projector = torch.diag(top_levels(alone.system.dims, sites).to(torch.complex128))
            penalties.append(Occupation(model, alone.goal, {"top_levels": projector}))
    if weights.get("power"):
        terms.append(Power(pulse.durations))
    return Objective(Variables(problem.system, pulse), terms, penalties, weights)


def _user_cost(name: str, cost: Callable[[Tensor], Tensor]) -> Penalty:
    def penalty(candidates: Candidates) -> Named:
        value = cost(candidates.amplitudes)
        if value.shape != candidates.amplitudes.shape[:1] or value.is_complex():
            reason = "a cost must give one real number per restart"
            raise InputError(f"{reason}; got shape {tuple(value.shape)}", name)
        return {name: value}

    return penalty
