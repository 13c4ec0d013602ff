"""A waveform as an instrument's files, on its grid, with the waveform that those files really hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from torchheng import limits, units
from torchheng.errors import InputError, suggestion
from torchheng.formats import native, openpulse, qctrl, shapes
from torchheng.formats.pulse_files import read_waveform
from torchheng.formats.shapes import Shape
from torchheng.formats.text import file_name
from torchheng.system.model import System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

FORMATS = ("bruker", "varian", "simpson", "xepr", "qctrl", "openpulse", "csv", "json")
_WRITERS: dict[str, Callable[[Shape, str], str]] = {
    "bruker": shapes.write_bruker,
    "varian": shapes.write_varian,
    "simpson": shapes.write_simpson,
    "xepr": shapes.write_xepr,
    "qctrl": qctrl.write_csv,
}
_EQUAL_STEPS = ("bruker", "simpson", "xepr", "openpulse")
_POLAR = ("bruker", "varian", "simpson")


@dataclass(frozen=True, eq=False)
class Rendering:
    """The text of each file, the waveform that they hold, and lines that say what to set on the instrument."""

    files: dict[Path, str]
    waveform: Waveform
    settings: list[str]


def _on_time_grid(waveform: Waveform, step: float) -> Waveform:
    """Means over samples of length `step`. The last is filled up with zero field."""
    limits.require(waveform.duration / step, limits.CELLS, "samples", "--sample-time")
    count = max(1, int(np.ceil(waveform.duration / step - 1e-6)))
    if (rest := count * step - waveform.duration) > 1e-6 * step:
        controls = {name: np.append(values, 0) for name, values in waveform.controls.items()}
        waveform = replace(
            waveform, durations=np.append(waveform.durations, rest), controls=controls
        )
    return waveform.resampled(np.full(count, step))


def _with_equal_steps(waveform: Waveform, name: str) -> Waveform:
    for parts in range(1, 101):
        counts = waveform.durations / waveform.durations.min() * parts
        if counts.sum() <= limits.STEPS and np.abs(counts - counts.round()).max() < 1e-6:
            controls = {
                n: np.repeat(v, counts.round().astype(int)) for n, v in waveform.controls.items()
            }
            total = int(counts.round().sum())
            return replace(
                waveform, durations=np.full(total, waveform.duration / total), controls=controls
            )
    raise InputError(
        f"{name} needs equal steps, and this pulse's steps have no common divisor; give --sample-time"
    )


def _quantised(samples: np.ndarray, bits: int, polar: bool) -> np.ndarray:
    """Fractions of full scale on a converter's levels, staying inside the unit disk."""
    if polar:
        return (
            np.exp(1j * np.angle(samples))
            * np.round(np.abs(samples) * (2**bits - 1))
            / (2**bits - 1)
        )
    top = 2 ** (bits - 1) - 1
    nearest, inward = (
        (rule(samples.real * top) + 1j * rule(samples.imag * top)) / top
        for rule in (np.round, np.trunc)
    )
    return np.where(np.abs(nearest) <= 1, nearest, inward)


def _settings(system: System, waveform: Waveform, name: str) -> list[str]:
    lines = [
        f"duration: {units.show(waveform.duration, 's', 9)} in {len(waveform.durations)} steps"
    ]
    if np.ptp(waveform.durations) <= 1e-9 * waveform.durations[0]:
        lines[0] += f" of {units.show(waveform.durations[0], 's', 9)}"
    for control in system.controls:
        full = units.show(
            control.max * (1 if control.unit == "V" else nutation_factor(system, control)),
            control.unit,
            9,
        )
        where = (
            "at full scale"
            if name in ("bruker", "varian", "xepr", "openpulse")
            else "at most; the file holds absolute values"
        )
        lines.append(
            f"{control.name}: {full}{'' if control.unit == 'V' else ' nutation frequency'} {where}"
        )
    if system.hardware:
        lines.append(
            "These are inputs to system.hardware; the field at the sample follows from that model."
        )
    trained = {p.family: p.unit for p in system.parameters.values() if p.family in waveform.nominal}
    return lines + [
        f"{family}: {units.show(waveform.nominal[family], unit, 9)}"
        for family, unit in trained.items()
    ]


def _shapes(system: System, waveform: Waveform, name: str) -> dict[str, Shape]:
    found = {}
    for control in system.controls:
        if control.unit != "rad/s" and name in ("simpson", "qctrl"):
            raise InputError(
                f"{name} holds frequencies, but the control {control.name} is in volts; use another format"
            )
        nutation = (
            control.max * nutation_factor(system, control) if control.unit == "rad/s" else None
        )
        found[control.name] = Shape(
            waveform.controls[control.name] / control.max, waveform.durations, nutation, True
        )
    return found


def _files(
    system: System, waveform: Waveform, name: str, path: Path, title: str
) -> dict[Path, str]:
    if name in ("csv", "json"):
        return {path: (native.write_csv if name == "csv" else native.write_json)(waveform)}
    channels = _shapes(system, waveform, name)
    if name == "openpulse":
        return {path: openpulse.write(channels, title, len(system.dims))}
    write = (
        qctrl.write_json if name == "qctrl" and path.suffix.lower() == ".json" else _WRITERS[name]
    )
    if len(channels) == 1:
        return {path: write(channels[system.controls[0].name], title)}
    return {
        path.with_name(f"{path.stem}-{number}-{file_name(control)}{path.suffix}"): write(
            shape, f"{title} {control}"
        )
        for number, (control, shape) in enumerate(channels.items(), 1)
    }


def render(
    system: System,
    waveform: Waveform,
    name: str,
    path: Path,
    title: str,
    sample_time: float | None,
    bits: int | None,
) -> Rendering:
    """Full scale is each control's max. A format of one channel gives a file for each control."""
    if name not in FORMATS:
        raise InputError(
            f"unknown format {name!r}{suggestion(name, FORMATS) or '; use one of ' + ', '.join(FORMATS)}",
            "--format",
        )
    if bits is not None and not 2 <= bits <= 32:
        raise InputError(f"expected 2 to 32 bits, got {bits}", "--bits")
    if not path.name or path.is_dir():
        raise InputError("this is a folder; give a file name", "--out", str(path))
    peak = (np.abs(waveform.inputs(system)) / system.limits).max()
    if peak > 1 + 1e-4 and (name not in ("csv", "json") or bits):
        raise InputError(
            f"the pulse reaches {peak:.4g} times a control's max; raise max, or make ideal pulses finite"
        )
    if sample_time:
        waveform = _on_time_grid(waveform, sample_time)
    elif name in _EQUAL_STEPS:
        waveform = _with_equal_steps(waveform, name)
    if bits:
        levels = {
            c.name: c.max * _quantised(waveform.controls[c.name] / c.max, bits, name in _POLAR)
            for c in system.controls
        }
        waveform = replace(waveform, controls=levels)
    waveform = replace(
        waveform,
        controls={control.name: waveform.controls[control.name] for control in system.controls},
    )
    files, duration = _files(system, waveform, name, path, title), waveform.duration
    if name != "openpulse":  # whose twelve decimals lose nothing
        written = read_waveform(
            [(str(p), text) for p, text in files.items()], system, lambda: duration
        )
        waveform = replace(written, nominal=waveform.nominal)
    return Rendering(files, waveform, _settings(system, waveform, name))
