"""A design as a Lightning module."""

from collections.abc import Iterator
from itertools import count
from typing import Any

from lightning.pytorch import LightningModule
from torch import Tensor
from torch.optim import Optimizer

from torchheng.system.waveform import Waveform
from torchheng.training.board import with_logarithms
from torchheng.training.design import Design


class DesignModule(LightningModule):
    """Each training step steps the optimiser of the design's present stage."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.pulse = design.pulse
        self._design = design
        self.metrics: dict[str, float] = {}
        """The best restart's costs after the last step."""
        self.curves: dict[int, dict[str, float]] = {}
        """By iteration, what the last step has to log: each total cost, and at last `metrics`."""

    def forward(self) -> Tensor:
        """The amplitudes of every restart. After training, the first is the best."""
        return self.pulse()

    def waveform(self) -> Waveform:
        """The best pulse so far, in physical units."""
        return self._design.waveform()

    def train_dataloader(self) -> Iterator[int]:
        """There is no data, so the batches only count the steps."""
        return count()

    def configure_optimizers(self) -> list[Optimizer]:
        # By now the pulse is on the trainer's device, and the progress so far must follow it.
        self._design.restore(self._design.state())
        return list(self._design.optimizers)

    def training_step(self, batch: int, batch_idx: int) -> None:
        design = self._design
        stage = design.optimizers.index(design.optimizer())
        # Lightning's wrappers keep its `global_step`. A single one does not come in a list.
        wrappers: Any = self.optimizers()
        wrapper = wrappers[stage] if isinstance(wrappers, list) else wrappers
        wrapper.step()
        self.metrics = {f"cost/{name}": value for name, value in design.best_costs().items()}
        self.curves = self._totals() | {design.iteration: self.metrics}
        if self.logger:
            for iteration, values in self.curves.items():
                self.logger.log_metrics(with_logarithms(values), iteration)
        self.trainer.should_stop |= design.finished

    def _totals(self) -> dict[int, dict[str, float]]:
        """The total cost after each iteration of the last step, and at the start of a stage."""
        design = self._design
        history = design.optimizers[design.stage_index].history
        earlier = design.iteration - design.stage_iteration
        begun_at = min(history)
        return {
            earlier + iteration: {"cost/total": float(cost)}
            for iteration, cost in history.items()
            if iteration > begun_at or iteration == 0  # any other start ended the step before
        }

    def get_extra_state(self) -> dict[str, Any]:
        return self._design.state()

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self._design.restore(state)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # The design's own state restores the optimisers, and it is all that format 1 promises.
        checkpoint["optimizer_states"] = []
