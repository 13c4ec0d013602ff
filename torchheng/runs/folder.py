"""The content of a finished run folder: its pulse and its report."""

from dataclasses import dataclass
from pathlib import Path

from torchheng.config.config import Config
from torchheng.evaluation.report import Report, evaluate, scored
from torchheng.figures.page import draw, write_report
from torchheng.formats import native
from torchheng.runs.record import claim
from torchheng.storage import write_file
from torchheng.system.waveform import Waveform
from torchheng.training.board import Board


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run, as `train` and `search` give it.

    Attributes:
        folder: It holds config.yaml, pulse.json, report.json, report.html and the figures.
        config: What was asked.
        waveform: The best pulse, in physical units.
        report: Its score by exact simulation.

    Example:
        >>> import torchheng
        >>> plain = {"target.order": None, "training": {"restarts": 2, "finetune": 0}}
        >>> run = torchheng.train(torchheng.load_config("hadamard", plain), "plain")
        >>> (run.folder / "pulse.json").is_file(), run.waveform.durations.shape
        (True, (35,))
    """

    folder: Path
    config: Config
    waveform: Waveform
    report: Report


def is_finished(folder: Path) -> bool:
    """Whether the folder holds a finished run."""
    return (folder / "report.json").is_file()


def scored_run(folder: Path, config: Config, waveform: Waveform) -> Run:
    """The result object of a run."""
    report = evaluate(config.problem, waveform, config.settings.evaluation.samples, config.watch)
    return Run(folder, config, waveform, report)


def finish(folder: Path, config: Config, waveform: Waveform, board: Board, step: int) -> Run:
    """Save the pulse first, so that nothing after can lose it. Then score it and report."""
    write_file(folder / "pulse.json", native.write_json(waveform))
    samples = config.settings.evaluation.samples
    report, simulators = scored(config.problem, waveform, samples, config.watch)
    run = Run(folder, config, waveform, report)
    images = draw(config.problem, simulators, config.watch)
    board.images(images, step)
    board.score(run.report, step)
    name = config.settings.name
    write_report(folder, name, config.as_written(), config.problem, waveform, run.report, images)
    return run


def record_score(folder: Path, config: Config, waveform: Waveform) -> Run:
    """A run folder for a pulse that was made elsewhere."""
    with config.located(), claim(folder, config, "evaluate", resume=False):
        return finish(folder, config, waveform, Board(folder), 0)
