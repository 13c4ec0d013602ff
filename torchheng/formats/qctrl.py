"""Open Controls files, as CSV or JSON, in Cartesian or cylindrical form.

They hold one channel. Durations are seconds, and amplitudes are fractions of a maximum Rabi rate,
which is in rad/s.
"""

import json
from typing import Any

import numpy as np

from torchheng.errors import InputError
from torchheng.formats.native import numbers
from torchheng.formats.shapes import Shape
from torchheng.formats.tables import read_table

MARK = "maximum_rabi_rate"
"""The key that every form has, and by which the format is recognised."""

# Above the √2 of x and y both at full scale, and far below a rate that was left in rad/s.
_LARGEST_FRACTION = 1.5


def _cartesian_columns(shape: Shape) -> dict[str, list[float]]:
    return {
        "amplitude_x": shape.samples.real.tolist(),
        "amplitude_y": shape.samples.imag.tolist(),
        "detuning": [0.0] * len(shape.samples),
        "duration": shape.lengths.tolist(),
    }


def write_csv(shape: Shape) -> str:
    """The Cartesian CSV form, which has no title."""
    columns = _cartesian_columns(shape)
    maximum = 0.0 if shape.nutation is None else float(shape.nutation)
    columns[MARK] = [maximum] * len(shape.samples)
    lines = [",".join(columns)]
    for row in zip(*columns.values(), strict=True):
        lines.append(",".join(map(repr, row)))
    return "\n".join(lines) + "\n"


def write_json(shape: Shape, title: str) -> str:
    """The Cartesian JSON form."""
    data = {"name": title, MARK: shape.nutation, **_cartesian_columns(shape)}
    return json.dumps(data, indent=1) + "\n"


def read_csv(text: str, source: str) -> Shape:
    """Either CSV form, with the columns in any order."""
    table = read_table(text, source).without_index()
    names = [name.lower() for name in table.header]
    columns = table.rows.T.tolist()
    if len(names) != len(columns) or len(set(names)) != len(names):
        raise InputError("expected a header with one distinct name for each column", place=source)
    return from_data(dict(zip(names, columns, strict=True)), source)


def from_data(data: dict[str, Any], source: str) -> Shape:
    """Either form, from its keys. The samples come back as nutation frequencies in rad/s."""
    durations = numbers(data.get("duration"), "duration", source)
    steps = len(durations)

    def column(key: str, default: Any = None) -> np.ndarray:
        values = data.get(key, default)
        # JSON gives the maximum once, where CSV repeats it on every row.
        if not isinstance(values, list):
            values = [values] * steps
        return numbers(values, key, source, steps)

    if column("detuning", default=0).any():
        reason = "a pulse with a detuning cannot be read; fold the detuning into the phase"
        raise InputError(reason, "detuning", source)
    if "rabi_rates" in data:
        fractions = column("rabi_rates") * np.exp(1j * column("azimuthal_angles"))
    else:
        fractions = column("amplitude_x") + 1j * column("amplitude_y")
    if np.abs(fractions).max() > _LARGEST_FRACTION or (column(MARK) < 0).any():
        raise InputError("amplitudes must be fractions of a positive maximum", MARK, source)
    return Shape(fractions * column(MARK), durations, nutation=1.0, timed=True)
