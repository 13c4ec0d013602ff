"""Settings as numbers, operators and tables, with errors that name their key."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng import limits, units
from torchheng.algebra.symbolic import Scalar
from torchheng.errors import InputError, InputWarning
from torchheng.formats.tables import Table, read_table
from torchheng.formats.text import decode
from torchheng.language import arithmetic, syntax
from torchheng.language.arithmetic import Matrix, Number, Value
from torchheng.language.document import Document
from torchheng.language.expressions import Indices, Scope


@contextmanager
def at(key: str) -> Iterator[None]:
    """Give `key` to errors that name none."""
    try:
        yield
    except InputError as error:
        raise InputError(error.reason, error.key or key, error.place) from None
    except RecursionError:
        raise InputError("the definitions are nested too deeply", key) from None


@dataclass(frozen=True)
class Asset:
    """The content of a data file that a config refers to, and where it came from."""

    content: bytes
    source: str


@dataclass
class Reader:
    """Reads values in the names of `scope`."""

    document: Document
    assets: Mapping[str, Asset] = field(default_factory=dict)
    scope: Scope = field(default_factory=Scope)

    def frozen(self) -> "Reader":
        """A reader for which parameters are their nominal values."""
        return replace(self, scope=replace(self.scope, frozen=True, members={}, qubit_like=False))

    def warn(self, key: str, message: str) -> None:
        """Point out something that is valid but unlikely."""
        warnings.warn(f"{self.document.place(key)}: {key}: {message}", InputWarning, stacklevel=2)

    def parse(self, text: str | float, key: str) -> syntax.Node:
        """The tree of an expression."""
        with at(key):
            return syntax.parse(
                str(text), self.scope.parameters, lambda message: self.warn(key, message)
            )

    def value(
        self,
        text: str | float,
        key: str,
        dimension: units.Dimension | None,
        indices: Indices | None = None,
    ) -> Value:
        """The value of an expression, which must have `dimension` if that is given."""
        with at(key):
            value = self.scope.evaluate(self.parse(text, key), indices)
        if dimension is not None and value.dimension != dimension and not value.is_zero:
            got = (
                "has no unit"
                if value.dimension == units.PLAIN
                else f"is in {units.symbol(value.dimension)}"
            )
            users = isinstance(value, Matrix) or isinstance(value.value, Scalar)
            hint = (
                "; check the units of the parameters in it"
                if users and dimension != units.PLAIN
                else ""
            )
            raise InputError(
                f"expected the unit of {units.describe(dimension)}, but {str(text)[:60]!r} {got}{hint}",
                key,
            )
        return value

    def number(self, text: str | float, key: str, dimension: units.Dimension | None) -> Number:
        """A scalar, which may depend on parameters."""
        value = self.value(text, key, dimension)
        if not isinstance(value, Number):
            raise InputError("expected a number, got an operator", key)
        return value

    def quantity(
        self, text: Any, key: str, dimension: units.Dimension | None
    ) -> tuple[float, units.Dimension]:
        """A real constant and its dimension."""
        number = self.frozen().number(text, key, dimension)
        if not isinstance(number.value, float):
            raise InputError(f"expected a real number, got {text!r}", key)
        return number.value, number.dimension

    def real(self, text: Any, key: str, dimension: units.Dimension) -> float:
        """A real constant in SI units."""
        return self.quantity(text, key, dimension)[0]

    def positive(self, text: Any, key: str, dimension: units.Dimension) -> float:
        """A positive constant in SI units."""
        if text is None:
            raise InputError(f"this is required: {units.describe(dimension)}", key)
        if not 1e-30 < (value := self.real(text, key, dimension)) < 1e30:
            raise InputError(
                f"must be positive, and within 1e-30 to 1e30 in SI units; got {text}", key
            )
        return value

    def array(self, entry: Any, key: str) -> Tensor | None:
        """A list of numbers, a list of rows or a .npy file as a complex tensor; None for an expression."""
        if isinstance(entry, str) and entry in self.assets:
            return self._npy(self.assets[entry], key)
        if not isinstance(entry, list):
            return None
        reader, rows = self.frozen(), [row if isinstance(row, list) else [row] for row in entry]
        if (
            not rows
            or len(
                {(len(row), type(given) is list) for row, given in zip(rows, entry, strict=True)}
            )
            > 1
        ):
            raise InputError("expected a list of numbers, or rows of equal length", key)
        values = [[reader.number(x, key, units.PLAIN).value for x in row] for row in rows]
        matrix = torch.tensor(values, dtype=torch.complex128)
        return matrix if isinstance(entry[0], list) else matrix[:, 0]

    def _npy(self, asset: Asset, key: str) -> Tensor:
        try:
            stream = io.BytesIO(asset.content)
            first = np.lib.format.read_magic(stream) == (1, 0)
            shape = (
                np.lib.format.read_array_header_1_0
                if first
                else np.lib.format.read_array_header_2_0
            )(stream)[0]
            limits.require(prod(shape), limits.SCORING_DIMENSION**2, "entries")
            array = np.load(io.BytesIO(asset.content), allow_pickle=False).astype(complex)
        except Exception as error:  # NumPy's header parser raises many kinds
            raise InputError(
                f"{asset.source} is not a .npy file of numbers ({error})", key
            ) from error
        if array.ndim not in (1, 2) or not array.size or not np.isfinite(array).all():
            raise InputError(
                f"{asset.source} must hold a vector or matrix without NaN or infinity", key
            )
        return torch.tensor(array)

    def matrix(self, entry: Any, key: str, indices: Indices | None = None) -> Tensor:
        """A constant operator on the whole system, from an expression, rows or a file."""
        d, matrix = prod(self.scope.dims), self.array(entry, key)
        if matrix is None:
            with at(key):
                matrix = arithmetic.as_matrix(
                    self.frozen().value(entry, key, units.PLAIN, indices), d
                ).constant("this")
        if matrix.shape != (d, d):
            raise InputError(
                f"wrong dimension: expected a {d}×{d} matrix, got shape {tuple(matrix.shape)}", key
            )
        if not bool(matrix.isfinite().all()):
            raise InputError("the matrix has an entry that is NaN or infinite", key)
        return matrix

    def table(
        self, name: str, key: str, columns: tuple[int, ...], default: str
    ) -> tuple[np.ndarray, Table]:
        """A file's rising first column in SI units, and its table. The header may give a unit like `default`."""
        asset = self.assets[name]
        with at(key):
            table = read_table(decode(asset.content, asset.source), asset.source, columns)
        wanted, words = (
            units.parse_unit(default),
            re.findall(r"rad/s|[^\W_]+", " ".join(table.header[:1])),
        )
        named = [units.parse_unit(w) for w in words if w in units.UNITS or w == "rad/s"]
        unit = next((u for u in named if u.dimension == wanted.dimension), None)
        if unit is None and table.header:
            self.warn(
                key,
                f"the header of {asset.source} names no unit for its first column, so {default} is assumed",
            )
        table.require(
            np.diff(table.rows[:, 0], prepend=-np.inf) > 0,
            "the first column must rise from row to row",
        )
        return table.rows[:, 0] * (unit or wanted).factor, table


def require_hermitian(matrices: Tensor, key: str) -> None:
    """Refuse operators (..., d, d) that are not finite and Hermitian."""
    if not bool(matrices.isfinite().all()) or float(matrices.abs().max()) > 1e30:
        raise InputError("the operator is NaN or infinite at some values of its parameters", key)
    if float((matrices - matrices.mH).abs().max()) > 1e-9 * float(matrices.abs().max()):
        raise InputError(
            "the operator is not Hermitian; add its adjoint with dag(…), or check a factor i", key
        )
