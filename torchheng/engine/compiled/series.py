"""Products and logarithms of power series, inside kernels.

A series has its coefficients on the first axis. They are either a qubit's quaternions, as the real
array (monomials, 4, LANES), or complex matrices (monomials, d, d padded to whole lanes). Three
operations know the difference, and the logarithm is written once for both.
"""

from collections.abc import Callable
from functools import cache
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload
from scipy.special import bernoulli

from torchheng.engine.compiled import lanes
from torchheng.engine.compiled.jit import inline, regrouping, routine
from torchheng.engine.compiled.lanes import LANES, add_to, clear, copy, load
from torchheng.engine.compiled.quaternions import (
    conjugate,
    cross,
    get,
    plus_product,
    plus_vector,
    put,
)
from torchheng.engine.monomials import Monomials, Triples


class Table(NamedTuple):
    """Monomial `left` times monomial `right` is monomial `out`."""

    left: np.ndarray
    right: np.ndarray
    out: np.ndarray


class Tables(NamedTuple):
    """The products that a series of some `degree` takes part in."""

    degree: int
    whole: Table
    raised: Table  # neither factor is the constant
    by_constant: Table  # the left factor is the constant
    log_weights: np.ndarray  # the coefficients of x / (1 − e⁻ˣ)


def table_of(triples: Triples) -> Table:
    """The triples as three arrays."""
    return Table(*np.array(triples, np.int64).reshape(-1, 3).T.copy())


@cache
def tables_of(monomials: Monomials) -> Tables:
    """The tables for complete series."""
    whole = monomials.products(len(monomials), len(monomials))
    numbers = bernoulli(monomials.degree)
    return Tables(
        monomials.degree,
        table_of(whole),
        raised=table_of(tuple((i, j, k) for i, j, k in whole if i and j)),
        by_constant=table_of(monomials.products(1, len(monomials))),
        log_weights=np.array([b * (-1) ** k / factorial(k) for k, b in enumerate(numbers)]),
    )


@regrouping
def swapped(table: Table) -> Table:
    """The table for b a, given that for a b."""
    return Table(table.right, table.left, table.out)


@regrouping
def for_left(table: Table) -> Table:
    """With G the gradient in a b, the one in a is G b† by this table."""
    return Table(table.out, table.right, table.left)


@regrouping
def for_right(table: Table) -> Table:
    """With G the gradient in a b, the one in b is a† G by this table."""
    return Table(table.left, table.out, table.right)


# What differs between quaternions and matrices


@inline
def _add_quaternion_product(table: Table, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for pair in range(len(table.out)):
        k = table.out[pair]
        put(out, k, plus_product(get(out, k), get(a, table.left[pair]), get(b, table.right[pair])))


@routine
def _add_matrix_multiple(
    table: Table, a: np.ndarray, b: np.ndarray, factor: float, out: np.ndarray
) -> None:
    _, d, width = a.shape
    for pair in range(len(table.out)):
        left = a[np.uint64(table.left[pair])]
        right = b[np.uint64(table.right[pair])]
        for row in range(d):
            for column in range(0, width, LANES):
                by_real = lanes.complex_zeros()
                by_imaginary = lanes.complex_zeros()
                for inner in range(d):
                    by_real += left[row, inner].real * load(right, (inner, column))
                    by_imaginary += left[row, inner].imag * load(right, (inner, column))
                total = by_real + lanes.times_i(by_imaginary)
                add_to(out, (table.out[pair], row, column), factor * total)


@inline
def _add_matrix_product(table: Table, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    _add_matrix_multiple(table, a, b, 1.0, out)


@routine
def _add_quaternion_commutator(table: Table, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for pair in range(len(table.out)):
        k = table.out[pair]
        half = cross(get(a, table.left[pair]), get(b, table.right[pair]))
        put(out, k, plus_vector(get(out, k), lanes.repeated(2.0), half))


@inline
def _add_matrix_commutator(table: Table, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    _add_matrix_multiple(table, a, b, 1.0, out)
    _add_matrix_multiple(swapped(table), b, a, -1.0, out)


@inline
def _quaternion_dagger(series: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(series)):
        put(out, k, conjugate(get(series, k)))


@routine
def _matrix_dagger(series: np.ndarray, out: np.ndarray) -> None:
    count, d, _ = series.shape
    for k in range(count):
        for row in range(d):
            for column in range(d):
                out[k, row, column] = series[k, column, row].conjugate()


def _either(for_quaternions: Any, for_matrices: Any) -> Callable[..., None]:
    """One name in a kernel for two functions. The type of the last argument chooses."""

    def operation(*arguments: Any) -> None:
        raise TypeError("only a kernel can call this")

    options: Any = {"forceinline": True, "_nrt": False}  # as for `jit.inline`

    @overload(operation, jit_options=options, strict=False)
    def choose(*arguments: Any) -> Callable[..., None]:
        chosen = for_quaternions if arguments[-1].dtype == types.float64 else for_matrices
        return lambda *arguments: chosen(*arguments)

    return operation


add_product = _either(_add_quaternion_product, _add_matrix_product)
"""(table, a, b, out): out += a b."""
add_commutator = _either(_add_quaternion_commutator, _add_matrix_commutator)
"""(table, a, b, out): out += a b − b a."""
dagger = _either(_quaternion_dagger, _matrix_dagger)
"""(series, out): out = the adjoint of each coefficient."""


# What they share


@inline
def multiply(table: Table, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out = a b."""
    clear(out)
    add_product(table, a, b, out)


@routine
def add_multiple(factor: float, series: np.ndarray, out: np.ndarray) -> None:
    """out += factor · series."""
    for start in range(0, series.size, LANES):
        add_to(out, start, factor * load(series, start))


@routine
def logarithm(tables: Tables, total: np.ndarray, powers: np.ndarray, out: np.ndarray) -> None:
    """Factor U(μ) = U₀ exp(Ω(μ)). `out` gets U₀ as its constant, and then Ω.

    Ω = D − D²/2 + D³/3 − … for D = U₀† U − 1. `powers[k]` is left with Dᵏ, from k = 1 to `degree`.
    """
    clear(out)
    for k in range(1, tables.degree + 1):
        if k == 1:
            dagger(total, powers[0])
            multiply(tables.by_constant, powers[0], total, powers[1])
            clear(powers[1, 0])
        else:
            multiply(tables.raised, powers[k - 1], powers[1], powers[k])
        add_multiple((1.0 if k % 2 else -1.0) / k, powers[k], out)
    copy(total[0], out[0])


@routine
def logarithm_gradient(
    tables: Tables,
    total: np.ndarray,
    gradient: np.ndarray,
    powers: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """The gradient in U(μ), given that in the result of `logarithm`. `scratch` is three series."""
    logarithm(tables, total, powers, out)
    adjoint = powers[0]
    in_dyson = scratch[2]
    clear(scratch)
    for k in range(tables.degree, 0, -1):
        in_power = scratch[k % 2]
        add_multiple((1.0 if k % 2 else -1.0) / k, gradient, in_power)
        if k > 1:
            dagger(powers[k - 1], adjoint)
            add_product(for_right(tables.raised), adjoint, in_power, in_dyson)
            dagger(powers[1], adjoint)
            multiply(for_left(tables.raised), in_power, adjoint, scratch[(k - 1) % 2])
    add_multiple(1.0, scratch[1], in_dyson)
    clear(in_dyson[0])

    # D = U₀† U holds U₀ as well as the higher coefficients.
    multiply(tables.by_constant, total, in_dyson, out)
    copy(gradient[0], out[0])
    dagger(in_dyson, adjoint)
    add_product(for_left(tables.by_constant), total, adjoint, out)


@routine
def logarithm_change(
    tables: Tables, magnus: np.ndarray, kick: np.ndarray, scratch: np.ndarray
) -> None:
    """Turn Ξ = U⁻¹ δU into Ξ₀ = U₀⁻¹ δU₀ and δΩ, in place. `scratch` is two series.

    δΩ = f(ad Ω)(Ξ − Ξ₀) + [Ω, Ξ₀] with f(x) = x / (1 − e⁻ˣ). `magnus` comes from `logarithm`.
    """
    for k in range(1, tables.degree):
        nested = scratch[k % 2]
        clear(nested)
        add_commutator(tables.raised, magnus, kick if k == 1 else scratch[(k - 1) % 2], nested)
        add_multiple(tables.log_weights[k], nested, kick)
    left, right, out = swapped(tables.by_constant)
    add_commutator(Table(left[1:], right[1:], out[1:]), magnus, kick, kick)
