"""The stages on the exact ensemble: finding its valley, its mean, its worst point, many cycles."""

from dataclasses import replace

from torchheng.objectives.exact import Ensembles
from torchheng.optimizers.gradient import LBFGS
from torchheng.problem.problem import Problem
from torchheng.system.waveform import Waveform
from torchheng.training import slow, walls
from torchheng.training.planner import CEILING_SHARE, FEW_RESTARTS, Planner
from torchheng.training.stages import Stage

# If that leaves the worst point just above its goal, a sharper cost gives up more of the mean.
_SHARP_SHARE = 0.85
_SHARP_POWER = 18
_JUST_ABOVE = 2
# The cycles only adjust a pulse that is good already, so they get this share of the budget.
_CYCLES_SHARE = 0.2
# Each stage on samples has this many times those of the last.
_SAMPLE_GROWTH = 3
# Weak starts lead at first. Only after this many iterations does a restart's cost tell its valley.
_SCOUT_ITERATIONS = 300
# About one start in three finds a good valley of a spinning powder, so eight seldom all miss.
_MOST_SCOUTS = 8
# Scouting takes at most about this long. The stages after it then get this share of their time.
_SCOUT_SECONDS = 90
_SHARE_AFTER_SCOUTING = 0.3
# A region grows through these shares of its width, each with this share of the budget.
_REACHES = (0.1, 0.2, 0.4, 0.6, 0.8)
_GROWTH_SHARE = 0.05
# Beyond this many cycles, an error either builds up or does not, and more tell nothing new.
_MOST_CYCLES = 1024


def just_misses_worst(problem: Problem, waveform: Waveform) -> bool:
    """Whether the worst point is above its goal, but within reach of a sharper cost."""
    return 1 < slow.worst_ratio(problem, waveform) < _JUST_ABOVE


def pressed(ensembles: Ensembles) -> Ensembles:
    """With a cost on the worst points, and a box that is fine enough to find them."""
    return replace(ensembles, total=max(ensembles.total, 3 * ensembles.mean), ceiling=CEILING_SHARE)


def sharpened(ensembles: Ensembles) -> Ensembles:
    """A `pressed` ensemble that gives up more of the mean for its worst point."""
    return replace(ensembles, total=2 * ensembles.total, ceiling=_SHARP_SHARE, power=_SHARP_POWER)


def exact_stages(planner: Planner, is_first: bool) -> list[Stage]:
    """With no condition solved before, every restart starts on the ensemble."""
    ensembles = planner.ensembles()
    exact = planner.on_ensemble("exact", ensembles, None if is_first else planner.options.keep)
    if not exact.stopping.iterations:
        return [exact]
    stages = [replace(exact, ensembles=replace(ensembles, aligned=is_first))]
    is_wide = planner.work.is_wide and planner.options.optimizer == "auto"
    only_refines = planner.problem.has_series and slow.is_slow(exact, planner.work)
    if only_refines:
        stages = [slow.refining(exact, planner.problem, planner.work, planner.options)]
    elif is_wide:
        stages = _wide(planner, exact, ensembles)
    elif slow.is_slow(exact, planner.work):
        stages = [planner.within_time(stages[0], planner.work.members(ensembles))]
    stages = _with_growth(planner, stages, ensembles, is_first)
    if planner.has_ceiling:
        worst = planner.on_ensemble("worst", pressed(ensembles), FEW_RESTARTS)
        worst = replace(worst, stopping=planner.finetuning(worst.optimizer, 0.5))
        sharp = sharpened(pressed(ensembles))
        pressing = [worst, replace(worst, ensembles=sharp, is_needed=just_misses_worst)]
        if only_refines:
            pressing = [slow.pressing(stage, planner.work, planner.options) for stage in pressing]
        stages += pressing
    return stages + cycle_stages(planner, exact)


def _with_growth(
    planner: Planner, stages: list[Stage], ensembles: Ensembles, is_first: bool
) -> list[Stage]:
    """A region that grows from its centre takes the centre's sign along."""
    is_aligned = is_first or planner.work.is_wide
    is_free = planner.options.optimizer == "auto" and not planner.problem.network
    if not is_free or not walls.are_possible(planner.problem, planner.duration, is_aligned):
        return stages
    stopping = planner.finetuning(LBFGS, _GROWTH_SHARE)
    stopping = replace(stopping, iterations=max(stopping.iterations, 1))
    regions = [Ensembles(ensembles.mean, 0, aligned=True, reach=reach) for reach in _REACHES]
    growth = [
        planner.within_time(Stage("grow", LBFGS, stopping, None, None, region))
        for region in regions
    ]
    admitted = min(planner.options.keep, stages[0].restarts or planner.options.keep)
    grown = [replace(stages[0], restarts=admitted), *stages[1:]]
    if is_first:
        return growth + grown
    # Growing gives up the solved Magnus conditions, so it is only the second try.
    growth = [replace(stage, is_needed=walls.has_wall) for stage in growth]
    return stages + growth + [replace(stage, is_needed=walls.errs) for stage in grown]


def _wide(planner: Planner, exact: Stage, ensembles: Ensembles) -> list[Stage]:
    """Gradients are so much cheaper that they find the right valley sooner."""
    means = [ensembles.mean]
    is_sampled = ensembles.mean != planner.work.needed and not planner.options.ensemble
    if is_sampled:
        # A few samples show the valley. The pulse then learns their quirks, so more follow.
        means = [ensembles.mean // _SAMPLE_GROWTH, ensembles.mean]
        more = ensembles.mean * _SAMPLE_GROWTH
        exact = planner.on_ensemble("exact", Ensembles(more, total=0), exact.restarts)
    stages = []
    for mean in means:
        stopping = planner.finetuning(LBFGS)
        wide = Ensembles(mean, total=0, aligned=True)
        stages.append(Stage("explore", LBFGS, stopping, None, None, wide))
    stages.append(replace(exact, restarts=min(planner.options.keep, FEW_RESTARTS)))
    scouting = _scouting(planner, planner.within_time(stages[0]))
    share = _SHARE_AFTER_SCOUTING if scouting else 1.0
    return scouting + [planner.within_time(stage, share=share) for stage in stages]


def _scouting(planner: Planner, first: Stage) -> list[Stage]:
    """Where the first stage can afford hardly any restarts, several go part of the way before it.

    Valleys differ by far more than polishing gains, so this is the better use of the time.
    """
    assert first.ensembles is not None
    if first.restarts is None or planner.options.finetune is not None:
        return []
    seconds = _SCOUT_ITERATIONS * planner.work.seconds * first.ensembles.mean
    scouts = min(int(_SCOUT_SECONDS / seconds), planner.restarts)
    if not first.restarts <= FEW_RESTARTS < scouts:
        return []
    stopping = replace(first.stopping, iterations=_SCOUT_ITERATIONS, halves=False)
    return [replace(first, restarts=min(scouts, _MOST_SCOUTS), stopping=stopping)]


def cycle_stages(planner: Planner, last: Stage) -> list[Stage]:
    """Without engineered terms, the error of n cycles is just n times that of one."""
    levels = planner.problem.system.dimension
    goals = planner.problem.goals
    is_cycle = all(g.operation.is_identity and g.operation.fixed_levels == levels for g in goals)
    if planner.options.cycles == 1 or not is_cycle or not any(g.engineered for g in goals):
        return []
    assert last.ensembles is not None
    repeated = replace(last.ensembles, cycles=min(planner.options.cycles, _MOST_CYCLES))
    stopping = planner.finetuning(last.optimizer, _CYCLES_SHARE)
    return [replace(last, name="cycles", stopping=stopping, restarts=1, ensembles=repeated)]
