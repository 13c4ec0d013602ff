"""A pulse file's format: as stated, or by its marks, ending or header, or else by its numbers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from torchheng.errors import InputError
from torchheng.formats import bruker, iq, native, pulseq, qctrl, sequencers, shapes, varian
from torchheng.formats.columns import LARGEST_RADIANS
from torchheng.formats.instruments import PRESETS, name_hint
from torchheng.formats.pulse_tables import how_to_state, read_shapes
from torchheng.formats.shapes import Shape
from torchheng.formats.tables import Table, read_table
from torchheng.formats.text import warn
from torchheng.system.model import System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

_READERS: dict[str, Callable[[str, str], Shape]] = {
    "bruker": bruker.read,
    "varian": varian.read_rf,
    "varian-inova": varian.read_rf,
    "varian-dec": varian.read_dec,
    "siemens": shapes.read_siemens,
    "xepr": shapes.read_xepr,
    "qctrl": qctrl.read_csv,
    "pulseq": pulseq.read,
}
_JSON_FORMATS = ("json", "qblox", "quantum-machines")
IQ_FORMATS = ("iq", "zurich-hdawg", "zurich-shfsg", "qick")
"""The formats that are I and Q as CSV, .npy or .mat."""
_FORMATS = (*_READERS, *_JSON_FORMATS, *IQ_FORMATS, "simpson", "csv")

_MARKS = {
    "json": re.compile(r"\A\s*\{"),
    "bruker": re.compile(r"(?im)^[ \t]*## ?(JCAMP|XYPOINTS|NPOINTS)"),
    "xepr": re.compile(r"(?im)^[ \t]*begin[ \t]+shape"),
    "siemens": re.compile(r"(?m)^[ \t]*(PULSENAME|REFGRAD):"),
    "pulseq": re.compile(r"(?m)^[ \t]*\[VERSION\]"),
    "openpulse": re.compile(r"(?m)^[ \t]*OPENQASM"),
    "csv": re.compile(r"\Aduration \(s\),"),
    "qctrl": re.compile(rf"(?i)\b{qctrl.MARK}\b"),
}
_NUMERALS = "0123456789+-.eE,; \t\r\n"
SUFFIXES = {".rf": "varian", ".dec": "varian-dec", ".pta": "siemens"}
"""The endings that tell a format, since its numbers do not."""

# The headings that agree with each column of the two formats that need no header.
_PHASE = r"(?i)phase[ _]?[(\[]?(deg|degrees|°)?[)\]]?"
_SIMPSON_COLUMNS = (r"(?i)amp(litude)?[ _]?[(\[]?(hz)?[)\]]?", _PHASE)
_VARIAN_COLUMNS = (_PHASE, r"(?i)amp(litude)?", r"(?i)(relative )?(duration|time)", r"(?i)gate")
# In units of the control's max. Numbers in kHz or MHz that were read as Hz peak below this range,
# and most in rad/s above it.
_PLAUSIBLE_PEAKS = (2e-3, 1.5)
# Two turns either way. A Q in Hz is larger.
_PLAUSIBLE_DEGREES = 720


@dataclass(frozen=True)
class Statement:
    """What the user says of a pulse file: its format, its headings, and its step in seconds."""

    format: str | None = None
    columns: str | Sequence[str] | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        if self.format is not None and self.format not in _FORMATS:
            hint = name_hint(self.format, _FORMATS)
            raise InputError(f"unknown format {self.format!r}{hint}", "--pulse-format")
        if self.columns is not None and self.format not in (None, "csv"):
            raise InputError(f"{self.format} has columns of its own; leave this out", "--columns")
        if self.step is not None and not 0 < self.step < np.inf:
            raise InputError(f"expected a positive time, got {self.step}", "--pulse-step")


def parse(
    content: str | bytes, source: str, system: System, stated: Statement
) -> Waveform | list[Shape]:
    """A whole waveform, or the channels that a file holds. Only .npy and .mat come as bytes."""
    if isinstance(content, bytes):
        return _parse_array(content, source, system, stated)
    name = stated.format or _marked_format(content, source, stated)
    if name in _JSON_FORMATS or (name == "qctrl" and _MARKS["json"].match(content)):
        return _parse_json(content, source)
    if name in _READERS:
        return [_READERS[name](content, source)]

    table = read_table(content, source)
    # A generator's file has no header, and may well begin with the sample 0, 1.
    if table.is_numbered and name not in IQ_FORMATS:
        warn(source, "the first row numbers the columns, so it is left out")
        table = table.without_first_row()
    if name == "simpson":
        return [shapes.simpson_shape(table)]
    if name in PRESETS or (name == "iq" and not table.header):
        return [_bare_iq(table, name, stated)]
    if stated.columns is not None:
        return _named_columns(table.with_stated(stated.columns, "--columns"), system)
    return _parse_unmarked(content, table, system)


def _marked_format(text: str, source: str, stated: Statement) -> str | None:
    words = text if text.strip(_NUMERALS) else ""  # searching a long bare table would take seconds
    name = next((name for name, mark in _MARKS.items() if mark.search(words)), None)
    if name == "openpulse":
        reason = "OpenPulse can be written but not read; use the run's pulse.json"
        raise InputError(reason, place=source)
    suffix = PurePath(source).suffix.lower()
    if stated.columns is None:
        if name is None and suffix in SUFFIXES and _has_hertz_first(text, source):
            return None
        return name or ("json" if suffix == ".json" else SUFFIXES.get(suffix))
    if name not in (None, "csv"):
        raise InputError(f"a {name} file has columns of its own", "--columns", source)
    return None


def _has_hertz_first(text: str, source: str) -> bool:
    """Whether two bare columns fit SIMPSON and not Varian, whose ending .rf SIMPSON files share."""
    try:
        table = read_table(text, source)
    except InputError:
        # Varian's rows may differ in length, and its own reader names any other fault.
        return False
    if table.width != len(_SIMPSON_COLUMNS) or table.header:
        return False
    first, second = table.rows.T
    return bool(first.min() >= 0 and first.max() > _PLAUSIBLE_DEGREES and second.max() <= 360)


def _parse_json(text: str, source: str) -> Waveform | list[Shape]:
    data = native.parse_json(text, source)
    if qctrl.MARK in data:
        return [qctrl.from_data(data, source)]
    if "waveforms" in data:
        return [sequencers.from_data(data, source)]
    return native.from_data(data, source)


def _parse_array(
    content: bytes, source: str, system: System, stated: Statement
) -> Waveform | list[Shape]:
    if stated.format not in (None, *IQ_FORMATS):
        raise InputError(f"this is an array, not a {stated.format} file", "--pulse-format", source)
    table, sample_time = iq.read_array(content, source)
    if stated.columns is not None:
        channels = read_shapes(table.with_stated(stated.columns, "--columns"), system)
    else:
        if table.width > 2 or (not stated.format and np.abs(table.rows).max() > shapes.OVERSHOOT):
            reason = "these are not I and Q within ±1, so the columns are not known"
            raise InputError(f"{reason}; {how_to_state(system)}", place=source)
        if not stated.format and not table.header:
            warn(source, "read as I and Q in fractions of max; --pulse-format iq says so")
        channels = [_bare_iq(table, stated.format or "iq", stated)]
    if sample_time is None:
        return channels
    lengths = np.full(len(table.rows), sample_time)
    return [replace(shape, lengths=lengths, timed=True) for shape in channels]


def _bare_iq(table: Table, name: str, stated: Statement) -> Shape:
    """The columns I and Q, or I alone, at a generator's own rate unless the user states one."""
    table.require_width(1, 2)
    preset = PRESETS.get(name)
    full_scale = preset.top_level if preset and preset.top_level and name == "qick" else 1
    parts = [shapes.fractions_of(table, column, full_scale) for column in table.rows.T]
    samples = np.transpose(parts) @ np.array([1, 1j])[: table.width]
    if preset and preset.sample_time and stated.step is None:
        return Shape(samples, np.full(len(samples), preset.sample_time), timed=True)
    return Shape(samples, np.ones(len(samples)))


def _named_columns(table: Table, system: System) -> Waveform | list[Shape]:
    return native.from_table(table, system) or read_shapes(table, system)


def _parse_unmarked(text: str, table: Table, system: System) -> Waveform | list[Shape]:
    """Columns that have names are never read by position against those names."""
    is_simpson = table.width == len(_SIMPSON_COLUMNS)
    patterns = _SIMPSON_COLUMNS if is_simpson else _VARIAN_COLUMNS
    fits = 1 < table.width <= len(patterns)
    agrees = fits and all(map(re.fullmatch, patterns, table.header))
    if agrees and table.header and not is_simpson:
        return [varian.read_rf(text, table.source)]
    if agrees and (_looks_like_simpson(table, system) if is_simpson else _looks_like_varian(table)):
        name = "simpson" if is_simpson else "varian"
        columns = "nutation frequency in Hz, phase" if is_simpson else "phase, amplitude, duration"
        warn(
            table.source,
            f"guessed the format {name} ({columns}, with phases in degrees); "
            f"--pulse-format {name} confirms it, and --columns states others",
        )
        return [shapes.simpson_shape(table) if is_simpson else varian.read_rf(text, table.source)]
    if table.header:
        return _named_columns(table.without_index(), system)
    reason = f"the columns have no names; {how_to_state(system)}, or give --pulse-format"
    raise InputError(reason, place=table.source)


def _looks_like_simpson(table: Table, system: System) -> bool:
    """Whether two columns are Hz and degrees, and could not well be I and Q, or radians."""
    hertz, degrees = table.rows.T
    largest_phase = np.abs(degrees).max()
    names_degrees = bool(table.header) and table.headings[1].angle_unit() is not None
    has_degrees = LARGEST_RADIANS < largest_phase <= _PLAUSIBLE_DEGREES and (hertz >= 0).all()
    if largest_phase and not has_degrees and not names_degrees:
        return False
    lowest, highest = _PLAUSIBLE_PEAKS
    peak = 2 * np.pi * np.abs(hertz).max()
    if table.header and table.headings[0].bracketed:
        return True
    maxima = [control.max * nutation_factor(system, control) for control in system.controls]
    return any(lowest < peak / maximum < highest for maximum in maxima)


def _looks_like_varian(table: Table) -> bool:
    """Whether the second column is on a scale of 1023, and the others are small whole numbers."""
    amplitudes = table.rows[:, 1]
    counts = table.rows[:, 2:]
    is_scaled = abs(amplitudes.max() / varian.FULL_SCALE - 1) < shapes.OVERSHOOT - 1
    return bool(
        is_scaled and (amplitudes >= 0).all() and (counts >= 0).all() and not (counts % 1).any()
    )
