"""Kernels for a qubit's propagator as a power series.

They follow `qubit_ensemble`, with a series in place of each number. `totals` holds U(μ), and
`factored` holds U₀ and Ω. Both are (groups, monomials, 4, LANES).
"""

from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.jit import Kernel, allocating, routine
from torchheng.engine.compiled.lanes import LANES, clear, copy
from torchheng.engine.compiled.quaternions import constant, put
from torchheng.engine.compiled.qubit_batch import (
    Batch,
    gather_areas,
    gather_operators,
    groups_of,
    scatter_changes,
    scatter_gradient,
)
from torchheng.engine.compiled.qubit_steps import (
    Products,
    Step,
    add_channels,
    exponential_change,
    exponentiate,
    generator_gradient,
    new_step,
)
from torchheng.engine.compiled.series import (
    add_multiple,
    dagger,
    for_left,
    for_right,
    logarithm,
    logarithm_change,
    logarithm_gradient,
    multiply,
)


class Group(NamedTuple):
    """Four pulses, and room to work on them."""

    areas: np.ndarray  # (cells, channels, LANES)
    operators: np.ndarray  # (channels · coefficients, 4, LANES)
    step: Step
    powers: np.ndarray  # a series for each power in the logarithm
    scratch: np.ndarray  # five series
    scalars: np.ndarray  # three scalar series


@allocating
def new_group(products: Products, cells: int, channels: int, operators: int) -> Group:
    """Its areas and operators are still to be filled."""
    tables = products.tables
    count = len(tables.by_constant.out)
    return Group(
        np.empty((cells, channels, LANES)),
        np.empty((operators, 4, LANES)),
        new_step(tables, operators // channels),
        np.empty((tables.degree + 1, count, 4, LANES)),
        np.empty((5, count, 4, LANES)),
        np.empty((3, count, LANES)),
    )


@routine
def find_value(products: Products, group: Group, total: np.ndarray, factored: np.ndarray) -> None:
    """The product of all the steps, and its logarithm."""
    areas, operators, step, powers, pair, _ = group
    # Two series take turns to hold the product so far.
    clear(pair[0])
    put(pair[0], 0, constant(1.0))
    for cell in range(len(areas)):
        exponentiate(products, areas[cell], operators, step)
        multiply(products.tables.whole, step.exponential, pair[cell % 2], pair[1 - cell % 2])
    copy(pair[len(areas) % 2], total)
    logarithm(products.tables, total, powers, factored)


@routine
def add_gradient(
    products: Products, group: Group, total: np.ndarray, given: np.ndarray, in_areas: np.ndarray
) -> None:
    """Add the gradient in the areas, `given` that in the factored value."""
    tables = products.tables
    areas, operators, step, powers, scratch, scalars = group
    torque, inverse, in_step = scratch[0], scratch[1], scratch[3]
    in_generator = scratch[4][: len(step.generator)]

    logarithm_gradient(tables, total, given, powers, scratch[:3], in_step)
    dagger(total, inverse)
    multiply(for_left(tables.whole), in_step, inverse, torque)
    for cell in range(len(areas) - 1, -1, -1):
        exponentiate(products, areas[cell], operators, step)
        multiply(for_left(tables.whole), torque, step.exponential, in_step)
        dagger(step.exponential, inverse)
        multiply(for_right(tables.whole), inverse, in_step, torque)

        generator_gradient(products, step, in_step, scalars, in_generator)
        add_channels(in_generator, operators, in_areas[cell])


@routine
def find_changes(
    products: Products,
    group: Group,
    durations: np.ndarray,
    varied: np.ndarray,
    factored: np.ndarray,
    changes: np.ndarray,
) -> None:
    """U₀⁻¹ δU₀ and δΩ for each `varied` signal, as (cells · varied, monomials, 4, LANES)."""
    tables = products.tables
    areas, operators, step, _, scratch, scalars = group
    before, after, inverse = scratch[2], scratch[3], scratch[4]
    coefficients = len(step.generator)

    clear(before)
    put(before, 0, constant(1.0))
    for cell in range(len(areas)):
        exponentiate(products, areas[cell], operators, step)
        multiply(tables.whole, step.exponential, before, after)
        # The cell's duration turns a change per unit of area into one per unit of signal.
        dagger(after, scratch[0])
        clear(inverse)
        add_multiple(durations[cell], scratch[0], inverse)
        for index in range(len(varied)):
            start = varied[index] * coefficients
            direction = operators[start : start + coefficients]
            change = changes[cell * len(varied) + index]
            exponential_change(products, step, direction, scalars, change)
            multiply(tables.whole, change, before, scratch[0])
            multiply(tables.whole, inverse, scratch[0], change)
            logarithm_change(tables, factored, change, scratch)
        copy(after, before)


@Kernel
def series_value(
    first: int,
    last: int,
    batch: Batch,
    products: Products,
    totals: np.ndarray,
    factored: np.ndarray,
) -> None:
    """`find_value` for a batch."""
    _, cells, channels = batch.signals.shape
    group = new_group(products, cells, channels, batch.operators.shape[1])
    for task in range(first, last):
        gather_areas(batch, task, group.areas)
        for index in groups_of(batch, task):
            gather_operators(batch, index, group.operators)
            find_value(products, group, totals[index], factored[index])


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
    _, cells, channels = batch.signals.shape
    group = new_group(products, cells, channels, batch.operators.shape[1])
    in_areas = np.empty(group.areas.shape)
    for task in range(first, last):
        gather_areas(batch, task, group.areas)
        clear(in_areas)
        for index in groups_of(batch, task):
            gather_operators(batch, index, group.operators)
            add_gradient(products, group, totals[index], given[index], in_areas)
        scatter_gradient(batch, task, in_areas, out)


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
    _, cells, channels = batch.signals.shape
    group = new_group(products, cells, channels, batch.operators.shape[1])
    changes = np.empty((out.shape[3], *factored.shape[1:]))
    for task in range(first, last):
        gather_areas(batch, task, group.areas)
        for index in groups_of(batch, task):
            gather_operators(batch, index, group.operators)
            find_changes(products, group, batch.durations, varied, factored[index], changes)
            scatter_changes(changes, index, out)
