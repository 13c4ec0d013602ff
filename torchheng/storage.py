"""Atomic writes: a reader sees the old file or the new one, never part of either."""

import json
import os
from pathlib import Path
from typing import Any

from torchheng.errors import InputError

PARTIAL = ".partial"


def write_file(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step. A full disk or a missing folder raises `InputError` and leaves it as it was."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        try:
            with scratch.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write this file: {error.strerror or error}", place=str(path)
        ) from error


def write_json(path: Path, data: Any) -> None:
    """Write strict JSON atomically."""
    write_file(path, json.dumps(data, indent=1, allow_nan=False) + "\n")


def make_folder(path: Path) -> Path:
    """Create a folder and its parents, if they are missing."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot create this folder: {error.strerror or error}", place=str(path)
        ) from error
    return path
