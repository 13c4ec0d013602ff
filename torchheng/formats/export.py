"""A waveform as an instrument's files, with the waveform that those files really hold."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from torchheng import units
from torchheng.errors import InputError, InputWarning
from torchheng.formats import (
    bruker,
    instrument_grid,
    iq,
    native,
    openpulse,
    pulseq,
    qctrl,
    sequencers,
    shapes,
    varian,
)
from torchheng.formats.detection import IQ_FORMATS, SUFFIXES, Statement
from torchheng.formats.instruments import PRESETS, Instrument, name_hint
from torchheng.formats.pulse_files import pulse_content, read_waveform
from torchheng.formats.settings import settings
from torchheng.formats.shapes import Shape
from torchheng.formats.text import file_name
from torchheng.problem.schedule import bound_misses
from torchheng.system.model import Control, System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

_NATIVE_WRITERS = {"csv": native.write_csv, "json": native.write_json}
_VARIAN = ("varian", "varian-inova")
_OPENPULSE = ("openpulse", "openpulse-spec")
TAKE_ANY_STEPS = (*_NATIVE_WRITERS, *_VARIAN, "qctrl")
"""The formats whose steps need not be equal."""
FORMATS = (
    *("bruker", *_VARIAN, "simpson", "xepr", "qctrl", *_OPENPULSE, *IQ_FORMATS),
    *("quantum-machines", "qblox", "pulseq", *_NATIVE_WRITERS),
)
_HOLD_EVERY_CONTROL = (*_NATIVE_WRITERS, *_OPENPULSE)
_HOLD_AMPLITUDE_AND_PHASE = ("bruker", *_VARIAN, "simpson", "pulseq")
_WITHOUT_MARKS = ("simpson", *IQ_FORMATS)
_HOLD_FREQUENCIES = ("simpson", "qctrl", "pulseq")

# With one bit for the sign, fewer leave no level but zero. More are finer than any converter.
_FEWEST_BITS = 2
_MOST_BITS = 32
# Relative. A pulse that was read from a file may pass the control's max by that file's rounding.
_PEAK_TOLERANCE = 1e-4
_DEFAULT_XEPR_SHAPE = 10


@dataclass(frozen=True)
class Options:
    """What is asked of an export.

    Attributes:
        format: One of `FORMATS`.
        path: The file. A format of one channel numbers it, if there are several controls.
        title: The pulse's name, for the formats that hold one.
        sample_time: The instrument's time step in seconds, or None to keep the format's or the
            pulse's own.
        bits: The resolution of its converter, or None to keep the format's own.
        shape_number: The number of Xepr's shape. Further controls count on from it.
    """

    format: str
    path: Path
    title: str = ""
    sample_time: float | None = None
    bits: int | None = None
    shape_number: int | None = None

    def __post_init__(self) -> None:
        if self.format == "pulser":
            raise InputError("Pulser takes no file; in Python, call to_pulser", "--format")
        if self.format not in FORMATS:
            hint = name_hint(self.format, FORMATS)
            raise InputError(f"unknown format {self.format!r}{hint}", "--format")
        if self.sample_time is not None and not 0 <= self.sample_time < np.inf:
            raise InputError(f"expected a positive time, got {self.sample_time}", "--sample-time")
        if self.bits is not None and not _FEWEST_BITS <= self.bits <= _MOST_BITS:
            reason = f"expected {_FEWEST_BITS} to {_MOST_BITS} bits, got {self.bits}"
            raise InputError(reason, "--bits")
        if self.shape_number is not None and (self.format != "xepr" or self.shape_number < 0):
            raise InputError("only xepr numbers its shapes, from 0 up", "--shape-number")
        self._require_fitting_path()

    def _require_fitting_path(self) -> None:
        if not self.path.name or self.path.is_dir():
            raise InputError("this is a folder; give a file name", "--out", str(self.path))
        suffix = self.path.suffix.lower()
        is_array = suffix in (".npy", ".mat") and self.format not in IQ_FORMATS
        owner = "iq" if is_array else SUFFIXES.get(suffix)
        # A console reads the columns of a Varian file by its ending.
        must_match = is_array or self.format in _VARIAN
        if owner and must_match and not self.format.startswith(owner):
            reason = f"the ending {self.path.suffix} marks a file as {owner}; choose another"
            raise InputError(reason, "--out", str(self.path))

    def paths(self, system: System) -> list[Path]:
        """The files that will be written."""
        if self.format in _HOLD_EVERY_CONTROL or len(system.controls) == 1:
            return [self.path]
        paths = []
        for number, control in enumerate(system.controls, 1):
            # The number keeps the config's order, and tells apart names that clean up alike.
            name = f"{self.path.stem}-{number}-{file_name(control.name)}{self.path.suffix}"
            paths.append(self.path.with_name(name))
        return paths


@dataclass(frozen=True, eq=False)
class Rendering:
    """An export that is not yet written.

    Attributes:
        files: The content of each file.
        waveform: What those files hold, after all rounding.
        settings: Lines that say what to set on the instrument.
    """

    files: dict[Path, bytes]
    waveform: Waveform
    settings: list[str]


def render(system: System, waveform: Waveform, options: Options) -> Rendering:
    """The files of a waveform, which holds the inputs to the system's hardware."""
    given_duration = waveform.duration
    waveform = _on_samples(_within_full_scale(system, waveform, options), options)
    full_scales = {}
    for control in system.controls:
        peak = float(np.abs(waveform.controls[control.name]).max())
        full_scales[control.name] = peak if options.format == "bruker" and peak else control.max
    if top_level := _top_level(options):
        polar = options.format in _HOLD_AMPLITUDE_AND_PHASE
        waveform = instrument_grid.quantised(waveform, full_scales, top_level, polar)
        waveform = instrument_grid.within_bounds(waveform, system, full_scales, top_level)

    contents = _contents(system, waveform, options)
    encoded = [text.encode() if isinstance(text, str) else text for text in contents]
    files = dict(zip(options.paths(system), encoded, strict=True))
    # OpenPulse has no reader, and its twelve decimals lose nothing.
    if options.format not in _OPENPULSE:
        waveform = _read_back(files, system, waveform, options)

    lines = settings(system, waveform, options.format, full_scales)
    if options.path.suffix.lower() in SUFFIXES and options.format in _WITHOUT_MARKS:
        ending = f"The ending {options.path.suffix} is that of another format"
        lines.append(f"{ending}, so read this back with --pulse-format {options.format}.")
    if options.format == "xepr":
        numbers = [_xepr_number(options, index) for index in range(len(files))]
        lines.append(f"shape number: {', '.join(map(str, numbers))}")
    if not np.isclose(waveform.duration, given_duration, rtol=1e-6, atol=0):
        padding = units.show(waveform.duration - given_duration, "s")
        lines.append(f"The last {padding} are zeros that fill up the grid, and are scored too.")
    return Rendering(files, waveform, lines)


def _within_full_scale(system: System, waveform: Waveform, options: Options) -> Waveform:
    """The waveform with its controls in the system's order, and no sample beyond their max."""
    inputs = waveform.inputs(system)
    fractions = np.abs(inputs) / system.limits
    # Our own formats can hold any amplitude, even that of an ideal pulse.
    if options.format not in _NATIVE_WRITERS or options.bits is not None:
        if fractions.max() > 1 + _PEAK_TOLERANCE:
            raise InputError(
                f"the pulse reaches {fractions.max():.4g} times a control's max; "
                "raise max, or make ideal pulses finite"
            )
        for miss in bound_misses(system, waveform):
            raise InputError(miss)
        inputs = inputs / fractions.clip(1)
    return Waveform.for_system(system, waveform.durations, inputs, waveform.nominal, waveform.ideal)


def _on_samples(waveform: Waveform, options: Options) -> Waveform:
    name = options.format
    if name in PRESETS or options.sample_time:
        instrument = PRESETS.get(name, Instrument(name))
        sampled = instrument.at(options.sample_time or None, "--sample-time")
        return instrument_grid.on_time_grid(waveform, sampled)
    if name in TAKE_ANY_STEPS:
        return waveform
    waveform = instrument_grid.with_equal_steps(waveform, name)
    if name in _OPENPULSE:
        message = (
            "a port plays samples at its own rate, and these are right only for one every "
            f"{units.show(waveform.durations[0], 's')}; give the port's with --sample-time"
        )
        warnings.warn(message, InputWarning, stacklevel=4)
    return waveform


def remedies(options: Options, has_instrument: bool) -> str:
    """What would let an export lose less. `has_instrument` tells whether the config names one."""
    found = []
    if options.bits is not None:
        found.append("use more bits")
    if options.format in PRESETS or options.sample_time:
        if has_instrument:
            found.append("export a pulse that was trained on this format's grid")
        else:
            found.append("name the config's instrument and train again")
    if _top_level(options):
        found.append("lower the controls' max towards the pulse's peak, for finer levels")
    return ", or ".join(found) or "choose a format with more digits"


def _top_level(options: Options) -> int | None:
    """The converter's level at full scale."""
    own = varian.FULL_SCALE if options.format == "varian-inova" else None
    if options.format in PRESETS:
        own = PRESETS[options.format].top_level
    if options.bits is None:
        return own
    if own:
        raise InputError(f"{options.format} has its own resolution; leave this out", "--bits")
    # Of x and y, one bit holds the sign.
    is_polar = options.format in _HOLD_AMPLITUDE_AND_PHASE
    return int(2 ** (options.bits if is_polar else options.bits - 1)) - 1


def _contents(system: System, waveform: Waveform, options: Options) -> list[str | bytes]:
    if options.format in _NATIVE_WRITERS:
        return [_NATIVE_WRITERS[options.format](waveform)]
    channels = {}
    for control in system.controls:
        channels[control.name] = _shape(system, control, waveform, options.format)
    if options.format in _OPENPULSE:
        as_specified = options.format == "openpulse-spec"
        return [openpulse.write(channels, options.title, len(system.dims), as_specified)]
    contents = []
    for index, (name, shape) in enumerate(channels.items()):
        title = options.title if len(channels) == 1 else f"{options.title} {name}"
        contents.append(_channel_content(shape, title, index, options))
    return contents


def _channel_content(shape: Shape, title: str, index: int, options: Options) -> str | bytes:
    suffix = options.path.suffix.lower()
    match options.format:
        case "bruker":
            return bruker.write(shape, title)
        case "varian" | "varian-inova":
            return varian.write(shape, title, inova=options.format == "varian-inova")
        case "simpson":
            return shapes.write_simpson(shape)
        case "xepr":
            return shapes.write_xepr(shape, _xepr_number(options, index))
        case "qctrl":
            return qctrl.write_json(shape, title) if suffix == ".json" else qctrl.write_csv(shape)
        case "pulseq":
            return pulseq.write(shape, title)
        case "qblox":
            return sequencers.write_qblox(shape)
        case "quantum-machines":
            return sequencers.write_quantum_machines(shape, title)
        case "qick":
            return iq.write(shape, suffix, bare=True, top_level=PRESETS["qick"].top_level)
    return iq.write(shape, suffix, bare=options.format != "iq")


def _xepr_number(options: Options, index: int) -> int:
    first = _DEFAULT_XEPR_SHAPE if options.shape_number is None else options.shape_number
    return first + index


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


def _read_back(
    files: dict[Path, bytes], system: System, waveform: Waveform, options: Options
) -> Waveform:
    """What the files hold, with the duration and the trained values that they may lack."""
    contents = [(str(path), pulse_content(data, str(path))) for path, data in files.items()]
    is_preset = options.format in IQ_FORMATS and options.format in PRESETS
    lacks_rate = is_preset and options.path.suffix.lower() != ".mat"
    stated = Statement(options.format, step=waveform.durations[0] if lacks_rate else None)
    written = read_waveform(contents, system, lambda: waveform.duration, stated)
    return replace(written, nominal=waveform.nominal)
