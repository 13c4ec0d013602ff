"""The stages of training, and the objective of each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from torchheng.objectives.assembly import Costs
from torchheng.objectives.engineering import ScaleWeights
from torchheng.objectives.exact import Ensembles, ensemble_objective
from torchheng.objectives.objective import Objective
from torchheng.objectives.perturbative import magnus_objective
from torchheng.optimizers.base import MultiStartOptimizer, Stopping
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system.waveform import Waveform
from torchheng.training.cluster import SMALL_CLUSTER, cluster_of
from torchheng.training.options import TrainingOptions

# Keeps a network's last stages from trading scale for error. So stiff a weight slows the first.
NETWORK_SCALE_WEIGHT = 30.0


@dataclass(frozen=True)
class Stage:
    """One objective, minimised by one optimiser.

    Attributes:
        restarts: How many of the last stage's restarts go on, the best by this stage's own cost.
            None admits all.
        draw: The weight that draws a `scale: max` towards its limit. The first stage without one
            freezes the scale at what was reached.
        ensembles: How the exact error is taken. None minimises the Magnus conditions instead.
        levels: With a network, the most levels of the cluster on which the error is taken.
        is_needed: Says from the pulse so far whether to run it. None always does.
        excess: The weight of that cost, which holds `target.avoid` to its limits.
    """

    name: str
    optimizer: type[MultiStartOptimizer]
    stopping: Stopping
    restarts: int | None = None
    draw: float | None = None
    ensembles: Ensembles | None = None
    levels: int = SMALL_CLUSTER
    is_needed: Callable[[Problem, Waveform], bool] | None = None
    excess: float = 0.0


def objective_of(
    stage: Stage,
    problem: Problem,
    pulse: Pulse,
    options: TrainingOptions,
    costs: Costs,
    scales: Mapping[str, float],
) -> Objective:
    """`scales` holds the limit of each `scale: max` while it is drawn, then its frozen value."""
    # From a random start, the excess would only teach the pulse to do nothing.
    weights = {**options.weights, "excess": stage.excess} if stage.excess else options.weights
    if stage.draw:
        drawn = ScaleWeights(scales, free=stage.draw)
        return magnus_objective(problem, pulse, weights, costs, "balanced", drawn)
    if stage.ensembles:
        if problem.network:
            problem = cluster_of(problem, stage.levels)
        problem = problem.with_scales(scales)
        return ensemble_objective(problem, pulse, weights, costs, stage.ensembles)

    problem = problem.with_scales(scales)
    if stage.name == "network":
        held = ScaleWeights({}, fixed=NETWORK_SCALE_WEIGHT)
        return magnus_objective(problem, pulse, weights, costs, "network", held)
    # Against stochastic noise, the static terms keep their true size, since the two trade off.
    sizing = "range" if problem.system.noise else "balanced"
    return magnus_objective(problem, pulse, weights, costs, sizing, ScaleWeights({}))
