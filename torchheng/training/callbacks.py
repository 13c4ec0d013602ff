"""What happens between training steps: TensorBoard, checkpoints and the progress display."""

from collections.abc import Callable, Mapping
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from lightning.pytorch import Callback
from lightning.pytorch.utilities import move_data_to_device
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from torchheng.evaluation.simulator import Simulator
from torchheng.figures import landscapes, pulse
from torchheng.figures.canvas import png
from torchheng.figures.goals import GoalView, goal_views
from torchheng.system import sampling
from torchheng.training.board import Board, logarithm
from torchheng.training.checkpoint import save_checkpoint
from torchheng.training.design import Design

# The shares of the time that each chore may take. Together they slow training by about a tenth.
_SCORE_SHARE = 0.05
_FIGURE_SHARE = 0.05
_CHECKPOINT_SHARE = 0.03
# A kill loses at least this much work; writing more often would only wear the disk.
_CHECKPOINT_SECONDS = 2.0
# A shorter run gets no figures until its report. Without a terminal, a line is printed this often.
_PATIENCE_SECONDS = 15.0
# A logged infidelity only has to show the trend, so few members serve.
_LOGGED_MEMBERS = 64


class _Allowance:
    """Lets a chore take a share of the time, however long it lasts.

    It is first due after `wait` seconds, and then at most every `least` seconds.
    """

    def __init__(self, share: float, least: float = 0.0, wait: float = 0.0) -> None:
        self.share = share
        self.least = least
        self.due = monotonic() + wait

    def run(self, chore: Callable[..., None], *arguments: Any) -> None:
        start = monotonic()
        if start < self.due:
            return
        chore(*arguments)
        taken = monotonic() - start
        self.due = start + max(taken / self.share, self.least)


class Logging(Callback):
    """The cost of every iteration. Exact infidelities and figures as their allowance lets them."""

    def __init__(self, board: Board, design: Design) -> None:
        self.board = board
        self.design = design
        self._scores = _Allowance(_SCORE_SHARE)
        self._figures = _Allowance(_FIGURE_SHARE, wait=_PATIENCE_SECONDS)

    def on_train_batch_end(self, trainer: Any, module: Any, *_: Any) -> None:
        step = self.design.iteration
        self._costs(module.curves)
        if self.design.finished:
            self._score(step)
        else:
            self._scores.run(self._score, step)
        if not self.design.finished:  # the report's own figures follow
            self._figures.run(self._draw, step)

    def _costs(self, curves: Mapping[int, Mapping[str, float]]) -> None:
        """Each stage also gets a chart of its own, in which even a short one fills the axis."""
        index = self.design.stage_index
        own_chart = f"log10_stage/{index}_{self.design.stage.name}"
        by_step = {}
        for step, costs in curves.items():
            by_step[step] = dict(costs)
            if costs["cost/total"] >= 0:
                by_step[step][own_chart] = logarithm(costs["cost/total"])
        for step in (min(curves), max(curves)):
            by_step[step]["stage"] = index
        self.board.curves(by_step)

    def _views(self) -> list[GoalView]:
        return goal_views(self.design.trained_problem, self.design.waveform(), audited=False)

    def _score(self, step: int) -> None:
        simulators = [view.simulator for view in self._views()]
        means, worsts = zip(*map(_rough_infidelities, simulators), strict=True)
        weights = [simulator.goal.weight for simulator in simulators]
        values = {"infidelity/mean": float(np.dot(weights, means)), "infidelity/worst": max(worsts)}
        for simulator in simulators:
            values |= {f"scale/{family}": scale for family, scale in simulator.scales.items()}
        self.board.scalars(values, step)
        if thumbnail := landscapes.landscape_thumbnail(simulators[0]):
            self.board.images({"landscape_evolving": thumbnail}, step)

    def _draw(self, step: int) -> None:
        views = self._views()
        simulator = views[0].simulator
        figures = {"landscape": landscapes.landscape_figure(simulator) if len(views) == 1 else None}
        if not figures["landscape"]:
            figures["slices"] = landscapes.slices_figure({"": views})
        figures["pulse"] = pulse.pulse_figure(simulator)
        figures["toggling_frame"] = pulse.frame_figure(simulator)
        self.board.images({name: png(figure) for name, figure in figures.items() if figure}, step)


def _rough_infidelities(simulator: Simulator) -> tuple[float, float]:
    """One goal's mean and worst, on few members."""
    most = simulator.affordable(_LOGGED_MEMBERS)
    mean = sampling.expectation(simulator.system, simulator.duration, least=3, most=most)
    box = sampling.box(simulator.system, simulator.duration, density=2.0, most=most)
    worst = float(simulator.infidelities(box.values).max())
    return float(mean.weights @ simulator.infidelities(mean.values)), worst


class Checkpoints(Callback):
    """A checkpoint every few seconds, at the end, and on the way out of an interruption."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._allowance = _Allowance(_CHECKPOINT_SHARE, _CHECKPOINT_SECONDS)

    def _save(self, module: Any) -> None:
        # A checkpoint names no device, so that it also opens on a machine without that one.
        state = move_data_to_device(module.state_dict(), "cpu")
        save_checkpoint(self.folder, {"state_dict": state})

    def on_train_batch_end(self, trainer: Any, module: Any, *_: Any) -> None:
        self._allowance.run(self._save, module)

    def on_train_end(self, trainer: Any, module: Any) -> None:
        self._save(module)

    def on_exception(self, trainer: Any, module: Any, exception: BaseException) -> None:
        if isinstance(exception, SystemExit):  # a signal; see `exit_on_signals`
            self._save(module)


class Display(Callback):
    """A bar on a terminal, and a line for each finished stage, on standard error."""

    def __init__(self, design: Design) -> None:
        self.design = design
        console = Console(stderr=True, highlight=False)
        self.bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        self.task = self.bar.add_task("starting")
        self._last_line = monotonic()
        self._printed: int | None = None  # the iteration of that line

    def on_train_start(self, *_: Any) -> None:
        self.bar.start()

    def on_train_batch_end(self, trainer: Any, module: Any, *_: Any) -> None:
        stage = self.design.stage
        done = self.design.stage_iteration
        dims = self.design.trained_problem.system.dims
        levels = f" on {list(dims)} levels" if dims != self.design.problem.system.dims else ""
        iterations = "1 iteration" if done == 1 else f"{done} iterations"
        text = f"{stage.name}{levels}: cost {module.metrics['cost/total']:.2e} after {iterations}"
        total = stage.stopping.iterations + 1
        self.bar.update(self.task, description=text, completed=done, total=total)
        long_silent = self.bar.disable and monotonic() > self._last_line + _PATIENCE_SECONDS
        # A step that only finds the last stage to be enough would repeat that stage's line.
        if (self.design.stage_is_over or long_silent) and self.design.iteration != self._printed:
            self.bar.console.print(text)
            self._printed = self.design.iteration
            self._last_line = monotonic()

    def on_train_end(self, *_: Any) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()
