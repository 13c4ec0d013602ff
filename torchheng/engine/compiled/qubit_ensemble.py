"""Kernels for a qubit without a series. Its propagator never leaves the registers.

`totals` is (groups, 1, 4, LANES), as in `qubit_series`.
"""

import numpy as np

from torchheng.engine.compiled.jit import Kernel, inline
from torchheng.engine.compiled.lanes import LANES, load, store
from torchheng.engine.compiled.quaternions import (
    Quaternion,
    conjugate,
    constant,
    dot,
    first_functions,
    from_vector,
    get,
    plus_vector,
    product,
    put,
)
from torchheng.engine.compiled.qubit_batch import Batch, gather, scatter_change, scatter_gradient


@inline
def _generator(areas: np.ndarray, cell: int, operators: np.ndarray) -> Quaternion:
    total = constant(0.0)
    for channel in range(len(operators)):
        total = plus_vector(total, load(areas, (cell, channel)), get(operators, channel))
    return total


@Kernel
def ensemble_value(first: int, last: int, batch: Batch, totals: np.ndarray) -> None:
    """The product of all the steps."""
    _, cells, channels = batch.signals.shape
    areas = np.empty((cells, channels, LANES))
    operators = np.empty((channels, 4, LANES))
    scratch = np.empty((3, LANES))
    for group in range(first, last):
        gather(batch, group, areas, operators)
        total = constant(1.0)
        for cell in range(cells):
            generator = _generator(areas, cell, operators)
            cosine, sinc, _ = first_functions(dot(generator, generator), scratch)
            total = product(from_vector(cosine, sinc, generator), total)
        put(totals[group], 0, total)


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
    operators = np.empty((channels, 4, LANES))
    scratch = np.empty((3, LANES))
    for group in range(first, last):
        gather(batch, group, areas, operators)
        torque = product(get(given[group], 0), conjugate(get(totals[group], 0)))
        for cell in range(cells - 1, -1, -1):
            generator = _generator(areas, cell, operators)
            cosine, sinc, slope = first_functions(dot(generator, generator), scratch)
            step = from_vector(cosine, sinc, generator)
            in_step = product(torque, step)
            torque = product(conjugate(step), in_step)

            along = sinc * in_step.w + slope * dot(generator, in_step)
            in_generator = plus_vector(from_vector(along, sinc, in_step), -1.0 * along, generator)
            for channel in range(channels):  # the areas of this cell have served
                store(areas, (cell, channel), dot(in_generator, get(operators, channel)))
        scatter_gradient(batch, group, areas, out)


@Kernel
def ensemble_changes(
    first: int, last: int, batch: Batch, varied: np.ndarray, totals: np.ndarray, out: np.ndarray
) -> None:
    """The `totals`, and the vector U⁻¹ δU for each signal: (pulses, 1, 3, cells · varied)."""
    _, cells, channels = batch.signals.shape
    areas = np.empty((cells, channels, LANES))
    operators = np.empty((channels, 4, LANES))
    scratch = np.empty((3, LANES))
    change = np.empty((1, 4, LANES))
    for group in range(first, last):
        gather(batch, group, areas, operators)
        before = constant(1.0)
        for cell in range(cells):
            generator = _generator(areas, cell, operators)
            cosine, sinc, slope = first_functions(dot(generator, generator), scratch)
            after = product(from_vector(cosine, sinc, generator), before)
            for index in range(len(varied)):
                direction = get(operators, varied[index])
                along = -batch.durations[cell] * dot(generator, direction)
                moved = from_vector(along * sinc, along * slope, generator)
                moved = plus_vector(moved, batch.durations[cell] * sinc, direction)
                put(change, 0, product(conjugate(after), product(moved, before)))
                scatter_change(change, group, cell * len(varied) + index, out)
            before = after
        put(totals[group], 0, before)
