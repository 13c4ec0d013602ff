"""The stages of training, and the objective of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from torchheng.objectives.build import Costs, exact_objective, magnus_objective
from torchheng.objectives.engineering import ScaleWeights
from torchheng.objectives.objective import Objective
from torchheng.optimizers.annealing import Annealing
from torchheng.optimizers.base import MultiStartOptimizer, Stopping
from torchheng.optimizers.gradient import LBFGS, Adam
from torchheng.optimizers.least_squares import LevenbergMarquardt
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system import sampling
from torchheng.training.options import TrainingOptions

OPTIMIZERS: dict[str, type[MultiStartOptimizer]] = {
    "lm": LevenbergMarquardt,
    "adam": Adam,
    "lbfgs": LBFGS,
    "annealing": Annealing,
}

# The weight that draws a `scale: max` towards its limit. It is first strong enough to find a large
# scale, and then fades in two steps, so that the other conditions can be met exactly.
_FIRST_DRAW = 3e-2
_FADING_DRAWS = (1e-3, 1e-5)
# Keeps the last stage from trading scale for error. So stiff a weight would slow the first.
_NETWORK_SCALE_WEIGHT = 30.0
# The worst stage presses the error below this share of its goal, as peaks lie between its points.
_CEILING_SHARE = 0.7
# By then the restarts' order rarely changes, and each costs as much as in the exact stage.
_WORST_RESTARTS = 2


@dataclass(frozen=True)
class Stage:
    """One objective, minimised by one optimiser.

    Attributes:
        restarts: How many of the last stage's restarts go on, the best by this stage's own cost.
            None admits all.
        draw: The weight that draws a `scale: max` towards its limit. The first stage without one
            freezes the scale at what was reached.
    """

    name: str
    optimizer: type[MultiStartOptimizer]
    stopping: Stopping
    restarts: int | None = None
    draw: float | None = None


def plan(problem: Problem, options: TrainingOptions) -> list[Stage]:
    """Perturbative first, since it is cheap and has few local minima; then the true error."""
    has_ensemble = any(sampling.laws(alone.system) for alone in problem.each_goal())
    first = _perturbative_stages(problem, options, has_ensemble)
    if not has_ensemble:
        return first

    # Annealing would throw away the start that fine-tuning is given.
    optimizer = LBFGS if options.optimizer == "annealing" else OPTIMIZERS[options.optimizer]
    budget = optimizer.default_iterations // 2 if options.finetune is None else options.finetune
    exact = Stage("exact", optimizer, Stopping(budget, options.tolerance), options.keep)
    robustness = problem.robustness
    follows = any(_follows_uncertainty(alone) for alone in problem.each_goal())
    if problem.network and robustness.order is not None and not follows:
        return [*first, replace(exact, name="network")]

    if budget and robustness.order is None and not robustness.nominal_points:
        # With no condition to solve first, every restart starts on the ensemble.
        stages = [replace(exact, restarts=None)]
    else:
        stages = [*first, exact]
    has_ceiling = any(p.goal.worst_infidelity and p.system.ranged for p in problem.each_goal())
    if budget and has_ceiling:
        stopping = Stopping(budget // 2, options.tolerance)
        stages.append(Stage("worst", optimizer, stopping, _WORST_RESTARTS))
    return stages


def _follows_uncertainty(problem: Problem) -> bool:
    """Whether the target of a problem's one goal differs from member to member."""
    return any(problem.system.parameters[name].law for name in problem.goal.operation.names)


def _perturbative_stages(
    problem: Problem, options: TrainingOptions, has_ensemble: bool
) -> list[Stage]:
    optimizer = OPTIMIZERS[options.optimizer]
    budget = optimizer.default_iterations if options.iterations is None else options.iterations
    # An ensemble can choose among several solutions. Without one, the first is as good as any.
    whole = Stopping(budget, options.tolerance, options.keep if has_ensemble else 1)
    if not problem.free_scales:
        return [Stage("perturbative", optimizer, whole)]
    half = replace(whole, iterations=budget // 2)
    quarter = replace(whole, iterations=budget // 4)
    return [
        Stage("maximise", optimizer, half, None, _FIRST_DRAW),
        *(Stage("tighten", optimizer, quarter, options.keep, draw) for draw in _FADING_DRAWS),
        Stage("perturbative", optimizer, quarter, options.keep),
    ]


def objective_of(
    stage: Stage,
    problem: Problem,
    pulse: Pulse,
    options: TrainingOptions,
    costs: Costs,
    scales: Mapping[str, float],
) -> Objective:
    """`scales` holds the limit of each `scale: max` while it is drawn, then its frozen value."""
    weights = options.weights
    if stage.draw:
        drawn = ScaleWeights(scales, free=stage.draw)
        return magnus_objective(problem, pulse, weights, costs, "balanced", drawn)

    problem = problem.with_scales(scales)
    if stage.name in ("exact", "worst"):
        ceilings = [goal.worst_infidelity for goal in problem.goals if goal.worst_infidelity]
        ceiling = _CEILING_SHARE * min(ceilings) if stage.name == "worst" else None
        return exact_objective(
            problem, pulse, weights=weights, costs=costs, members=options.ensemble, ceiling=ceiling
        )
    if stage.name == "network":
        held = ScaleWeights({}, fixed=_NETWORK_SCALE_WEIGHT)
        return magnus_objective(problem, pulse, weights, costs, "network", held)
    # Against stochastic noise, the static terms keep their true size, since the two trade off.
    sizing = "range" if problem.system.noise else "balanced"
    return magnus_objective(problem, pulse, weights, costs, sizing, ScaleWeights({}))
