"""The checkpoint file of a run folder."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from torchheng.errors import InputError
from torchheng.storage import write_file

CHECKPOINT = "checkpoint.pt"
_FORMAT = 1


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
        reason = "the checkpoint is damaged; delete it to start again"
        raise InputError(reason, place=str(path)) from error
    if state.get("format") != _FORMAT:
        reason = f"expected checkpoint format {_FORMAT}; a later one needs a newer torchheng"
        raise InputError(reason, place=str(path))
    return state
