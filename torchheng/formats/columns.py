"""What the columns of a table mean: an axis in SI units, and complex values in any form."""

from collections.abc import Sequence

import numpy as np

from torchheng import units
from torchheng.errors import CELL_EXCERPT_CHARACTERS, InputError
from torchheng.formats.headings import Heading
from torchheng.formats.tables import Table, read_table
from torchheng.formats.text import warn

# Radians that are wrapped stay within a turn, but for their rounding.
LARGEST_RADIANS = 2 * np.pi * 1.001
# Far beyond any physical value, so that no later product overflows.
_LARGEST = 1e30
# No measurement spans more, and far more would overflow.
_MOST_DECIBELS = 1000


def read_measurement(text: str, source: str, columns: Sequence[str] | None, default: str) -> Table:
    """A table with its axis in front, under the config's `columns` if it states them.

    `default` is the axis's SI unit, s or Hz.
    """
    table = read_table(text, source)
    table.require((np.abs(table.rows) < _LARGEST).all(1), "a number is beyond 1e30")
    if table.is_numbered and table.rows[1, 0] <= 0:
        table = table.without_first_row()
    elif table.is_numbered:
        warn(source, "the first row is read as data; if it only numbers the columns, delete it")
    if columns is not None:
        table = table.with_stated(columns, key="")
    return _axis_first(table, default)


def rising_axis(table: Table, default: str) -> tuple[np.ndarray, Table]:
    """The first column in SI units, and the table, both turned round if that column falls.

    The column is in the unit `default`, unless its heading names another of that dimension.
    """
    axis = table.rows[:, 0]
    falls = len(axis) > 1 and axis[1] < axis[0]
    steps = -np.diff(axis) if falls else np.diff(axis)
    table.require(np.r_[True, steps > 0], "the first column must rise, or fall, from row to row")
    if falls:
        table = Table(table.header, table.rows[::-1], table.lines[::-1], table.source)
    return table.rows[:, 0] * _axis_factor(table, default), table


def _axis_first(table: Table, default: str) -> Table:
    """The table with its axis in front, if the header shows that it is another column."""
    kind = "time" if default == "s" else "frequency"
    is_axis = [heading.means(kind) and not part_of_signal(heading) for heading in table.headings]
    if sum(is_axis) != 1 or table.headings[0].unit(units.parse_unit(default).dimension):
        return table
    # An index would otherwise end up among the values.
    if is_axis.index(True) and table.without_index() is not table:
        return _axis_first(table.without_index(), default)
    axis = is_axis.index(True)
    return table.select([axis, *(column for column in range(table.width) if column != axis)])


def _axis_factor(table: Table, default: str) -> float:
    assumed = units.parse_unit(default)
    heading = table.headings[0]
    quantity = "frequency" if assumed.dimension == units.FREQUENCY else "time"
    example = f"`{quantity} ({default})`"
    if unit := heading.unit(assumed.dimension):
        if "mHz" in heading.text:
            warn(table.source, "mHz is millihertz; write MHz for megahertz")
        return unit.factor
    other = heading.unit(units.TIME) or heading.unit(units.FREQUENCY)
    if other or heading.bracketed:
        reason = f"the first column must be a {quantity} such as {example}, got {excerpt(heading)}"
        raise InputError(f"{reason}; mend the header, or state `columns`", place=table.source)
    warn(
        table.source,
        f"the first column names no unit, so {default} is assumed; "
        f"head it like {example}, or state `columns`",
    )
    return assumed.factor


def excerpt(heading: Heading) -> str:
    """A heading, quoted for a message."""
    return repr(heading.text[:CELL_EXCERPT_CHARACTERS])


def part_of_signal(heading: Heading) -> str | None:
    """Which of real, imaginary, magnitude and phase a column is, if its heading says."""
    # The words come before the units: `in-phase` is real, and `x (rad/s)` is no angle.
    if {"in", "phase"} <= heading.words and heading.angle_unit() is None:
        return "real"
    if heading.means("phase") or heading.angle_unit():
        return "phase"
    if heading.is_decibels:
        return "magnitude"
    for part in ("imaginary", "real", "magnitude"):
        if heading.means(part):
            return part
    if heading.means("power") or "nutation" in heading.words or "|" in heading.text:
        return "magnitude"
    return None


def radians(table: Table, column: int) -> np.ndarray:
    """A column of phases in radians. Without a unit, its range decides, with a warning."""
    heading = table.headings[column]
    phases = table.rows[:, column]
    factor = heading.angle_unit()
    if factor is None and phases.any():
        name = "rad" if np.abs(phases).max() <= LARGEST_RADIANS else "deg"
        warn(table.source, f"{excerpt(heading)} names no unit, so {name} is assumed from its range")
        factor = units.UNITS[name].factor
    return phases * (factor or 1.0)


def from_decibels(table: Table, column: int, per_decade: int) -> np.ndarray:
    """A column in dB as ratios: `per_decade` is 20 for amplitudes, and 10 for powers."""
    decibels = table.rows[:, column]
    table.require(np.abs(decibels) < _MOST_DECIBELS, "this is too large for a value in dB")
    return 10 ** (decibels / per_decade)
