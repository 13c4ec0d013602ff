"""One cell's exponential for a qubit, as a power series, and its derivatives.

Everything here is a part of a kernel. A series of quaternions is (monomials, 4, LANES).
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.jit import allocating, inline
from torchheng.engine.compiled.lanes import (
    LANES,
    add_to_row,
    clear,
    load,
    repeated,
    row,
    set_row,
    store,
)
from torchheng.engine.compiled.quaternions import (
    HIGHEST_FUNCTION,
    constant,
    dot,
    fill_functions,
    get,
    plus_vector,
    put,
)
from torchheng.engine.compiled.series import Table, Tables, for_left, for_right

_TAYLOR = np.array([(-0.5) ** p / factorial(p) for p in range(1, HIGHEST_FUNCTION)])


class Products(NamedTuple):
    """The generator's series is usually short, which saves most of the pairs."""

    tables: Tables
    by_generator: Table  # a whole series times a short one
    of_generators: Table  # two short ones


class Step(NamedTuple):
    """One cell's exponential, and what its derivative needs. Scalar series are (n, LANES)."""

    generator: np.ndarray  # A
    values: np.ndarray  # f₀, f₁, … at μ = 0
    powers: np.ndarray  # of the scalar series θ²(μ) − θ²(0)
    functions: np.ndarray  # f₀, f₁ and f₂ as scalar series
    exponential: np.ndarray


@allocating
def new_step(tables: Tables, coefficients: int) -> Step:
    count = len(tables.by_constant.out)
    return Step(
        np.empty((coefficients, 4, LANES)),
        np.empty((tables.degree + 3, LANES)),
        np.empty((tables.degree, count, LANES)),
        np.empty((3, count, LANES)),
        np.empty((count, 4, LANES)),
    )


@inline
def _add_scalars(table: Table, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out += a b, for scalar series."""
    for pair in range(len(table.out)):
        add_to_row(out, table.out[pair], row(a, table.left[pair]) * row(b, table.right[pair]))


@inline
def _add_dots(table: Table, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out += a · b, for series of vectors."""
    for pair in range(len(table.out)):
        add_to_row(out, table.out[pair], dot(get(a, table.left[pair]), get(b, table.right[pair])))


@inline
def _add_vectors(table: Table, scalars: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    """out += scalars · vectors."""
    for pair in range(len(table.out)):
        k = table.out[pair]
        scalar = row(scalars, table.left[pair])
        put(out, k, plus_vector(get(out, k), scalar, get(vectors, table.right[pair])))


@inline
def _from_scalars(scalars: np.ndarray, out: np.ndarray) -> None:
    """A scalar series as quaternions."""
    for k in range(len(out)):
        put(out, k, constant(0.0))
        set_row(out, 4 * k, row(scalars, k))


@inline
def exponentiate(products: Products, areas: np.ndarray, operators: np.ndarray, step: Step) -> None:
    """Fill `step` for one cell's areas, (channels, LANES)."""
    generator, values, powers, functions, exponential = step
    for k in range(len(generator)):
        total = constant(0.0)
        for channel in range(len(areas)):
            operator = get(operators, channel * len(generator) + k)
            total = plus_vector(total, row(areas, channel), operator)
        put(generator, k, total)

    clear(powers)
    _add_dots(products.of_generators, generator, generator, powers[0])
    fill_functions(row(powers, 0), values)
    for p in range(1, len(powers)):
        _add_scalars(products.tables.raised, powers[p - 1], powers[0], powers[p])

    # Taylor's series about μ = 0: fⱼ(θ² + δ) = Σ fⱼ₊ₚ(θ²) (−δ/2)ᵖ / p!
    for k in range(1, len(exponential)):
        cosine = sinc = slope = repeated(0.0)
        for p in range(len(powers)):
            term = _TAYLOR[p] * load(powers, (p, k))
            cosine += term * row(values, p + 1)
            sinc += term * row(values, p + 2)
            slope += term * row(values, p + 3)
        store(functions, (0, k), cosine)
        store(functions, (1, k), sinc)
        store(functions, (2, k), slope)
    for j in range(3):
        store(functions, (j, 0), row(values, j))

    _from_scalars(functions[0], exponential)
    _add_vectors(products.by_generator, functions[1], generator, exponential)


@inline
def generator_gradient(
    products: Products, step: Step, in_step: np.ndarray, scalars: np.ndarray, out: np.ndarray
) -> None:
    """The gradient in A, given that in exp(A) = f₀ + f₁ A. `scalars` is three scalar series."""
    generator, _, _, functions, _ = step
    in_cosine, in_sinc, along = scalars[0], scalars[1], scalars[2]
    clear(scalars)
    for k in range(len(in_step)):
        set_row(in_cosine, k, get(in_step, k).w)
    _add_dots(for_left(products.by_generator), in_step, generator, in_sinc)
    # δfⱼ = −fⱼ₊₁ (A · δA)
    _add_scalars(for_right(products.tables.whole), functions[1], in_cosine, along)
    _add_scalars(for_right(products.tables.whole), functions[2], in_sinc, along)
    for k in range(len(along)):
        set_row(along, k, -1.0 * row(along, k))
    clear(out)
    _add_vectors(for_right(products.by_generator), functions[1], in_step, out)
    _add_vectors(for_left(products.of_generators), along, generator, out)


@inline
def add_channels(in_generator: np.ndarray, operators: np.ndarray, in_areas: np.ndarray) -> None:
    """Add the gradient in one cell's areas, given that in A = Σ area · operator."""
    for channel in range(len(in_areas)):
        total = row(in_areas, channel)
        for k in range(len(in_generator)):
            total += dot(get(in_generator, k), get(operators, channel * len(in_generator) + k))
        set_row(in_areas, channel, total)


@inline
def exponential_change(
    products: Products, step: Step, direction: np.ndarray, scalars: np.ndarray, out: np.ndarray
) -> None:
    """δ exp(A) = δf₀ + δf₁ A + f₁ δA, for δA = `direction`. `scalars` is three scalar series."""
    generator, _, _, functions, _ = step
    cosine_change, sinc_change, along = scalars[0], scalars[1], scalars[2]
    clear(scalars)
    _add_dots(products.of_generators, generator, direction, along)
    for k in range(len(along)):
        set_row(along, k, -1.0 * row(along, k))
    _add_scalars(products.tables.whole, functions[1], along, cosine_change)
    _add_scalars(products.tables.whole, functions[2], along, sinc_change)
    _from_scalars(cosine_change, out)
    _add_vectors(products.by_generator, sinc_change, generator, out)
    _add_vectors(products.by_generator, functions[1], direction, out)
