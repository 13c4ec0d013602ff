"""Any pulse file to a waveform. The format is told from the content."""

import re
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from torchheng import units
from torchheng.errors import InputError, InputWarning
from torchheng.formats import native, qctrl, shapes
from torchheng.formats.shapes import Shape
from torchheng.formats.tables import read_table
from torchheng.system.model import Control, System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

_BRUKER_MARK = re.compile(r"(?im)^[ \t]*## ?(JCAMP|XYPOINTS|NPOINTS)")
_XEPR_MARK = re.compile(r"(?im)^[ \t]*begin[ \t]+shape")
_OPENPULSE_MARK = re.compile(r"(?m)^[ \t]*OPENQASM")

# What tells the heading of a column from a word of a title: a unit in brackets, or a usual name.
_COLUMN_WORD = re.compile(r"[)\]]$|^(amp|phase|duration|time|(x|y|i|q|re|im|real|imag)\b)")
# The headings that agree with each column of the two formats that need no header.
_PHASE = r"phase[ _]?[(\[]?(deg|degrees|°)?[)\]]?"
_SIMPSON_COLUMNS = (r"amp(litude)?[ _]?[(\[]?(hz)?[)\]]?", _PHASE)
_VARIAN_COLUMNS = (_PHASE, r"amp(litude)?", r"(relative )?(duration|time)", r"gate")

# Of the control's max. Numbers in kHz or MHz that were read as Hz peak below this.
_SUSPICIOUS_PEAK = 1e-3
# Relative. Shape files give their steps to six decimals.
_STEP_TOLERANCE = 1e-6


def parse(text: str, source: str, system: System) -> Waveform | Shape:
    """A whole waveform, or the one channel that a shape file holds."""
    if text.lstrip().startswith("{"):
        data = native.parse_json(text, source)
        if qctrl.MARK in data:
            return qctrl.from_data(data, source)
        return native.from_data(data, source)
    if _BRUKER_MARK.search(text):
        return shapes.read_bruker(text, source)
    if _XEPR_MARK.search(text):
        return shapes.read_xepr(text, source)
    if _OPENPULSE_MARK.search(text):
        reason = "OpenPulse can be written but not read; use the run's pulse.json"
        raise InputError(reason, place=source)
    return _parse_table(text, source, system)


def _parse_table(text: str, source: str, system: System) -> Waveform | Shape:
    """A table is told by its header, or else by its count of columns."""
    table = read_table(text, source)
    header = [cell.lower() for cell in table.header]
    if qctrl.MARK in header:
        return qctrl.read_csv(text, source)
    width = table.rows.shape[1]
    is_simpson = width == len(_SIMPSON_COLUMNS)
    patterns = _SIMPSON_COLUMNS if is_simpson else _VARIAN_COLUMNS
    # Columns that have names are never read by position against those names.
    has_names = len(header) >= width and any(map(_COLUMN_WORD.search, header))
    if has_names and not all(map(re.fullmatch, patterns, header)):
        return native.from_table(table, system)
    if is_simpson:
        return shapes.read_simpson(text, source)
    if width <= len(_VARIAN_COLUMNS):
        return shapes.read_varian(text, source)
    reason = "unknown pulse format; a CSV needs a header that starts with `duration (s)`"
    raise InputError(reason, place=source)


def read_waveform(
    files: Sequence[tuple[str, str]], system: System, duration: Callable[[], float]
) -> Waveform:
    """The waveform in some files, checked against the system.

    `files` holds (source, text) pairs: one whole pulse, or a shape for each control in order.
    `duration` gives the pulse's length in seconds, and is called only if the files hold none.
    """
    sources = [source for source, _ in files]
    try:
        # A number that overflows is refused by Waveform, so NumPy need not warn of it too.
        with np.errstate(all="ignore"):
            parts = [parse(text, source, system) for source, text in files]
            if len(parts) == 1 and isinstance(parts[0], Waveform):
                waveform = parts[0]
            else:
                waveform = _join_shapes(parts, sources, system, duration)
        # Refuses controls or units that are not the system's.
        waveform.inputs(system)
    except InputError as error:
        place = error.place
        # A fault in `pulse.duration` lies in the config, not in the file.
        if not place and not error.key.startswith("pulse"):
            place = sources[0]
        raise InputError(error.reason, error.key, place) from None
    return waveform


def _join_shapes(
    parts: Sequence[Waveform | Shape],
    sources: Sequence[str],
    system: System,
    duration: Callable[[], float],
) -> Waveform:
    channels = [part for part in parts if isinstance(part, Shape)]
    if not len(channels) == len(parts) == len(system.controls):
        names = [control.name for control in system.controls]
        raise InputError(
            "a shape file holds one channel; "
            f"give one file for each of the controls {names}, in order"
        )
    steps = [_step_durations(shape, duration) for shape in channels]
    if not all(_same_steps(other, steps[0]) for other in steps):
        raise InputError("the files of one pulse must have the same steps")
    columns = []
    for shape, control, source in zip(channels, system.controls, sources, strict=True):
        columns.append(_control_inputs(shape, system, control, source))
    return Waveform.for_system(system, steps[0], np.stack(columns, 1))


def _step_durations(shape: Shape, duration: Callable[[], float]) -> np.ndarray:
    if shape.timed:
        return shape.lengths
    return shape.lengths * (duration() / shape.lengths.sum())


def _same_steps(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    # NumPy's own absolute tolerance would be 10 ns.
    return np.allclose(first, second, rtol=_STEP_TOLERANCE, atol=0)


def _control_inputs(shape: Shape, system: System, control: Control, source: str) -> np.ndarray:
    """The shape's samples (steps,) in the control's unit, rad/s or V."""
    if shape.nutation is None:
        samples = shape.samples * control.max
    elif control.unit == "rad/s":
        samples = shape.samples * shape.nutation / nutation_factor(system, control)
    else:
        reason = f"the file holds frequencies, but the control {control.name} is in {control.unit}"
        raise InputError(reason, place=source)
    peak = np.abs(samples).max()
    if 0 < peak < _SUSPICIOUS_PEAK * control.max:
        message = (
            f"{source}: the pulse peaks at {units.show(peak, control.unit)}, "
            "far below the control's max; two bare columns are Hz and degrees"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return samples
