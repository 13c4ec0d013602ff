"""Which stages a problem gets, and in which order.

The Magnus conditions come first, since they are cheap and have few local minima. Then comes the
true error, and last what only refines it: its worst point, many cycles, relaxation.
"""

from dataclasses import replace

from torchheng.evaluation.history import largest_avoided
from torchheng.evaluation.simulator import Simulator
from torchheng.optimizers.base import Stopping
from torchheng.optimizers.gradient import LBFGS, Adam
from torchheng.optimizers.least_squares import LevenbergMarquardt
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system.waveform import Waveform
from torchheng.training import dissipation, slow
from torchheng.training.exact_stages import exact_stages, just_misses_worst, pressed, sharpened
from torchheng.training.network_stages import network_stages
from torchheng.training.options import TrainingOptions
from torchheng.training.planner import CEILING_SHARE, FEW_RESTARTS, STALLED_ABOVE_FLOOR, Planner
from torchheng.training.stages import Stage

# The weight that draws a `scale: max` towards its limit. It is first strong enough to find a large
# scale, and then fades in two steps, so that the other conditions can be met exactly.
_FIRST_DRAW = 3e-2
_FADING_DRAWS = (1e-3, 1e-5)
# The network stage takes up the same conditions with their true weights, so before it a gain of
# under this share between two checks is not worth waiting for.
_STALLED_BEFORE_NETWORK = 5e-3
# Relaxation stops after about this long, unless its iterations were asked for, or are this few.
_RELAXATION_SECONDS = 240
_LEAST_ITERATIONS = 100
# The cost of passing an `avoid`'s most is light at first, so that the pulse keeps its fidelity.
_EXCESS_WEIGHTS = (0.01, 1.0)
_AVOID_SHARE = 0.5


def plan(problem: Problem, pulse: Pulse, options: TrainingOptions, has_costs: bool) -> list[Stage]:
    """The stages in order. `has_costs` says whether the user has added any."""
    planner = Planner(problem, pulse, options, has_costs)
    stages = _for_fidelity(planner)
    return stages + _avoid(planner, stages[-1])


def _for_fidelity(planner: Planner) -> list[Stage]:
    problem, options = planner.problem, planner.options
    relaxes = options.relaxation is not False and bool(problem.system.relaxation.jumps)
    if options.relaxation is None:
        relaxes = dissipation.may_depend_on_pulse(problem, planner.duration)
    relaxes = relaxes and options.finetune != 0
    is_engineered = any(goal.engineered for goal in problem.goals)
    if relaxes and dissipation.is_strong(problem, planner.duration) and not is_engineered:
        first = _perturbative(planner) if problem.has_series else []
        return [*first, *_with_worst(planner, _relaxation(planner, is_first=True))]

    stages = _perturbative(planner)
    if planner.has_ensemble:
        robustness = problem.robustness
        has_conditions = robustness.order is not None or robustness.nominal_points
        if not has_conditions and options.finetune != 0:
            stages = []
        stages += (
            network_stages(planner)
            if problem.network and has_conditions
            else exact_stages(planner, not stages)
        )
    if relaxes:
        stages += _with_worst(planner, _relaxation(planner, is_first=False))
    return stages


def _perturbative(planner: Planner) -> list[Stage]:
    options = planner.options
    optimizer = planner.optimizer(planner.work.series_rows, refines=False)
    restarts = None if planner.problem.has_series else planner.affordable(planner.work.seconds)
    # With a network, the workload is that of a cluster, and not that of the conditions.
    if planner.problem.has_series and not planner.problem.network:
        restarts = slow.series_restarts(planner.work) if options.thins_restarts else None
        admitted = min(restarts or planner.restarts, planner.restarts)
        if options.optimizer == "auto" and planner.work.series_suits_least_squares(admitted):
            optimizer = LevenbergMarquardt
    budget = optimizer.default_iterations if options.iterations is None else options.iterations
    # An ensemble can choose among several solutions. Without one, the first is as good as any.
    solutions = options.keep if planner.has_ensemble else 1
    if restarts and restarts < planner.restarts:
        solutions = min(solutions, max(restarts // 2, 1))  # the slowest are not waited for
    whole = Stopping(budget, options.tolerance, solutions)
    if planner.problem.network and options.finetune != 0:
        whole = replace(whole, stalled=_STALLED_BEFORE_NETWORK)
    if not planner.problem.free_scales:
        return [Stage("perturbative", optimizer, whole, restarts)]
    half = replace(whole, iterations=budget // 2)
    quarter = replace(whole, iterations=budget // 4)
    return [
        Stage("maximise", optimizer, half, restarts, _FIRST_DRAW),
        *(Stage("tighten", optimizer, quarter, options.keep, draw) for draw in _FADING_DRAWS),
        Stage("perturbative", optimizer, quarter, options.keep),
    ]


def _relaxation(planner: Planner, is_first: bool) -> Stage:
    """Its cost is no sum of squares."""
    optimizer = Adam if planner.options.optimizer == "adam" else LBFGS
    ensembles = replace(planner.ensembles(relaxed=True), ceiling=CEILING_SHARE)
    members = min(ensembles.mean, planner.work.needed or ensembles.mean)
    asked = None if is_first else min(planner.options.keep, FEW_RESTARTS)
    restarts = planner.affordable(planner.work.relaxed_seconds * members, asked)
    stopping = planner.finetuning(optimizer)
    if is_first and planner.options.finetune is None:
        budget = planner.options.iterations
        stopping = replace(
            stopping, iterations=optimizer.default_iterations if budget is None else budget
        )
    stopping = replace(stopping, stalled=STALLED_ABOVE_FLOOR)
    if planner.options.finetune is None and planner.options.iterations is None:
        affordable = int(_RELAXATION_SECONDS / (planner.work.relaxed_seconds * members))
        iterations = min(stopping.iterations, max(affordable, _LEAST_ITERATIONS))
        stopping = replace(stopping, iterations=iterations)
    stage = Stage("relaxation", optimizer, stopping, restarts, None, ensembles)
    if is_first or planner.options.relaxation:
        return stage
    return replace(stage, is_needed=dissipation.is_worth_training)


def _with_worst(planner: Planner, relaxation: Stage) -> list[Stage]:
    """Relaxation comes last, so it must not buy its mean with a worst point that was required."""
    if not planner.has_ceiling:
        return [relaxation]
    assert relaxation.ensembles is not None
    ensembles = pressed(relaxation.ensembles)

    def is_needed(problem: Problem, waveform: Waveform) -> bool:
        relaxes = relaxation.is_needed is None or relaxation.is_needed(problem, waveform)
        return relaxes and just_misses_worst(problem, waveform)

    stopping = replace(relaxation.stopping, iterations=relaxation.stopping.iterations // 2)
    sharp = replace(relaxation, ensembles=sharpened(ensembles), stopping=stopping, restarts=1)
    return [replace(relaxation, ensembles=ensembles), replace(sharp, is_needed=is_needed)]


def _avoid(planner: Planner, last: Stage) -> list[Stage]:
    """The last objective once more, with ever more weight on what passes an `avoid`'s most."""
    has_limit = any(each.most for each in planner.problem.goals[0].avoided)
    if not has_limit or planner.options.finetune == 0:
        return []
    optimizer = Adam if planner.options.optimizer == "adam" else LBFGS
    stopping = planner.finetuning(optimizer, _AVOID_SHARE)
    restarts = min(planner.options.keep, FEW_RESTARTS)
    stage = replace(last, name="avoid", optimizer=optimizer, stopping=stopping)
    stage = replace(stage, restarts=restarts, is_needed=_passes_a_limit)
    return [replace(stage, excess=weight) for weight in _EXCESS_WEIGHTS]


def _passes_a_limit(problem: Problem, waveform: Waveform) -> bool:
    for alone in problem.each_goal():
        largest = largest_avoided(Simulator(alone, waveform))
        if any(each.most and largest[each.name] > each.most for each in alone.goal.avoided):
            return True
    return False
