"""The course of one design: its stages, and everything needed to take it up again."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng.config.config import Config
from torchheng.errors import InputError, suggestion
from torchheng.evaluation.simulator import Simulator
from torchheng.objectives.build import COST_NAMES, Costs
from torchheng.objectives.objective import Objective, Variables
from torchheng.pulses import Pulse
from torchheng.pulses.sequences import with_finite_pulses
from torchheng.system.waveform import Waveform
from torchheng.training.optimizers import Optimizer, optimizer_named
from torchheng.training.race import Race
from torchheng.training.stages import Stage, objective_of, plan

_NUDGE = 0.05  # how far the other warm restarts lie from a given start


@dataclass(frozen=True, eq=False)
class Progress:
    """Replaced whole at each iteration, so that an interruption never leaves it half updated."""

    stage: int
    race: Race
    iteration: int
    scales: dict[str, float]


class Design:
    """Trains `pulse` for a config, one iteration at a time.

    `limits` holds the largest achievable value of each `scale: max`. With a `start`, half of the
    restarts begin at or near it.
    """

    def __init__(
        self,
        config: Config,
        pulse: Pulse,
        costs: Costs,
        limits: dict[str, float],
        start: Waveform | None,
    ) -> None:
        self.config, self.pulse, self.costs, self.limits, self.start = (
            config,
            pulse,
            costs,
            limits,
            start,
        )
        self.problem, self.settings = config.problem, config.settings.training
        for name in self.settings.weights:
            if name not in (known := [*COST_NAMES, *costs]):
                hint = suggestion(name, known) or f"; the costs are {', '.join(known)}"
                raise InputError(f"unknown cost{hint}", f"training.weights.{name}")
        self.weights = {"power": config.settings.pulse.power_penalty, **self.settings.weights}
        self.variables = Variables(self.problem.system, pulse)
        self.stages = plan(
            self.problem,
            self.settings,
            self._optimizer(False).iterations,
            self._optimizer(True).iterations // 2,
        )
        self.progress: Progress | None = None
        self._built: tuple[int, Objective, Optimizer] | None = None

    def _optimizer(self, finetuning: bool) -> Optimizer:
        # Annealing would throw away the start that fine-tuning is given.
        name = (
            "lbfgs"
            if finetuning and self.settings.optimizer == "annealing"
            else self.settings.optimizer
        )
        return optimizer_named(
            name, self.settings.learning_rate, self.config.settings.seed, self.settings.tolerance
        )

    def _tools(self, index: int, scales: dict[str, float]) -> tuple[Objective, Optimizer]:
        if self._built is None or self._built[0] != index:
            stage = self.stages[index]
            objective = objective_of(
                stage,
                self.problem,
                self.pulse,
                self.settings.ensemble,
                self.weights,
                self.costs,
                scales,
            )
            self._built = (
                index,
                objective,
                self._optimizer(stage.name in ("exact", "worst", "network")),
            )
        return self._built[1:]

    def validate(self) -> None:
        """Build each stage's objective once, so that one that cannot fit is refused before any work is done."""
        system, shape = self.problem.system, self.pulse.shape(self.pulse.raw[:1]).shape
        if shape != (1, len(self.pulse.durations), len(system.controls)):
            raise InputError(
                f"the pulse must give (restarts, steps, {len(system.controls)} controls), not {tuple(shape)}"
            )
        self._starting_points()
        scales = {term.family: 1.0 for term in self.problem.target.effective if term.scale is None}
        for index in range(len(self.stages)):
            objective, _ = self._tools(index, scales)
            if self.settings.optimizer == "lm":
                entrants = self.stages[index].entrants or len(self.pulse.raw)
                objective.require_room(min(entrants, len(self.pulse.raw)))
        self._built = None

    def _starting_points(self) -> Tensor:
        x = self.variables.start(self.start.nominal if self.start else None).detach().clone()
        if self.start is not None:
            system, durations = self.problem.system, self._durations()
            start = with_finite_pulses(self.start, system) if self.start.ideal else self.start
            # A pulse that is stretched is also weakened, so that its rotations keep their angles.
            inputs = (
                start.resampled(durations).inputs(system)
                / system.limits
                * min(1, start.duration / durations.sum())
            )
            raw = self.pulse.invert(torch.as_tensor(inputs, device=x.device))
            warm = x[: (len(x) + 1) // 2, : len(raw)]
            warm.copy_(
                raw + _NUDGE * warm * torch.linspace(0, 1, len(warm), device=x.device)[:, None]
            )
        return x

    def _durations(self) -> np.ndarray:
        return np.array(self.pulse.durations.tolist())

    def _enter(self, index: int, x: Tensor, iteration: int, scales: dict[str, float]) -> Progress:
        stage, (objective, optimizer) = self.stages[index], self._tools(index, scales)
        if stage.entrants is not None and len(x) > stage.entrants:
            x = x[objective.values(x).nan_to_num(torch.inf).argsort(stable=True)[: stage.entrants]]
        return Progress(index, Race.begin(objective, optimizer, x, stage.rules), iteration, scales)

    def current(self) -> Progress:
        """The progress so far, starting the first stage if need be."""
        if self.progress is None:
            self.progress = self._enter(0, self._starting_points(), 0, self.limits)
        return self.progress

    @property
    def stage(self) -> Stage:
        """The present stage."""
        return self.stages[self.current().stage]

    @property
    def finished(self) -> bool:
        """Whether the last stage is over."""
        return self.current().race.over and self.current().stage == len(self.stages) - 1

    def advance(self) -> None:
        """One iteration, or the start of the next stage."""
        now = self.current()
        if not now.race.over:
            race = now.race.advanced(*self._tools(now.stage, now.scales), self.stage.rules)
            self.progress = replace(now, race=race, iteration=now.iteration + 1)
        elif not self.finished:
            scales = now.scales
            if self.stage.pull and not self.stages[now.stage + 1].pull:
                reached = Simulator(self.problem, self.waveform()).scales
                scales = {family: reached[family] for family in scales}
            x, cost = now.race.standings()
            if not self.stages[
                now.stage + 1
            ].rules.iterations:  # it only chooses, among those that tie here
                x = x[cost <= cost[0].clamp(min=self.settings.tolerance)]
            self.progress = self._enter(now.stage + 1, x, now.iteration + 1, scales)

    def best(self) -> Tensor:
        """The best restart's variables, (1, variables)."""
        return self.current().race.standings()[0][:1]

    @torch.no_grad()
    def best_costs(self) -> dict[str, float]:
        """The best restart's unweighted costs by name, and their weighted `total`."""
        objective, _ = self._tools(self.current().stage, self.current().scales)
        costs = objective.costs(self.best())
        return {
            name: float(cost) for name, cost in (costs | {"total": objective.total(costs)}).items()
        }

    @torch.no_grad()
    def waveform(self) -> Waveform:
        """The best restart in physical units."""
        x, system = self.best(), self.problem.system
        inputs = self.variables.candidates(x).amplitudes[0].cpu().numpy() * system.limits
        inputs.imag *= [control.has_y for control in system.controls]
        nominal = {family: float(value) for family, value in self.variables.nominal(x).items()}
        return Waveform.for_system(system, self._durations(), inputs, nominal)

    def state(self) -> dict[str, Any]:
        """The progress as tensors and plain values."""
        if self.progress is None:
            return {}
        race = self.progress.race
        return vars(self.progress) | {"race": {f.name: getattr(race, f.name) for f in fields(race)}}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up the progress from `state`, on the pulse's present device."""

        def moved(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: moved(v) for name, v in value.items()}
            return value.to(self.pulse.raw.device) if isinstance(value, Tensor) else value

        self._built = None
        self.progress = None
        if state:
            self.progress = Progress(
                state["stage"], Race(**moved(state["race"])), state["iteration"], state["scales"]
            )
