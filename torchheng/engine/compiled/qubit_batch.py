"""How a batch of qubits is dealt to the lanes.

A group is four pulses, one in each lane. A task is a run of groups with the same signals, as when
the members of an ensemble share a pulse. It fetches those signals once, and sums their gradient.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.jit import Kernel, inline, routine
from torchheng.engine.compiled.lanes import LANES, lane, lanes_of, load, padded, store

# Longer runs would save little more, and leave too few tasks for the threads.
_GROUPS_IN_A_TASK = 24


class Tasks(NamedTuple):
    """The rows that each lane reads and writes. Spare lanes repeat the last pulse."""

    first_group: np.ndarray  # of each task, and then the number of groups
    operators: np.ndarray  # (groups, LANES)
    signals: np.ndarray  # (tasks, LANES)
    gradients: np.ndarray  # (tasks, LANES); no two tasks share one, so threads do not collide


class Batch(NamedTuple):
    """Everything that a qubit's kernel reads."""

    tasks: Tasks
    signals: np.ndarray  # (rows, cells, channels)
    durations: np.ndarray
    operators: np.ndarray  # quaternions of −i H, (rows, channels · coefficients, 4)


@lru_cache(maxsize=256)
def tasks_of(signals: tuple[int, int], operators: tuple[int, int]) -> tuple[Tasks, np.ndarray]:
    """The tasks for inputs with these (restarts, members), and each gradient row's signal row."""
    numbered = [np.arange(np.prod(shape)).reshape(shape) for shape in (signals, operators)]
    signal_rows, operator_rows = (rows.ravel() for rows in np.broadcast_arrays(*numbered))
    count = len(signal_rows)
    pulses = np.arange(padded(count)).clip(max=count - 1).reshape(-1, LANES)

    by_group = signal_rows[pulses]
    is_first = np.arange(len(pulses)) % _GROUPS_IN_A_TASK == 0
    is_first[1:] |= (by_group[1:] != by_group[:-1]).any(1)
    by_task = by_group[is_first]
    pairs = np.arange(len(by_task))[:, None] * count + by_task
    distinct, gradient_rows = np.unique(pairs, return_inverse=True)
    first_group = np.append(np.flatnonzero(is_first), len(pulses))
    return Tasks(first_group, operator_rows[pulses], by_task, gradient_rows), distinct % count


@inline
def groups_of(batch: Batch, task: int) -> range:
    """The groups of one task."""
    return range(batch.tasks.first_group[task], batch.tasks.first_group[task + 1])


@routine
def gather_areas(batch: Batch, task: int, areas: np.ndarray) -> None:
    """Each signal times its cell's duration, (cells, channels, LANES)."""
    rows = batch.tasks.signals[task]
    signals = batch.signals
    a, b, c, d = signals[rows[0]], signals[rows[1]], signals[rows[2]], signals[rows[3]]
    for channel in range(areas.shape[1]):
        for cell in range(areas.shape[0]):
            at = (cell, channel)
            store(areas, at, batch.durations[cell] * lanes_of(a[at], b[at], c[at], d[at]))


@routine
def gather_operators(batch: Batch, group: int, operators: np.ndarray) -> None:
    """One group's operators, as quaternions."""
    for position in range(LANES):
        own = batch.operators[batch.tasks.operators[group, position]]
        for index in range(len(own)):
            for component in range(4):
                operators[index, component, position] = own[index, component]


@routine
def scatter_gradient(batch: Batch, task: int, in_areas: np.ndarray, out: np.ndarray) -> None:
    """Add a gradient in the areas to `out`, which is (gradient rows, cells, channels)."""
    rows = batch.tasks.gradients[task]
    a, b, c, d = out[rows[0]], out[rows[1]], out[rows[2]], out[rows[3]]
    for channel in range(in_areas.shape[1]):
        for cell in range(in_areas.shape[0]):
            at = (cell, channel)
            values = batch.durations[cell] * load(in_areas, at)
            a[at] += lane(values, 0)
            b[at] += lane(values, 1)
            c[at] += lane(values, 2)
            d[at] += lane(values, 3)


@routine
def scatter_changes(changes: np.ndarray, group: int, out: np.ndarray) -> None:
    """Quaternions (columns, monomials, 4, LANES) into `out`, (pulses, monomials, 3, columns)."""
    columns, count, _, _ = changes.shape
    for k in range(count):
        for axis in range(3):
            rows = out[LANES * group : LANES * (group + 1), k, axis]
            for column in range(columns):
                values = load(changes, (column, k, 1 + axis))
                for position in range(LANES):
                    rows[position, column] = lane(values, position)


# The kernels below do so little that each is a single task.


@Kernel
def add_rows(_: int, __: int, rows: np.ndarray, owners: np.ndarray, out: np.ndarray) -> None:
    """Add each gradient row to its signal's."""
    for index in range(len(rows)):
        source = rows[index].reshape(-1)
        target = out[owners[index]].reshape(-1)
        for entry in range(len(source)):
            target[entry] += source[entry]


@Kernel
def write_matrices(
    _: int, __: int, factored: np.ndarray, whole: np.ndarray, magnus: np.ndarray
) -> None:
    """U₀ = w − i(xX + yY + zZ) and each T·H̄ = xX + yY + zZ, shaped as in `Propagator`."""
    restarts, members, terms = magnus.shape[:3]
    for restart in range(restarts):
        for member in range(members):
            group, position = divmod(restart * members + member, LANES)
            for k in range(1 + terms):
                q = factored[group, k, :, position]
                w, x, y, z = q[0], q[1], q[2], q[3]
                if k == 0:
                    out = whole[restart, member]
                    out[0, 0], out[0, 1] = complex(w, -z), complex(-y, -x)
                    out[1, 0], out[1, 1] = complex(y, -x), complex(w, z)
                else:
                    out = magnus[restart, member, k - 1]
                    out[0, 0], out[0, 1] = z, complex(x, -y)
                    out[1, 0], out[1, 1] = complex(x, y), -z


@Kernel
def read_gradients(
    _: int, __: int, in_whole: np.ndarray, in_magnus: np.ndarray, out: np.ndarray
) -> None:
    """The adjoint of `write_matrices`. The rest of `out` stays as it is."""
    restarts, members, terms = in_magnus.shape[:3]
    for restart in range(restarts):
        for member in range(members):
            group, position = divmod(restart * members + member, LANES)
            for k in range(1 + terms):
                q = out[group, k, :, position]
                if k == 0:
                    g = in_whole[restart, member]
                    q[0], q[1] = (g[0, 0] + g[1, 1]).real, -(g[0, 1] + g[1, 0]).imag
                    q[2], q[3] = (g[1, 0] - g[0, 1]).real, (g[1, 1] - g[0, 0]).imag
                else:
                    g = in_magnus[restart, member, k - 1]
                    q[1], q[2] = (g[0, 1] + g[1, 0]).real, (g[1, 0] - g[0, 1]).imag
                    q[3] = (g[0, 0] - g[1, 1]).real
