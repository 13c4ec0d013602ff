"""Arithmetic on the values of expressions: numbers and matrices that carry a unit and may depend on parameters."""

import cmath
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchheng import limits, units
from torchheng.algebra.symbolic import Operator, Scalar
from torchheng.errors import InputError

_OPERATIONS = 250  # in one coefficient, each a level of Python's stack


@dataclass(frozen=True, eq=False)
class Number:
    """A constant, or a function of parameters made by `size` operations."""

    value: complex | Scalar
    dimension: units.Dimension = units.PLAIN
    size: int = 0

    @property
    def is_zero(self) -> bool:
        """Zero needs no unit."""
        return self.value == 0


ONE = Number(1.0)


@dataclass(frozen=True, eq=False)
class Matrix:
    """Σ coefficient · matrix. Constant factors are folded into the matrix under the coefficient `ONE`."""

    terms: dict[Number, Tensor]
    dimension: units.Dimension = units.PLAIN
    is_zero = False

    def __post_init__(self) -> None:
        _require_room(len(self.terms), self.order)

    @property
    def order(self) -> int:
        """The number of rows."""
        return len(next(iter(self.terms.values())))

    def constant(self, what: str) -> Tensor:
        """The matrix itself, which must not depend on parameters."""
        if list(self.terms) != [ONE]:
            raise InputError(f"{what} cannot depend on parameters")
        return self.terms[ONE]

    def operator(self) -> Operator:
        """The same as a function of parameter values."""
        return Operator(
            tuple(Scalar.of(c.value) for c in self.terms), torch.stack(list(self.terms.values()))
        )


Value = Number | Matrix


def _require_room(terms: int, order: int) -> None:
    limits.require(terms, limits.EXPRESSION_TERMS, "terms in an expression")
    limits.require_memory(64 * terms * order**2, "this expression", "its terms or system.dims")


def apply(
    exact: Callable[..., Any],
    batched: Callable[..., Any],
    dimension: units.Dimension,
    *numbers: Number,
) -> Number:
    """A function of numbers: `exact` at once on constants, or `batched` later on tensors."""
    if all(not isinstance(n.value, Scalar) for n in numbers):
        try:
            value = complex(exact(*(n.value for n in numbers)))
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"the expression has no finite value ({error})") from error
        if not cmath.isfinite(value):
            raise InputError("the expression has no finite value")
        return Number(value if value.imag else value.real, dimension)
    size = 1 + sum(n.size for n in numbers)
    limits.require(size, _OPERATIONS, "operations in one coefficient")
    parts = [Scalar.of(n.value) for n in numbers]
    names = frozenset().union(*(part.names for part in parts))
    return Number(
        Scalar(lambda values: batched(*(part.function(values) for part in parts)), names),
        dimension,
        size,
    )


def as_matrix(value: Value, order: int) -> Matrix:
    """A number stands for that multiple of the identity."""
    if isinstance(value, Matrix):
        return value
    return _product(value, Matrix({ONE: torch.eye(order, dtype=torch.complex128)}))


def _collect(pairs: list[tuple[Number, Tensor]], dimension: units.Dimension) -> Matrix:
    terms: dict[Number, Tensor] = {}
    for coefficient, matrix in pairs:
        terms[coefficient] = terms[coefficient] + matrix if coefficient in terms else matrix
    return Matrix(terms, dimension)


def add(a: Value, b: Value) -> Value:
    """a + b, which must have the same unit."""
    if a.dimension != b.dimension and not (a.is_zero or b.is_zero):
        kinds = " and ".join(units.describe(x.dimension) for x in (a, b))
        raise InputError(f"cannot add {kinds}; a unit is missing on a term or on a parameter")
    dimension = b.dimension if a.is_zero else a.dimension
    if isinstance(a, Number) and isinstance(b, Number):
        return apply(operator.add, operator.add, dimension, a, b)
    order = next(x.order for x in (a, b) if isinstance(x, Matrix))
    return _collect([pair for x in (a, b) for pair in as_matrix(x, order).terms.items()], dimension)


def _product(a: Value, b: Matrix) -> Matrix:
    dimension = units.combine(a.dimension, b.dimension)
    if isinstance(a, Matrix):
        _require_room(len(a.terms) * len(b.terms), b.order)
        return _collect(
            [(_joined(c, e), m @ n) for c, m in a.terms.items() for e, n in b.terms.items()],
            dimension,
        )
    if isinstance(a.value, Scalar):
        return _collect([(_joined(a, c), m) for c, m in b.terms.items()], dimension)
    return Matrix({c: m * a.value for c, m in b.terms.items()}, dimension)


def _joined(a: Number, b: Number) -> Number:
    return (
        a if b is ONE else b if a is ONE else apply(operator.mul, operator.mul, units.PLAIN, a, b)
    )


def multiply(a: Value, b: Value) -> Value:
    """a · b, the matrix product for two matrices."""
    if isinstance(b, Matrix):
        return _product(a, b)
    if isinstance(a, Matrix):
        return _product(b, a)
    return apply(operator.mul, operator.mul, units.combine(a.dimension, b.dimension), a, b)


def divide(a: Value, b: Value) -> Value:
    """a / b for a number b."""
    if isinstance(b, Matrix):
        raise InputError("cannot divide by an operator")
    if isinstance(a, Matrix):
        return multiply(divide(ONE, b), a)
    return apply(
        operator.truediv, operator.truediv, units.combine(a.dimension, b.dimension, -1), a, b
    )


def power(base: Value, exponent: Value) -> Value:
    """base ^ exponent. An operator takes whole powers up to 16."""
    if isinstance(exponent, Matrix) or exponent.dimension != units.PLAIN:
        raise InputError("an exponent must be a plain number")
    n = exponent.value
    if isinstance(base, Matrix):
        if not isinstance(n, float) or n not in range(17):
            raise InputError("an operator's exponent must be a whole number from 0 to 16")
        result: Value = as_matrix(ONE, base.order)
        for _ in range(int(n)):
            result = multiply(result, base)
        return result
    if base.dimension != units.PLAIN and not isinstance(n, float):
        raise InputError("a quantity with a unit needs a constant real exponent")
    dimension = units.combine(units.PLAIN, base.dimension, n if isinstance(n, float) else 0)
    return apply(operator.pow, operator.pow, dimension, base, exponent)


def dagger(value: Value) -> Value:
    """The adjoint."""
    if isinstance(value, Number):
        return apply(lambda z: z.conjugate(), torch.conj_physical, value.dimension, value)
    pairs = [(c if c is ONE else dagger(c), m.mH.resolve_conj()) for c, m in value.terms.items()]
    return _collect([(c, m) for c, m in pairs if isinstance(c, Number)], value.dimension)


def function(name: str, value: Value) -> Value:
    """sqrt, exp, log, sin, cos, tan or tanh of a number, or exp of a constant operator."""
    if name != "sqrt" and value.dimension != units.PLAIN:
        raise InputError(f"{name} needs a plain number, got {units.describe(value.dimension)}")
    if isinstance(value, Number):
        return apply(
            getattr(cmath, name),
            getattr(torch, name),
            units.combine(units.PLAIN, value.dimension, 0.5),
            value,
        )
    if name != "exp":
        raise InputError(f"{name} does not take an operator")
    matrix = value.constant("the exponential of an operator")
    if not float(matrix.abs().sum(0).max()) < 1e4:
        raise InputError("the operator is too large to exponentiate")
    return Matrix(
        {ONE: torch.linalg.matrix_exp(matrix.repeat(2, 1, 1))[0]}
    )  # a batch of one is less accurate
