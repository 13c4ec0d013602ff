"""Shape files of spectrometers: one channel, and no duration.

Every writer takes a shape and a title, and returns the file's text. Every reader takes that text
and the file's name for its errors.
"""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from torchheng.errors import InputError
from torchheng.formats.tables import Table, read_table
from torchheng.formats.text import one_line

# The amplitude that stands for the control's max in each format.
_BRUKER_FULL_SCALE = 100  # percent
_VARIAN_FULL_SCALE = 1023  # ten bits
_XEPR_FULL_SCALE = 1
# Real files pass full scale by rounding.
_OVERSHOOT = 1.001
# As many as the files hold.
_PHASE_DECIMALS = 6

_JCAMP_COMMENT = re.compile(r"\$\$.*")
_JCAMP_START = re.compile(r"(?im)^[ \t]*## ?XYPOINTS.*")
_JCAMP_END = re.compile(r"(?im)^[ \t]*## ?END")
_JCAMP_COUNT = re.compile(r"(?im)^[ \t]*## ?NPOINTS[ \t]*=[ \t]*([0-9]{1,9})")
_XEPR_START = re.compile(r"(?im)^[ \t]*begin[ \t]+shape.*")
_XEPR_END = re.compile(r"(?im)^[ \t]*end[ \t]+shape.*")


@dataclass(frozen=True, eq=False)
class Shape:
    """One channel of a pulse.

    Attributes:
        samples: x + iy for each step, of shape (steps,), in multiples of `nutation`.
        lengths: The length of each step, of shape (steps,).
        nutation: The nutation frequency in rad/s at a sample of 1. With None, a sample of 1 is
            the control's max.
        timed: Whether the lengths are seconds. Otherwise they are only relative.
    """

    samples: np.ndarray
    lengths: np.ndarray
    nutation: float | None = None
    timed: bool = False


def _from_polar(amplitudes: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    phases = np.deg2rad(degrees % 360)
    return amplitudes * np.exp(1j * phases)


def _degrees(samples: np.ndarray) -> np.ndarray:
    """The phases, from 0 up to 360."""
    degrees = np.rad2deg(np.angle(samples))
    # Rounded first, so that a phase just below zero is written as 0 and not as 360.
    return degrees.round(_PHASE_DECIMALS) % 360


def _fractions(table: Table, amplitudes: np.ndarray, full_scale: float) -> np.ndarray:
    """A column of the table as fractions of full scale, which it must not pass."""
    within = np.abs(amplitudes) <= full_scale * _OVERSHOOT
    table.require(within, f"an amplitude is beyond this format's full scale of {full_scale:g}")
    return amplitudes / full_scale


def _between(text: str, start: re.Match[str], end: re.Match[str]) -> str:
    """The text between two marks, after empty lines that keep its line numbers for errors."""
    lines_before = text.count("\n", 0, start.end())
    return "\n" * lines_before + text[start.end() : end.start()]


def write_bruker(shape: Shape, title: str) -> str:
    """JCAMP-DX with rows of percent and degrees."""
    percents = _BRUKER_FULL_SCALE * np.abs(shape.samples)
    degrees = _degrees(shape.samples)
    header = _bruker_header(shape, title, percents, degrees)
    lines = [f"##{label}= {value}" for label, value in header.items()]
    for percent, phase in zip(percents, degrees, strict=True):
        lines.append(f"{percent:.6E}, {phase:.6E}")
    lines.append("##END=")
    return "\n".join(lines) + "\n"


def _bruker_header(
    shape: Shape, title: str, percents: np.ndarray, degrees: np.ndarray
) -> dict[str, str]:
    now = datetime.now()
    # The area relative to a square pulse, and the angle |∫ ω₁ dt| that goes with it.
    integral_factor = abs(shape.samples.mean())
    nutation = 0 if shape.nutation is None else shape.nutation
    rotation = integral_factor * nutation * shape.lengths.sum()
    return {
        "TITLE": one_line(title),
        "JCAMP-DX": "5.00 Bruker JCAMP library",
        "DATA TYPE": "Shape Data",
        "ORIGIN": "torchheng",
        "OWNER": "<torchheng>",
        "DATE": f"{now:%Y/%m/%d}",
        "TIME": f"{now:%H:%M:%S}",
        "$SHAPE_PARAMETERS": "Type: torchheng",
        "MINX": f"{percents.min():.6E}",
        "MAXX": f"{percents.max():.6E}",
        "MINY": f"{degrees.min():.6E}",
        "MAXY": f"{degrees.max():.6E}",
        "$SHAPE_EXMODE": "None",
        "$SHAPE_TOTROT": f"{np.rad2deg(rotation):.6E}",
        "$SHAPE_TYPE": "",
        "$SHAPE_USER_DEF": "",
        "$SHAPE_REPHFAC": "",
        "$SHAPE_BWFAC": f"{0:.6E}",  # a bandwidth factor has no meaning for these pulses
        "$SHAPE_BWFAC50": "",
        "$SHAPE_INTEGFAC": f"{integral_factor:.6E}",
        "$SHAPE_MODE": "0",
        "NPOINTS": str(len(percents)),
        "XYPOINTS": "(XY..XY)",
    }


def read_bruker(text: str, source: str) -> Shape:
    """The rows of percent and degrees between XYPOINTS and END."""
    text = _JCAMP_COMMENT.sub("", text)
    start = _JCAMP_START.search(text)
    end = _JCAMP_END.search(text, start.end()) if start else None
    if not start or not end:
        reason = "expected rows between ##XYPOINTS and ##END; the file may be cut short"
        raise InputError(reason, place=source)
    if _JCAMP_START.search(text[end.end() :]):
        raise InputError("the file holds several shapes; keep one", place=source)
    table = read_table(_between(text, start, end), source, columns=(2,))
    steps = len(table.rows)
    stated = _JCAMP_COUNT.search(text)
    if stated and int(stated[1]) != steps:
        raise InputError(f"NPOINTS is {stated[1]}, but there are {steps} rows", place=source)
    percents, degrees = table.rows.T
    amplitudes = _fractions(table, percents, _BRUKER_FULL_SCALE)
    return Shape(_from_polar(amplitudes, degrees), np.ones(steps))


def write_varian(shape: Shape, title: str) -> str:
    """Rows of phase in degrees, amplitude, and duration relative to the shortest step."""
    degrees = _degrees(shape.samples)
    amplitudes = _VARIAN_FULL_SCALE * np.abs(shape.samples)
    lengths = shape.lengths / shape.lengths.min()
    lines = [f"# {one_line(title)}", "# phase, amplitude, relative duration"]
    for phase, amplitude, length in zip(degrees, amplitudes, lengths, strict=True):
        lines.append(f"{phase:12.6f} {amplitude:12.6f} {length:12.6f}")
    return "\n".join(lines) + "\n"


def read_varian(text: str, source: str) -> Shape:
    """Rows of phase, amplitude, relative duration and optionally a gate.

    A row with a zero gate has no field, and one of zero duration is skipped.
    """
    table = read_table(text, source, columns=(3, 4))
    degrees, amplitudes, lengths, *gates = table.rows.T
    table.require(lengths >= 0, "a duration is negative")
    if not lengths.any():
        raise InputError("every row has zero duration", place=source)
    fractions = _fractions(table, amplitudes, _VARIAN_FULL_SCALE)
    transmission = np.where(gates[0] == 0, 0, 1) if gates else 1
    samples = _from_polar(fractions, degrees) * transmission
    played = lengths > 0
    return Shape(samples[played], lengths[played] / lengths.max())


def write_simpson(shape: Shape, title: str) -> str:
    """Rows of nutation frequency in Hz and phase in degrees. The file has no title."""
    assert shape.nutation
    frequencies = np.abs(shape.samples) * shape.nutation / (2 * np.pi)
    degrees = _degrees(shape.samples)
    lines = []
    for frequency, phase in zip(frequencies, degrees, strict=True):
        lines.append(f"{frequency:.12g} {phase:.6f}")
    return "\n".join(lines) + "\n"


def read_simpson(text: str, source: str) -> Shape:
    """Rows of Hz and degrees, so that a sample of 1 nutates at 2π rad/s."""
    table = read_table(text, source, columns=(2,))
    frequencies, degrees = table.rows.T
    samples = _from_polar(frequencies, degrees)
    return Shape(samples, np.ones(len(samples)), nutation=2 * np.pi)


def write_xepr(shape: Shape, title: str) -> str:
    """Rows of x and y within ±1. The file has no title."""
    rows = [f"{sample.real:.6f},{sample.imag:.6f}" for sample in shape.samples]
    return "\n".join(["begin shape10", *rows, "end shape10"]) + "\n"


def read_xepr(text: str, source: str) -> Shape:
    """The rows of x and y of the one shape in the file."""
    starts = list(_XEPR_START.finditer(text))
    ends = list(_XEPR_END.finditer(text))
    if len(starts) != 1 or len(ends) != 1:
        found = f"{len(starts)} `begin shape` and {len(ends)} `end shape` lines"
        raise InputError(f"expected one shape, but found {found}", place=source)
    table = read_table(_between(text, starts[0], ends[0]), source, columns=(2,))
    real = _fractions(table, table.rows[:, 0], _XEPR_FULL_SCALE)
    imaginary = _fractions(table, table.rows[:, 1], _XEPR_FULL_SCALE)
    return Shape(real + 1j * imaginary, np.ones(len(real)))
