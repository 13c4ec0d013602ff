"""Pulse design as a Lightning module."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from torchheng.achievability.verdict import Verdict, assess
from torchheng.config.config import Config
from torchheng.config.sources import starting_pulse
from torchheng.objectives.build import Costs
from torchheng.pulses import Pulse
from torchheng.system.waveform import Waveform
from torchheng.training.design import Design

_ITERATIONS_PER_STEP = 10


class _ClosureOnly(torch.optim.Optimizer):
    """The design moves the pulse itself. Stepping through this keeps Lightning's `global_step` in time."""

    def step(self, closure: Any = None) -> Any:
        return closure()


class PulseDesign(LightningModule):
    """Trains a pulse for a config. It brings its own data loader, and stops the trainer when it is done.

    One training step is up to ten iterations. `pulse` replaces the config's own, `costs` add to the
    objective, and `start` replaces `pulse.start`. A `verdict` from `check` spares repeating it.
    """

    def __init__(
        self,
        config: Config,
        *,
        pulse: Pulse | None = None,
        costs: Costs | None = None,
        start: Waveform | None = None,
        verdict: Verdict | None = None,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        with config.located():
            self.pulse = config.pulse() if pulse is None else pulse
            limits = {
                term.family: 1.0 for term in config.problem.target.effective if term.scale is None
            }
            if limits and (found := (verdict or assess(config.problem)).scale_range):
                limits = dict.fromkeys(limits, found[1])
            self._design = Design(
                config, self.pulse, costs or {}, limits, start or starting_pulse(config)
            )
        self.metrics: dict[str, float] = {}
        """The best restart's costs after the last step."""

    def forward(self) -> Tensor:
        """The amplitudes of every restart; after training, the first is the best."""
        return self.pulse()

    def waveform(self) -> Waveform:
        """The best pulse so far, in physical units."""
        return self._design.waveform()

    def train_dataloader(self) -> Iterator[int]:
        return count()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return _ClosureOnly([self.pulse.raw], {})

    def training_step(self, batch: int, batch_idx: int) -> None:
        optimizer: Any = self.optimizers()
        optimizer.step(closure=self._advance)
        design = self._design
        self.metrics = {f"cost/{name}": value for name, value in design.best_costs().items()}
        if self.logger:
            self.logger.log_metrics(self.metrics, design.current().iteration)
        self.trainer.should_stop |= design.finished

    def _advance(self) -> None:
        for _ in range(_ITERATIONS_PER_STEP):
            self._design.advance()
            if self._design.current().race.over:
                break
        best = self._design.current().race.standings()[0][:, : self.pulse.raw.shape[1]]
        self.pulse.raw.data[: len(best)] = best

    def get_extra_state(self) -> dict[str, Any]:
        return self._design.state()

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self._design.restore(state)

    def on_train_start(self) -> None:
        self._design.restore(self._design.state())  # onto the trainer's device
