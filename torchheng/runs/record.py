"""Whose folder it is: one process at a time, one config, and no result overwritten."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from torchheng.config.config import Config, load_config
from torchheng.config.python_hardware import MissingHardware, are_same, hardware_fingerprint
from torchheng.errors import InputError
from torchheng.formats import native
from torchheng.formats.text import decode, file_name, read_bytes
from torchheng.runs.lock import locked
from torchheng.storage import PARTIAL, flatten, make_folder, write_json
from torchheng.training.checkpoint import CHECKPOINT

_RECORD = "run.json"
_FORMAT = 1  # of run.json; a change to what it stores raises this

# What a run writes. A folder that holds any of these is taken.
_RESULTS = (
    "report.json",
    "report.html",
    "pulse.json",
    "pulse.png",
    "sequence.txt",
    "shape.txt",
    CHECKPOINT,
    "config.yaml",
    "sweep.csv",
)
_SWEEP_RESULTS = ("best", "summary", "points", "sweep.png")

# The keys that may change on resuming: a run may move to another device, and a grid may grow.
# Fingerprints are compared apart, up to rounding.
_MAY_CHANGE = ("training.device", "sweep.", "fingerprints.")
# A folder has the defaults of its day filled in, where the user's own config has today's.
_NEW_DEFAULTS = (("training.optimizer", "lm", "auto"), ("training.ensemble", 160, None))


def _latest_folder(stem: str, kind: str) -> Path:
    # The whole time stamp must follow the stem, or `name` would also find `name-2`.
    stamped = re.compile(re.escape(stem) + r"-[0-9]{8}-[0-9]{6}(-[0-9]+)?")
    records = []
    for path in sorted(Path("logs").glob(f"*/{_RECORD}")):
        # The sweep of `name` and a run of `name-sweep` share a stem.
        if stamped.fullmatch(path.parent.name) and _read_record(path.parent).get("command") == kind:
            records.append(path)
    if not records:
        raise InputError(f"there is no run logs/{stem}-… to resume; give its folder with --out")
    latest = max(records, key=lambda path: path.stat().st_mtime_ns)
    return latest.parent


def _new_folder(stem: str) -> Path:
    stamped = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
    logs = make_folder(Path("logs"))
    folder = logs / stamped
    number = 1
    while True:
        # mkdir is atomic, so runs that start in the same second each get their own folder.
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            number += 1
            folder = logs / f"{stamped}-{number}"


def default_folder(config: Config, kind: str, resume: bool) -> Path:
    """A new folder under logs/, or to resume, the latest one of this config's name and `kind`.

    `kind` is the command, such as "train" or "sweep".
    """
    stem = file_name(config.settings.name)
    if kind != "train":
        stem += f"-{kind}"
    return _latest_folder(stem, kind) if resume else _new_folder(stem)


def _read_record(folder: Path) -> dict[str, Any]:
    """The content of run.json, or nothing if there is none."""
    path = folder / _RECORD
    if not os.path.isfile(path):
        return {}
    text = decode(read_bytes(path), str(path))
    return native.parse_json(text, str(path))


def _new_record(config: Config, kind: str, python: Mapping[str, Any] | None) -> dict[str, Any]:
    """The content of run.json for a run that begins."""
    parts = dict(python or {})
    fingerprints = dict(parts.pop("fingerprints", {}))
    if models := config.added_hardware:
        parts["hardware"] = [type(model).__name__ for model in models]
        fingerprints["hardware"] = hardware_fingerprint(models, config.problem.system)
    used_parts = {name: value for name, value in parts.items() if value}
    return {"format": _FORMAT, "command": kind, "python": used_parts, "fingerprints": fingerprints}


def _require_same(folder: Path, config: Config, record: Mapping[str, Any]) -> None:
    """Refuse to resume with another config or record than the run began with."""
    saved_config = load_config(folder).to_dict()
    saved_record = _read_record(folder)
    old = flatten(saved_config | saved_record)
    # The saved record has been through JSON, which turns tuples into lists.
    record_as_saved = json.loads(json.dumps(record))
    new = flatten(config.to_dict() | record_as_saved)
    for key in new | old:
        if old.get(key) == new.get(key) or key.startswith(_MAY_CHANGE):
            continue
        if (key, old.get(key), new.get(key)) in _NEW_DEFAULTS:
            continue
        before = old.get(key, "not set")
        after = new.get(key, "not set")
        reason = (
            "the config has changed since this run began: "
            f"it was {before}, and is now {after}; use a new folder"
        )
        raise InputError(reason, key, str(folder))
    # The first release kept no fingerprints.
    for part, before in saved_record.get("fingerprints", {}).items():
        if part not in record["fingerprints"] or not are_same(before, record["fingerprints"][part]):
            reason = f"the {part} from Python has changed since this run began; use a new folder"
            raise InputError(reason, place=str(folder))


def _existing_results(folder: Path, kind: str) -> list[str]:
    """The names in the folder that a run of this kind would write over."""
    names = list(_RESULTS)
    if kind == "sweep":
        names += _SWEEP_RESULTS
    return [name for name in names if (folder / name).exists()]


def _require_resumable(folder: Path, results: list[str], resume: bool) -> None:
    """Refuse a folder that holds results, unless it is a run that is being resumed."""
    # Without a record, the files are the user's own and only happen to have these names.
    is_run = (folder / _RECORD).is_file()
    if resume and is_run:
        return
    if "report.json" in results:
        content = "a finished run"
    elif is_run:
        content = "an unfinished run"
    else:
        content = results[0]
    advice = "use another, or add --resume" if is_run else "use another"
    raise InputError(f"the folder holds {content}; {advice}", place=str(folder))


@contextmanager
def claim(
    folder: Path, config: Config, kind: str, resume: bool, python: Mapping[str, Any] | None = None
) -> Iterator[None]:
    """Hold a folder for one run, and write its config and run.json if the run is new.

    Args:
        folder: Made if it is missing.
        config: The run's config.
        kind: The command, such as "train" or "sweep".
        resume: Whether to accept a folder that holds a run of the same config.
        python: The names of the parts that came from code, which the config cannot hold.

    Raises:
        InputError: If the folder is in use, cannot be written, or holds other results.
    """
    record = _new_record(config, kind, python)
    with locked(folder):
        results = _existing_results(folder, kind)
        if results:
            _require_resumable(folder, results, resume)
            _require_same(folder, config, record)
        else:
            write_json(folder / _RECORD, record)
            config.save(folder)
        # A process that is killed while it writes leaves its temporary file behind.
        for leftover in folder.glob(f".*{PARTIAL}"):
            leftover.unlink()
        yield


def open_config(source: str | Path, overrides: list[str]) -> Config:
    """`load_config`, but refusing a run whose hardware came from Python.

    Such a run's config lacks that hardware, so on its own it would score the pulse wrongly.
    """
    config = load_config(source, overrides)
    for model in config.added_hardware:
        if isinstance(model, MissingHardware):
            used = f"this run used the hardware {', '.join(model.names)} from Python"
            raise InputError(f"{used}; use Config.with_hardware there", place=str(source))
    return config
