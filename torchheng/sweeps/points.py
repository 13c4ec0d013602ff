"""One point of a sweep: a restartable function from a config to a folder, and what the folder then says."""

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
from torchheng.storage import make_folder, write_file
from torchheng.training.run import train

_ERROR = "error.txt"


@dataclass(frozen=True)
class Point:
    """The sweep's config with `overrides`, warm-started from the point named `start`. It is plain data."""

    root: str
    overrides: dict[str, Any]
    start: str | None = None

    @property
    def name(self) -> str:
        """Readable, and unique to what decides the result."""
        digest = hashlib.sha256(
            json.dumps([self.overrides, self.start], sort_keys=True).encode()
        ).hexdigest()[:8]
        words = [
            f"{key.rpartition('.')[2]}-{value}".replace(" ", "")
            for key, value in self.overrides.items()
        ]
        return f"{file_name('_'.join(words))}-{digest}"

    @property
    def folder(self) -> Path:
        """Where its run goes."""
        return Path(self.root) / "points" / self.name


@dataclass(frozen=True)
class SweepPoint:
    """A point's overrides and run folder, with the content of its report.json or else an error."""

    overrides: dict[str, Any]
    folder: Path
    report: dict[str, Any] | None
    error: str | None

    @property
    def met(self) -> bool:
        """Whether it meets the goal."""
        return bool(self.report and self.report["met"])


def run_point(point: Point, device: str) -> None:
    """Train the point, or take it up where it stopped. A failure is written into its folder."""
    try:
        config = load_config(point.root).with_overrides(
            {**point.overrides, "sweep": {}, "training.device": device}
        )
        start = load_pulse(config, point.folder.with_name(point.start)) if point.start else None
        train(config, point.folder, resume=True, start=start)
    except Exception as error:  # whatever one point does, the others go on
        known = isinstance(error, InputError | UnachievableError)
        write_file(
            make_folder(point.folder) / _ERROR,
            str(error) if known else f"{type(error).__name__}: {error}",
        )


def forget_error(point: Point) -> None:
    """Let the point be tried again."""
    (point.folder / _ERROR).unlink(missing_ok=True)


def outcome(point: Point) -> SweepPoint:
    """What the point's folder holds. It has neither report nor error if its process was stopped."""
    report = error = None
    with suppress(FileNotFoundError):
        error = (point.folder / _ERROR).read_text("utf-8")
    try:
        report, error = json.loads((point.folder / "report.json").read_bytes()), None
    except FileNotFoundError:
        pass
    except ValueError:
        error = "its report.json is damaged; delete that file to score the point again"
    return SweepPoint(point.overrides, point.folder, report, error)
