"""Varian's shape files, by the rules of the consoles' own code in OpenVnmrJ.

A row of zero duration is not played, and sets the amplitude that stands for full power. Without
one, an Inova or Mercury takes the file's own peak, and later consoles take 1023. A duration is cut
to a whole number, of which only eight bits are kept.
"""

import numpy as np

from torchheng import limits
from torchheng.errors import InputError
from torchheng.formats.shapes import OVERSHOOT, Shape, from_polar, in_degrees
from torchheng.formats.tables import Table, read_table
from torchheng.formats.text import one_line, warn

FULL_SCALE = 1023
INOVA_PHASE_STEP = 0.25
"""In degrees."""
_LONGEST_ROW = 255
# In shortest steps. With every edge this near to its place, no angle errs by more than 0.02°.
_EDGE_TOLERANCE = 1e-4

# What a row that stops short stands for: phase, amplitude, duration and gate.
_RF_DEFAULTS = (0, FULL_SCALE, 1, 1)
# The same for tip angle, phase, amplitude and gate.
_DEC_DEFAULTS = (90, 0, FULL_SCALE, 1)


def ticks(durations: np.ndarray) -> np.ndarray:
    """Whole numbers (steps,) in proportion to the durations, as small as the tolerance allows."""
    edges = np.cumsum(durations) / durations.min()
    errors = []
    for division in range(1, _LONGEST_ROW + 1):
        whole = np.round(edges * division)
        errors.append(np.abs(whole * edges[-1] / whole[-1] - edges).max())
        if errors[-1] < _EDGE_TOLERANCE:
            break
    counts = np.diff(np.round(edges * (np.argmin(errors) + 1)), prepend=0)
    limits.require(np.ceil(counts / _LONGEST_ROW).sum(), limits.CELLS, "rows", "--sample-time")
    return counts.astype(int)


def write(shape: Shape, title: str, inova: bool) -> str:
    """Rows of phase in degrees, amplitude and duration, with an Inova's phases if asked."""
    degrees = in_degrees(shape.samples)
    if inova:
        degrees = np.round(degrees / INOVA_PHASE_STEP) * INOVA_PHASE_STEP % 360
    amplitudes = FULL_SCALE * np.abs(shape.samples)
    lines = [
        f"# {one_line(title)}",
        "# The first row is not played: it sets full scale.",
        "# phase, amplitude, relative duration",
        _row(0, FULL_SCALE, 0),
    ]
    for phase, amplitude, count in zip(degrees, amplitudes, ticks(shape.lengths), strict=True):
        full_rows, rest = divmod(count, _LONGEST_ROW)
        lines += [_row(phase, amplitude, _LONGEST_ROW)] * full_rows
        if rest:
            lines.append(_row(phase, amplitude, rest))
    return "\n".join(lines) + "\n"


def _row(phase: float, amplitude: float, count: int) -> str:
    return f"{phase:12.6f} {amplitude:12.6f} {count:6.1f}"


def read_rf(text: str, source: str) -> Shape:
    """A .RF file: rows of phase and amplitude, then optionally a duration and a gate."""
    table = read_table(text, source, _RF_DEFAULTS)
    degrees, amplitudes, lengths, gates = table.rows.T
    samples, played = _samples(table, degrees, amplitudes, lengths, gates)
    if (lengths % 1).any() or lengths.max() > _LONGEST_ROW:
        warn(
            source,
            f"a console takes only whole durations up to {_LONGEST_ROW}, so it would not play "
            "the pulse that is scored here; export it again",
        )
    return Shape(samples[played], lengths[played])


def read_dec(text: str, source: str) -> Shape:
    """A .DEC file: rows of tip angle and phase, then optionally an amplitude and a gate."""
    table = read_table(text, source, _DEC_DEFAULTS)
    angles, degrees, amplitudes, gates = table.rows.T
    samples, played = _samples(table, degrees, amplitudes, angles, gates)
    # In an adiabatic pattern, the first column only counts time.
    are_angles = bool(np.ptp(amplitudes[played]) == 0)
    return Shape(samples[played], angles[played] / 90, quarter_turns=are_angles)


def _samples(
    table: Table,
    degrees: np.ndarray,
    amplitudes: np.ndarray,
    lengths: np.ndarray,
    gates: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row as a fraction of full scale, and whether it is played."""
    table.require(lengths >= 0, "a duration is negative")
    played = lengths > 0
    if not played.any():
        raise InputError("every row has zero duration", place=table.source)
    # The gate's other bits switch spare lines.
    is_on = gates // 1 % 2
    if not is_on[played].any():
        raise InputError("every row is gated off by its fourth column", place=table.source)
    return from_polar(amplitudes / _full_scale(table, amplitudes, played), degrees) * is_on, played


def _full_scale(table: Table, amplitudes: np.ndarray, played: np.ndarray) -> float:
    peak = float(np.abs(amplitudes).max())
    if amplitudes[~played].any():
        return peak
    if peak > FULL_SCALE * OVERSHOOT:
        warn(
            table.source, f"the peak of {peak:g} is beyond {FULL_SCALE}, and is taken as full scale"
        )
        return peak
    if 0 < peak < FULL_SCALE / OVERSHOOT:
        warn(
            table.source,
            f"{FULL_SCALE} is taken as full scale, but an Inova or Mercury would take the file's "
            f"peak of {peak:g}; a first row with no duration and the amplitude {FULL_SCALE} "
            "settles it",
        )
    return FULL_SCALE
