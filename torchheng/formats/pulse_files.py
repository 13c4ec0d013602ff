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

_COLUMN_WORD = re.compile(r"[)\]]$|^(amp|phase|duration|time|(x|y|i|q|re|im|real|imag)\b)")
_PHASE = r"phase[ _]?[(\[]?(deg|degrees|°)?[)\]]?"
_SIMPSON = (r"amp(litude)?[ _]?[(\[]?(hz)?[)\]]?", _PHASE)
_VARIAN = (_PHASE, r"amp(litude)?", r"(relative )?(duration|time)", r"gate")


def parse(text: str, source: str, system: System) -> Waveform | Shape:
    """A whole waveform, or the one channel that a shape file holds."""
    if text.lstrip().startswith("{"):
        data = native.parse_json(text, source)
        return (
            qctrl.from_data(data, source) if qctrl.MARK in data else native.from_data(data, source)
        )
    if re.search(r"(?im)^[ \t]*## ?(JCAMP|XYPOINTS|NPOINTS)", text):
        return shapes.read_bruker(text, source)
    if re.search(r"(?im)^[ \t]*begin[ \t]+shape", text):
        return shapes.read_xepr(text, source)
    if re.search(r"(?m)^[ \t]*OPENQASM", text):
        raise InputError(
            "OpenPulse can be written but not read; use the run's pulse.json", place=source
        )
    table = read_table(text, source)
    header = [cell.lower() for cell in table.header]
    if qctrl.MARK in header:
        return qctrl.read_csv(text, source)
    # Columns that have names are never read by position against those names.
    bare = _SIMPSON if table.rows.shape[1] == 2 else _VARIAN
    named = len(header) >= table.rows.shape[1] and any(map(_COLUMN_WORD.search, header))
    if named and not all(
        re.fullmatch(pattern, cell) for pattern, cell in zip(bare, header, strict=False)
    ):
        return native.from_table(table, system)
    if table.rows.shape[1] > 4:
        raise InputError(
            "unknown pulse format; a CSV needs a header that starts with `duration (s)`",
            place=source,
        )
    return (shapes.read_simpson if table.rows.shape[1] == 2 else shapes.read_varian)(text, source)


def _samples(shape: Shape, system: System, control: Control, source: str) -> np.ndarray:
    if shape.nutation is None:
        samples = shape.samples * control.max
    elif control.unit != "rad/s":
        raise InputError(
            f"the file holds frequencies, but the control {control.name} is in {control.unit}",
            place=source,
        )
    else:
        samples = shape.samples * shape.nutation / nutation_factor(system, control)
    if 0 < np.abs(samples).max() < 1e-3 * control.max:
        peak = units.show(np.abs(samples).max(), control.unit)
        message = f"{source}: the pulse peaks at {peak}, far below the control's max; two bare columns are Hz and degrees"
        warnings.warn(message, InputWarning, stacklevel=2)
    return samples


def read_waveform(
    files: Sequence[tuple[str, str]], system: System, duration: Callable[[], float]
) -> Waveform:
    """The waveform in (source, text) pairs: one whole pulse, or a shape for each control in order.

    `duration` is asked for only if the files hold none.
    """
    source = files[0][0]
    try:
        with np.errstate(all="ignore"):
            parts = [parse(text, name, system) for name, text in files]
            waveform = (
                parts[0]
                if len(parts) == 1 and isinstance(parts[0], Waveform)
                else _joined(parts, files, system, duration)
            )
        waveform.inputs(system)
    except InputError as error:
        raise InputError(
            error.reason,
            error.key,
            error.place or ("" if error.key.startswith("pulse") else source),
        ) from None
    return waveform


def _joined(
    parts: Sequence[Waveform | Shape],
    files: Sequence[tuple[str, str]],
    system: System,
    duration: Callable[[], float],
) -> Waveform:
    channels = [part for part in parts if isinstance(part, Shape)]
    if not len(channels) == len(parts) == len(system.controls):
        names = [control.name for control in system.controls]
        raise InputError(
            f"a shape file holds one channel; give one file for each of the controls {names}, in order"
        )
    lengths = [
        c.lengths if c.timed else c.lengths * (duration() / c.lengths.sum()) for c in channels
    ]
    if any(x.shape != lengths[0].shape or not np.allclose(x, lengths[0], 1e-6, 0) for x in lengths):
        raise InputError("the files of one pulse must have the same steps")
    columns = zip(channels, system.controls, files, strict=True)
    return Waveform.for_system(
        system, lengths[0], np.stack([_samples(s, system, c, f[0]) for s, c, f in columns], 1)
    )
