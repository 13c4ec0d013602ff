"""Kernels for a qubit's propagator as a power series.

They follow `qubit_ensemble`, with a series in place of each number. `totals` holds U(μ), and
`factored` holds U₀ and Ω. Both are (groups, monomials, 4, LANES).
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.jit import Kernel, allocating, inline, routine
from torchheng.engine.compiled.lanes import (
    LANES,
    add_to_row,
    clear,
    copy,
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
from torchheng.engine.compiled.qubit_batch import (
    Batch,
    gather_areas,
    gather_operators,
    groups_of,
    scatter_changes,
    scatter_gradient,
)
from torchheng.engine.compiled.series import (
    Table,
    Tables,
    add_multiple,
    dagger,
    for_left,
    for_right,
    logarithm,
    logarithm_change,
    logarithm_gradient,
    multiply,
)

_TAYLOR = np.array([(-0.5) ** p / factorial(p) for p in range(1, HIGHEST_FUNCTION)])


class Products(NamedTuple):
    """The generator's series is usually short, which saves most of the pairs."""

    tables: Tables
    by_generator: Table  # a whole series times a short one
    of_generators: Table  # two short ones


class _Step(NamedTuple):
    """One cell's exponential, and what its derivative needs. Scalar series are (n, LANES)."""

    generator: np.ndarray  # A
    values: np.ndarray  # f₀, f₁, … at μ = 0
    powers: np.ndarray  # of the scalar series θ²(μ) − θ²(0)
    functions: np.ndarray  # f₀, f₁ and f₂ as scalar series
    exponential: np.ndarray


@allocating
def _new_step(tables: Tables, coefficients: int) -> _Step:
    count = len(tables.by_constant.out)
    return _Step(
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
def _exponentiate(
    products: Products, areas: np.ndarray, operators: np.ndarray, step: _Step
) -> None:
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


@routine
def _multiply_steps(
    products: Products,
    areas: np.ndarray,
    operators: np.ndarray,
    step: _Step,
    pair: np.ndarray,
    out: np.ndarray,
) -> None:
    """The product of all the steps. The two series of `pair` take turns to hold it."""
    clear(pair)
    put(pair[0], 0, constant(1.0))
    for cell in range(len(areas)):
        _exponentiate(products, areas[cell], operators, step)
        multiply(products.tables.whole, step.exponential, pair[cell % 2], pair[1 - cell % 2])
    copy(pair[len(areas) % 2], out)


@Kernel
def series_value(
    first: int,
    last: int,
    batch: Batch,
    products: Products,
    totals: np.ndarray,
    factored: np.ndarray,
) -> None:
    """The product of all the steps, and its logarithm."""
    tables = products.tables
    areas = np.empty((*batch.signals.shape[1:], LANES))
    operators = np.empty((*batch.operators.shape[1:], LANES))
    step = _new_step(tables, len(operators) // areas.shape[1])
    powers = np.empty((tables.degree + 1, *totals.shape[1:]))
    for task in range(first, last):
        gather_areas(batch, task, areas)
        for group in groups_of(batch, task):
            gather_operators(batch, group, operators)
            _multiply_steps(products, areas, operators, step, powers[:2], totals[group])
            logarithm(tables, totals[group], powers, factored[group])


@inline
def _generator_gradient(
    products: Products, step: _Step, in_step: np.ndarray, scalars: np.ndarray, out: np.ndarray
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
def _add_channels(in_generator: np.ndarray, operators: np.ndarray, in_areas: np.ndarray) -> None:
    """Add the gradient in one cell's areas, given that in A = Σ area · operator."""
    for channel in range(len(in_areas)):
        total = row(in_areas, channel)
        for k in range(len(in_generator)):
            total += dot(get(in_generator, k), get(operators, channel * len(in_generator) + k))
        set_row(in_areas, channel, total)


@Kernel
def series_gradient(
    first: int,
    last: int,
    batch: Batch,
    products: Products,
    totals: np.ndarray,
    given: np.ndarray,
    out: np.ndarray,
) -> None:
    """The gradient in the signals, `given` that in `factored`."""
    tables = products.tables
    areas = np.empty((*batch.signals.shape[1:], LANES))
    operators = np.empty((*batch.operators.shape[1:], LANES))
    coefficients = len(operators) // areas.shape[1]
    step = _new_step(tables, coefficients)
    powers = np.empty((tables.degree + 1, *totals.shape[1:]))
    scratch = np.empty((3, *totals.shape[1:]))
    scalars = np.empty((3, totals.shape[1], LANES))
    in_step = np.empty(totals.shape[1:])
    in_generator = np.empty((coefficients, 4, LANES))
    in_areas = np.empty(areas.shape)
    torque, inverse = scratch[0], scratch[1]

    for task in range(first, last):
        gather_areas(batch, task, areas)
        clear(in_areas)
        for group in groups_of(batch, task):
            gather_operators(batch, group, operators)
            logarithm_gradient(tables, totals[group], given[group], powers, scratch, in_step)
            dagger(totals[group], inverse)
            multiply(for_left(tables.whole), in_step, inverse, torque)
            for cell in range(len(areas) - 1, -1, -1):
                _exponentiate(products, areas[cell], operators, step)
                multiply(for_left(tables.whole), torque, step.exponential, in_step)
                dagger(step.exponential, inverse)
                multiply(for_right(tables.whole), inverse, in_step, torque)

                _generator_gradient(products, step, in_step, scalars, in_generator)
                _add_channels(in_generator, operators, in_areas[cell])
        scatter_gradient(batch, task, in_areas, out)


@inline
def _exponential_change(
    products: Products, step: _Step, direction: np.ndarray, scalars: np.ndarray, out: np.ndarray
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


@Kernel
def series_changes(
    first: int,
    last: int,
    batch: Batch,
    products: Products,
    varied: np.ndarray,
    factored: np.ndarray,
    out: np.ndarray,
) -> None:
    """The vectors U₀⁻¹ δU₀ and δΩ for each signal: (pulses, monomials, 3, cells · varied)."""
    tables = products.tables
    areas = np.empty((*batch.signals.shape[1:], LANES))
    operators = np.empty((*batch.operators.shape[1:], LANES))
    coefficients = len(operators) // areas.shape[1]
    step = _new_step(tables, coefficients)
    scalars = np.empty((3, factored.shape[1], LANES))
    scratch = np.empty((2, *factored.shape[1:]))
    changes = np.empty((out.shape[3], *factored.shape[1:]))
    room = np.empty((3, *factored.shape[1:]))
    before, after, inverse = room[0], room[1], room[2]

    for task in range(first, last):
        gather_areas(batch, task, areas)
        for group in groups_of(batch, task):
            gather_operators(batch, group, operators)
            clear(before)
            put(before, 0, constant(1.0))
            for cell in range(len(areas)):
                _exponentiate(products, areas[cell], operators, step)
                multiply(tables.whole, step.exponential, before, after)
                # The cell's duration turns a change per unit of area into one per unit of signal.
                dagger(after, scratch[0])
                clear(inverse)
                add_multiple(batch.durations[cell], scratch[0], inverse)
                for index in range(len(varied)):
                    start = varied[index] * coefficients
                    direction = operators[start : start + coefficients]
                    change = changes[cell * len(varied) + index]
                    _exponential_change(products, step, direction, scalars, change)
                    multiply(tables.whole, change, before, scratch[0])
                    multiply(tables.whole, inverse, scratch[0], change)
                    logarithm_change(tables, factored[group], change, scratch)
                copy(after, before)
            scatter_changes(changes, group, out)
