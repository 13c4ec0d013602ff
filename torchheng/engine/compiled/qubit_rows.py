"""Kernels from a qubit's signals straight to residuals that are affine in U₀ and Ω.

A batch of qubits takes a fraction of a millisecond, and Python between its stages would take as
long again, on one core. Here a task is four restarts, from start to end.

`signals` is (restarts, cells, channels). It may leave out the first channels, if those are 1.
With an `edge` other than 0, it holds points in the plane, and the signals are their images on the
`disk` of that radius.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.disk import move_from_disk, move_onto_disk
from torchheng.engine.compiled.jit import Kernel, allocating, inline, routine
from torchheng.engine.compiled.lanes import (
    LANES,
    Lanes,
    add_to_row,
    clear,
    copy,
    lane,
    lanes_of,
    load,
    padded,
    repeated,
    row,
    set_row,
    store,
)
from torchheng.engine.compiled.quadratic import Rows
from torchheng.engine.compiled.quaternions import get, product, put
from torchheng.engine.compiled.qubit_series import (
    Group,
    add_gradient,
    find_changes,
    find_value,
    new_group,
)
from torchheng.engine.compiled.qubit_steps import Products

Four = tuple[int, int, int, int]


class Qubit(NamedTuple):
    """All that stays the same from call to call."""

    products: Products
    durations: np.ndarray
    operators: np.ndarray  # as in `Group`
    varied: np.ndarray  # the last few channels, which are differentiated in
    rows: Rows  # on the entries of the factored series, (monomials · 4)


class QubitSquares:
    """The kernels for one `qubit`, whose value takes some `work` multiplications in a task."""

    def __init__(self, qubit: Qubit, work: float) -> None:
        self._qubit = qubit
        self._work = work
        cells, varied = len(qubit.durations), len(qubit.varied)
        self._columns = cells * varied
        self._shapes = {(cells, varied), (cells, int(qubit.varied[-1]) + 1)}

    def _tasks(self, signals: np.ndarray) -> int:
        if signals.shape[1:] not in self._shapes:  # kernels check no index
            raise ValueError(f"expected signals that end in {self._shapes}, got {signals.shape}")
        return padded(len(signals)) // LANES

    def value_and_gradient(
        self, signals: np.ndarray, weights: Sequence[float], edge: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Σ weight · row² as (restarts,), and its gradient as (restarts, cells · varied)."""
        values = np.empty((len(signals), 1))
        gradient = np.empty((len(signals), self._columns))
        inputs = (self._qubit, signals, edge, np.array(weights, float))
        cost_and_gradient(self._tasks(signals), 3 * self._work, *inputs, values, gradient)
        return values[:, 0], gradient

    def rows(
        self, signals: np.ndarray, weights: Sequence[float], with_jacobian: bool, edge: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `rows_and_jacobian`."""
        residuals = np.empty((len(signals), len(self._qubit.rows.offset)))
        jacobian = np.empty((*residuals.shape, self._columns if with_jacobian else 0))
        work = 5 * self._work if with_jacobian else self._work
        inputs = (self._qubit, signals, edge, np.array(weights, float))
        rows_and_jacobian(self._tasks(signals), work, *inputs, residuals, jacobian)
        return residuals, jacobian


@allocating
def _new_group(qubit: Qubit) -> Group:
    channels = qubit.varied[-1] + 1
    group = new_group(qubit.products, len(qubit.durations), channels, len(qubit.operators))
    copy(qubit.operators, group.operators)
    return group


@inline
def _restarts(task: int, count: int) -> Four:
    """Spare lanes repeat the last restart, and so write the same numbers to the same place."""
    first = LANES * task
    last = count - 1
    return first, min(first + 1, last), min(first + 2, last), min(first + 3, last)


@inline
def _write(values: Lanes, restarts: Four, column: int, out: np.ndarray) -> None:
    for position in range(LANES):
        out[restarts[position], column] = lane(values, position)


@routine
def _gather_signals(signals: np.ndarray, restarts: Four, out: np.ndarray) -> None:
    """All channels, as (cells, channels, LANES)."""
    a, b = signals[restarts[0]], signals[restarts[1]]
    c, d = signals[restarts[2]], signals[restarts[3]]
    constant = out.shape[1] - signals.shape[2]
    for cell in range(len(out)):
        for channel in range(constant):
            store(out, (cell, channel), repeated(1.0))
        for channel in range(signals.shape[2]):
            at = (cell, channel)
            store(out, (cell, constant + channel), lanes_of(a[at], b[at], c[at], d[at]))


@routine
def _find_areas(qubit: Qubit, edge: float, areas: np.ndarray, slopes: np.ndarray) -> None:
    """Turn the gathered signals into areas: each times its cell's duration."""
    if edge:
        move_onto_disk(areas, qubit.varied[0], edge, slopes)
    for cell in range(len(areas)):
        for channel in range(areas.shape[1]):
            store(areas, (cell, channel), qubit.durations[cell] * load(areas, (cell, channel)))


@inline
def _linear_part(rows: Rows, index: int, entries: np.ndarray) -> Lanes:
    """One row, without its offset."""
    total = repeated(0.0)
    for place in range(rows.starts[index], rows.starts[index + 1]):
        total += rows.slopes[place] * row(entries, np.int64(rows.columns[place]))
    return total


@routine
def _sum_of_squares(
    rows: Rows, weights: np.ndarray, entries: np.ndarray, in_entries: np.ndarray
) -> Lanes:
    """Σ weight · row², with its gradient written to `in_entries`."""
    clear(in_entries)
    value = repeated(0.0)
    for index in range(len(rows.offset)):
        residual = rows.offset[index] + _linear_part(rows, index, entries)
        weighted = weights[rows.blocks[index]] * residual
        value += weighted * residual
        for place in range(rows.starts[index], rows.starts[index + 1]):
            column = np.int64(rows.columns[place])
            add_to_row(in_entries, column, 2.0 * rows.slopes[place] * weighted)
    return value


@Kernel
def cost_and_gradient(
    first: int,
    last: int,
    qubit: Qubit,
    signals: np.ndarray,
    edge: float,
    weights: np.ndarray,
    values: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Σ weight · row² as (restarts, 1), and its gradient as (restarts, cells · varied)."""
    group = _new_group(qubit)
    series = np.empty((3, *group.scratch.shape[1:]))
    total, factored, in_factored = series[0], series[1], series[2]
    in_areas = np.empty(group.areas.shape)
    in_signals = np.empty((gradient.shape[1], LANES))
    slopes = np.empty((len(in_signals) // 2, 3, LANES))
    varied = len(qubit.varied)
    for task in range(first, last):
        restarts = _restarts(task, len(signals))
        _gather_signals(signals, restarts, group.areas)
        _find_areas(qubit, edge, group.areas, slopes)
        find_value(qubit.products, group, total, factored)
        _write(_sum_of_squares(qubit.rows, weights, factored, in_factored), restarts, 0, values)

        clear(in_areas)
        add_gradient(qubit.products, group, total, in_factored, in_areas)
        for cell in range(len(in_areas)):
            for index in range(varied):
                in_signal = qubit.durations[cell] * load(in_areas, (cell, qubit.varied[index]))
                set_row(in_signals, cell * varied + index, in_signal)
        if edge:
            move_from_disk(slopes, in_signals)
        for column in range(len(in_signals)):
            _write(row(in_signals, column), restarts, column, gradient)


@routine
def _write_jacobian(
    rows: Rows, weights: np.ndarray, changes: np.ndarray, restarts: Four, out: np.ndarray
) -> None:
    """The change of each weighted row, for each of the `changes` of the entries."""
    for index in range(len(rows.offset)):
        root = sqrt(weights[rows.blocks[index]])
        a, b = out[restarts[0], index], out[restarts[1], index]
        c, d = out[restarts[2], index], out[restarts[3], index]
        for column in range(len(changes)):
            values = root * _linear_part(rows, index, changes[column])
            a[column] = lane(values, 0)
            b[column] = lane(values, 1)
            c[column] = lane(values, 2)
            d[column] = lane(values, 3)


@Kernel
def rows_and_jacobian(
    first: int,
    last: int,
    qubit: Qubit,
    signals: np.ndarray,
    edge: float,
    weights: np.ndarray,
    residuals: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """The `residuals` √weight · row as (restarts, rows), and their `jacobian`.

    That is (restarts, rows, cells · varied). One without columns is not wanted.
    """
    products, rows = qubit.products, qubit.rows
    group = _new_group(qubit)
    series = np.empty((2, *group.scratch.shape[1:]))
    total, factored = series[0], series[1]
    changes = np.empty((jacobian.shape[2], *factored.shape))
    slopes = np.empty((len(qubit.durations) * len(qubit.varied) // 2, 3, LANES))
    for task in range(first, last):
        restarts = _restarts(task, len(signals))
        _gather_signals(signals, restarts, group.areas)
        _find_areas(qubit, edge, group.areas, slopes)
        find_value(products, group, total, factored)
        for index in range(len(rows.offset)):
            residual = rows.offset[index] + _linear_part(rows, index, factored)
            _write(sqrt(weights[rows.blocks[index]]) * residual, restarts, index, residuals)
        if len(changes) == 0:
            continue

        find_changes(products, group, qubit.durations, qubit.varied, factored, changes)
        primary = get(factored, 0)
        for column in range(len(changes)):
            change = changes[column]
            put(change, 0, product(primary, get(change, 0)))  # δU₀ = U₀ · U₀⁻¹ δU₀
        if edge:
            move_from_disk(slopes, changes)
        _write_jacobian(rows, weights, changes, restarts, jacobian)
