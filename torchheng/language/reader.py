"""Settings as numbers and operators, with errors that name their key."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import torch
from torch import Tensor

from torchheng import units
from torchheng.algebra.symbolic import Operator, Scalar
from torchheng.errors import EXCERPT_CHARACTERS, InputError, InputWarning
from torchheng.formats.npy import read_npy
from torchheng.formats.text import plain
from torchheng.language import arithmetic, gates, syntax, two_pi
from torchheng.language.arithmetic import Matrix, Number, Value
from torchheng.language.document import Document
from torchheng.language.expressions import Indices, Scope

# In SI units. Far beyond any physical value, and a product of ten such still fits in a float.
_SMALLEST = 1e-30
_LARGEST = 1e30
# Relative to the largest entry. Far above rounding, and far below a forgotten adjoint.
_HERMITIAN_TOLERANCE = 1e-9

_NAME = re.compile(r"[^\W\d]\w*")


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
    """The content of a data file that a config refers to, and where it came from.

    An array that came as a QuTiP object has `dims`, the levels of each of its sites.
    """

    content: bytes
    source: str
    dims: tuple[int, ...] | None = None


@dataclass
class Reader:
    """Reads settings as values in SI units, with frequencies in rad/s.

    Each method takes the dotted `key` of the setting, for its errors and warnings.

    Attributes:
        document: The config, which knows the line of each key.
        assets: The data files, by their names in the config.
        scope: What the names in expressions mean.
    """

    document: Document
    assets: Mapping[str, Asset] = field(default_factory=dict)
    scope: Scope = field(default_factory=Scope)

    def frozen(self) -> "Reader":
        """A reader for which parameters are their nominal values."""
        # It keeps its own record of what was used, and leaves ours as it is.
        scope = replace(self.scope, frozen=True, members={}, qubit_like=False, doubts=[])
        return replace(self, scope=scope)

    def warn(self, key: str, message: str) -> None:
        """Point out something that is valid but unlikely."""
        place = self.document.place(key)
        # A config that came as a mapping has no places.
        located = f"{place}: {key}" if place else key
        warnings.warn(f"{located}: {message}", InputWarning, stacklevel=2)

    def parse(self, text: str | float, key: str) -> syntax.Node:
        """The tree of an expression."""

        def warn(message: str) -> None:
            self.warn(key, message)

        if gates.is_gate_key(key):
            text = gates.spelled_out(
                plain(str(text)), {*self.scope.parameters, *self.scope.operators}
            )
        with at(key):
            return syntax.parse(str(text), self.scope.parameters, warn)

    def value(
        self,
        text: str | float,
        key: str,
        dimension: units.Dimension | None,
        indices: Indices | None = None,
    ) -> Value:
        """The value of an expression, which must have `dimension` if that is given.

        Under a key that ends in `.gate`, a gate without sites, such as X90 or CNOT, is a matrix on
        that many qubits, and `scope.qubit_like` is set. A .npy file is an operator in SI units.
        """
        if isinstance(text, str) and text in self.assets:
            return Matrix({arithmetic.ONE: self.matrix(text, key)}, dimension or units.PLAIN)
        with at(key):
            node = self.parse(text, key)
            self.scope.in_gate = gates.is_gate_key(key)
            if self.scope.in_gate and node.text == "I":
                self.scope.qubit_like = True
            value = self.scope.evaluate(node, indices)
            doubts = dict.fromkeys(self.scope.doubts)
            self.scope.doubts.clear()
            if dimension is not None and not value.is_zero:
                if value.dimension != dimension:
                    raise InputError(_wrong_unit_reason(node, str(text), key, value, dimension))
                tracer = two_pi.Tracer(self.scope, self.document)
                doubts |= dict.fromkeys(tracer.doubts(node, str(text), key, dimension))
        for doubt in doubts:
            self.warn(key, doubt)
        if self.scope.frozen:
            self._warn_of_frozen_parameters(key)
        return value

    def _warn_of_frozen_parameters(self, key: str) -> None:
        if key.startswith("system.hardware."):
            return  # its settings follow their parameters, and are only checked at nominal values
        varying = self.scope.trainable
        # One pulse serves the whole ensemble, so its own timing can only mean nominal values.
        if key.startswith(("system.", "target.")):
            varying |= self.scope.uncertain
        for family in sorted(varying.intersection(self.scope.members)):
            self.warn(key, f"this cannot follow {family}, so its nominal value is used")
        self.scope.members.clear()

    def number(self, text: str | float, key: str, dimension: units.Dimension | None) -> Number:
        """A scalar, which may depend on parameters."""
        value = self.value(text, key, dimension)
        if not isinstance(value, Number):
            raise InputError("expected a number, got an operator", key)
        return value

    def quantity(
        self, text: Any, key: str, dimension: units.Dimension | None
    ) -> tuple[float, units.Dimension]:
        """A real constant in SI units, and its dimension."""
        number = self.frozen().number(text, key, dimension)
        if not isinstance(number.value, float):
            raise InputError(f"expected a real number, got {text!r}", key)
        return number.value, number.dimension

    def real(self, text: Any, key: str, dimension: units.Dimension) -> float:
        """A real constant in SI units."""
        value, _ = self.quantity(text, key, dimension)
        return value

    def positive(self, text: Any, key: str, dimension: units.Dimension) -> float:
        """A positive constant in SI units. None is refused as a missing setting."""
        if text is None:
            raise InputError(f"this is required: {units.describe(dimension)}", key)
        value = self.real(text, key, dimension)
        if not _SMALLEST < value < _LARGEST:
            reason = f"must be positive, and within 1e-30 to 1e30 in SI units; got {text}"
            raise InputError(reason, key)
        return value

    def array(self, entry: Any, key: str) -> Tensor | None:
        """A list of numbers, a list of rows or a .npy file as a complex tensor (n,) or (m, n).

        An expression gives None.
        """
        if isinstance(entry, str) and entry in self.assets:
            asset = self.assets[entry]
            return torch.tensor(read_npy(asset.content, asset.source, key))
        if not isinstance(entry, list):
            return None
        # None stands for a bare number, so that a mixture of numbers and rows is uneven too.
        row_lengths = {len(row) if isinstance(row, list) else None for row in entry}
        if len(row_lengths) != 1:
            raise InputError("expected a list of numbers, or rows of equal length", key)
        frozen = self.frozen()

        def constants(texts: list[Any]) -> list[Any]:
            return [frozen.number(text, key, units.PLAIN).value for text in texts]

        if isinstance(entry[0], list):
            return torch.tensor([constants(row) for row in entry], dtype=torch.complex128)
        return torch.tensor(constants(entry), dtype=torch.complex128)

    def rows(self, entry: Any, key: str) -> syntax.Node | None:
        """The tree of a list of numbers or of rows, if some entry names a parameter."""
        if not isinstance(entry, list):
            return None
        rows = [row if isinstance(row, list) else [row] for row in entry]
        words = {word for row in rows for text in row for word in _NAME.findall(str(text))}
        if words.isdisjoint(self.scope.parameters):
            return None
        if len({len(row) for row in rows}) != 1:
            raise InputError("expected a list of numbers, or rows of equal length", key)
        entries = tuple(self.parse(text, key) for row in rows for text in row)
        return syntax.Node("rows", value=len(rows), children=entries)

    def operator(self, entry: Any, key: str) -> Operator:
        """An expression, list or file without a unit, as a function of the parameters it names.

        Its matrices may have any shape. A list of numbers gives a single column.
        """
        with at(key):
            if rows := self.rows(entry, key):
                value = self.scope.evaluate(rows)
            elif (array := self.array(entry, key)) is not None:
                return Operator.constant(array.reshape(len(array), -1))
            else:
                value = self._following(entry, key)
            return arithmetic.as_matrix(value, prod(self.scope.dims)).operator()

    def _following(self, text: str | float, key: str) -> Value:
        try:
            return self.value(text, key, units.PLAIN)
        except InputError:
            # Some things, such as the root of an operator, work only on constants.
            frozen = self.frozen()
            value = frozen.value(text, key, units.PLAIN)
            self.scope.qubit_like |= frozen.scope.qubit_like
            return value

    def matrix(self, entry: Any, key: str, indices: Indices | None = None) -> Tensor:
        """A constant operator (d, d) without a unit, from an expression, rows or a file."""
        levels = prod(self.scope.dims)
        matrix = self.array(entry, key)
        if matrix is None:
            with at(key):
                value = self.frozen().value(entry, key, units.PLAIN, indices)
                operator = arithmetic.as_matrix(value, levels)
                dims = self.scope.dims
                if operator.order == 2 ** len(dims) < levels:
                    # A gate for qubits, on qudits.
                    operator = gates.on_sites(operator, key, dims, range(1, len(dims) + 1))
                matrix = operator.constant("this")
        shape = tuple(matrix.shape)
        if shape != (levels, levels):
            reason = f"wrong dimension: expected a {levels}×{levels} matrix, got shape {shape}"
            raise InputError(reason, key)
        if not matrix.isfinite().all():
            raise InputError("the matrix has an entry that is NaN or infinite", key)
        return matrix


def _wrong_unit_reason(
    node: syntax.Node, text: str, key: str, value: Value, dimension: units.Dimension
) -> str:
    if value.dimension == units.PLAIN:
        found = "has no unit"
    else:
        found = f"is in {units.symbol(value.dimension)}"
    excerpt = text[:EXCERPT_CHARACTERS]
    wanted = units.describe(dimension)
    # Hz would bring a factor 2π that neither of these is meant to get.
    if dimension == units.FREQUENCY and two_pi.is_rate(key):
        wanted = "a rate such as 1e8 1/s"
    elif dimension == units.FREQUENCY and any(part.text == "pi" for part in node.walk()):
        wanted = "a frequency, in rad/s with the 2π or in Hz without it"
    reason = f"expected the unit of {wanted}, but {excerpt!r} {found}"
    may_use_parameters = isinstance(value, Matrix) or isinstance(value.value, Scalar)
    if may_use_parameters and dimension != units.PLAIN:
        reason += "; check the units of the parameters in it"
    return reason


def require_hermitian(matrices: Tensor, key: str) -> None:
    """Refuse operators (..., d, d) that are not finite and Hermitian."""
    largest = float(matrices.abs().max())
    if not matrices.isfinite().all() or largest > _LARGEST:
        raise InputError("the operator is NaN or infinite at some values of its parameters", key)
    asymmetry = float((matrices - matrices.mH).abs().max())
    if asymmetry > _HERMITIAN_TOLERANCE * largest:
        reason = "the operator is not Hermitian; add its adjoint with dag(…), or check a factor i"
        raise InputError(reason, key)
