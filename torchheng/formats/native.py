"""Our own pulse files: pulse.json, and a CSV table. Both hold every control, in physical units.

In every reader, `source` names the file for errors.
"""

import csv
import io
import json
import re
import warnings
from typing import Any

import numpy as np

from torchheng import limits, units
from torchheng.errors import CELL_EXCERPT_CHARACTERS, EXCERPT_CHARACTERS, InputError, InputWarning
from torchheng.formats.tables import Table
from torchheng.formats.text import csv_cell, one_line
from torchheng.system.model import System
from torchheng.system.waveform import Waveform

FORMAT = 1
"""The version of the layout of pulse.json."""

# Far beyond any physical value, so that no later product overflows. Larger counts as infinite.
_LARGEST = 1e30
# A heading such as `drive x (MHz)`, perhaps behind the apostrophe that `csv_cell` adds.
_HEADING = re.compile(r"'?(?P<name>.*?) ?[(\[](?P<unit>[^()\[\]]+)[)\]]")
# Longer than any heading that we write. It bounds the time that the pattern takes.
_HEADING_CHARACTERS = 200


def write_json(waveform: Waveform) -> str:
    """The text of pulse.json, with durations in seconds and samples in rad/s or V."""
    controls = {}
    for name, samples in waveform.controls.items():
        controls[name] = {
            "unit": waveform.units[name],
            "x": samples.real.tolist(),
            "y": samples.imag.tolist(),
        }
    data = {
        "format": FORMAT,
        "durations": waveform.durations.tolist(),
        "controls": controls,
    }
    if waveform.nominal:
        data["nominal"] = dict(waveform.nominal)
    if waveform.ideal:
        data["ideal"] = waveform.ideal
    return json.dumps(data, indent=1) + "\n"


def parse_json(text: str, source: str) -> dict[str, Any]:
    """A JSON object without duplicate keys. All of its numbers are floats."""

    def without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for key, value in pairs:
            if key in data:
                raise InputError("duplicate key", key[:EXCERPT_CHARACTERS], source)
            data[key] = value
        return data

    # Every value is about to become an object, so they are counted first.
    values = sum(map(text.count, ",[{"))
    limits.require(values, limits.TABLE_NUMBERS, f"values in {source}")
    if not text.lstrip().startswith("{"):
        raise InputError("expected a JSON object, which starts with {", place=source)
    try:
        # As a float, an integer of very many digits is infinite, and is refused like any other.
        return dict(json.loads(text, object_pairs_hook=without_duplicates, parse_int=float))
    except json.JSONDecodeError as error:
        place = f"{source}:{error.lineno}"
        raise InputError(f"not valid JSON: {error.msg}", place=place) from error
    except RecursionError:
        raise InputError("the JSON is nested too deeply", place=source) from None


def numbers(values: Any, key: str, source: str, count: int | None = None) -> np.ndarray:
    """A JSON list of finite numbers as an array (steps,), of length `count` if that is given."""
    is_filled_list = isinstance(values, list) and len(values) > 0
    # The exact type leaves booleans out.
    if not is_filled_list or any(type(value) not in (int, float) for value in values):
        raise InputError("expected a list of numbers", key, source)
    limits.require(len(values), limits.CELLS, f"steps in {source}", key)
    if count is not None and len(values) != count:
        reason = f"expected {count} values, one for each step, got {len(values)}"
        raise InputError(reason, key, source)
    array = np.array(values, float)
    if not (np.abs(array) < _LARGEST).all():
        raise InputError("a value is NaN or infinite", key, source)
    return array


def _signal_unit(text: Any, key: str, source: str) -> tuple[float, str]:
    """The factor to rad/s or to V, and which of the two it is."""
    unit = units.parse_unit(text) if isinstance(text, str) else None
    if unit is None or unit.dimension not in (units.FREQUENCY, units.VOLTAGE):
        excerpt = str(text)[:CELL_EXCERPT_CHARACTERS]
        raise InputError(f"expected a unit such as rad/s, MHz or V, got {excerpt!r}", key, source)
    if text == "mHz":
        message = f"{source}: {key}: mHz is millihertz; did you mean MHz?"
        warnings.warn(message, InputWarning, stacklevel=2)
    return unit.factor, units.symbol(unit.dimension)


def from_data(data: dict[str, Any], source: str) -> Waveform:
    """The waveform in a parsed pulse.json."""
    if data.get("format") != FORMAT:
        reason = f"expected pulse format {FORMAT}; a later one needs a newer torchheng"
        raise InputError(reason, "format", source)
    durations = numbers(data.get("durations"), "durations", source)
    entries: Any = data.get("controls")
    if not _is_mapping_of_mappings(entries):
        raise InputError("expected unit, x and y under each control's name", "controls", source)
    trained = data.get("nominal", {})
    if not isinstance(trained, dict):
        raise InputError("expected values by parameter", "nominal", source)

    controls = {}
    control_units = {}
    for name, entry in entries.items():
        samples, unit = _control_from_data(entry, f"controls.{name}", source, len(durations))
        controls[name] = samples
        control_units[name] = unit
    nominal = {}
    for name, value in trained.items():
        nominal[name] = numbers([value], f"nominal.{name}", source).item()
    ideal = data.get("ideal") is True
    return Waveform(durations, controls, control_units, nominal, ideal)


def _is_mapping_of_mappings(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    return all(isinstance(entry, dict) for entry in value.values())


def _control_from_data(
    entry: dict[str, Any], key: str, source: str, steps: int
) -> tuple[np.ndarray, str]:
    """One control's samples x + iy, and their SI unit. A missing y is zero."""
    unknown = set(entry) - {"unit", "x", "y"}
    if unknown:
        reason = "unknown key; the keys here are unit, x and y"
        raise InputError(reason, f"{key}.{min(unknown)}", source)
    factor, unit = _signal_unit(entry.get("unit"), f"{key}.unit", source)
    x = numbers(entry.get("x"), f"{key}.x", source, steps)
    y = numbers(entry.get("y", [0] * steps), f"{key}.y", source, steps)
    return factor * (x + 1j * y), unit


def write_csv(waveform: Waveform) -> str:
    """A header that names the units, and a row for each step: its duration, then each x and y."""
    header = ["duration (s)"]
    columns = [waveform.durations]
    for name, samples in waveform.controls.items():
        unit = waveform.units[name]
        for axis, values in (("x", samples.real), ("y", samples.imag)):
            header.append(csv_cell(f"{one_line(name)} {axis} ({unit})"))
            columns.append(values)
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(np.column_stack(columns).tolist())
    return stream.getvalue()


def from_table(table: Table, system: System) -> Waveform | None:
    """The waveform in a CSV table with our own columns in any order, or None for other columns."""
    labels = []
    for control in system.controls:
        for axis in "xy":
            labels.append(f"{one_line(control.name)} {axis}".strip())
    matches = [_HEADING.fullmatch(cell[:_HEADING_CHARACTERS]) for cell in table.header]
    names = [match["name"].strip().lower() for match in matches if match]
    written_units = [match["unit"] for match in matches if match]
    wanted = ["duration", *map(str.lower, labels)]
    if not all(matches) or sorted(names) != sorted(wanted) or not all(map(_is_unit, written_units)):
        return None
    time_column, *signal_columns = _column_order(names, wanted, table.source)
    durations = _durations(table, time_column, written_units[time_column])

    factors = []
    signal_units = []
    for column in signal_columns:
        factor, unit = _signal_unit(written_units[column], names[column], table.source)
        factors.append(factor)
        signal_units.append(unit)
    # From here on, x and y of each control alternate.
    if signal_units[::2] != signal_units[1::2]:
        reason = "x and y of a control must both be frequencies, or both voltages"
        raise InputError(reason, place=table.source)
    values = table.rows[:, signal_columns] * factors
    samples = values[:, ::2] + 1j * values[:, 1::2]

    control_names = [control.name for control in system.controls]
    controls = dict(zip(control_names, samples.T, strict=True))
    control_units = dict(zip(control_names, signal_units[::2], strict=True))
    return Waveform(durations, controls, control_units)


def _is_unit(text: str) -> bool:
    """Whether a config would take this for a unit, and not for a fraction."""
    try:
        return units.parse_unit(text).dimension != units.PLAIN
    except InputError:
        return False


def _column_order(names: list[str], wanted: list[str], source: str) -> list[int]:
    """The column of each wanted name."""
    if names == wanted:
        return list(range(len(names)))
    # Controls such as `a` and `A` share a label, so only their position can tell them apart.
    if len(set(names)) < len(names):
        reason = f"two controls have names alike, so keep the columns in the order {wanted}"
        raise InputError(reason, place=source)
    return [names.index(name) for name in wanted]


def _durations(table: Table, column: int, written_unit: str) -> np.ndarray:
    """The length of each step in seconds."""
    unit = units.parse_unit(written_unit)
    if unit.dimension != units.TIME:
        reason = "expected each step's duration as a time, such as `duration (ns)`"
        raise InputError(reason, place=table.source)
    durations = table.rows[:, column]
    table.require(durations > 0, "a duration must be positive")
    return durations * unit.factor
