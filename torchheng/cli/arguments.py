"""The arguments that the commands share, and how their text becomes objects."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import torchheng
from torchheng import units
from torchheng.errors import InputError

if TYPE_CHECKING:
    from torchheng import Config, Waveform

# The files of a run folder that an export must not replace.
_RUN_FILES = (
    "config.yaml",
    "pulse.json",
    "report.json",
    "report.html",
    "run.json",
    "checkpoint.pt",
)

Source = Annotated[
    str, Argument(metavar="CONFIG", help="A config file, a run folder, or a bundled example.")
]
Overrides = Annotated[
    list[str] | None, Argument(metavar="[KEY=VALUE]...", help="Such as pulse.steps=20.")
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="The folder to write; by default a new one under logs/."),
]
Resume = Annotated[bool, Option("--resume", help="Go on from where the folder's run stopped.")]
Json = Annotated[bool, Option("--json", help="Print only JSON.")]
Pulses = Annotated[
    list[str] | None,
    Option(
        "--pulse",
        metavar="FILE",
        help="A pulse file, run folder, or sequence. Repeat it for one shape file per control.",
    ),
]


def read_config(source: str, overrides: list[str] | None) -> "Config":
    """The config that CONFIG names, with its KEY=VALUE overrides."""
    from torchheng.runs.record import open_config

    if overrides is None:
        overrides = []
    return open_config(source, overrides)


def read_waveform(config: "Config", source: str, pulses: list[str] | None) -> "Waveform":
    """The pulse that --pulse names, or else the one in the run folder `source`."""
    if pulses:
        return torchheng.load_pulse(config, pulses)
    folder = Path(source)
    if not (folder / "pulse.json").is_file():
        reason = "this is not a finished run; give a run folder, or a pulse with --pulse"
        raise InputError(reason, place=source)
    return torchheng.load_pulse(config, folder)


def read_seconds(config: "Config", text: str | None, flag: str) -> float | None:
    """A flag's time, such as "2ns", in seconds. None if the flag was not given."""
    if text is None:
        return None
    return config.reader.positive(text, flag, units.TIME)


def output_folder(source: str, out: Path | None, resume: bool) -> Path | None:
    """The folder to write: --out, or else a run folder that is resumed in place, or else None."""
    if out is None and resume and os.path.isdir(source):
        return Path(source)
    return out


def refuse_overwriting_source(out: Path, source: str, pulses: list[str] | None) -> None:
    """Raise an `InputError` if `out` is the config, a pulse file, or one of the run's own files."""
    inputs: list[str | Path] = [source]
    if pulses:
        inputs += pulses
    inputs += [Path(source) / name for name in _RUN_FILES]
    # Real paths, since a link or a `..` can spell one file in many ways.
    protected = [os.path.realpath(path) for path in inputs]
    if os.path.realpath(out) in protected:
        reason = "this would overwrite the pulse's own source; choose another file"
        raise InputError(reason, "--out", str(out))
