"""Budgets for problems whose Magnus conditions or ensembles are slow, such as three qubits.

A small problem is polished far beyond its goal, since that takes no time. A slow one gets fewer
restarts and iterations, and stops once its goal is safely met. What the user has set is kept.
"""

from dataclasses import replace

from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.worst import worst_point
from torchheng.optimizers.least_squares import LevenbergMarquardt
from torchheng.problem.problem import Problem
from torchheng.system.waveform import Waveform
from torchheng.training.options import TrainingOptions
from torchheng.training.stages import Stage
from torchheng.training.workload import Workload

# One iteration on the Magnus conditions takes about this many seconds, for all restarts together.
# Large systems have few local minima, so a few restarts find what many would.
_SERIES_ROUND_SECONDS = 0.25
# Fine-tuning takes about this long, which leaves the rest of a minute to the conditions.
_REFINING_SECONDS = 25
# In fewer iterations than these, L-BFGS has hardly learnt the curvature.
_LEAST_ITERATIONS = 50
# The slower restarts are dropped on the way, so on average this share of them runs.
_RUNNING_SHARE = 0.3
# The box only guards the edges, for which a coarse grid suffices: 5 × 5, or 3 × 3 × 3.
_BOX_MEMBERS = 27
# A goal is safely met when the cost is this share of the infidelity that it allows.
_SAFE_SHARE = 0.1
# The same for its worst point, which scoring seeks just as training does.
_SAFE_WORST_SHARE = 0.9


def series_restarts(work: Workload) -> int:
    """How many restarts the Magnus conditions can afford."""
    seconds = work.least_squares_seconds(work.series_rows, work.series_seconds)
    return max(2, int(_SERIES_ROUND_SECONDS / seconds))


def _iteration_seconds(stage: Stage, work: Workload) -> float:
    """For one restart of a stage on an ensemble."""
    assert stage.ensembles is not None
    members = work.members(stage.ensembles)
    if stage.optimizer is LevenbergMarquardt:
        return work.least_squares_seconds(work.rows * members, work.seconds * members)
    return work.seconds * members


def is_slow(stage: Stage, work: Workload) -> bool:
    """Whether a stage on an ensemble would take too long, with the usual number of restarts."""
    running = _RUNNING_SHARE * TrainingOptions.keep
    seconds = running * stage.stopping.iterations * _iteration_seconds(stage, work)
    return seconds > _REFINING_SECONDS


def _shortened(stage: Stage, work: Workload, options: TrainingOptions) -> Stage:
    """With the restarts and iterations that fit in the time."""
    affordable = int(_REFINING_SECONDS / _iteration_seconds(stage, work))
    iterations = stage.stopping.iterations
    restarts = stage.restarts
    if options.thins_restarts and options.keep == TrainingOptions.keep:
        restarts = max(1, min(affordable // max(iterations, 1), restarts or options.keep))
    if options.finetune is None:
        iterations = min(iterations, max(affordable, _LEAST_ITERATIONS))
    stopping = replace(stage.stopping, iterations=iterations)
    return replace(stage, restarts=restarts, stopping=stopping)


def refining(stage: Stage, problem: Problem, work: Workload, options: TrainingOptions) -> Stage:
    """A slow stage on the exact ensemble, after the conditions have found the valley."""
    assert stage.ensembles is not None
    ensembles = replace(stage.ensembles, aligned=work.is_wide)
    if not options.ensemble:
        mean = min(ensembles.mean, work.needed or ensembles.mean)
        ensembles = replace(ensembles, mean=mean, total=mean + _BOX_MEMBERS)
    stopping = stage.stopping
    is_default = options.finetune is None and options.tolerance == TrainingOptions.tolerance
    if is_default and _cost_bounds_error(problem, work, options):
        allowed = min(goal.weight * goal.allowed for goal in problem.goals)
        stopping = replace(stopping, tolerance=_SAFE_SHARE * allowed)
    return _shortened(replace(stage, ensembles=ensembles, stopping=stopping), work, options)


def _cost_bounds_error(problem: Problem, work: Workload, options: TrainingOptions) -> bool:
    """Relaxation is not in the cost, and a user's weights or costs can make that anything."""
    relaxation = problem.system.relaxation
    has_weights = any(name != "power" for name in options.weights)
    return not (relaxation.jumps or relaxation.depolarizing or has_weights or work.has_penalty)


def pressing(stage: Stage, work: Workload, options: TrainingOptions) -> Stage:
    """A slow stage on the worst points, which runs only if they need it."""
    stage = replace(stage, is_needed=stage.is_needed or _nears_worst)
    return _shortened(stage, work, options)


def worst_ratio(problem: Problem, waveform: Waveform) -> float:
    """The largest worst infidelity, as a share of what its goal allows."""
    return max(
        worst_point(Simulator(alone, waveform))[0] / alone.goal.worst_infidelity
        for alone in problem.each_goal()
        if alone.goal.worst_infidelity
    )


def _nears_worst(problem: Problem, waveform: Waveform) -> bool:
    return worst_ratio(problem, waveform) > _SAFE_WORST_SHARE
