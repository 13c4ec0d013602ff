"""Kernels that carry a vector through exp(A) in every cell, for A = Σ weight · M with sparse M.

A task is one vector under one pulse. `weights` is (pulses, cells, matrices), and the arrays of
states are (pulses, vectors, ..., size).
"""

from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.bands import MARGIN, Bands, add_overlaps, add_product, assemble
from torchheng.engine.compiled.chebyshev import (
    Ladder,
    Step,
    advance,
    finish,
    plan_step,
    recur,
    rescale,
    retreat,
)
from torchheng.engine.compiled.jit import Kernel, inline, routine
from torchheng.engine.compiled.lanes import LANES, add_to, clear, copy, load


class Matrices(NamedTuple):
    """The fixed matrices M."""

    bands: Bands
    losses: np.ndarray  # a bound on the norm of each one's Hermitian part
    leading_blocks: int  # the first rows, which already hold every eigenvalue
    table: Ladder


@routine
def _prepare(matrices: Matrices, weights: np.ndarray, matrix: np.ndarray) -> Step:
    """One cell's step, with its S written to `matrix`."""
    loss = 0.0
    for index in range(len(weights)):
        loss += abs(weights[index]) * matrices.losses[index]
    assemble(matrices.bands, weights, matrix)
    step = plan_step(matrices.bands, matrix, matrices.leading_blocks, loss, matrices.table)
    rescale(matrices.bands, step, 1.0, matrix)
    return step


@inline
def _room_for_terms(matrices: Matrices, size: int) -> tuple[int, int]:
    return matrices.table.counts[-1] + 1, size + 2 * MARGIN


@Kernel
def evolve(
    first: int, last: int, matrices: Matrices, weights: np.ndarray, states: np.ndarray
) -> None:
    """Fill `states` (pulses, vectors, times, size) from its first time.

    There is a time for each edge of a cell, or only one, which then ends as the last.
    """
    _, vectors, times, size = states.shape
    matrix = np.empty((len(matrices.bands.rows), LANES), np.complex128)
    sums = np.zeros(_room_for_terms(matrices, size), np.complex128)
    for task in range(first, last):
        pulse, vector = divmod(task, vectors)
        path = states[pulse, vector]
        for cell in range(weights.shape[1]):
            step = _prepare(matrices, weights[pulse, cell], matrix)
            before = min(cell, times - 1)
            after = min(cell + 1, times - 1)
            for part in range(step.parts):
                state = path[after if part else before]
                advance(matrices.bands, matrix, step, matrices.table, state, sums, path[after])


@Kernel
def evolve_gradient(
    first: int,
    last: int,
    matrices: Matrices,
    adjoint: Bands,
    weights: np.ndarray,
    states: np.ndarray,
    sources: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Add the gradient in the weights to `gradient`, (pulses, vectors, cells, matrices).

    `states` holds every edge of a cell, and `sources` the gradient in the last few of them.
    """
    bands = matrices.bands
    table = matrices.table
    _, vectors, times, size = states.shape
    matrix = np.empty((len(bands.rows), LANES), np.complex128)
    adjoint_matrix = np.empty((len(adjoint.rows), LANES), np.complex128)
    overlaps = np.empty((len(bands.rows), 2, LANES), np.complex128)
    sums = np.zeros(_room_for_terms(matrices, size), np.complex128)
    terms = np.zeros(_room_for_terms(matrices, size), np.complex128)
    starts = np.empty((2, size), np.complex128)  # of the parts of one step
    costate = np.empty(size, np.complex128)

    for task in range(first, last):
        pulse, vector = divmod(task, vectors)
        clear(costate)
        for cell in range(times - 2, -1, -1):
            source = cell + 1 - (times - sources.shape[2])
            for row in range(0, size if source >= 0 else 0, LANES):
                add_to(costate, row, load(sources, (pulse, vector, source, row)))

            step = _prepare(matrices, weights[pulse, cell], matrix)
            assemble(adjoint, weights[pulse, cell], adjoint_matrix)
            rescale(adjoint, step, -1.0, adjoint_matrix)
            if step.parts >= len(starts):
                starts = np.empty((2 * step.parts, size), np.complex128)
            copy(states[pulse, vector, cell], starts[0])
            for part in range(step.parts - 1):
                advance(bands, matrix, step, table, starts[part], sums, starts[part + 1])

            count = table.counts[step.rung]
            out = gradient[pulse, vector, cell]
            for part in range(step.parts - 1, -1, -1):
                advance(bands, matrix, step, table, starts[part], sums, starts[part + 1])
                retreat(adjoint, adjoint_matrix, step, table, costate, terms)
                add_overlaps(bands, terms[: count - 1], sums[1:count], step.scale, overlaps, out)


@routine
def _advance_change(
    matrices: Matrices,
    matrix: np.ndarray,
    step: Step,
    direction: np.ndarray,
    duration: float,
    sums: np.ndarray,
    changes: np.ndarray,
    carried: bool,
    kick: np.ndarray,
) -> None:
    """The derivative of `advance` along duration · Σ direction · M, given the `sums` that it left.

    If a change of the state is `carried` from the part before, `kick` holds it at first.
    """
    bands = matrices.bands
    count = matrices.table.counts[step.rung]
    clear(changes[count])
    clear(changes[count - 1])
    for k in range(count - 1, -1, -1):
        if k < count - 1:
            recur(bands, matrix, changes[k + 1], changes[k + 2], changes[k])
        for index in range(len(direction)):
            if direction[index] != 0:
                weight = step.scale * duration * direction[index]
                add_product(bands, index, weight, sums[k + 1], changes[k])
        coefficient = matrices.table.coefficients[step.rung, k]
        for row in range(0, len(kick) if carried else 0, LANES):
            add_to(changes, (k, MARGIN + row), coefficient * load(kick, row))
    finish(step, changes[0], changes[2], kick)


@Kernel
def evolve_kicks(
    first: int,
    last: int,
    matrices: Matrices,
    weights: np.ndarray,
    directions: np.ndarray,
    durations: np.ndarray,
    states: np.ndarray,
    kicks: np.ndarray,
) -> None:
    """`evolve`, with the change of the state at a cell's end as that cell's weights move.

    They move by the cell's duration times one of the `directions`, (pulses, channels, matrices).
    `kicks` is (pulses, vectors, cells, channels, size).
    """
    _, vectors, cells, channels, size = kicks.shape
    matrix = np.empty((len(matrices.bands.rows), LANES), np.complex128)
    sums = np.zeros(_room_for_terms(matrices, size), np.complex128)
    changes = np.zeros(_room_for_terms(matrices, size), np.complex128)
    for task in range(first, last):
        pulse, vector = divmod(task, vectors)
        path = states[pulse, vector]
        for cell in range(cells):
            step = _prepare(matrices, weights[pulse, cell], matrix)
            duration = durations[cell]
            for part in range(step.parts):
                state = path[cell + 1 if part else cell]
                advance(matrices.bands, matrix, step, matrices.table, state, sums, path[cell + 1])
                for channel in range(channels):
                    direction = directions[pulse, channel]
                    kick = kicks[pulse, vector, cell, channel]
                    _advance_change(
                        matrices, matrix, step, direction, duration, sums, changes, part > 0, kick
                    )
