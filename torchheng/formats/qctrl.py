"""Open Controls files, as CSV or JSON, in Cartesian or cylindrical form."""

import json
from typing import Any

import numpy as np

from torchheng.errors import InputError
from torchheng.formats.native import numbers
from torchheng.formats.shapes import Shape
from torchheng.formats.tables import read_table

MARK = "maximum_rabi_rate"


def _columns(shape: Shape) -> dict[str, list[float]]:
    columns = shape.samples.real, shape.samples.imag, np.zeros(len(shape.samples)), shape.lengths
    return {
        k: c.tolist()
        for k, c in zip(
            ("amplitude_x", "amplitude_y", "detuning", "duration"), columns, strict=True
        )
    }


def write_csv(shape: Shape, title: str) -> str:
    """The Cartesian CSV form."""
    columns = _columns(shape) | {MARK: [float(shape.nutation or 0)] * len(shape.samples)}
    return "\n".join(
        [
            ",".join(columns),
            *(",".join(map(repr, row)) for row in zip(*columns.values(), strict=True)),
            "",
        ]
    )


def write_json(shape: Shape, title: str) -> str:
    """The Cartesian JSON form."""
    return json.dumps({"name": title, MARK: shape.nutation, **_columns(shape)}, indent=1) + "\n"


def read_csv(text: str, source: str) -> Shape:
    """Either CSV form, with the columns in any order."""
    table = read_table(text, source)
    names = [name.lower() for name in table.header]
    if len(set(names)) != table.rows.shape[1] or len(names) != len(set(names)):
        raise InputError("expected a header with one distinct name for each column", place=source)
    return from_data(dict(zip(names, table.rows.T.tolist(), strict=True)), source)


def from_data(data: dict[str, Any], source: str) -> Shape:
    """Either form, from its keys."""
    lengths = numbers(data.get("duration"), "duration", source)

    def column(key: str, default: Any = None) -> np.ndarray:
        value = data.get(key, default)
        return numbers(
            value if isinstance(value, list) else [value] * len(lengths), key, source, len(lengths)
        )

    if column("detuning", 0).any():
        raise InputError(
            "a pulse with a detuning cannot be read; fold the detuning into the phase",
            "detuning",
            source,
        )
    if "rabi_rates" in data:
        samples = column("rabi_rates") * np.exp(1j * column("azimuthal_angles"))
    else:
        samples = column("amplitude_x") + 1j * column("amplitude_y")
    if np.abs(samples).max() > 1.5 or (column(MARK) < 0).any():
        raise InputError("amplitudes must be fractions of a positive maximum", MARK, source)
    return Shape(samples * column(MARK), lengths, 1.0, timed=True)
