"""Arithmetic on the values of expressions.

A value is a number or a matrix. It carries a dimension, is held in SI units, and may depend on
parameters. Constants are worked out at once, and the rest become functions of the parameters.
"""

import cmath
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.linalg import schur
from torch import Tensor

from torchheng import limits, units
from torchheng.algebra.spaces import exponential
from torchheng.algebra.symbolic import Operator, Scalar, Values
from torchheng.errors import InputError
from torchheng.language.exponential import operator_exponential

# In one coefficient. Each operation nests two calls, and Python's stack holds 1000.
_MOST_OPERATIONS = 250
# A complex128 takes 16 bytes. This leaves room for the operands and the copies of a result.
_BYTES_PER_ENTRY = 4 * 16
# A power of an operator is a repeated product, whose terms can multiply each time.
_HIGHEST_POWER = 16
# A 1-norm. The exponential's time and rounding grow with it, and no gate needs so many radians.
_LARGEST_EXPONENT = 1e4
# Relative to the largest entry. Far above the rounding of a decomposition or of an exponential.
_EIGENVALUE_ROUNDING = 1e-9
# From this many levels, a matrix with so few entries in a row multiplies sooner as a sparse one.
_LARGE_ORDER = 128
_FEW_IN_A_ROW = 4


@dataclass(frozen=True, eq=False)
class Number:
    """A constant, or a function of parameters made by `size` operations.

    A real constant is held as a float, so that its type tells whether it is real.
    """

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
    """Σ coefficient · matrix, with complex matrices (d, d).

    Coefficients are told apart by identity. Constant factors are folded into the matrices, so a
    constant operator has the one coefficient `ONE`.
    """

    terms: dict[Number, Tensor]
    dimension: units.Dimension = units.PLAIN
    is_zero = False

    def __post_init__(self) -> None:
        _require_room(len(self.terms), self.order)

    @property
    def order(self) -> int:
        """The number of rows."""
        first = next(iter(self.terms.values()))
        return len(first)

    def constant(self, what: str) -> Tensor:
        """The matrix (d, d) itself. If it depends on parameters, the error calls it `what`."""
        if list(self.terms) != [ONE]:
            raise InputError(f"{what} cannot depend on parameters")
        return self.terms[ONE]

    def operator(self) -> Operator:
        """The same as a function of parameter values."""
        coefficients = tuple(Scalar.of(number.value) for number in self.terms)
        matrices = torch.stack(list(self.terms.values()))
        return Operator(coefficients, matrices)


Value = Number | Matrix
_Term = tuple[Number, Tensor]


def _require_room(terms: int, order: int) -> None:
    limits.require(terms, limits.EXPRESSION_TERMS, "terms in an expression")
    size = _BYTES_PER_ENTRY * terms * order**2
    limits.require_memory(size, "this expression", "its terms or system.dims")


def apply(
    exact: Callable[..., Any],
    batched: Callable[..., Any],
    dimension: units.Dimension,
    *numbers: Number,
) -> Number:
    """A function of numbers: `exact` at once on constants, or `batched` later on tensors."""
    arguments = [number.value for number in numbers]
    if not any(isinstance(argument, Scalar) for argument in arguments):
        return Number(_finite_result(exact, arguments), dimension)

    size = 1 + sum(number.size for number in numbers)
    limits.require(size, _MOST_OPERATIONS, "operations in one coefficient")
    parts = [Scalar.of(argument) for argument in arguments]
    names = frozenset().union(*(part.names for part in parts))

    def evaluate(values: Values) -> Tensor | complex:
        return batched(*(part.function(values) for part in parts))

    return Number(Scalar(evaluate, names), dimension, size)


def _finite_result(exact: Callable[..., Any], arguments: list[Any]) -> complex:
    try:
        value = complex(exact(*arguments))
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"the expression has no finite value ({error})") from error
    if not cmath.isfinite(value):
        raise InputError("the expression has no finite value")
    return value if value.imag else value.real


def as_matrix(value: Value, order: int) -> Matrix:
    """The value as an operator. A number stands for that multiple of the identity of `order`."""
    if isinstance(value, Matrix):
        return value
    identity = torch.eye(order, dtype=torch.complex128)
    return _product(value, Matrix({ONE: identity}))


def from_entries(entries: Sequence[Value], rows: int) -> Matrix:
    """The matrix whose entries, row by row, are these plain numbers."""
    terms = []
    fixed = torch.zeros(len(entries), dtype=torch.complex128)
    for position, entry in enumerate(entries):
        if not isinstance(entry, Number) or (entry.dimension != units.PLAIN and not entry.is_zero):
            raise InputError("the entries of a list must be numbers without a unit")
        if isinstance(entry.value, Scalar):
            unit = torch.zeros_like(fixed)
            unit[position] = 1
            terms.append((entry, unit.view(rows, -1)))
        else:
            fixed[position] = torch.tensor(entry.value, dtype=fixed.dtype)
    return _collect([(ONE, fixed.view(rows, -1)), *terms], units.PLAIN)


def _collect(terms: list[_Term], dimension: units.Dimension) -> Matrix:
    """The sum of terms, with one matrix for each distinct coefficient."""
    collected: dict[Number, Tensor] = {}
    for coefficient, matrix in terms:
        if coefficient in collected:
            # Not in place, since other values share these tensors.
            collected[coefficient] = collected[coefficient] + matrix
        else:
            collected[coefficient] = matrix
    return Matrix(collected, dimension)


def _require_same_order(a: Value, b: Value) -> None:
    if isinstance(a, Matrix) and isinstance(b, Matrix) and a.order != b.order:
        raise InputError(
            f"cannot combine operators on {a.order} and {b.order} levels; "
            "give each gate its sites, as in H1 * CX[1, 2] * Rx(pi/2, 2)"
        )


def add(a: Value, b: Value) -> Value:
    """a + b, which must have the same unit."""
    if a.dimension != b.dimension and not (a.is_zero or b.is_zero):
        kinds = f"{units.describe(a.dimension)} and {units.describe(b.dimension)}"
        raise InputError(f"cannot add {kinds}; a unit is missing on a term or on a parameter")
    dimension = b.dimension if a.is_zero else a.dimension
    _require_same_order(a, b)
    if isinstance(a, Matrix):
        order = a.order
    elif isinstance(b, Matrix):
        order = b.order
    else:
        return apply(operator.add, operator.add, dimension, a, b)
    terms: list[_Term] = []
    for summand in (a, b):
        terms.extend(as_matrix(summand, order).terms.items())
    return _collect(terms, dimension)


def negative(value: Value) -> Value:
    """−value."""
    return multiply(Number(-1.0), value)


def subtract(a: Value, b: Value) -> Value:
    """a − b, which must have the same unit."""
    return add(a, negative(b))


def _matrix_product(left: Tensor, right: Tensor) -> Tensor:
    """An operator on one site of a large network is nearly all zeros, and is multiplied as such."""
    if len(left) >= _LARGE_ORDER and left.count_nonzero() <= _FEW_IN_A_ROW * len(left):
        return left.to_sparse() @ right
    return left @ right


def _product(a: Value, b: Matrix) -> Matrix:
    """a · b, term by term."""
    dimension = units.combine(a.dimension, b.dimension)
    terms: list[_Term] = []
    if isinstance(a, Matrix):
        # (Σ aᵢ Aᵢ)(Σ bⱼ Bⱼ) = Σ aᵢ bⱼ · Aᵢ Bⱼ
        _require_room(len(a.terms) * len(b.terms), b.order)
        for left, left_matrix in a.terms.items():
            for right, right_matrix in b.terms.items():
                coefficient = _coefficient_product(left, right)
                terms.append((coefficient, _matrix_product(left_matrix, right_matrix)))
    elif isinstance(a.value, Scalar):
        for coefficient, matrix in b.terms.items():
            terms.append((_coefficient_product(a, coefficient), matrix))
    else:
        # A constant goes into the matrices, where it costs nothing at each later evaluation.
        for coefficient, matrix in b.terms.items():
            terms.append((coefficient, matrix * a.value))
    return _collect(terms, dimension)


def _coefficient_product(a: Number, b: Number) -> Number:
    """a · b. A factor `ONE` leaves the other the same object, so that like terms still collect."""
    if b is ONE:
        return a
    if a is ONE:
        return b
    # The dimension of a term is kept by its Matrix.
    return apply(operator.mul, operator.mul, units.PLAIN, a, b)


def multiply(a: Value, b: Value) -> Value:
    """a · b, the matrix product for two matrices."""
    _require_same_order(a, b)
    if isinstance(b, Matrix):
        return _product(a, b)
    if isinstance(a, Matrix):
        return _product(b, a)
    dimension = units.combine(a.dimension, b.dimension)
    return apply(operator.mul, operator.mul, dimension, a, b)


def divide(a: Value, b: Value) -> Value:
    """a / b for a number b."""
    if isinstance(b, Matrix):
        raise InputError("cannot divide by an operator")
    if isinstance(a, Matrix):
        return multiply(divide(ONE, b), a)
    dimension = units.combine(a.dimension, b.dimension, -1)
    return apply(operator.truediv, operator.truediv, dimension, a, b)


def power(base: Value, exponent: Value) -> Value:
    """base ^ exponent. An operator takes small whole powers, and if constant, fractions too."""
    if isinstance(exponent, Matrix) or exponent.dimension != units.PLAIN:
        raise InputError("an exponent must be a plain number")
    if isinstance(base, Matrix):
        return _matrix_power(base, exponent.value)
    if isinstance(exponent.value, float):
        dimension = units.combine(units.PLAIN, base.dimension, exponent.value)
    elif base.dimension == units.PLAIN:
        dimension = units.PLAIN
    else:
        raise InputError("a quantity with a unit needs a constant real exponent")
    return apply(operator.pow, operator.pow, dimension, base, exponent)


def _matrix_power(base: Matrix, exponent: complex | Scalar) -> Value:
    if isinstance(exponent, float) and 0 < exponent < 1:
        return root(base, exponent)
    if not isinstance(exponent, float) or exponent not in range(_HIGHEST_POWER + 1):
        raise InputError(
            f"an operator's exponent must be a whole number from 0 to {_HIGHEST_POWER}, "
            "or a fraction below 1; the inverse of a gate is dag(…)"
        )
    result: Value = as_matrix(ONE, base.order)
    for _ in range(int(exponent)):
        result = multiply(result, base)
    return result


def principal_power(matrix: Tensor, exponent: float) -> Tensor:
    """Σ λ^exponent |v⟩⟨v| for a normal matrix (d, d), with the phase of each λ in (−π, π]."""
    triangle, vectors = schur(matrix.numpy(), output="complex")
    eigenvalues = triangle.diagonal()
    rounding = _EIGENVALUE_ROUNDING * abs(triangle).max()
    if abs(np.triu(triangle, 1)).max() > rounding:
        raise InputError("only a Hermitian or unitary operator has a root here")
    # Rounding leaves −1 on either side of the cut, and its root would be i or −i by chance.
    is_real = abs(eigenvalues.imag) <= rounding
    eigenvalues = np.where(is_real, eigenvalues.real + 0j, eigenvalues)
    powers = [value**exponent if abs(value) > rounding else 0 for value in eigenvalues]
    return torch.as_tensor((vectors * powers) @ vectors.conj().T)


def root(base: Matrix, exponent: float) -> Matrix:
    """The principal power of a constant operator, such as its square root."""
    matrix = base.constant("the root of an operator")
    if not matrix.isfinite().all():
        raise InputError("the expression has no finite value")
    dimension = units.combine(units.PLAIN, base.dimension, exponent)
    return Matrix({ONE: principal_power(matrix, exponent)}, dimension)


def dagger(value: Value) -> Value:
    """The adjoint: (Σ c M)† = Σ c* M†."""
    if isinstance(value, Number):
        return _conjugate(value)
    terms = []
    for coefficient, matrix in value.terms.items():
        conjugate = ONE if coefficient is ONE else _conjugate(coefficient)
        terms.append((conjugate, matrix.mH.resolve_conj()))
    return _collect(terms, value.dimension)


def _conjugate(number: Number) -> Number:
    exact = operator.methodcaller("conjugate")
    return apply(exact, torch.conj_physical, number.dimension, number)


def function(name: str, value: Value) -> Value:
    """An elementary function of a number, exp of an operator, or sqrt of a constant operator."""
    if name != "sqrt" and value.dimension != units.PLAIN:
        raise InputError(f"{name} needs a plain number, got {units.describe(value.dimension)}")
    if isinstance(value, Number):
        # A root halves the powers of the unit. For the other functions they are all zero.
        dimension = units.combine(units.PLAIN, value.dimension, 0.5)
        return apply(getattr(cmath, name), getattr(torch, name), dimension, value)
    if name == "sqrt":
        return root(value, 0.5)
    if name != "exp":
        raise InputError(f"{name} does not take an operator")
    return _matrix_exponential(value)


def _matrix_exponential(value: Matrix) -> Matrix:
    one_norm = float(value.terms.get(ONE, torch.zeros(1, 1)).abs().sum(0).max())
    if not one_norm < _LARGEST_EXPONENT:
        raise InputError("the operator is too large to exponentiate")
    if list(value.terms) == [ONE]:
        return Matrix({ONE: exponential(value.terms[ONE])})
    result = operator_exponential(value.operator())
    size = 1 + sum(number.size for number in value.terms)
    numbers = [Number(scalar, size=size) for scalar in result.coefficients]
    return Matrix(dict(zip(numbers, result.matrices, strict=True)))
