"""Tables of a measured response, as analysers, oscilloscopes and scripts write them."""

import re
from collections.abc import Sequence

import numpy as np

from torchheng import units
from torchheng.errors import InputError
from torchheng.formats.cells import NUMBER, split
from torchheng.formats.columns import (
    excerpt,
    from_decibels,
    part_of_signal,
    radians,
    read_measurement,
    rising_axis,
)
from torchheng.formats.headings import Heading
from torchheng.formats.tables import Table
from torchheng.formats.text import warn

_TRACE = re.compile(r"(?i)(?<![a-z])s_?(\d\d)(?!\d)")
# What oscilloscopes call the time of the first sample, and the time between samples.
_START = re.compile(r"(?i)(x ?)?(start( time)?|origin|zero)|t0")
_INCREMENT = re.compile(r"(?i)(x ?)?incr(ement)?|sampl(e|ing) (interval|period)|dt|time step")
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[].*")
# Fewer cannot rise and fall again.
_FEWEST_ROWS = 3
# Where a pole's real part has fallen to a quarter, its imaginary part is below this of its peak.
_LASTING_SHARE = 0.9


def read_spectrum(
    text: str, source: str, columns: Sequence[str] | None, trace: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Rising frequencies in rad/s, and the response: complex, or real if it is only a magnitude."""
    table = _one_trace(_read(text, source, columns, "Hz").without_index(), trace)
    table.require_width(2, 3)
    omegas, table = rising_axis(table, "Hz")
    if table.width == 3:
        return omegas, _complex_values(table)

    heading = table.headings[1]
    part = part_of_signal(heading)
    if part not in ("magnitude", None):
        reason = f"{excerpt(heading)} is half of a response; give the other half, or its magnitude"
        raise InputError(reason, place=source)
    if part is None:
        warn(source, "the second column is assumed to be a magnitude, not a power or dB")
    return omegas, _magnitudes(table, 1)


def read_impulse(
    text: str, source: str, columns: Sequence[str] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Rising times in seconds, and the impulse response."""
    table = _read(text, source, columns, "s")
    is_counted = table.counts_rows and not table.headings[0].unit(units.TIME)
    increment = _setting(table, _INCREMENT) if is_counted else None
    if increment and increment > 0:
        start = _setting(table, _START)
        if start is None:
            warn(source, "the header gives no start, so the first sample is taken as time zero")
        times = (start or 0.0) + increment * np.arange(len(table.rows))
    elif is_counted and table.header and not any(map(_is_time, table.headings)):
        reason = "the first column counts the samples, and nothing gives the time between them"
        advice = "add a line such as `increment,2e-10`, or give a column `t (ns)`"
        raise InputError(f"{reason}; {advice}", place=source)
    else:
        times, table = rising_axis(table.without_index(), "s")
    if times[0] > np.diff(times).max():
        late = units.show(times[0], "s")
        warn(source, f"time is counted from the first row, so its delay of {late} is left out")

    table.require_width(2, 3)
    if table.width == 3:
        return times, _complex_values(table)
    if table.headings[1].is_decibels or table.headings[1].means("power"):
        reason = f"an impulse response needs its sign, which {excerpt(table.headings[1])} lacks"
        raise InputError(reason, place=source)
    return times, table.rows[:, 1]


def _is_time(heading: Heading) -> bool:
    return heading.means("time") or heading.unit(units.TIME) is not None


def _read(text: str, source: str, columns: Sequence[str] | None, default: str) -> Table:
    table = read_measurement(text, source, columns, default)
    if len(table.rows) < _FEWEST_ROWS or table.width < 2:
        reason = f"a response needs {_FEWEST_ROWS} or more rows, of two or more columns"
        raise InputError(reason, place=source)
    return table


def _one_trace(table: Table, trace: str | None) -> Table:
    """The axis, and the columns of the one S-parameter that is the response."""
    names = {}
    for column, heading in enumerate(table.headings[1:], 1):
        if match := _TRACE.search(heading.text):
            names[column] = f"S{match[1]}"
    if not names and trace is None:
        return table
    traces = list(dict.fromkeys(names.values()))
    chosen = choose_trace(traces, trace, table.source)
    if len(traces) == 1:
        return table
    return table.select([0, *(column for column, name in names.items() if name == chosen)])


def choose_trace(traces: Sequence[str], wanted: str | None, source: str) -> str:
    """The `wanted` S-parameter among a file's `traces`. By default S21, or the only one."""
    if wanted is not None:
        if wanted.upper() not in traces:
            held = ", ".join(traces) or "no named trace"
            raise InputError(f"there is no trace {wanted!r}; the file has {held}", place=source)
        return wanted.upper()
    is_two_port = set(traces) <= {"S11", "S21", "S12", "S22"}
    if len(traces) > 1 and not (is_two_port and "S21" in traces):
        raise InputError(f"set `trace` to one of {', '.join(traces)}", place=source)
    chosen = "S21" if len(traces) > 1 else traces[0]
    if chosen[1] == chosen[2]:
        warn(
            source,
            f"{chosen} is a reflection, which is not the field in a resonator, but it is used as "
            f"the response; if that is meant, set `trace: {chosen}`",
        )
    return chosen


def _complex_values(table: Table) -> np.ndarray:
    """The second and third columns, which are Cartesian or polar, in either order."""
    parts = [part_of_signal(heading) for heading in table.headings]
    parts[0] = "axis"
    # Beside a phase, `S21` or `H` can only be the magnitude.
    if "phase" in parts and None in parts:
        parts[parts.index(None)] = "magnitude"
    if {"magnitude", "phase"} <= set(parts):
        magnitudes = _magnitudes(table, parts.index("magnitude"))
        return magnitudes * np.exp(1j * radians(table, parts.index("phase")))
    if not {"real", "imaginary"} <= set(parts):
        _assume_cartesian(table, parts[1:])
        parts = ["axis", "real", "imaginary"]
    real = _scaled(table, parts.index("real"))
    return real + 1j * _scaled(table, parts.index("imaginary"))


def _assume_cartesian(table: Table, parts: list[str | None]) -> None:
    """Warn that unnamed columns are real and imaginary, or refuse if they plainly are not."""
    advice = (
        "head them `real` and `imaginary`, or `magnitude` or `dB` and `phase (deg)`, "
        "or state `columns`"
    )
    first, second = table.rows[:, 1:].T
    is_named_otherwise = parts[0] not in ("real", None) or parts[1] not in ("imaginary", None)
    # Decibels are negative. A phase exceeds a magnitude, or at least grows as that dies away.
    outlasts = abs(second[first.argmin()]) > _LASTING_SHARE * np.abs(second).max()
    is_phase = np.abs(second).max() > first.max() or (outlasts and first.min() < first.max() / 4)
    if is_named_otherwise or (first <= 0).all() or ((first > 0).all() and is_phase):
        raise InputError(f"the last two columns are not known; {advice}", place=table.source)
    warn(table.source, f"the last two columns are assumed to be real and imaginary; {advice}")


def _scaled(table: Table, column: int) -> np.ndarray:
    """A column in volts if it has such a unit, since two columns may have different ones."""
    heading = table.headings[column]
    unit = heading.unit(units.VOLTAGE)
    return table.rows[:, column] * (unit.factor if unit else heading.scale)


def _magnitudes(table: Table, column: int) -> np.ndarray:
    heading = table.headings[column]
    if heading.is_decibels or "logmag" in heading.words or {"log", "mag"} <= heading.words:
        return from_decibels(table, column, per_decade=20)
    values = table.rows[:, column]
    table.require(values >= 0, "a magnitude is negative; if the column is in dB, head it so")
    if not values.any():
        raise InputError("the response is zero throughout", place=table.source)
    is_power = heading.means("power") or re.search(r"\^2|²", heading.text)
    return np.sqrt(values) if is_power else values


def _setting(table: Table, name: re.Pattern[str]) -> float | None:
    """A time in the preamble, in seconds. Its value stands beside its name, or else below it."""
    lines = []
    for line in table.preamble:
        delimiter = next((mark for mark in ";,\t=" if mark in line), ":")
        lines.append([cell.strip("#!%: ") for cell in split(line, delimiter)])
    for cells, below in zip(lines, [*lines[1:], []], strict=False):
        for position, cell in enumerate(cells):
            if not name.fullmatch(_UNIT_IN_BRACKETS.sub("", cell)):
                continue
            for value in cells[position + 1 : position + 2] + below[position : position + 1]:
                number, _, unit_text = value.partition(" ")
                if NUMBER.fullmatch(number):
                    unit = Heading(f"{cell} {unit_text}").unit(units.TIME)
                    return float(number.replace(",", ".")) * (unit.factor if unit else 1.0)
    return None
