"""The course of one design: its stages, and everything needed to take it up again."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng.errors import InputError, suggestion
from torchheng.evaluation.simulator import Simulator
from torchheng.objectives.build import COST_NAMES, Costs
from torchheng.objectives.engineering import scale_limits
from torchheng.objectives.objective import Objective
from torchheng.objectives.variables import Variables
from torchheng.optimizers.base import MultiStartOptimizer, Restarts
from torchheng.optimizers.least_squares import LevenbergMarquardt
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system.waveform import Waveform
from torchheng.training.options import TrainingOptions
from torchheng.training.stages import Stage, objective_of, plan
from torchheng.training.starts import starting_points

# One step of a trainer costs about as much as a small iteration, so it runs this many.
_ITERATIONS_PER_STEP = 10


@dataclass(frozen=True, eq=False)
class Progress:
    """It is replaced whole, so that an interruption never leaves it half updated.

    Attributes:
        stage: The index of the present stage, whose optimiser holds the restarts.
        earlier_iterations: The iterations before it. Entering a stage counts as one.
        scales: See `objective_of`.
    """

    stage: int
    earlier_iterations: int
    scales: dict[str, float]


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
        known = [*COST_NAMES, *self.costs]
        for name in options.weights:
            if name not in known:
                hint = suggestion(name, known) or f"; the costs are {', '.join(known)}"
                raise InputError(f"unknown cost{hint}", f"training.weights.{name}")
        self.variables = Variables(problem.system, pulse)
        self.stages = plan(problem, options)
        self.largest_scale: float | None = None
        self.progress: Progress | None = None
        self._optimizers: list[MultiStartOptimizer] = []
        self._objectives: dict[int, tuple[object, Objective]] = {}

    def _objective(self, index: int, scales: dict[str, float]) -> Objective:
        """A stage's objective. It is built again only for other scales or another device."""
        key = (scales, self.pulse.raw.device)
        if index not in self._objectives or self._objectives[index][0] != key:
            stage = self.stages[index]
            built = objective_of(stage, self.problem, self.pulse, self.options, self.costs, scales)
            self._objectives[index] = (key, built)
        return self._objectives[index][1]

    def validate(self) -> None:
        """Build each stage's objective, so that what cannot work is refused before any work."""
        controls = len(self.problem.system.controls)
        shape = tuple(self.pulse.shape(self.pulse.raw[:1]).shape)
        if shape != (1, len(self.pulse.durations), controls):
            wanted = f"(restarts, steps, {controls} controls)"
            raise InputError(f"the pulse must give {wanted}, not {shape}")
        restarts = len(starting_points(self.variables, self.problem.system, self.start))
        for index, stage in enumerate(self.stages):
            objective = self._objective(index, scale_limits(self.problem))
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
        if self.stage_is_over and not self.finished:
            now = self._enter_next_stage(now)
        optimizer = self.optimizers[now.stage]
        optimizer.cost = self._objective(now.stage, now.scales)
        return optimizer

    def _current(self) -> Progress:
        if self.progress is not None:
            return self.progress
        x = starting_points(self.variables, self.problem.system, self.start)
        return self._enter(Progress(0, 0, scale_limits(self.problem, self.largest_scale)), x)

    def _enter_next_stage(self, now: Progress) -> Progress:
        following = self.stages[now.stage + 1]
        scales = now.scales
        if self.stage.draw and not following.draw:
            reached = self.reached_scales()
            scales = {family: reached[family] for family in scales}
        x, costs = self.optimizers[now.stage].standings()
        if not following.stopping.iterations:
            # It can only choose, so it gets just the restarts that tie here.
            x = x[costs <= costs[0].clamp(min=self.options.tolerance)]
        return self._enter(Progress(now.stage + 1, self.iteration + 1, scales), x)

    def _enter(self, progress: Progress, x: Tensor) -> Progress:
        objective = self._objective(progress.stage, progress.scales)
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
        """Whether the last stage is over."""
        return self.stage_is_over and self.stage_index == len(self.stages) - 1

    def _best(self) -> Tensor:
        """The best restart's variables, (1, variables). A trainer may have moved the pulse."""
        x, _ = self.optimizers[self.stage_index].standings()
        return x[:1].to(self.pulse.raw.device)

    @torch.no_grad()
    def best_costs(self) -> dict[str, float]:
        """The best restart's unweighted costs by name, and their weighted `total`."""
        objective = self._objective(self.stage_index, self._current().scales)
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
        nominal = {family: float(value) for family, value in self.variables.nominal(x).items()}
        durations = np.array(self.pulse.durations.tolist())
        return Waveform.for_system(system, durations, inputs, nominal)

    def reached_scales(self) -> dict[str, float]:
        """The best restart's scale in each engineered family, by exact simulation."""
        waveform = self.waveform()
        scales: dict[str, float] = {}
        for goal in range(len(self.problem.goals)):
            scales |= Simulator(self.problem, waveform, goal).scales
        return scales

    # Checkpoints. The keys are those of format 1.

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
            optimizers[state["stage"]].restarts = restarts
            earlier = state["iteration"] - restarts.iteration
            progress = Progress(state["stage"], earlier, state["scales"])
        self._optimizers = optimizers
        self.progress = progress
