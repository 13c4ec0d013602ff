"""One channel of a pulse, and the plainest of its files: those of SIMPSON, Xepr and Siemens.

A writer takes a shape and returns the file's text. A reader takes that text and the file's name
for its errors.
"""

import re
from dataclasses import dataclass

import numpy as np

from torchheng.errors import InputError
from torchheng.formats.tables import Table, read_table

OVERSHOOT = 1.001
"""Real files pass full scale by rounding, up to this factor."""
# As many as the files hold.
_PHASE_DECIMALS = 6

_XEPR_START = re.compile(r"(?im)^[ \t]*begin[ \t]+shape.*")
_XEPR_END = re.compile(r"(?im)^[ \t]*end[ \t]+shape.*")


@dataclass(frozen=True, eq=False)
class Shape:
    """One channel of a pulse.

    Attributes:
        samples: x + iy for each step, of shape (steps,). Without `nutation` or `unit`, they are
            fractions of the control's max.
        lengths: The length of each step, of shape (steps,). Unless they are `timed` or
            `quarter_turns`, they are only relative.
        nutation: The nutation frequency in rad/s at a sample of 1.
        timed: Whether the lengths are seconds.
        unit: "rad/s" or "V", if the samples are the control's own x and y.
        quarter_turns: Whether a length of 1 is a rotation by 90° at the control's max.
        sampled: Whether the file gave each row's time, and the last row was given a length.
    """

    samples: np.ndarray
    lengths: np.ndarray
    nutation: float | None = None
    timed: bool = False
    unit: str | None = None
    quarter_turns: bool = False
    sampled: bool = False


def from_polar(amplitudes: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """x + iy from amplitudes and phases in degrees."""
    phases = np.deg2rad(degrees % 360)
    return amplitudes * np.exp(1j * phases)


def in_degrees(samples: np.ndarray) -> np.ndarray:
    """The phases, from 0 up to 360."""
    degrees = np.rad2deg(np.angle(samples))
    # Rounded first, so that a phase just below zero is written as 0 and not as 360.
    return degrees.round(_PHASE_DECIMALS) % 360


def fractions_of(table: Table, amplitudes: np.ndarray, full_scale: float) -> np.ndarray:
    """A column of the table as fractions of full scale, which it must not pass."""
    within = np.abs(amplitudes) <= full_scale * OVERSHOOT
    table.require(within, f"an amplitude is beyond this format's full scale of {full_scale:g}")
    return amplitudes / full_scale


def between(text: str, start: re.Match[str], end: re.Match[str]) -> str:
    """The text between two marks, after empty lines that keep its line numbers for errors."""
    lines_before = text.count("\n", 0, start.end())
    return "\n" * lines_before + text[start.end() : end.start()]


def write_simpson(shape: Shape) -> str:
    """Rows of nutation frequency in Hz and phase in degrees."""
    assert shape.nutation
    frequencies = np.abs(shape.samples) * shape.nutation / (2 * np.pi)
    degrees = in_degrees(shape.samples)
    lines = []
    for frequency, phase in zip(frequencies, degrees, strict=True):
        lines.append(f"{frequency:.12g} {phase:.6f}")
    return "\n".join(lines) + "\n"


def simpson_shape(table: Table) -> Shape:
    """Rows of Hz and degrees, so that a sample of 1 nutates at 2π rad/s."""
    table.require_width(2)
    frequencies, degrees = table.rows.T
    samples = from_polar(frequencies, degrees)
    return Shape(samples, np.ones(len(samples)), nutation=2 * np.pi)


def write_xepr(shape: Shape, number: int) -> str:
    """Rows of x and y within ±1, as the shape of this number."""
    rows = [f"{sample.real:.6f},{sample.imag:.6f}" for sample in shape.samples]
    return "\n".join([f"begin shape{number}", *rows, f"end shape{number}"]) + "\n"


def read_xepr(text: str, source: str) -> Shape:
    """The rows of x and y of the one shape in the file."""
    start = _XEPR_START.search(text)
    end = _XEPR_END.search(text, start.end()) if start else None
    if not start or not end:
        reason = "expected rows between `begin shape` and `end shape`; the file may be cut short"
        raise InputError(reason, place=source)
    if _XEPR_START.search(text, start.end()):
        raise InputError("the file holds several shapes; keep one", place=source)
    table = read_table(between(text, start, end), source)
    table.require_width(2)
    real = fractions_of(table, table.rows[:, 0], full_scale=1)
    imaginary = fractions_of(table, table.rows[:, 1], full_scale=1)
    return Shape(real + 1j * imaginary, np.ones(len(real)))


def read_siemens(text: str, source: str) -> Shape:
    """A .pta file: `KEY: value` lines, then rows of amplitude up to 1 and phase in radians."""
    # A semicolon starts a comment, which usually numbers the row.
    table = read_table(text.replace(";", "#"), source)
    table.require_width(2)
    amplitudes = fractions_of(table, table.rows[:, 0], full_scale=1)
    return Shape(amplitudes * np.exp(1j * table.rows[:, 1]), np.ones(len(amplitudes)))
