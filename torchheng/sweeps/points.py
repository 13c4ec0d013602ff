"""One point of a sweep: a restartable function from a config to a folder, and its outcome."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchheng.config.config import load_config
from torchheng.config.sources import load_pulse
from torchheng.errors import InputError, UnachievableError
from torchheng.formats.text import file_name
from torchheng.runs.train import train
from torchheng.storage import make_folder, write_file

_ERROR = "error.txt"
# Hexadecimal digits: short enough to read, and they need only tell apart points that read alike.
_DIGEST_LENGTH = 8


def short_key(key: str) -> str:
    """The last part of a dotted key: "steps" for "pulse.steps"."""
    return key.rpartition(".")[2]


@dataclass(frozen=True)
class Point:
    """A run to do. It is plain data, so that it can be sent to another process.

    Attributes:
        root: The sweep's folder, which holds its config.
        overrides: This point's values by dotted key.
        start: The name of the point whose pulse is the warm start, if any.
    """

    root: str
    overrides: dict[str, Any]
    start: str | None = None

    @property
    def name(self) -> str:
        """Readable, and unique to what decides the result."""
        words = [f"{short_key(key)}-{value}" for key, value in self.overrides.items()]
        readable = file_name("_".join(words).replace(" ", ""))
        identity = json.dumps([self.overrides, self.start], sort_keys=True)
        digest = hashlib.sha256(identity.encode()).hexdigest()
        return f"{readable}-{digest[:_DIGEST_LENGTH]}"

    @property
    def folder(self) -> Path:
        """Where its run goes."""
        return Path(self.root) / "points" / self.name


@dataclass(frozen=True)
class SweepPoint:
    """The outcome of a point.

    Attributes:
        overrides: The point's values by dotted key.
        folder: Its run folder.
        report: The content of its report.json, in SI units, or None if it was not scored.
        error: Why it was not scored, or None.
    """

    overrides: dict[str, Any]
    folder: Path
    report: dict[str, Any] | None
    error: str | None

    @property
    def met(self) -> bool:
        """Whether it meets the goal."""
        if not self.report:
            return False
        return bool(self.report["met"])


def run_point(point: Point, device: str) -> None:
    """Train the point, or take it up where it stopped. A failure is written into its folder."""
    try:
        overrides = point.overrides | {"sweep": {}, "training.device": device}
        config = load_config(point.root).with_overrides(overrides)
        start = None
        if point.start:
            start = load_pulse(config, point.folder.with_name(point.start))
        train(config, point.folder, resume=True, start=start)
    except Exception as error:  # whatever one point does, the others go on
        if isinstance(error, InputError | UnachievableError):
            message = str(error)
        else:
            # Other errors are not worded for users, and may say little without their type.
            message = f"{type(error).__name__}: {error}"
        write_file(make_folder(point.folder) / _ERROR, message)


def forget_error(point: Point) -> None:
    """Let the point be tried again."""
    (point.folder / _ERROR).unlink(missing_ok=True)


def outcome(point: Point) -> SweepPoint:
    """What the point's folder holds. It has neither report nor error if its process was stopped."""
    report = None
    error = None
    with suppress(FileNotFoundError):
        error = (point.folder / _ERROR).read_text("utf-8")
    try:
        report = json.loads((point.folder / "report.json").read_bytes())
    except FileNotFoundError:
        pass
    except ValueError:
        error = "its report.json is damaged; delete that file to score the point again"
    else:
        # A run is finished once it has a report, whatever else went wrong.
        error = None
    return SweepPoint(point.overrides, point.folder, report, error)
