"""Atomic writes: a reader sees the old file or the new one, never part of either."""

import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torchheng.errors import InputError

PARTIAL = ".partial"
"""The ending of a file that is still being written."""

# Seconds, about five in all. Windows refuses to replace a file while another program has it open,
# as a virus scanner, an indexer or a sync client does for a moment after each write.
_WAITS = [0.01 * 2**doublings for doublings in range(9)]


def write_file(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step. Text is written as UTF-8.

    A full disk or a missing folder raises `InputError`, and leaves the file as it was.
    """
    try:
        _write_and_rename(path, content)
    except OSError as error:
        reason = f"cannot write this file: {error.strerror or error}"
        raise InputError(reason, place=str(path)) from error


def _write_and_rename(path: Path, content: str | bytes) -> None:
    # Beside the target, since a rename is only atomic within one file system. The process id
    # keeps two writers of one file apart.
    scratch = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            # The content must reach the disk before the name does, or a crash leaves it empty.
            file.flush()
            os.fsync(file.fileno())
        _replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def _replace(source: Path, target: Path) -> None:
    for seconds in _WAITS:
        try:
            os.replace(source, target)
            return
        except PermissionError:
            time.sleep(seconds)
    try:
        os.replace(source, target)
    except PermissionError as error:
        advice = "close any program that has it open, and check that it is not read-only"
        raise PermissionError(f"{error.strerror or error}; {advice}") from error


def write_json(path: Path, data: Any) -> None:
    """Write strict JSON, which has no NaN or infinity, atomically."""
    text = json.dumps(data, indent=1, allow_nan=False)
    write_file(path, text + "\n")


def make_folder(path: Path) -> Path:
    """Create a folder and its parents, if they are missing, and return it."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = f"cannot create this folder: {error.strerror or error}"
        raise InputError(reason, place=str(path)) from error
    return path


def flatten(node: Any, key: str = "") -> dict[str, Any]:
    """Nested settings by dotted key below `key`, with lists and None as text."""
    if isinstance(node, bool | int | float | str):
        return {key: node}
    if not isinstance(node, Mapping):
        return {key: str(node)}
    leaves: dict[str, Any] = {}
    for name, child in node.items():
        child_key = f"{key}.{name}" if key else name
        leaves |= flatten(child, child_key)
    return leaves
