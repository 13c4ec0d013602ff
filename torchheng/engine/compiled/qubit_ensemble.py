"""Kernels for a qubit without a series. Its propagator never leaves the registers.

`totals` is (groups, 1, 4, LANES), as in `qubit_series`.
"""

import numpy as np

from torchheng.engine.compiled.jit import Kernel, inline, routine
from torchheng.engine.compiled.lanes import LANES, Lanes, add_to_row, clear, row, set_row
from torchheng.engine.compiled.quaternions import (
    Quaternion,
    conjugate,
    constant,
    cross,
    dot,
    first_functions,
    from_vector,
    get,
    plus_vector,
    product,
    put,
    put_vector,
)
from torchheng.engine.compiled.qubit_batch import (
    Batch,
    gather_areas,
    gather_operators,
    groups_of,
    scatter_changes,
    scatter_gradient,
)

# Steps are exponentiated so many at a time, and then multiplied. Two short loops run far faster
# than one long one, whose every line waits for the one before. So many stay in the nearest cache.
_STRETCH = 64


@inline
def _three_channels(
    operators: np.ndarray, first: int
) -> tuple[int, int, Quaternion, Quaternion, Quaternion]:
    """The two channels after the `first`, and the operators of all three.

    So many, such as a drift, x and y, fit in the registers. One past the end has a zero operator.
    """
    second = min(first + 1, len(operators) - 1)
    third = min(first + 2, len(operators) - 1)
    b = get(operators, second) if second > first else constant(0.0)
    c = get(operators, third) if third > second else constant(0.0)
    return second, third, get(operators, first), b, c


@routine
def _exponentiate(
    areas: np.ndarray, operators: np.ndarray, generators: np.ndarray, functions: np.ndarray
) -> None:
    """For each cell of `areas`, A as a quaternion and its f₀, f₁ and f₂."""
    cells, channels, _ = areas.shape
    for first in range(0, channels, 3):
        second, third, a, b, c = _three_channels(operators, first)
        for cell in range(cells):
            total = get(generators, cell) if first else constant(0.0)
            total = plus_vector(total, row(areas, cell * channels + first), a)
            total = plus_vector(total, row(areas, cell * channels + second), b)
            total = plus_vector(total, row(areas, cell * channels + third), c)
            put_vector(generators, cell, total)
    scratch = functions[cells - 1]  # the last to be filled
    for cell in range(cells):
        generator = get(generators, cell)
        cosine, sinc, slope = first_functions(dot(generator, generator), scratch)
        set_row(functions, 3 * cell, cosine)
        set_row(functions, 3 * cell + 1, sinc)
        set_row(functions, 3 * cell + 2, slope)


@routine
def _add_channels(in_generators: np.ndarray, operators: np.ndarray, in_areas: np.ndarray) -> None:
    """Add the gradient in each cell's areas, given that in its A = Σ area · operator."""
    cells, channels, _ = in_areas.shape
    for first in range(0, channels, 3):
        second, third, a, b, c = _three_channels(operators, first)
        for cell in range(cells):
            given = get(in_generators, cell)
            add_to_row(in_areas, cell * channels + first, dot(given, a))
            add_to_row(in_areas, cell * channels + second, dot(given, b))
            add_to_row(in_areas, cell * channels + third, dot(given, c))


@inline
def _functions(functions: np.ndarray, cell: int) -> tuple[Lanes, Lanes, Lanes]:
    return row(functions, 3 * cell), row(functions, 3 * cell + 1), row(functions, 3 * cell + 2)


@Kernel
def ensemble_value(first: int, last: int, batch: Batch, totals: np.ndarray) -> None:
    """The product of all the steps."""
    _, cells, channels = batch.signals.shape
    areas = np.empty((cells, channels, LANES))
    operators = np.empty((channels, 4, LANES))
    generators = np.zeros((_STRETCH, 4, LANES))
    functions = np.empty((_STRETCH, 3, LANES))
    for task in range(first, last):
        gather_areas(batch, task, areas)
        for group in groups_of(batch, task):
            gather_operators(batch, group, operators)
            total = constant(1.0)
            for start in range(0, cells, _STRETCH):
                _exponentiate(areas[start : start + _STRETCH], operators, generators, functions)
                for cell in range(min(_STRETCH, cells - start)):
                    cosine, sinc, _ = _functions(functions, cell)
                    total = product(from_vector(cosine, sinc, get(generators, cell)), total)
            put(totals[group], 0, total)


@routine
def _turn_back(
    torque: Quaternion, count: int, generators: np.ndarray, functions: np.ndarray
) -> Quaternion:
    """The torque before `count` steps. Each generator is replaced by the gradient in it.

    A step turns a vector by 2θ about A, as in Rodrigues' formula. The gradient in A is the mean of
    the torque over that turn.
    """
    for cell in range(count - 1, -1, -1):
        generator = get(generators, cell)
        cosine, sinc, slope = _functions(functions, cell)
        once = cross(torque, generator)
        twice = cross(once, generator)
        square = sinc * sinc
        mean = plus_vector(plus_vector(torque, square, once), square - cosine * slope, twice)
        put_vector(generators, cell, mean)
        torque = plus_vector(plus_vector(torque, 2.0 * cosine * sinc, once), 2.0 * square, twice)
    return torque


@Kernel
def ensemble_gradient(
    first: int, last: int, batch: Batch, totals: np.ndarray, given: np.ndarray, out: np.ndarray
) -> None:
    """The gradient in the signals, `given` that in the `totals`.

    The torque is the gradient in a small rotation after a cell. Each step turns it back to the
    cell before, so nothing has to be kept from the way forward.
    """
    _, cells, channels = batch.signals.shape
    areas = np.empty((cells, channels, LANES))
    in_areas = np.empty((cells, channels, LANES))
    operators = np.empty((channels, 4, LANES))
    generators = np.zeros((_STRETCH, 4, LANES))
    functions = np.empty((_STRETCH, 3, LANES))
    for task in range(first, last):
        gather_areas(batch, task, areas)
        clear(in_areas)
        for group in groups_of(batch, task):
            gather_operators(batch, group, operators)
            torque = product(get(given[group], 0), conjugate(get(totals[group], 0)))
            for end in range(cells, 0, -_STRETCH):
                start = max(0, end - _STRETCH)
                _exponentiate(areas[start:end], operators, generators, functions)
                torque = _turn_back(torque, end - start, generators, functions)
                _add_channels(generators, operators, in_areas[start:end])
        scatter_gradient(batch, task, in_areas, out)


@Kernel
def ensemble_changes(
    first: int, last: int, batch: Batch, varied: np.ndarray, totals: np.ndarray, out: np.ndarray
) -> None:
    """The `totals`, and the vector U⁻¹ δU for each signal: (pulses, 1, 3, cells · varied)."""
    _, cells, channels = batch.signals.shape
    areas = np.empty((cells, channels, LANES))
    operators = np.empty((channels, 4, LANES))
    generators = np.zeros((cells, 4, LANES))
    functions = np.empty((cells, 3, LANES))
    changes = np.empty((cells * len(varied), 1, 4, LANES))
    for task in range(first, last):
        gather_areas(batch, task, areas)
        for group in groups_of(batch, task):
            gather_operators(batch, group, operators)
            _exponentiate(areas, operators, generators, functions)
            before = constant(1.0)
            for cell in range(cells):
                generator = get(generators, cell)
                cosine, sinc, slope = _functions(functions, cell)
                after = product(from_vector(cosine, sinc, generator), before)
                for index in range(len(varied)):
                    direction = get(operators, varied[index])
                    along = -batch.durations[cell] * dot(generator, direction)
                    moved = from_vector(along * sinc, along * slope, generator)
                    moved = plus_vector(moved, batch.durations[cell] * sinc, direction)
                    change = product(conjugate(after), product(moved, before))
                    put(changes, cell * len(varied) + index, change)
                before = after
            put(totals[group], 0, before)
            scatter_changes(changes, group, out)
