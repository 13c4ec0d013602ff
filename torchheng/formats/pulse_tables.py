"""A pulse in a table whose headings say what its columns are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import isclose

import numpy as np

from torchheng import units
from torchheng.errors import InputError
from torchheng.formats.columns import excerpt, part_of_signal, radians
from torchheng.formats.headings import Heading
from torchheng.formats.shapes import OVERSHOOT, Shape
from torchheng.formats.tables import Table
from torchheng.formats.text import one_line, warn
from torchheng.system.model import Control, System
from torchheng.system.nutation import nutation_factor

_FRACTION_WORDS = {"fraction", "normalised", "normalized", "norm", "relative", "fs"}
# Other names of an amplitude.
_FIELD_WORDS = {"omega", "ω", "b1", "w1", "nu1", "ω1"}
# The parts that can make up one channel.
_FORMS = ({"real", "imaginary"}, {"magnitude", "phase"}, {"real"}, {"magnitude"})
# In steps. Times that were rounded when they were printed are still evenly spaced.
_EVEN_TOLERANCE = 0.02


@dataclass(frozen=True)
class _Column:
    """A column's position, the control that it names if any, and the rest of its heading."""

    position: int
    control: Control | None
    heading: Heading


def how_to_state(system: System) -> str:
    """The end of a refusal: the options that say what a table's columns are."""
    control = system.controls[0]
    name = one_line(control.name)
    unit = "V" if control.unit == "V" else "MHz"
    examples = [
        f"duration (ns), {name} x ({unit}), {name} y ({unit})",
        "I (fraction), Q (fraction)",
    ]
    if unit != "V":
        examples.append("nutation (Hz), phase (deg)")
    quoted = " or ".join(f'"{example}"' for example in examples)
    return f"state them in a header or with --columns, such as {quoted}"


def read_shapes(table: Table, system: System) -> list[Shape]:
    """A shape for each control that the table names, or one if it names none."""
    columns = [_column(position, text, system) for position, text in enumerate(table.header)]
    timing = [column for column in columns if _is_timing(column)]
    if len(timing) > 1:
        raise _refusal(table, system, "there are several columns of time, so skip all but one")
    signals = [column for column in columns if column not in timing]
    lengths = _lengths(table, timing[0], system) if timing else np.ones(len(table.rows))
    sampled = bool(timing) and not _gives_lengths(timing[0]) and len(lengths) == len(table.rows)

    shapes = []
    for control, channel in _channels(table, signals, system):
        samples, nutation, unit = _samples(table, channel, system, control)
        if samples[len(lengths) :].any() and samples[-1] != samples[-2]:
            reason = "the times are uneven, so the last row must mark the end with no field"
            raise _refusal(table, system, reason)
        played = samples[: len(lengths)]
        shapes.append(Shape(played, lengths, nutation, bool(timing), unit, sampled=sampled))
    return shapes


def _refusal(table: Table, system: System, reason: str) -> InputError:
    return InputError(f"{reason}; {how_to_state(system)}", place=table.source)


def _column(position: int, text: str, system: System) -> _Column:
    # The longest first, so that `drive 2` is not taken for `drive`.
    for control in sorted(system.controls, key=lambda control: -len(control.name)):
        name = re.escape(one_line(control.name))
        rest, count = re.subn(rf"(?i)(?<![^\W_]){name}(?![^\W_])", " ", text, count=1)
        # A control may be named like a column, as `t` or `q` is. Only an axis shows which is meant.
        is_plain_name = not Heading(control.name).is_recognised
        if count and (is_plain_name or part_of_signal(Heading(rest))):
            return _Column(position, control, Heading(rest.strip()))
    return _Column(position, None, Heading(text))


def _is_timing(column: _Column) -> bool:
    heading = column.heading
    is_time = heading.means("duration") or heading.means("time") or heading.unit(units.TIME)
    return column.control is None and bool(is_time) and not part_of_signal(heading)


def _gives_lengths(column: _Column) -> bool:
    return column.heading.means("duration") or "step" in column.heading.words


def _lengths(table: Table, column: _Column, system: System) -> np.ndarray:
    """The steps in seconds. Uneven times give one step fewer than there are rows."""
    heading = column.heading
    unit = heading.unit(units.TIME)
    if unit is None:
        raise _refusal(table, system, f"the column {excerpt(heading)} names no unit of time")
    values = table.rows[:, column.position] * unit.factor
    if _gives_lengths(column):
        table.require(values > 0, "a duration must be positive")
        return values

    steps = np.diff(values)
    advice = "if this is each step's length, head it `duration`"
    table.require(np.r_[len(steps) > 0, steps > 0], f"the times must rise; {advice}")
    even = np.linspace(values[0], values[-1], len(values))
    if np.abs(values - even).max() > _EVEN_TOLERANCE * steps.mean():
        return steps
    return np.full(len(values), steps.mean())


def _channels(
    table: Table, signals: Sequence[_Column], system: System
) -> list[tuple[Control | None, list[_Column]]]:
    """The columns of each channel, with its control where that is known."""
    if len(system.controls) == 1:
        return [(system.controls[0], list(signals))]
    if not any(column.control for column in signals):
        return [(None, list(signals))]
    channels: list[tuple[Control | None, list[_Column]]] = []
    for control in system.controls:
        own = [column for column in signals if column.control is control]
        if not own:
            raise _refusal(table, system, f"no column names the control {control.name}")
        channels.append((control, own))
    for column in signals:
        if column.control is None:
            raise _refusal(table, system, f"the column {excerpt(column.heading)} names no control")
    return channels


def _part(column: _Column) -> str | None:
    heading = column.heading
    if part := part_of_signal(heading):
        return part
    # `drive (MHz)` is that control's amplitude.
    is_bare_name = column.control and (heading.is_unit or heading.text[:1] in "([")
    return "magnitude" if heading.words & _FIELD_WORDS or is_bare_name else None


def _samples(
    table: Table, channel: Sequence[_Column], system: System, control: Control | None
) -> tuple[np.ndarray, float | None, str | None]:
    """x + iy, with the `nutation` and the `unit` of a `Shape`."""
    parts = {_part(column): column for column in channel}
    if None in parts:
        heading = Heading(table.header[parts[None].position])
        raise _refusal(table, system, f"the column {excerpt(heading)} is not known")
    if len(parts) < len(channel) or set(parts) not in _FORMS:
        raise _refusal(table, system, "expected the columns x and y, or amplitude and phase")

    values = {}
    scales = set()
    for part, column in parts.items():
        if part != "phase":
            values[part], scale = _amplitudes(table, column, system, control)
            scales.add(scale)
    if len(scales) > 1:
        raise _refusal(table, system, "x and y have units of different kinds")
    samples = values.get("real", values.get("magnitude", 0)) + 1j * values.get("imaginary", 0)
    if set(parts) == {"real"} and (control is None or control.has_y):
        warn(table.source, "there is a column x but none y, so y is taken as zero")
    if "phase" in parts:
        samples = samples * np.exp(1j * radians(table, parts["phase"].position))
    scale = scales.pop()
    nutation = 1.0 if scale == "nutation" else None
    return np.asarray(samples), nutation, scale if scale in ("rad/s", "V") else None


def _amplitudes(
    table: Table, column: _Column, system: System, control: Control | None
) -> tuple[np.ndarray, str]:
    """A column in SI units, and its scale: "fraction", "nutation", "rad/s" or "V"."""
    heading = column.heading
    values = table.rows[:, column.position]
    if unit := heading.unit(units.VOLTAGE):
        return values * unit.factor, "V"
    unit = heading.unit(units.FREQUENCY)
    if unit is None:
        return _fractions(table, column, system), "fraction"
    if "nutation" in heading.words:
        return values * unit.factor, "nutation"
    # People call both the coefficient of X and twice that the Rabi frequency.
    candidates = [control] if control else system.controls
    is_ambiguous = any(not isclose(nutation_factor(system, other), 1) for other in candidates)
    if is_ambiguous and column.control is None:
        reason = (
            f"{excerpt(heading)} may be the nutation frequency or the coefficient of the "
            "control's operator, which differ here; the word `nutation` or the control's name "
            "tells which"
        )
        raise _refusal(table, system, reason)
    return values * unit.factor, "rad/s"


def _fractions(table: Table, column: _Column, system: System) -> np.ndarray:
    heading = column.heading
    values = table.rows[:, column.position]
    is_percent = bool(heading.words & {"%", "percent", "pct"})
    is_stated = is_percent or heading.words & _FRACTION_WORDS
    fractions = values / 100 if is_percent else values
    is_other = not is_stated and (heading.is_decibels or heading.bracketed not in ("", "a.u.", "1"))
    if is_other or heading.means("power"):
        raise _refusal(table, system, f"the unit of {excerpt(heading)} is not known")
    if np.abs(fractions).max() > OVERSHOOT:
        reason = f"{excerpt(heading)} is beyond full scale, so it needs a unit"
        raise _refusal(table, system, reason)
    if not is_stated:
        warn(table.source, f"{excerpt(heading)} names no unit, so 1 is taken as the control's max")
    return fractions
