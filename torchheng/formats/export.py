"""A waveform as an instrument's files, with the waveform that those files really hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from torchheng import units
from torchheng.errors import InputError, suggestion
from torchheng.formats import instrument_grid, native, openpulse, qctrl, shapes
from torchheng.formats.pulse_files import read_waveform
from torchheng.formats.shapes import Shape
from torchheng.formats.text import file_name
from torchheng.system.model import Control, System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

FORMATS = ("bruker", "varian", "simpson", "xepr", "qctrl", "openpulse", "csv", "json")
_NATIVE_WRITERS: dict[str, Callable[[Waveform], str]] = {
    "csv": native.write_csv,
    "json": native.write_json,
}
_CHANNEL_WRITERS: dict[str, Callable[[Shape, str], str]] = {
    "bruker": shapes.write_bruker,
    "varian": shapes.write_varian,
    "simpson": shapes.write_simpson,
    "xepr": shapes.write_xepr,
    "qctrl": qctrl.write_csv,
}
_NEED_EQUAL_STEPS = ("bruker", "simpson", "xepr", "openpulse")
_HOLD_AMPLITUDE_AND_PHASE = ("bruker", "varian", "simpson")
_HOLD_FRACTIONS_OF_MAX = ("bruker", "varian", "xepr", "openpulse")
_HOLD_FREQUENCIES = ("simpson", "qctrl")

# With one bit for the sign, fewer leave no level but zero. More are finer than any converter.
_FEWEST_BITS = 2
_MOST_BITS = 32
# Relative. A pulse that was read from a file may pass the control's max by that file's rounding.
_PEAK_TOLERANCE = 1e-4
# The settings have this many significant figures, and steps that agree that well count as equal.
_SETTING_DIGITS = 9
_EQUAL_STEP_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Rendering:
    """An export that is not yet written.

    Attributes:
        files: The text of each file.
        waveform: What those files hold, after all rounding.
        settings: Lines that say what to set on the instrument.
    """

    files: dict[Path, str]
    waveform: Waveform
    settings: list[str]


def render(
    system: System,
    waveform: Waveform,
    name: str,
    path: Path,
    title: str,
    sample_time: float | None,
    bits: int | None,
) -> Rendering:
    """The files of a waveform. Full scale is each control's max, not the pulse's own peak.

    Args:
        system: The system whose controls play the waveform.
        waveform: The inputs to the hardware.
        name: One of `FORMATS`.
        path: The file. A format of one channel numbers it, if there are several controls.
        title: The pulse's name, for the formats that hold one.
        sample_time: The instrument's time step in seconds, or None to keep the pulse's steps.
        bits: The resolution of its converter, or None to keep the amplitudes.
    """
    _require_valid_options(name, path, bits)
    _require_within_full_scale(system, waveform, name, bits)
    if sample_time:
        waveform = instrument_grid.on_time_grid(waveform, sample_time)
    elif name in _NEED_EQUAL_STEPS:
        waveform = instrument_grid.with_equal_steps(waveform, name)
    if bits:
        polar = name in _HOLD_AMPLITUDE_AND_PHASE
        waveform = instrument_grid.quantised(waveform, system, bits, polar)
    in_system_order = {control.name: waveform.controls[control.name] for control in system.controls}
    waveform = replace(waveform, controls=in_system_order)

    files = _files(system, waveform, name, path, title)
    # OpenPulse has no reader, and its twelve decimals lose nothing.
    if name != "openpulse":
        waveform = _read_back(files, system, waveform)
    return Rendering(files, waveform, _settings(system, waveform, name))


def _require_valid_options(name: str, path: Path, bits: int | None) -> None:
    if name not in FORMATS:
        hint = suggestion(name, FORMATS)
        if not hint:
            hint = f"; use one of {', '.join(FORMATS)}"
        raise InputError(f"unknown format {name!r}{hint}", "--format")
    if bits is not None and not _FEWEST_BITS <= bits <= _MOST_BITS:
        raise InputError(f"expected {_FEWEST_BITS} to {_MOST_BITS} bits, got {bits}", "--bits")
    if not path.name or path.is_dir():
        raise InputError("this is a folder; give a file name", "--out", str(path))


def _require_within_full_scale(
    system: System, waveform: Waveform, name: str, bits: int | None
) -> None:
    fractions = np.abs(waveform.inputs(system)) / system.limits
    peak = fractions.max()
    # Our own formats can hold any amplitude, even that of an ideal pulse.
    has_full_scale = name not in _NATIVE_WRITERS or bits is not None
    if has_full_scale and peak > 1 + _PEAK_TOLERANCE:
        raise InputError(
            f"the pulse reaches {peak:.4g} times a control's max; "
            "raise max, or make ideal pulses finite"
        )


def _files(
    system: System, waveform: Waveform, name: str, path: Path, title: str
) -> dict[Path, str]:
    if name in _NATIVE_WRITERS:
        return {path: _NATIVE_WRITERS[name](waveform)}
    channels = {
        control.name: _shape(system, control, waveform, name) for control in system.controls
    }
    if name == "openpulse":
        return {path: openpulse.write(channels, title, len(system.dims))}
    write = _CHANNEL_WRITERS[name]
    if name == "qctrl" and path.suffix.lower() == ".json":
        write = qctrl.write_json
    if len(channels) == 1:
        (shape,) = channels.values()
        return {path: write(shape, title)}
    files = {}
    for number, (control_name, shape) in enumerate(channels.items(), 1):
        # The number keeps the config's order, and tells apart names that clean up alike.
        numbered = f"{path.stem}-{number}-{file_name(control_name)}{path.suffix}"
        files[path.with_name(numbered)] = write(shape, f"{title} {control_name}")
    return files


def _shape(system: System, control: Control, waveform: Waveform, name: str) -> Shape:
    """One control's samples as fractions of its max."""
    nutation = None
    if control.unit == "rad/s":
        nutation = control.max * nutation_factor(system, control)
    elif name in _HOLD_FREQUENCIES:
        raise InputError(
            f"{name} holds frequencies, but the control {control.name} is in volts; "
            "use another format"
        )
    fractions = waveform.controls[control.name] / control.max
    return Shape(fractions, waveform.durations, nutation, timed=True)


def _read_back(files: dict[Path, str], system: System, waveform: Waveform) -> Waveform:
    """What the files hold, with the duration and the trained values that they may lack."""
    texts = [(str(path), text) for path, text in files.items()]
    written = read_waveform(texts, system, lambda: waveform.duration)
    return replace(written, nominal=waveform.nominal)


def _settings(system: System, waveform: Waveform, name: str) -> list[str]:
    lines = [_timing_setting(waveform)]
    for control in system.controls:
        lines.append(_amplitude_setting(system, control, name))
    if system.hardware:
        lines.append(
            "These are inputs to system.hardware; the field at the sample follows from that model."
        )
    family_units = {parameter.family: parameter.unit for parameter in system.parameters.values()}
    for family, unit in family_units.items():
        if family in waveform.nominal:
            lines.append(f"{family}: {_show(waveform.nominal[family], unit)}")
    return lines


def _timing_setting(waveform: Waveform) -> str:
    steps = waveform.durations
    line = f"duration: {_show(waveform.duration, 's')} in {len(steps)} steps"
    if np.ptp(steps) <= _EQUAL_STEP_TOLERANCE * steps[0]:
        line += f" of {_show(steps[0], 's')}"
    return line


def _amplitude_setting(system: System, control: Control, name: str) -> str:
    if control.unit == "V":
        full_scale = _show(control.max, control.unit)
    else:
        nutation = control.max * nutation_factor(system, control)
        full_scale = f"{_show(nutation, control.unit)} nutation frequency"
    if name in _HOLD_FRACTIONS_OF_MAX:
        return f"{control.name}: {full_scale} at full scale"
    return f"{control.name}: {full_scale} at most; the file holds absolute values"


def _show(value: float, unit: str) -> str:
    return units.show(value, unit, _SETTING_DIGITS)
