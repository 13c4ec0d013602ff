"""How a batch of qubits is dealt to the lanes. A task is a group of four pulses."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.jit import inline, routine
from torchheng.engine.compiled.lanes import LANES, lane, lanes_of, load, padded, store


class Groups(NamedTuple):
    """The rows that each lane reads and writes, (groups, LANES). Spare lanes repeat a pulse."""

    pulses: int
    signals: np.ndarray
    operators: np.ndarray
    gradients: np.ndarray  # no two groups share one, so that threads do not collide


class Batch(NamedTuple):
    """Everything that a qubit's kernel reads."""

    groups: Groups
    signals: np.ndarray  # (rows, cells, channels)
    durations: np.ndarray
    operators: np.ndarray  # quaternions of −i H, (rows, channels · coefficients, 4)


@lru_cache(maxsize=256)
def groups_of(signals: tuple[int, int], operators: tuple[int, int]) -> tuple[Groups, np.ndarray]:
    """The groups for inputs with these (restarts, members), and each gradient row's signal row."""
    numbered = [
        np.arange(rows * columns).reshape(rows, -1) for rows, columns in (signals, operators)
    ]
    signal_rows, operator_rows = (rows.ravel() for rows in np.broadcast_arrays(*numbered))
    count = len(signal_rows)
    pulses = np.arange(padded(count)).clip(max=count - 1).reshape(-1, LANES)
    pairs = np.arange(len(pulses))[:, None] * count + signal_rows[pulses]
    distinct, gradient_rows = np.unique(pairs, return_inverse=True)
    groups = Groups(count, signal_rows[pulses], operator_rows[pulses], gradient_rows)
    return groups, distinct % count


@routine
def gather(batch: Batch, group: int, areas: np.ndarray, operators: np.ndarray) -> None:
    """One group's signal · dt, (cells, channels, LANES), and its operators as quaternions."""
    rows = batch.groups.signals[group]
    a, b, c, d = (
        batch.signals[rows[0]],
        batch.signals[rows[1]],
        batch.signals[rows[2]],
        batch.signals[rows[3]],
    )
    for cell in range(areas.shape[0]):
        for channel in range(areas.shape[1]):
            at = (cell, channel)
            store(areas, at, batch.durations[cell] * lanes_of(a[at], b[at], c[at], d[at]))
    for position in range(LANES):
        own = batch.operators[batch.groups.operators[group, position]]
        for index in range(len(own)):
            for component in range(4):
                operators[index, component, position] = own[index, component]


@routine
def scatter_gradient(batch: Batch, group: int, in_areas: np.ndarray, out: np.ndarray) -> None:
    """Add a gradient in the areas to `out`, which is (gradient rows, cells, channels)."""
    rows = batch.groups.gradients[group]
    a, b, c, d = out[rows[0]], out[rows[1]], out[rows[2]], out[rows[3]]
    for cell in range(in_areas.shape[0]):
        for channel in range(in_areas.shape[1]):
            at = (cell, channel)
            values = batch.durations[cell] * load(in_areas, at)
            a[at] += lane(values, 0)
            b[at] += lane(values, 1)
            c[at] += lane(values, 2)
            d[at] += lane(values, 3)


@inline
def scatter_change(change: np.ndarray, group: int, column: int, out: np.ndarray) -> None:
    """A series of vectors as one column of `out`, (padded pulses, monomials, 3, columns)."""
    for k in range(len(change)):
        for axis in range(3):
            for position in range(LANES):
                pulse = np.uint64(LANES * group + position)
                out[pulse, k, axis, np.uint64(column)] = change[k, axis + 1, position]
