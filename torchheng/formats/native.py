"""Our own pulse files: pulse.json, and a CSV table. Both hold every control, in physical units."""

import csv
import io
import json
import re
import warnings
from typing import Any

import numpy as np

from torchheng import limits, units
from torchheng.errors import InputError, InputWarning
from torchheng.formats.tables import Table
from torchheng.formats.text import csv_cell, one_line
from torchheng.system.model import System
from torchheng.system.waveform import Waveform

FORMAT = 1
_COLUMN = re.compile(r"'?(.*?) ?[(\[]([^()\[\]]+)[)\]]")


def write_json(waveform: Waveform) -> str:
    """The text of pulse.json."""
    controls = {
        name: {"unit": waveform.units[name], "x": values.real.tolist(), "y": values.imag.tolist()}
        for name, values in waveform.controls.items()
    }
    extras = {"nominal": dict(waveform.nominal), "ideal": waveform.ideal}
    data = {"format": FORMAT, "durations": waveform.durations.tolist(), "controls": controls}
    return (
        json.dumps(data | {key: value for key, value in extras.items() if value}, indent=1) + "\n"
    )


def parse_json(text: str, source: str) -> dict[str, Any]:
    """A JSON object without duplicate keys."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for key, value in pairs:
            if key in data:
                raise InputError("duplicate key", key[:60], source)
            data[key] = value
        return data

    try:
        return dict(json.loads(text, object_pairs_hook=unique, parse_int=float))
    except json.JSONDecodeError as error:
        raise InputError(
            f"not valid JSON: {error.msg}", place=f"{source}:{error.lineno}"
        ) from error
    except RecursionError:
        raise InputError("the JSON is nested too deeply", place=source) from None


def numbers(values: Any, key: str, source: str, count: int | None = None) -> np.ndarray:
    """A JSON list of finite numbers."""
    if (
        not isinstance(values, list)
        or not values
        or any(type(v) not in (int, float) for v in values)
    ):
        raise InputError("expected a list of numbers", key, source)
    limits.require(len(values), limits.CELLS, f"steps in {source}", key)
    if count is not None and len(values) != count:
        raise InputError(
            f"expected {count} values, one for each step, got {len(values)}", key, source
        )
    if not (np.abs(array := np.array(values, float)) < 1e30).all():
        raise InputError("a value is NaN or infinite", key, source)
    return array


def _signal_unit(text: Any, key: str, source: str) -> tuple[float, str]:
    """The factor to rad/s or to V, and which of the two it is."""
    unit = units.parse_unit(text) if isinstance(text, str) else None
    if unit is None or unit.dimension not in (units.FREQUENCY, units.VOLTAGE):
        raise InputError(
            f"expected a unit such as rad/s, MHz or V, got {str(text)[:40]!r}", key, source
        )
    if text == "mHz":
        warnings.warn(
            f"{source}: {key}: mHz is millihertz; did you mean MHz?", InputWarning, stacklevel=2
        )
    return unit.factor, units.symbol(unit.dimension)


def from_data(data: dict[str, Any], source: str) -> Waveform:
    """The waveform in a parsed pulse.json."""
    if data.get("format") != FORMAT:
        raise InputError(
            f"expected pulse format {FORMAT}; a later one needs a newer torchheng", "format", source
        )
    durations, entries, nominal = (
        numbers(data.get("durations"), "durations", source),
        data.get("controls"),
        data.get("nominal", {}),
    )
    if not isinstance(entries, dict) or not all(
        isinstance(entry, dict) for entry in entries.values()
    ):
        raise InputError("expected unit, x and y under each control's name", "controls", source)
    if not isinstance(nominal, dict):
        raise InputError("expected values by parameter", "nominal", source)
    controls, names = {}, {}
    for name, entry in entries.items():
        if unknown := sorted(set(entry) - {"unit", "x", "y"}):
            raise InputError(
                "unknown key; the keys here are unit, x and y",
                f"controls.{name}.{unknown[0]}",
                source,
            )
        factor, names[name] = _signal_unit(entry.get("unit"), f"controls.{name}.unit", source)
        given = {"x": entry.get("x"), "y": entry.get("y", [0] * len(durations))}
        x, y = (
            numbers(v, f"controls.{name}.{axis}", source, len(durations))
            for axis, v in given.items()
        )
        controls[name] = factor * (x + 1j * y)
    values = {
        name: float(numbers([value], f"nominal.{name}", source)[0])
        for name, value in nominal.items()
    }
    return Waveform(durations, controls, names, values, data.get("ideal") is True)


def write_csv(waveform: Waveform) -> str:
    """A header that names the units, and one row a step."""
    header = [
        csv_cell(f"{one_line(name)} {axis} ({waveform.units[name]})")
        for name in waveform.controls
        for axis in "xy"
    ]
    columns = [part for values in waveform.controls.values() for part in (values.real, values.imag)]
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(
        [["duration (s)", *header], *np.c_[waveform.durations, *columns].tolist()]
    )
    return stream.getvalue()


def from_table(table: Table, system: System) -> Waveform:
    """The waveform in a CSV table, whose columns name the system's controls."""
    columns, source = [_COLUMN.fullmatch(cell[:200]) for cell in table.header], table.source
    labels = [
        f"{one_line(control.name)} {axis}".strip() for control in system.controls for axis in "xy"
    ]
    if len(columns) != table.rows.shape[1] or not all(columns):
        raise InputError(
            f"expected a header such as: duration (ns), {labels[0]} (MHz), {labels[1]} (MHz)",
            place=source,
        )
    names, symbols = zip(
        *((match[1].strip().lower(), match[2]) for match in columns if match), strict=True
    )
    wanted = ["duration", *(label.lower() for label in labels)]
    if sorted(names) != sorted(wanted):
        raise InputError(f"expected the columns {wanted}, got {list(names)}", place=source)
    first, *order = (
        range(len(names)) if list(names) == wanted else [names.index(name) for name in wanted]
    )
    if len({first, *order}) < len(names):
        raise InputError(
            f"two controls have names alike, so keep the columns in the order {wanted}",
            place=source,
        )
    if (time := units.parse_unit(symbols[first])).dimension != units.TIME:
        raise InputError(
            "expected each step's duration as a time, such as `duration (ns)`", place=source
        )
    table.require(table.rows[:, first] > 0, "a duration must be positive")
    factors, kinds = zip(*(_signal_unit(symbols[i], names[i], source) for i in order), strict=True)
    if kinds[::2] != kinds[1::2]:
        raise InputError(
            "x and y of a control must both be frequencies, or both voltages", place=source
        )
    values, keys = table.rows[:, order] * factors, [control.name for control in system.controls]
    controls = dict(zip(keys, (values[:, ::2] + 1j * values[:, 1::2]).T, strict=True))
    return Waveform(
        table.rows[:, first] * time.factor, controls, dict(zip(keys, kinds[::2], strict=True))
    )
