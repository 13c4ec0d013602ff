"""Which stages a problem gets, and the optimiser and budget of each.

The Magnus conditions come first, since they are cheap and have few local minima. Then comes the
true error, and last what only refines it: its worst point, many cycles, relaxation.
"""

from dataclasses import replace

from torchheng.evaluation.history import largest_avoided
from torchheng.evaluation.simulator import Simulator
from torchheng.objectives.exact import Ensembles
from torchheng.optimizers.annealing import Annealing
from torchheng.optimizers.base import MultiStartOptimizer, Stopping
from torchheng.optimizers.gradient import LBFGS, Adam
from torchheng.optimizers.least_squares import LevenbergMarquardt
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system import sampling
from torchheng.system.waveform import Waveform
from torchheng.training import dissipation, slow, walls
from torchheng.training.cluster import (
    LARGE_CLUSTER,
    SMALL_CLUSTER,
    cluster_of,
    errs_on_large_cluster,
)
from torchheng.training.options import TrainingOptions
from torchheng.training.stages import NETWORK_SCALE_WEIGHT, Stage
from torchheng.training.workload import USUAL_MEMBERS, workload

Optimizer = type[MultiStartOptimizer]
OPTIMIZERS: dict[str, Optimizer] = {
    "lm": LevenbergMarquardt,
    "adam": Adam,
    "lbfgs": LBFGS,
    "annealing": Annealing,
}

# The weight that draws a `scale: max` towards its limit. It is first strong enough to find a large
# scale, and then fades in two steps, so that the other conditions can be met exactly.
_FIRST_DRAW = 3e-2
_FADING_DRAWS = (1e-3, 1e-5)
# The worst stage presses the error below this share of its goal, as peaks lie between its points.
_CEILING_SHARE = 0.7
# If that leaves the worst point just above its goal, a sharper cost gives up more of the mean.
_SHARP_SHARE = 0.85
_SHARP_POWER = 18
_JUST_ABOVE = 2
# In a stage that only refines, the restarts' order rarely changes any more.
_FEW_RESTARTS = 2
# A cluster's propagators have this many entries in all, several for each variable of a pulse.
_CLUSTER_ENTRIES = 2048
# The cycles only adjust a pulse that is good already, so they get this share of the budget.
_CYCLES_SHARE = 0.2
# Where much of the cost cannot be removed, a gain this small between two checks is still progress.
_STALLED_ABOVE_FLOOR = 1e-5
# Restarts are thinned so that one gradient of them all takes about this many seconds.
_ROUND_SECONDS = 0.05
# A stage on a wide ensemble stops after about this long, but not before it could have gained.
_STAGE_SECONDS = 60
_LEAST_ITERATIONS = 100
# Each stage on samples has this many times those of the last.
_SAMPLE_GROWTH = 3
# A region grows through these shares of its width, each with this share of the budget.
_REACHES = (0.1, 0.2, 0.4, 0.6, 0.8)
_GROWTH_SHARE = 0.05
# The cost of passing an `avoid`'s most is light at first, so that the pulse keeps its fidelity.
_EXCESS_WEIGHTS = (0.01, 1.0)
_AVOID_SHARE = 0.5
# Beyond this many cycles, an error either builds up or does not, and more tell nothing new.
_MOST_CYCLES = 1024


def _just_misses_worst(problem: Problem, waveform: Waveform) -> bool:
    return 1 < slow.worst_ratio(problem, waveform) < _JUST_ABOVE


def _passes_a_limit(problem: Problem, waveform: Waveform) -> bool:
    for alone in problem.each_goal():
        largest = largest_avoided(Simulator(alone, waveform))
        if any(each.most and largest[each.name] > each.most for each in alone.goal.avoided):
            return True
    return False


class _Planner:
    def __init__(
        self, problem: Problem, pulse: Pulse, options: TrainingOptions, has_costs: bool
    ) -> None:
        self.problem = problem
        self.options = options
        self.restarts = len(pulse.raw)
        self.duration = float(sum(pulse.durations.tolist()))
        self.exact_problem = cluster_of(problem) if problem.network else problem
        self.work = workload(self.exact_problem, pulse, has_costs)
        self.has_ensemble = any(sampling.laws(p.system) for p in self.exact_problem.each_goal())
        self.has_ceiling = any(
            p.goal.worst_infidelity and p.system.ranged for p in problem.each_goal()
        )

    def stages(self) -> list[Stage]:
        stages = self._for_fidelity()
        return stages + self.avoid(stages[-1])

    def _for_fidelity(self) -> list[Stage]:
        problem, options = self.problem, self.options
        relaxes = options.relaxation is not False and bool(problem.system.relaxation.jumps)
        if options.relaxation is None:
            relaxes = dissipation.may_depend_on_pulse(problem, self.duration)
        relaxes = relaxes and options.finetune != 0
        is_engineered = any(goal.engineered for goal in problem.goals)
        if relaxes and dissipation.is_strong(problem, self.duration) and not is_engineered:
            first = self.perturbative() if problem.has_series else []
            return [*first, self.relaxation(is_first=True)]

        stages = self.perturbative()
        if self.has_ensemble:
            robustness = problem.robustness
            has_conditions = robustness.order is not None or robustness.nominal_points
            if not has_conditions and options.finetune != 0:
                stages = []
            stages += (
                self.network() if problem.network and has_conditions else self.exact(not stages)
            )
        if relaxes:
            stages.append(self.relaxation(is_first=False))
        return stages

    def _optimizer(self, rows: int, refines: bool = True) -> Optimizer:
        name = self.options.optimizer
        # The cost of an avoided level is no sum of squares, and only conditions outweigh that.
        avoids = self.problem.goals[0].avoided and (refines or not self.problem.has_series)
        if name == "auto" and avoids:
            return LBFGS
        if name == "auto":
            return LevenbergMarquardt if self.work.suits_least_squares(rows) else LBFGS
        # Annealing would throw away the start that fine-tuning is given.
        return LBFGS if refines and name == "annealing" else OPTIMIZERS[name]

    def _finetuning(self, optimizer: Optimizer, share: float = 1.0) -> Stopping:
        budget = self.options.finetune
        if budget is None:
            budget = optimizer.default_iterations // 2
        return Stopping(int(share * budget), self.options.tolerance)

    def _affordable(self, seconds: float, asked: int | None = None) -> int | None:
        """How many restarts to admit, if a gradient of each takes this long."""
        if not self.options.thins_restarts:
            return asked
        affordable = max(1, int(_ROUND_SECONDS / seconds))
        return affordable if asked is None else min(asked, affordable)

    def perturbative(self) -> list[Stage]:
        options = self.options
        optimizer = self._optimizer(self.work.series_rows, refines=False)
        restarts = None if self.problem.has_series else self._affordable(self.work.seconds)
        # With a network, the workload is that of a cluster, and not that of the conditions.
        if self.problem.has_series and not self.problem.network:
            restarts = slow.series_restarts(self.work) if options.thins_restarts else None
            admitted = min(restarts or self.restarts, self.restarts)
            if options.optimizer == "auto" and self.work.series_suits_least_squares(admitted):
                optimizer = LevenbergMarquardt
        budget = optimizer.default_iterations if options.iterations is None else options.iterations
        # An ensemble can choose among several solutions. Without one, the first is as good as any.
        solutions = options.keep if self.has_ensemble else 1
        if restarts and restarts < self.restarts:
            solutions = min(solutions, max(restarts // 2, 1))  # the slowest are not waited for
        whole = Stopping(budget, options.tolerance, solutions)
        if not self.problem.free_scales:
            return [Stage("perturbative", optimizer, whole, restarts)]
        half = replace(whole, iterations=budget // 2)
        quarter = replace(whole, iterations=budget // 4)
        return [
            Stage("maximise", optimizer, half, restarts, _FIRST_DRAW),
            *(Stage("tighten", optimizer, quarter, options.keep, draw) for draw in _FADING_DRAWS),
            Stage("perturbative", optimizer, quarter, options.keep),
        ]

    def _ensembles(self, relaxed: bool = False) -> Ensembles:
        if asked := self.options.ensemble:
            return Ensembles(max(asked // 3, 2), asked, relaxed=relaxed)
        mean = self.work.mean_members(relaxed)
        return Ensembles(mean, mean + USUAL_MEMBERS - USUAL_MEMBERS // 3, relaxed=relaxed)

    def _on_ensemble(self, name: str, ensembles: Ensembles, restarts: int | None) -> Stage:
        optimizer = self._optimizer(self.work.rows * max(ensembles.mean, ensembles.total))
        return Stage(name, optimizer, self._finetuning(optimizer), restarts, None, ensembles)

    def exact(self, is_first: bool) -> list[Stage]:
        """With no condition solved before, every restart starts on the ensemble."""
        ensembles = self._ensembles()
        exact = self._on_ensemble("exact", ensembles, None if is_first else self.options.keep)
        if not exact.stopping.iterations:
            return [exact]
        stages = [replace(exact, ensembles=replace(ensembles, aligned=is_first))]
        is_wide = self.work.is_wide and self.options.optimizer == "auto"
        only_refines = self.problem.has_series and slow.is_slow(exact, self.work)
        if only_refines:
            stages = [slow.refining(exact, self.problem, self.work, self.options)]
        elif is_wide:
            stages = self._wide(exact, ensembles)
        elif slow.is_slow(exact, self.work):
            stages = [self._within_time(stages[0], self.work.members(ensembles))]
        stages = self._with_growth(stages, ensembles, is_first)
        if self.has_ceiling:
            total = max(ensembles.total, 3 * ensembles.mean)
            pressed = replace(ensembles, total=total, ceiling=_CEILING_SHARE)
            worst = self._on_ensemble("worst", pressed, _FEW_RESTARTS)
            worst = replace(worst, stopping=self._finetuning(worst.optimizer, 0.5))
            sharp = replace(pressed, total=2 * total, ceiling=_SHARP_SHARE, power=_SHARP_POWER)
            pressing = [worst, replace(worst, ensembles=sharp, is_needed=_just_misses_worst)]
            if only_refines:
                pressing = [slow.pressing(stage, self.work, self.options) for stage in pressing]
            stages += pressing
        return stages + self.cycles(exact)

    def _with_growth(
        self, stages: list[Stage], ensembles: Ensembles, is_first: bool
    ) -> list[Stage]:
        """A region that grows from its centre takes the centre's sign along."""
        is_aligned = is_first or self.work.is_wide
        is_free = self.options.optimizer == "auto" and not self.problem.network
        if not is_free or not walls.are_possible(self.problem, self.duration, is_aligned):
            return stages
        stopping = self._finetuning(LBFGS, _GROWTH_SHARE)
        stopping = replace(stopping, iterations=max(stopping.iterations, 1))
        regions = [Ensembles(ensembles.mean, 0, aligned=True, reach=reach) for reach in _REACHES]
        growth = [
            self._within_time(Stage("grow", LBFGS, stopping, None, None, region))
            for region in regions
        ]
        admitted = min(self.options.keep, stages[0].restarts or self.options.keep)
        grown = [replace(stages[0], restarts=admitted), *stages[1:]]
        if is_first:
            return growth + grown
        # Growing gives up the solved Magnus conditions, so it is only the second try.
        growth = [replace(stage, is_needed=walls.has_wall) for stage in growth]
        return stages + growth + [replace(stage, is_needed=walls.errs) for stage in grown]

    def _wide(self, exact: Stage, ensembles: Ensembles) -> list[Stage]:
        """Gradients are so much cheaper that they find the right valley sooner."""
        means = [ensembles.mean]
        is_sampled = ensembles.mean != self.work.needed and not self.options.ensemble
        if is_sampled:
            # A few samples show the valley. The pulse then learns their quirks, so more follow.
            means = [ensembles.mean // _SAMPLE_GROWTH, ensembles.mean]
            more = ensembles.mean * _SAMPLE_GROWTH
            exact = self._on_ensemble("exact", Ensembles(more, total=0), exact.restarts)
        stages = []
        for mean in means:
            stopping = self._finetuning(LBFGS)
            wide = Ensembles(mean, total=0, aligned=True)
            stages.append(Stage("explore", LBFGS, stopping, None, None, wide))
        stages.append(replace(exact, restarts=min(self.options.keep, _FEW_RESTARTS)))
        return [self._within_time(stage) for stage in stages]

    def _within_time(self, stage: Stage, members: int | None = None) -> Stage:
        """A slow stage with fewer restarts, and fewer iterations unless they were asked for."""
        assert stage.ensembles is not None
        seconds = self.work.seconds * (members or max(stage.ensembles.mean, stage.ensembles.total))
        stage = replace(stage, restarts=self._affordable(seconds, stage.restarts))
        stage = replace(stage, stopping=replace(stage.stopping, stalled=_STALLED_ABOVE_FLOOR))
        if self.options.finetune is not None:
            return stage
        iterations = min(
            stage.stopping.iterations, max(int(_STAGE_SECONDS / seconds), _LEAST_ITERATIONS)
        )
        return replace(stage, stopping=replace(stage.stopping, iterations=iterations))

    def network(self) -> list[Stage]:
        optimizer = self._optimizer(self.work.series_rows)
        weighed = Stage("network", optimizer, self._finetuning(optimizer), self.options.keep)
        if not weighed.stopping.iterations:
            return [weighed]
        small = self._on_cluster(SMALL_CLUSTER, min(self.options.keep, _FEW_RESTARTS))
        assert small.ensembles is not None
        if (
            cluster_of(self.problem, LARGE_CLUSTER).network_sites
            == self.exact_problem.network_sites
        ):
            return [weighed, *self._with_refinements(small)]
        large = replace(self._on_cluster(LARGE_CLUSTER, 1), is_needed=errs_on_large_cluster)
        # A cluster that is too small for the conditions adds little to them.
        first = [] if small.ensembles.keeps_conditions else self._with_refinements(small)
        return [weighed, *first, *self._with_refinements(large)]

    def _with_refinements(self, cluster: Stage) -> list[Stage]:
        """The worst points wait for the mean: far above its ceiling, their cost is too stiff."""
        stages = [cluster]
        if self.has_ceiling:
            assert cluster.ensembles is not None
            total = 2 * cluster.ensembles.mean
            pressed = replace(cluster.ensembles, total=total, ceiling=_CEILING_SHARE)
            stopping = self._finetuning(cluster.optimizer, 0.5)
            stages.append(replace(cluster, name="worst", stopping=stopping, ensembles=pressed))
        return stages + self.cycles(stages[-1])

    def _on_cluster(self, levels: int, restarts: int) -> Stage:
        cluster = cluster_of(self.problem, levels)
        assert self.problem.network is not None
        # Order k joins up to k + 2 sites. On fewer, only the conditions guard against that.
        joined = min((self.problem.robustness.order or 0) + 2, self.problem.network.network_sites)
        members = self.options.ensemble or max(_CLUSTER_ENTRIES // cluster.system.dimension**2, 8)
        ensembles = Ensembles(
            members,
            total=0,
            keeps_conditions=cluster.network_sites < joined,
            scale_weight=NETWORK_SCALE_WEIGHT,
        )
        rows = (
            self.work.rows * (cluster.system.dimension // self.exact_problem.system.dimension) ** 2
        )
        optimizer = self._optimizer(rows * members // 2)
        return Stage(
            "cluster", optimizer, self._finetuning(optimizer), restarts, None, ensembles, levels
        )

    def cycles(self, last: Stage) -> list[Stage]:
        """Without engineered terms, the error of n cycles is just n times that of one."""
        levels = self.problem.system.dimension
        goals = self.problem.goals
        is_cycle = all(
            g.operation.is_identity and g.operation.fixed_levels == levels for g in goals
        )
        if self.options.cycles == 1 or not is_cycle or not any(g.engineered for g in goals):
            return []
        assert last.ensembles is not None
        repeated = replace(last.ensembles, cycles=min(self.options.cycles, _MOST_CYCLES))
        stopping = self._finetuning(last.optimizer, _CYCLES_SHARE)
        return [replace(last, name="cycles", stopping=stopping, restarts=1, ensembles=repeated)]

    def avoid(self, last: Stage) -> list[Stage]:
        """The last objective once more, with ever more weight on what passes an `avoid`'s most."""
        has_limit = any(each.most for each in self.problem.goals[0].avoided)
        if not has_limit or self.options.finetune == 0:
            return []
        optimizer = Adam if self.options.optimizer == "adam" else LBFGS
        stopping = self._finetuning(optimizer, _AVOID_SHARE)
        restarts = min(self.options.keep, _FEW_RESTARTS)
        stage = replace(last, name="avoid", optimizer=optimizer, stopping=stopping)
        stage = replace(stage, restarts=restarts, is_needed=_passes_a_limit)
        return [replace(stage, excess=weight) for weight in _EXCESS_WEIGHTS]

    def relaxation(self, is_first: bool) -> Stage:
        """Its cost is no sum of squares."""
        optimizer = Adam if self.options.optimizer == "adam" else LBFGS
        ensembles = replace(self._ensembles(relaxed=True), ceiling=_CEILING_SHARE)
        members = min(ensembles.mean, self.work.needed or ensembles.mean)
        asked = None if is_first else min(self.options.keep, _FEW_RESTARTS)
        restarts = self._affordable(self.work.relaxed_seconds * members, asked)
        stopping = self._finetuning(optimizer)
        if is_first and self.options.finetune is None:
            budget = self.options.iterations
            stopping = replace(
                stopping, iterations=optimizer.default_iterations if budget is None else budget
            )
        stopping = replace(stopping, stalled=_STALLED_ABOVE_FLOOR)
        stage = Stage("relaxation", optimizer, stopping, restarts, None, ensembles)
        if is_first or self.options.relaxation:
            return stage
        return replace(stage, is_needed=dissipation.is_worth_training)


def plan(problem: Problem, pulse: Pulse, options: TrainingOptions, has_costs: bool) -> list[Stage]:
    """The stages in order. `has_costs` says whether the user has added any."""
    return _Planner(problem, pulse, options, has_costs).stages()
