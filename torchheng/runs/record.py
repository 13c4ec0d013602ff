"""Whose folder it is: one process at a time, one config, and no result overwritten."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from torchheng.config.config import Config, load_config
from torchheng.errors import InputError
from torchheng.formats import native
from torchheng.formats.text import decode, file_name, read_bytes
from torchheng.storage import PARTIAL, make_folder, write_json

CHECKPOINT = "checkpoint.pt"
_RECORD = "run.json"
_FORMAT = 1
_RESULTS = (
    "report.json",
    "report.html",
    "pulse.json",
    "pulse.png",
    "sequence.txt",
    CHECKPOINT,
    "config.yaml",
    "sweep.csv",
)
_SWEEP_RESULTS = ("best", "summary", "points", "sweep.png")
_MAY_CHANGE = ("training.device", "sweep.")  # on resuming


def flatten(node: Any, key: str = "") -> dict[str, Any]:
    """Nested settings by dotted key, with lists as text."""
    if not isinstance(node, Mapping):
        return {key: node if isinstance(node, bool | int | float | str) else str(node)}
    return {
        k: v
        for name, child in node.items()
        for k, v in flatten(child, f"{key}.{name}" if key else name).items()
    }


def default_folder(config: Config, kind: str, resume: bool) -> Path:
    """A new folder under logs/, or to resume, the latest one of this name and kind."""
    stem = file_name(config.settings.name) + ("" if kind == "train" else f"-{kind}")
    if resume:
        if not (found := sorted(Path("logs").glob(f"{stem}-[0-9]*[0-9]/{_RECORD}"))):
            raise InputError(f"there is no run logs/{stem}-… to resume; give its folder with --out")
        return max(found, key=lambda path: path.stat().st_mtime_ns).parent
    stem = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
    for number in count(1):
        folder = make_folder(Path("logs")) / (stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
    return folder


def _record(folder: Path) -> dict[str, Any]:
    path = folder / _RECORD
    return (
        native.parse_json(decode(read_bytes(path), str(path)), str(path))
        if os.path.isfile(path)
        else {}
    )


def _require_same(folder: Path, config: Config, record: Mapping[str, Any]) -> None:
    saved = load_config(folder).to_dict()
    old, new = (
        flatten(saved | _record(folder)),
        flatten(config.to_dict() | json.loads(json.dumps(record))),
    )
    for key in {**new, **old}:
        if old.get(key) != new.get(key) and not key.startswith(_MAY_CHANGE):
            change = f"it was {old.get(key, 'not set')}, and is now {new.get(key, 'not set')}"
            raise InputError(
                f"the config has changed since this run began: {change}; use a new folder",
                key,
                str(folder),
            )


@contextmanager
def claim(
    folder: Path, config: Config, kind: str, resume: bool, python: Mapping[str, Any] | None = None
) -> Iterator[None]:
    """Hold a folder for one run. `python` names the parts that came from code, which the config cannot hold."""
    parts = {
        "hardware": [type(model).__name__ for model in config.added_hardware],
        **(python or {}),
    }
    record = {
        "format": _FORMAT,
        "command": kind,
        "python": {name: value for name, value in parts.items() if value},
    }
    lock = FileLock(make_folder(folder) / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError("another process is using this folder", place=str(folder)) from None
    except OSError as error:
        raise InputError(
            f"cannot write to this folder: {error.strerror or error}", place=str(folder)
        ) from error
    try:
        ours = (folder / _RECORD).is_file()
        taken = [
            name
            for name in (*_RESULTS, *_SWEEP_RESULTS * (kind == "sweep"))
            if (folder / name).exists()
        ]
        if taken and not (resume and ours):
            state = (
                "a finished run"
                if "report.json" in taken
                else "an unfinished run"
                if ours
                else taken[0]
            )
            raise InputError(
                f"the folder holds {state}; use another{', or add --resume' * ours}",
                place=str(folder),
            )
        if taken:
            _require_same(folder, config, record)
        else:
            write_json(folder / _RECORD, record)
            config.save(folder)
        for leftover in folder.glob(f".*{PARTIAL}"):
            leftover.unlink()
        yield
    finally:
        lock.release()


def open_config(source: str | Path, overrides: list[str]) -> Config:
    """`load_config`, refusing a run whose hardware came from Python, since its config alone would score it wrongly."""
    folder = Path(source).parent if Path(source).name == "config.yaml" else Path(source)
    if models := _record(folder).get("python", {}).get("hardware"):
        reason = f"this run used the hardware {', '.join(models)} from Python; use Config.with_hardware there"
        raise InputError(reason, place=str(source))
    return load_config(source, overrides)
