"""The arguments that the commands share, and how their text becomes objects."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
    "sequence.txt",
    "sweep.csv",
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
        help="A pulse file, run, sequence or named shape. Repeat it for one file per control.",
    ),
]
PulseFormat = Annotated[
    str | None,
    Option(metavar="NAME", help="The pulse file's format, where the file does not show it."),
]
Columns = Annotated[
    str | None,
    Option(
        metavar="HEADINGS",
        help='The columns of a pulse table, such as "nutation (Hz), phase (rad)".',
    ),
]
PulseStep = Annotated[
    str | None,
    Option(
        metavar="TIME",
        help="How long a row lasts in a pulse file without times; by default they fill "
        "pulse.duration.",
    ),
]


def read_config(source: str, overrides: list[str] | None) -> "Config":
    """The config that CONFIG names, with its KEY=VALUE overrides."""
    from torchheng.runs.record import open_config

    if overrides is None:
        overrides = []
    return open_config(source, overrides)


def pulse_options(
    config: "Config", format: str | None, columns: str | None, step: str | None
) -> dict[str, Any]:
    """What --pulse-format, --columns and --pulse-step state, as keywords of `load_pulse`."""
    stated = {"format": format, "columns": columns}
    stated_step = {"step": read_seconds(config, step, "--pulse-step")}
    return {name: value for name, value in (stated | stated_step).items() if value is not None}


def read_waveform(
    config: "Config", source: str, pulses: list[str] | None, options: dict[str, Any]
) -> "Waveform":
    """The pulse that --pulse names, or else the one in the run folder `source`."""
    if pulses:
        return torchheng.load_pulse(config, pulses, **options)
    if options:
        raise InputError("--pulse-format, --columns and --pulse-step describe a --pulse file")
    folder = Path(source)
    if not (folder / "pulse.json").is_file():
        reason = "this is not a finished run; give a run folder, or a pulse with --pulse"
        if (folder / "run.json").is_file():
            reason += ". If it was interrupted, finish it with --resume"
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


def export_format(config: "Config", name: str | None) -> str:
    """The format that --format names, or else that of the config's instrument."""
    instrument = config.settings.instrument
    if name is None and instrument:
        name = instrument.name
    if name is None:
        raise InputError("this is required, since the config names no instrument", "--format")
    return name.lower()


def refuse_overwriting_source(
    outputs: list[Path], config: "Config", source: str, pulses: list[str] | None
) -> None:
    """Raise an `InputError` if an output is a file that was read, or one of any run's own."""
    inputs = [source, *(pulses or [])]
    folders = [Path(path) for path in inputs]
    folders += [out.parent for out in outputs if (out.parent / "run.json").is_file()]
    protected = [Path(path) for path in inputs]
    protected += [folder / name for folder in folders for name in _RUN_FILES]
    protected += [Path(asset.source) for asset in config.reader.assets.values()]
    # Real paths, since a link or a `..` can spell one file in many ways.
    real_paths = {os.path.realpath(path) for path in protected}
    for out in outputs:
        if os.path.realpath(out) in real_paths:
            reason = "this would overwrite an input, or a run's own file; choose another"
            raise InputError(reason, "--out", str(out))
