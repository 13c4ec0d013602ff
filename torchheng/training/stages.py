"""The stages of training, and the objective of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from torchheng.config.schema import TrainingSection
from torchheng.objectives.build import Costs, exact_objective, perturbative_objective
from torchheng.objectives.engineering import Pull
from torchheng.objectives.objective import Objective
from torchheng.pulses import Pulse
from torchheng.system import sampling
from torchheng.system.problem import Problem
from torchheng.training.race import Rules

_NETWORK_HOLD = 30.0  # keeps the last stage from trading scale for error; so stiff a weight would slow the first


@dataclass(frozen=True)
class Stage:
    """One race. It admits the `entrants` best of the last, by its own cost; None admits all.

    `pull` weighs the draw of a `scale: max` towards its limit; the first stage without one freezes the scale.
    """

    name: str
    rules: Rules
    entrants: int | None = None
    pull: float | None = None


def plan(
    problem: Problem, settings: TrainingSection, budget: int, finetune_budget: int
) -> list[Stage]:
    """Perturbative first, since it is cheap and has few local minima; then the true error."""
    target, keep = problem.target, settings.keep
    iterations = budget if settings.iterations is None else settings.iterations
    finetune = Rules(
        finetune_budget if settings.finetune is None else settings.finetune, settings.tolerance
    )
    ensemble = bool(sampling.laws(problem.system))
    perturbative = Rules(iterations, settings.tolerance, keep if ensemble else 1)
    if any(term.scale is None for term in target.effective):
        stages = [
            Stage("maximise", replace(perturbative, iterations=iterations // 2), None, 3e-2),
            Stage("tighten", replace(perturbative, iterations=iterations // 4), keep, 1e-3),
            Stage("tighten", replace(perturbative, iterations=iterations // 4), keep, 1e-5),
            Stage("perturbative", replace(perturbative, iterations=iterations // 4), keep),
        ]
    elif ensemble and finetune.iterations and target.order is None and not target.nominal_points:
        stages, keep = [], settings.restarts
    else:
        stages = [Stage("perturbative", perturbative)]
    if ensemble and problem.network and target.order is not None:
        return [*stages, Stage("network", finetune, keep)]
    if ensemble:
        stages.append(Stage("exact", finetune, keep))
    if ensemble and finetune.iterations and target.worst_infidelity and problem.system.ranged:
        stages.append(Stage("worst", replace(finetune, iterations=finetune.iterations // 2), 2))
    return stages


def objective_of(
    stage: Stage,
    problem: Problem,
    pulse: Pulse,
    members: int,
    weights: Mapping[str, float],
    costs: Costs,
    scales: Mapping[str, float],
) -> Objective:
    """`scales` are the limits of each `scale: max` in a stage that pulls, and else their frozen values."""
    if stage.pull:
        return perturbative_objective(
            problem,
            pulse,
            weights=weights,
            costs=costs,
            sizing="balanced",
            pull=Pull(scales, stage.pull),
        )
    problem = replace(problem, target=problem.target.with_scales(scales))
    if stage.name in ("exact", "worst"):
        worst = problem.target.worst_infidelity
        ceiling = 0.7 * worst if worst and stage.name == "worst" else None
        return exact_objective(
            problem, pulse, weights=weights, costs=costs, members=members, ceiling=ceiling
        )
    if stage.name == "network":
        pull = Pull({}, 0.0, _NETWORK_HOLD)
        return perturbative_objective(
            problem, pulse, weights=weights, costs=costs, sizing="network", pull=pull
        )
    # Against stochastic noise, the static terms keep their true size, since the two trade off.
    sizing = "range" if problem.system.noise else "balanced"
    return perturbative_objective(problem, pulse, weights=weights, costs=costs, sizing=sizing)
