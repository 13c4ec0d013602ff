"""I and Q in fractions of full scale, as CSV, .npy or .mat."""

import io
from math import prod
from typing import Any

import numpy as np

from torchheng import limits
from torchheng.errors import EXCERPT_CHARACTERS, InputError
from torchheng.formats.npy import load_npy
from torchheng.formats.shapes import Shape
from torchheng.formats.tables import Table
from torchheng.formats.text import warn

NPY_MARK = b"\x93NUMPY"
MAT_MARK = b"MATLAB "
HEADER = ["I (fraction)", "Q (fraction)"]

# Time, and the two parts of a sample.
_MOST_ENTRIES = 3 * limits.CELLS
_NUMERIC_CLASSES = ("double", "single", "int", "uint")
# The variables of a .mat file that give the time between samples, and the power that does so.
_TIMING_POWERS = {"sample_time": 1, "dt": 1, "sample_rate": -1, "fs": -1}


def write(shape: Shape, suffix: str, bare: bool = False, top_level: int | None = None) -> bytes:
    """A complex vector in .npy, the vectors I and Q and their `sample_time` in .mat, or else CSV.

    A `bare` CSV has only I and Q, and no header. With a `top_level`, the values are integers up to
    that, and .npy holds the columns I and Q.
    """
    columns = np.c_[shape.samples.real, shape.samples.imag]
    if top_level:
        columns = np.round(columns * top_level).astype(np.int16)
    stream = io.BytesIO()
    if suffix == ".npy":
        np.save(stream, columns if top_level else shape.samples)
    elif suffix == ".mat":
        from scipy.io import savemat

        savemat(stream, {"I": columns[:, 0], "Q": columns[:, 1], "sample_time": shape.lengths[0]})
    elif bare:
        np.savetxt(stream, columns, "%.15g", ",")
    else:
        header = ",".join([*HEADER, "duration (s)"])
        np.savetxt(stream, np.c_[columns, shape.lengths], "%.15g", ",", header=header, comments="")
    return stream.getvalue()


def read_array(content: bytes, source: str) -> tuple[Table, float | None]:
    """A .npy or .mat file as a table with a row for each sample, and its sample time if it has one.

    The table has a header only where the file names I and Q.
    """
    if content.startswith(NPY_MARK):
        return _table(load_npy(content, source, "", _MOST_ENTRIES), source), None
    variables = _load_mat(content, source)
    sample_time = None
    for name, power in _TIMING_POWERS.items():
        if sample_time is None and name in variables:
            sample_time = _positive_scalar(variables.pop(name), name, source) ** power
    if {"i", "q"} <= set(variables):
        table = _named_quadratures(variables.pop("i"), variables.pop("q"), source)
    else:
        arrays = [name for name, array in variables.items() if array.size > 1]
        if len(arrays) != 1:
            found = ", ".join(variables)[:EXCERPT_CHARACTERS] or "none"
            reason = f"expected the variables I and Q, or one array; the numeric ones are: {found}"
            raise InputError(reason, place=source)
        table = _table(variables.pop(arrays[0]), source)
    if variables:
        warn(source, f"these variables are not used: {', '.join(variables)[:EXCERPT_CHARACTERS]}")
    return table, sample_time


def _load_mat(content: bytes, source: str) -> dict[str, Any]:
    """The numeric variables, by their names in lower case."""
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(io.BytesIO(content))
        shapes = {name: size for name, size, kind in listed if kind.startswith(_NUMERIC_CLASSES)}
        # A compressed variable can be far larger than its file.
        limits.require(sum(map(prod, shapes.values())), _MOST_ENTRIES, f"entries in {source}")
        loaded = loadmat(io.BytesIO(content), variable_names=list(shapes))
        return {name.lower(): loaded[name] for name in shapes}
    except InputError:
        raise
    except Exception as error:  # SciPy's parser raises many kinds
        reason = f"cannot read this .mat file; save it with -v7 ({error})"
        raise InputError(reason, place=source) from error


def _positive_scalar(array: np.ndarray, name: str, source: str) -> float:
    if array.size != 1 or np.iscomplexobj(array) or not 0 < array.item() < np.inf:
        raise InputError("expected one positive number, in SI units", name, source)
    return float(array.item())


def _named_quadratures(real: np.ndarray, imaginary: np.ndarray, source: str) -> Table:
    are_vectors = real.size == max(real.shape) == imaginary.size == max(imaginary.shape)
    if not are_vectors or np.iscomplexobj(real) or np.iscomplexobj(imaginary):
        raise InputError("I and Q must be real vectors of one length", place=source)
    table = _table(real.ravel() + 1j * imaginary.ravel(), source)
    return Table(HEADER, table.rows, table.lines, source)


def _table(array: np.ndarray, source: str) -> Table:
    """A vector, or a matrix whose longer side counts the samples."""
    if array.ndim > 2 or not array.size or not np.isfinite(array).all():
        raise InputError("expected a vector or matrix without NaN or infinity", place=source)
    rows = array.reshape(len(array), -1)
    if rows.shape[0] < rows.shape[1]:
        rows = rows.T
    if np.iscomplexobj(rows):
        if rows.shape[1] > 1:
            reason = "expected one complex vector; give a file for each control"
            raise InputError(reason, place=source)
        rows = np.c_[rows.real, rows.imag]
    return Table([], rows.astype(float), list(range(1, len(rows) + 1)), source)
