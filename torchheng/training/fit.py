"""Lightning's trainer, set up for one design in one run folder."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment

from torchheng.errors import InputError
from torchheng.runs.board import Board
from torchheng.runs.folder import load_checkpoint
from torchheng.runs.record import CHECKPOINT
from torchheng.training.callbacks import Checkpoints, Display, Logging
from torchheng.training.module import PulseDesign


@contextmanager
def _quiet() -> Iterator[None]:
    """Lightning's notes on data loaders and accelerators do not apply here."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def fit(
    module: PulseDesign, folder: Path, device: torch.device, progress: bool
) -> tuple[Board, int]:
    """Train from the folder's checkpoint, if it has one. Returns its events file and the last iteration."""
    design = module._design
    if checkpoint := load_checkpoint(folder):
        try:
            module.load_state_dict(checkpoint["state_dict"])
        except (KeyError, TypeError, RuntimeError) as error:
            raise InputError(
                "the checkpoint does not fit this pulse", place=str(folder / CHECKPOINT)
            ) from error
    board = Board(folder, design.progress.iteration + 1 if design.progress else 0)
    board.hyperparameters(design.config.to_dict())
    with _quiet():
        Trainer(
            accelerator=device.type,
            devices=[device.index or 0] if device.type == "cuda" else 1,
            plugins=[LightningEnvironment()],  # or else Lightning takes over inside a Slurm job
            callbacks=[
                Logging(board, design),
                Checkpoints(folder),
                *([Display(design)] if progress else []),
            ],
            max_epochs=1,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        ).fit(module)
    return board, design.current().iteration
