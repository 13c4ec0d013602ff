"""The content of a run folder: its checkpoint, its pulse and its report."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from torchheng.config.config import Config
from torchheng.errors import InputError
from torchheng.evaluation.report import Report, evaluate
from torchheng.figures.page import draw, write_report
from torchheng.formats import native
from torchheng.runs.board import Board
from torchheng.runs.record import CHECKPOINT, claim
from torchheng.storage import write_file
from torchheng.system.waveform import Waveform

_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run."""

    folder: Path
    config: Config
    waveform: Waveform
    report: Report


def save_checkpoint(folder: Path, state: Mapping[str, Any]) -> None:
    """Write tensors and plain values atomically."""
    stream = io.BytesIO()
    torch.save({"format": _FORMAT, **state}, stream)
    write_file(folder / CHECKPOINT, stream.getvalue())


def load_checkpoint(folder: Path) -> dict[str, Any] | None:
    """The checkpoint, if there is one. Loading runs no code."""
    path = folder / CHECKPOINT
    if not path.exists():
        return None
    try:
        state = dict(torch.load(path, map_location="cpu", weights_only=True))
    except Exception as error:  # the unpickler and the archive reader raise many kinds
        raise InputError(
            "the checkpoint is damaged; delete it to start again", place=str(path)
        ) from error
    if state.get("format") != _FORMAT:
        raise InputError(
            f"expected checkpoint format {_FORMAT}; a later one needs a newer torchheng",
            place=str(path),
        )
    return state


def is_finished(folder: Path) -> bool:
    """Whether the folder holds a finished run."""
    return (folder / "report.json").is_file()


def scored_run(folder: Path, config: Config, waveform: Waveform) -> Run:
    """The result object of a run."""
    return Run(
        folder,
        config,
        waveform,
        evaluate(config.problem, waveform, config.settings.evaluation.samples),
    )


def finish(folder: Path, config: Config, waveform: Waveform, board: Board, step: int) -> Run:
    """Save the pulse first, so that nothing after it can lose it; then score it and write the report."""
    write_file(folder / "pulse.json", native.write_json(waveform))
    run, images = scored_run(folder, config, waveform), draw(config, waveform)
    board.images(images, step)
    board.score(run.report, step)
    write_report(folder, config, waveform, run.report, images)
    return run


def record_score(folder: Path, config: Config, waveform: Waveform) -> Run:
    """A run folder for a pulse that was made elsewhere."""
    with config.located(), claim(folder, config, "evaluate", resume=False):
        return finish(folder, config, waveform, Board(folder), 0)
