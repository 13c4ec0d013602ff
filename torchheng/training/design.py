"""The course of one design: its stages, and everything needed to take it up again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng.errors import InputError, suggestion
from torchheng.evaluation.simulator import Simulator
from torchheng.objectives.assembly import COST_NAMES, Costs
from torchheng.objectives.engineering import scale_limits
from torchheng.objectives.objective import Objective
from torchheng.objectives.variables import Variables
from torchheng.optimizers.base import MultiStartOptimizer, Restarts
from torchheng.optimizers.least_squares import LevenbergMarquardt
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system.waveform import Waveform
from torchheng.training.cluster import cluster_of
from torchheng.training.levels import MOST_ROUNDS, first_levels, retraining
from torchheng.training.options import TrainingOptions
from torchheng.training.plan import plan
from torchheng.training.stages import Stage, objective_of
from torchheng.training.starts import has_offset, starting_points, with_weak_starts

# One step of a trainer costs about as much as a small iteration, so it runs this many.
_ITERATIONS_PER_STEP = 10
# The cost of the top levels' mean population, from the second round on. What passes them spoils
# the pulse by about the number of radians that the drive turns, squared, times that population.
_TOP_LEVEL_WEIGHT = 10.0


@dataclass(frozen=True, eq=False)
class Progress:
    """It is replaced whole, so that an interruption never leaves it half updated.

    Attributes:
        stage: The index of the present stage, whose optimiser holds the restarts.
        earlier_iterations: The iterations before it. Entering a stage counts as one.
        scales: See `objective_of`.
        dims: The levels that are trained on. Cut-off sites get more than the problem states.
        round: How often the stages have been gone through before, on fewer levels.
        holds: Whether the last stage's pulse has been found to hold up on more levels.
        is_stale: Whether the restarts come from a release with other residuals.
    """

    stage: int
    earlier_iterations: int
    scales: dict[str, float]
    dims: tuple[int, ...]
    round: int = 0
    holds: bool = False
    is_stale: bool = False


class Design:
    """Trains `pulse` for a problem, stage by stage, with one optimiser for each.

    To train, step `optimizer()` until the design is `finished`.

    Attributes:
        largest_scale: The largest achievable scale, if it is known before training begins.
        progress: None until training begins.
    """

    def __init__(
        self,
        problem: Problem,
        pulse: Pulse,
        options: TrainingOptions,
        costs: Costs | None = None,
        start: Waveform | None = None,
    ) -> None:
        self.problem = problem
        self.pulse = pulse
        self.options = options
        self.costs = costs or {}
        self.start = start
        known = [*COST_NAMES, *self.costs, *(each.name for each in problem.goals[0].avoided)]
        for name in options.weights:
            if name not in known:
                hint = suggestion(name, known) or f"; the costs are {', '.join(known)}"
                raise InputError(f"unknown cost{hint}", f"training.weights.{name}")
        self.variables = Variables(problem.system, pulse)
        self._random_raw = pulse.raw.detach().clone()  # training overwrites the pulse's own
        self._first_levels = first_levels(problem)
        self.stages = plan(problem.resized(self._first_levels), pulse, options, bool(costs))
        if options.weakens_starts and (self.stages[0].ensembles or has_offset(pulse)):
            self._random_raw = with_weak_starts(pulse, problem.system)
        self.largest_scale: float | None = None
        self.progress: Progress | None = None
        self._optimizers: list[MultiStartOptimizer] = []
        self._objectives: dict[int, tuple[object, Objective]] = {}

    def _objective(self, at: Progress) -> Objective:
        """A stage's objective. It is built again only when something in it has changed."""
        key = (at.scales, at.dims, at.round, self.pulse.raw.device)
        if at.stage not in self._objectives or self._objectives[at.stage][0] != key:
            options = self.options
            if at.round:
                weights = {"top_levels": _TOP_LEVEL_WEIGHT, **options.weights}
                options = replace(options, weights=weights)
            problem = self.problem.resized(at.dims)
            stage = self.stages[at.stage]
            built = objective_of(stage, problem, self.pulse, options, self.costs, at.scales)
            self._objectives[at.stage] = (key, built)
        return self._objectives[at.stage][1]

    def _beginning(self) -> Progress:
        scales = scale_limits(self.problem, self.largest_scale)
        return Progress(0, 0, scales, self._first_levels)

    def validate(self) -> None:
        """Build each stage's objective, so that what cannot work is refused before any work."""
        controls = len(self.problem.system.controls)
        shape = tuple(self.pulse.shape(self.pulse.raw[:1]).shape)
        if shape != (1, len(self.pulse.durations), controls):
            wanted = f"(restarts, steps, {controls} controls)"
            raise InputError(f"the pulse must give {wanted}, not {shape}")
        restarts = len(self._starting_points())
        for index, stage in enumerate(self.stages):
            objective = self._objective(replace(self._beginning(), stage=index))
            if stage.optimizer is LevenbergMarquardt:
                objective.require_room(min(stage.restarts or restarts, restarts))

    # Optimisers

    @property
    def optimizers(self) -> list[MultiStartOptimizer]:
        """One for each stage."""
        if not self._optimizers:
            self._optimizers = self._new_optimizers()
        return self._optimizers

    def _new_optimizers(self) -> list[MultiStartOptimizer]:
        raw = self.pulse.raw
        parameters: list[Tensor] = [raw]
        if self.variables.bounds:
            parameters.append(raw.new_zeros(len(raw), len(self.variables.bounds)))
        settings: dict[str, Any] = {
            "iterations_per_step": _ITERATIONS_PER_STEP,
            "lr": self.options.learning_rate,
            "seed": self.options.seed,
        }
        return [s.optimizer(parameters, stopping=s.stopping, **settings) for s in self.stages]

    def optimizer(self) -> MultiStartOptimizer:
        """The optimiser to step next. When a stage is over, this begins the next one."""
        now = self._current()
        if now.is_stale:
            now = self._enter_again(now)
        if self.stage_is_over and not self.finished:
            following = self._next_stage(now)
            now = self._review(now) if following is None else self._enter_stage(now, following)
        optimizer = self.optimizers[now.stage]
        optimizer.cost = self._objective(now)
        return optimizer

    def _current(self) -> Progress:
        return self.progress or self._enter(self._beginning(), self._starting_points())

    def _starting_points(self) -> Tensor:
        return starting_points(self.variables, self._random_raw, self.problem.system, self.start)

    def _next_stage(self, now: Progress) -> int | None:
        """The first of the later stages that this pulse needs."""
        for index in range(now.stage + 1, len(self.stages)):
            is_needed = self.stages[index].is_needed
            if is_needed is None or is_needed(self.trained_problem, self.waveform()):
                return index
        return None

    def _review(self, now: Progress) -> Progress:
        """After the last stage: accept the pulse, or go through the stages on more levels."""
        again = None
        if self.problem.system.cutoff.sites and now.round + 1 < MOST_ROUNDS:
            again = retraining(self.problem, now.dims, self.waveform())
        if again is None or (now.round and again.dims == now.dims):
            self.progress = replace(now, holds=True)
            return self.progress
        following = replace(
            now, earlier_iterations=self.iteration + 1, dims=again.dims, round=now.round + 1
        )
        if again.afresh:
            beginning = replace(following, stage=0, scales=self._beginning().scales)
            return self._enter(beginning, self._starting_points())
        names = [stage.name for stage in self.stages]
        stage = names.index("exact") if "exact" in names else now.stage
        x, _ = self.optimizers[now.stage].standings()
        return self._enter(replace(following, stage=stage), x)

    def _enter_again(self, now: Progress) -> Progress:
        """Go on from the stored points, and work out afresh all that depends on the residuals."""
        x, _ = self.optimizers[now.stage].standings()
        return self._enter(replace(now, earlier_iterations=self.iteration + 1, is_stale=False), x)

    def _enter_stage(self, now: Progress, index: int) -> Progress:
        following = self.stages[index]
        scales = now.scales
        if self.stage.draw and not following.draw:
            reached = self.reached_scales()
            scales = {family: reached[family] for family in scales}
        x, costs = self.optimizers[now.stage].standings()
        if not following.stopping.iterations:
            # It can only choose, so it gets just the restarts that tie here.
            x = x[costs <= costs[0].clamp(min=self.options.tolerance)]
        following_progress = replace(
            now, stage=index, earlier_iterations=self.iteration + 1, scales=scales
        )
        return self._enter(following_progress, x)

    def _enter(self, progress: Progress, x: Tensor) -> Progress:
        objective = self._objective(progress)
        admitted = self.stages[progress.stage].restarts
        if admitted is not None and len(x) > admitted:
            best_first = objective.values(x).nan_to_num(torch.inf).argsort(stable=True)
            x = x[best_first[:admitted]]
        self.optimizers[progress.stage].begin(objective, x)
        self.progress = progress
        return progress

    # Where it stands

    @property
    def stage_index(self) -> int:
        """The place of the present stage in `stages`."""
        return self._current().stage

    @property
    def stage(self) -> Stage:
        """The present stage."""
        return self.stages[self.stage_index]

    @property
    def stage_iteration(self) -> int:
        """The iterations of the present stage so far."""
        return self.optimizers[self.stage_index].restarts.iteration

    @property
    def iteration(self) -> int:
        """The iterations of all stages so far."""
        return self._current().earlier_iterations + self.stage_iteration

    @property
    def stage_is_over(self) -> bool:
        """Whether no restart runs any more in the present stage."""
        return self.optimizers[self.stage_index].finished

    @property
    def finished(self) -> bool:
        """Whether the last stage is over, with a pulse that does not depend on a cut-off."""
        is_last = self.stage_index == len(self.stages) - 1
        holds = self._current().holds or (is_last and not self.problem.system.cutoff.sites)
        return holds and self.stage_is_over

    def _best(self) -> Tensor:
        """The best restart's variables, (1, variables). A trainer may have moved the pulse."""
        x, _ = self.optimizers[self.stage_index].standings()
        return x[:1].to(self.pulse.raw.device)

    @torch.no_grad()
    def best_costs(self) -> dict[str, float]:
        """The best restart's unweighted costs by name, and their weighted `total`."""
        objective = self._objective(self._current())
        costs = objective.costs(self._best())
        costs["total"] = objective.total(costs)
        return {name: float(cost) for name, cost in costs.items()}

    @torch.no_grad()
    def waveform(self) -> Waveform:
        """The best restart in physical units."""
        system = self.problem.system
        x = self._best()
        inputs = self.variables.candidates(x).amplitudes[0].cpu().numpy() * system.limits
        inputs.imag *= [control.has_y for control in system.controls]
        trained = self.variables.nominal(x)
        nominal = {f: float(trained[f]) for f in trained if f not in self.problem.free_angles}
        durations = np.array(self.pulse.durations.tolist())
        return Waveform.for_system(system, durations, inputs, nominal)

    def reached_scales(self) -> dict[str, float]:
        """The best restart's scale in each engineered family, by exact simulation."""
        waveform = self.waveform()
        scales: dict[str, float] = {}
        problem = self.trained_problem
        if problem.network and any(t.factors for g in problem.goals for t in g.engineered):
            problem = cluster_of(problem)  # on the design sites, a commutator may vanish
        for goal in range(len(problem.goals)):
            reached = Simulator(problem, waveform, goal).reached
            scales |= {family: each.mean for family, each in reached.items()}
        return scales

    @property
    def trained_problem(self) -> Problem:
        """The problem on the levels that are now trained on."""
        return self.problem.resized(self._current().dims)

    # Checkpoints

    def state(self) -> dict[str, Any]:
        """The progress as tensors and plain values."""
        now = self.progress
        if now is None:
            return {}
        restarts = self.optimizers[now.stage].restarts
        return {
            "stage": now.stage,
            "race": dict(vars(restarts)),
            "iteration": now.earlier_iterations + restarts.iteration,
            "scales": now.scales,
            "dims": list(now.dims),
            "round": now.round,
            "holds": now.holds,
            "stale": now.is_stale,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up the progress from `state`, with new optimisers on the pulse's present device."""

        def moved(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: moved(entry) for name, entry in value.items()}
            return value.to(self.pulse.raw.device) if isinstance(value, Tensor) else value

        optimizers = self._new_optimizers()
        progress = None
        if state:
            restarts = Restarts(**moved(state["race"]))
            progress = self._progress_from(state, restarts)
            optimizers[progress.stage].restarts = restarts
        self._optimizers = optimizers
        self.progress = progress

    def _progress_from(self, state: dict[str, Any], restarts: Restarts) -> Progress:
        earlier = state["iteration"] - restarts.iteration
        if "dims" in state:
            dims = tuple(state["dims"])
            stored = Progress(state["stage"], earlier, state["scales"], dims, state["round"])
            return replace(stored, holds=state["holds"], is_stale=state["stale"])
        # The first release stored no levels, and its Jacobians have other rows.
        dims = self._first_levels
        stage = min(state["stage"], len(self.stages) - 1)
        is_same = self.stages[stage].optimizer is not LevenbergMarquardt
        is_stale = not is_same or "jacobian" in restarts.state or dims != self.problem.system.dims
        return Progress(stage, earlier, state["scales"], dims, is_stale=is_stale)
