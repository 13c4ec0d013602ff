"""Lightning's trainer, set up for one design in one run folder."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import SingleDeviceStrategy

from torchheng.errors import InputError
from torchheng.training.board import Board
from torchheng.training.callbacks import Checkpoints, Display, Logging
from torchheng.training.checkpoint import CHECKPOINT, load_checkpoint
from torchheng.training.design import Design
from torchheng.training.module import DesignModule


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


def _resume(module: DesignModule, folder: Path) -> None:
    checkpoint = load_checkpoint(folder)
    if checkpoint is None:
        return
    try:
        module.load_state_dict(checkpoint["state_dict"])
    except (KeyError, IndexError, TypeError, RuntimeError) as error:
        reason = "the checkpoint does not fit this pulse"
        raise InputError(reason, place=str(folder / CHECKPOINT)) from error


def fit(
    design: Design,
    folder: Path,
    device: torch.device,
    hyperparameters: Mapping[str, Any],
    progress: bool = False,
) -> Board:
    """Finish a design, from the folder's checkpoint if it has one. Returns its events file."""
    module = DesignModule(design)
    _resume(module, folder)
    board = Board(folder, design.iteration + 1 if design.progress else 0)
    board.hyperparameters(hyperparameters)
    callbacks: list[Callback] = [Logging(board, design), Checkpoints(folder)]
    if progress:
        callbacks.append(Display(design))
    with _quiet():
        trainer = Trainer(
            accelerator=device.type,
            devices=[device.index or 0] if device.type == "cuda" else 1,
            strategy=SingleDeviceStrategy(device),
            plugins=[LightningEnvironment()],  # or else Lightning takes over inside a Slurm job
            callbacks=callbacks,
            max_epochs=1,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(module)
    return board
