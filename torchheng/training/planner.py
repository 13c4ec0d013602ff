"""What all stages of one problem share: its size, and the optimisers and budgets that suit it."""

from dataclasses import replace

from torchheng.objectives.exact import Ensembles
from torchheng.optimizers.annealing import Annealing
from torchheng.optimizers.base import MultiStartOptimizer, Stopping
from torchheng.optimizers.gradient import LBFGS, Adam
from torchheng.optimizers.least_squares import LevenbergMarquardt
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system import sampling
from torchheng.training.cluster import (
    cluster_of,
)
from torchheng.training.options import TrainingOptions
from torchheng.training.stages import Stage
from torchheng.training.workload import USUAL_MEMBERS, workload

Optimizer = type[MultiStartOptimizer]
OPTIMIZERS: dict[str, Optimizer] = {
    "lm": LevenbergMarquardt,
    "adam": Adam,
    "lbfgs": LBFGS,
    "annealing": Annealing,
}

# The worst stage presses the error below this share of its goal, as peaks lie between its points.
CEILING_SHARE = 0.7
# In a stage that only refines, the restarts' order rarely changes any more.
FEW_RESTARTS = 2
# Where much of the cost cannot be removed, a gain this small between two checks is still progress.
STALLED_ABOVE_FLOOR = 1e-5
# Restarts are thinned so that one gradient of them all takes about this many seconds.
_ROUND_SECONDS = 0.05
# A stage on a wide ensemble stops after about this long, but not before it could have gained.
_STAGE_SECONDS = 60
_LEAST_ITERATIONS = 100


class Planner:
    """`has_costs` says whether the user has added any."""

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
            p.goal.worst_infidelity and sampling.has_box(p.system) for p in problem.each_goal()
        )

    def optimizer(self, rows: int, refines: bool = True) -> Optimizer:
        """For a stage with this many residuals, which `refines` a pulse or starts afresh."""
        name = self.options.optimizer
        # The cost of an avoided level is no sum of squares, and only conditions outweigh that.
        avoids = self.problem.goals[0].avoided and (refines or not self.problem.has_series)
        if name == "auto" and avoids:
            return LBFGS
        if name == "auto":
            return LevenbergMarquardt if self.work.suits_least_squares(rows) else LBFGS
        # Annealing would throw away the start that fine-tuning is given.
        return LBFGS if refines and name == "annealing" else OPTIMIZERS[name]

    def finetuning(self, optimizer: Optimizer, share: float = 1.0) -> Stopping:
        """This share of `training.finetune`, or of its default."""
        budget = self.options.finetune
        if budget is None:
            budget = optimizer.default_iterations // 2
        return Stopping(int(share * budget), self.options.tolerance)

    def affordable(self, seconds: float, asked: int | None = None) -> int | None:
        """How many restarts to admit, if a gradient of each takes this long."""
        if not self.options.thins_restarts:
            return asked
        affordable = max(1, int(_ROUND_SECONDS / seconds))
        return affordable if asked is None else min(asked, affordable)

    def ensembles(self, relaxed: bool = False) -> Ensembles:
        """The members for the mean over the laws, and for the design box."""
        if asked := self.options.ensemble:
            return Ensembles(max(asked // 3, 2), asked, relaxed=relaxed)
        mean = self.work.mean_members(relaxed)
        return Ensembles(mean, mean + USUAL_MEMBERS - USUAL_MEMBERS // 3, relaxed=relaxed)

    def on_ensemble(self, name: str, ensembles: Ensembles, restarts: int | None) -> Stage:
        """A stage on the exact error, with the usual optimiser and budget."""
        optimizer = self.optimizer(self.work.rows * max(ensembles.mean, ensembles.total))
        return Stage(name, optimizer, self.finetuning(optimizer), restarts, None, ensembles)

    def within_time(self, stage: Stage, members: int | None = None, share: float = 1.0) -> Stage:
        """A slow stage with fewer restarts, and fewer iterations unless they were asked for.

        It gets this `share` of the usual time.
        """
        assert stage.ensembles is not None
        seconds = self.work.seconds * (members or max(stage.ensembles.mean, stage.ensembles.total))
        stage = replace(stage, restarts=self.affordable(seconds, stage.restarts))
        stage = replace(stage, stopping=replace(stage.stopping, stalled=STALLED_ABOVE_FLOOR))
        if self.options.finetune is not None:
            return stage
        affordable = int(share * _STAGE_SECONDS / seconds)
        iterations = min(stage.stopping.iterations, max(affordable, _LEAST_ITERATIONS))
        return replace(stage, stopping=replace(stage.stopping, iterations=iterations))
