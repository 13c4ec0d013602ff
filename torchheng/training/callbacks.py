"""What happens between training steps: TensorBoard, checkpoints and the progress display."""

from pathlib import Path
from time import monotonic
from typing import Any

from lightning.pytorch import Callback
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from torchheng.evaluation.simulator import Simulator
from torchheng.figures import landscapes, pulse
from torchheng.figures.canvas import png
from torchheng.runs.board import Board
from torchheng.runs.folder import save_checkpoint
from torchheng.system import sampling
from torchheng.training.design import Design

_CHECKPOINT_SECONDS = 2.0
_FIGURE_SECONDS = 15.0


class _Allowance:
    """Lets a chore take a share of the time, however long it lasts. It is first due after `wait` seconds."""

    def __init__(self, share: float, least: float = 0.0, wait: float = 0.0) -> None:
        self.share, self.least, self.next = share, least, monotonic() + wait

    def run(self, chore: Any, *arguments: Any) -> None:
        if (start := monotonic()) >= self.next:
            chore(*arguments)
            self.next = start + max((monotonic() - start) / self.share, self.least)


class Logging(Callback):
    """Costs at every step; exact infidelities and figures as often as a few percent of the time allows."""

    def __init__(self, board: Board, design: Design) -> None:
        self.board, self.design = board, design
        self._scores, self._figures = _Allowance(0.05), _Allowance(0.05, wait=_FIGURE_SECONDS)

    def on_train_batch_end(self, trainer: Any, module: Any, *_: Any) -> None:
        step = self.design.current().iteration
        self.board.scalars(module.metrics | {"stage": self.design.current().stage}, step)
        self._score(step) if self.design.current().race.over else self._scores.run(
            self._score, step
        )
        if not self.design.finished:  # the report's own figures follow
            self._figures.run(self._draw, step)

    def _simulator(self) -> Simulator:
        return Simulator(self.design.problem, self.design.waveform())

    def _score(self, step: int) -> None:
        simulator = self._simulator()
        system, duration, most = simulator.system, simulator.duration, simulator.affordable(64)
        mean, box = (
            sampling.expectation(system, duration, 3, most),
            sampling.box(system, duration, 2.0, most),
        )
        values = {
            "infidelity/mean": float(mean.weights @ simulator.infidelities(mean.values)),
            "infidelity/worst": float(simulator.infidelities(box.values).max()),
        }
        self.board.scalars(
            values | {f"scale/{family}": s for family, s in simulator.scales.items()}, step
        )
        if thumbnail := landscapes.landscape_thumbnail(simulator):
            self.board.images({"landscape_evolving": thumbnail}, step)

    def _draw(self, step: int) -> None:
        simulator = self._simulator()
        plane = landscapes.landscape_figure(simulator)
        figures: dict[str, Any] = (
            {"landscape": plane} if plane else {"slices": landscapes.slices_figure({"": simulator})}
        )
        figures |= {
            "pulse": pulse.pulse_figure(simulator),
            "toggling_frame": pulse.frame_figure(simulator),
        }
        self.board.images({name: png(figure) for name, figure in figures.items() if figure}, step)


class Checkpoints(Callback):
    """A checkpoint every few seconds, at the end, and on the way out of an interruption."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._allowance = folder, _Allowance(0.03, _CHECKPOINT_SECONDS)

    def _save(self, module: Any) -> None:
        save_checkpoint(self.folder, {"state_dict": module.state_dict()})

    def on_train_batch_end(self, trainer: Any, module: Any, *_: Any) -> None:
        self._allowance.run(self._save, module)

    def on_train_end(self, trainer: Any, module: Any) -> None:
        self._save(module)

    def on_exception(self, trainer: Any, module: Any, exception: BaseException) -> None:
        if isinstance(exception, SystemExit):
            self._save(module)


class Display(Callback):
    """A bar on a terminal, and a line for each finished stage, on standard error."""

    def __init__(self, design: Design) -> None:
        console = Console(stderr=True, highlight=False)
        columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
        self.design, self.bar = (
            design,
            Progress(*columns, console=console, transient=True, disable=not console.is_terminal),
        )
        self.task, self._printed = self.bar.add_task("starting"), monotonic()

    def on_train_start(self, *_: Any) -> None:
        self.bar.start()

    def on_train_batch_end(self, trainer: Any, module: Any, *_: Any) -> None:
        stage, race = self.design.stage, self.design.current().race
        text = f"{stage.name}: cost {module.metrics['cost/total']:.2e} after {race.iteration} iterations"
        self.bar.update(
            self.task, description=text, completed=race.iteration, total=stage.rules.iterations + 1
        )
        if race.over or (self.bar.disable and monotonic() > self._printed + 15):
            self.bar.console.print(text)
            self._printed = monotonic()

    def on_train_end(self, *_: Any) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()
