"""Shape files of spectrometers: one channel, and no duration."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from torchheng.errors import InputError
from torchheng.formats.tables import Table, read_table
from torchheng.formats.text import one_line

_VARIAN_FULL = 1023
_OVERSHOOT = 1.001  # real files pass full scale by rounding


@dataclass(frozen=True, eq=False)
class Shape:
    """One channel's samples x + iy, and the length of each step.

    Samples are fractions of `nutation` (rad/s), or of the control's max if that is None. Lengths
    are seconds if `timed`, and else only relative.
    """

    samples: np.ndarray
    lengths: np.ndarray
    nutation: float | None = None
    timed: bool = False


def _polar(amplitudes: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    return amplitudes * np.exp(1j * np.deg2rad(degrees % 360))


def _degrees(samples: np.ndarray) -> np.ndarray:
    return np.rad2deg(np.angle(samples)).round(6) % 360


def _within(table: Table, values: np.ndarray, full: float) -> np.ndarray:
    table.require(
        np.abs(values) <= full * _OVERSHOOT,
        f"an amplitude is beyond this format's full scale of {full:g}",
    )
    return values / full


def _block(text: str, start: re.Match[str], end: re.Match[str]) -> str:
    """The text between two marks, at its own line numbers."""
    return "\n" * text.count("\n", 0, start.end()) + text[start.end() : end.start()]


def write_bruker(shape: Shape, title: str) -> str:
    """JCAMP-DX with rows of percent and degrees."""
    percent, degrees, now = 100 * np.abs(shape.samples), _degrees(shape.samples), datetime.now()
    mean = abs(shape.samples.mean())
    header = {
        "TITLE": one_line(title),
        "JCAMP-DX": "5.00 Bruker JCAMP library",
        "DATA TYPE": "Shape Data",
        "ORIGIN": "torchheng",
        "OWNER": "<torchheng>",
        "DATE": f"{now:%Y/%m/%d}",
        "TIME": f"{now:%H:%M:%S}",
        "$SHAPE_PARAMETERS": "Type: torchheng",
        "MINX": f"{percent.min():.6E}",
        "MAXX": f"{percent.max():.6E}",
        "MINY": f"{degrees.min():.6E}",
        "MAXY": f"{degrees.max():.6E}",
        "$SHAPE_EXMODE": "None",
        "$SHAPE_TOTROT": f"{np.rad2deg(mean * (shape.nutation or 0) * shape.lengths.sum()):.6E}",
        "$SHAPE_TYPE": "",
        "$SHAPE_USER_DEF": "",
        "$SHAPE_REPHFAC": "",
        "$SHAPE_BWFAC": f"{0:.6E}",
        "$SHAPE_BWFAC50": "",
        "$SHAPE_INTEGFAC": f"{mean:.6E}",
        "$SHAPE_MODE": "0",
        "NPOINTS": str(len(percent)),
        "XYPOINTS": "(XY..XY)",
    }
    rows = [f"{a:.6E}, {p:.6E}" for a, p in zip(percent, degrees, strict=True)]
    return "\n".join([*(f"##{key}= {value}" for key, value in header.items()), *rows, "##END=", ""])


def read_bruker(text: str, source: str) -> Shape:
    """The rows between XYPOINTS and END."""
    text = re.sub(r"\$\$.*", "", text)
    start = re.search(r"(?im)^[ \t]*## ?XYPOINTS.*", text)
    end = start and re.compile(r"(?im)^[ \t]*## ?END").search(text, start.end())
    if not start or not end:
        raise InputError(
            "expected rows between ##XYPOINTS and ##END; the file may be cut short", place=source
        )
    if re.search(r"(?im)^[ \t]*## ?XYPOINTS", text[end.end() :]):
        raise InputError("the file holds several shapes; keep one", place=source)
    table = read_table(_block(text, start, end), source, (2,))
    stated = re.search(r"(?im)^[ \t]*## ?NPOINTS[ \t]*=[ \t]*([0-9]{1,9})", text)
    if stated and int(stated[1]) != len(table.rows):
        raise InputError(
            f"NPOINTS is {stated[1]}, but there are {len(table.rows)} rows", place=source
        )
    return Shape(
        _polar(_within(table, table.rows[:, 0], 100), table.rows[:, 1]), np.ones(len(table.rows))
    )


def write_varian(shape: Shape, title: str) -> str:
    """Rows of phase, amplitude and relative duration."""
    columns = (
        _degrees(shape.samples),
        _VARIAN_FULL * np.abs(shape.samples),
        shape.lengths / shape.lengths.min(),
    )
    rows = [
        f"{phase:12.6f} {amplitude:12.6f} {length:12.6f}"
        for phase, amplitude, length in zip(*columns, strict=True)
    ]
    return "\n".join([f"# {one_line(title)}", "# phase, amplitude, relative duration", *rows, ""])


def read_varian(text: str, source: str) -> Shape:
    """A row with a zero gate has no field, and one of zero duration is skipped."""
    table = read_table(text, source, (3, 4))
    phases, amplitudes, lengths, *gates = table.rows.T
    table.require(lengths >= 0, "a duration is negative")
    if not lengths.any():
        raise InputError("every row has zero duration", place=source)
    samples = _polar(_within(table, amplitudes, _VARIAN_FULL), phases) * (
        gates[0] != 0 if gates else 1
    )
    return Shape(samples[lengths > 0], lengths[lengths > 0] / lengths.max())


def write_simpson(shape: Shape, title: str) -> str:
    """Rows of nutation frequency in Hz and phase."""
    assert shape.nutation
    hertz = np.abs(shape.samples) * shape.nutation / (2 * np.pi)
    return "".join(
        f"{a:.12g} {p:.6f}\n" for a, p in zip(hertz, _degrees(shape.samples), strict=True)
    )


def read_simpson(text: str, source: str) -> Shape:
    """Samples in units of 1 Hz."""
    rows = read_table(text, source, (2,)).rows
    return Shape(_polar(rows[:, 0], rows[:, 1]), np.ones(len(rows)), 2 * np.pi)


def write_xepr(shape: Shape, title: str) -> str:
    """Rows of x and y within ±1."""
    return "\n".join(
        ["begin shape10", *(f"{z.real:.6f},{z.imag:.6f}" for z in shape.samples), "end shape10", ""]
    )


def read_xepr(text: str, source: str) -> Shape:
    """The one shape in the file."""
    starts, ends = (
        list(re.finditer(rf"(?im)^[ \t]*{word}[ \t]+shape.*", text)) for word in ("begin", "end")
    )
    if len(starts) != 1 or len(ends) != 1:
        reason = f"expected one shape, but found {len(starts)} `begin shape` and {len(ends)} `end shape` lines"
        raise InputError(reason, place=source)
    table = read_table(_block(text, starts[0], ends[0]), source, (2,))
    x, y = (_within(table, column, 1) for column in table.rows.T)
    return Shape(x + 1j * y, np.ones(len(x)))
