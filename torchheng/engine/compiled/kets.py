"""Kernels that carry a vector through exp(A) in every cell, for A = Σ weight · M with sparse M.

A task is one vector under one pulse. `weights` is (pulses, cells, matrices), and the arrays of
states are (pulses, vectors, ..., size).
"""

from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.bands import (
    MARGIN,
    Bands,
    Complex,
    add_overlaps,
    add_product,
    amplitudes,
    assemble,
    plus,
    set_amplitudes,
)
from torchheng.engine.compiled.chebyshev import (
    Ladder,
    Step,
    advance,
    blocks_of,
    finish,
    plan_step,
    recur,
    rescale,
    retreat,
)
from torchheng.engine.compiled.jit import Kernel, allocating, inline, routine
from torchheng.engine.compiled.lanes import LANES, clear, imaginary, joined, load, real, store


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


@allocating
def _new_vectors(count: int, size: int) -> np.ndarray:
    return np.zeros((count, 2, size + 2 * MARGIN))


@allocating
def _new_terms(matrices: Matrices, size: int) -> np.ndarray:
    return _new_vectors(matrices.table.counts[-1] + 1, size)


@allocating
def _new_matrix(bands: Bands) -> np.ndarray:
    return np.empty((len(bands.rows), 2, LANES))


@routine
def _add_state(state: np.ndarray, vector: np.ndarray) -> None:
    """vector += a plain complex `state`."""
    for start in blocks_of(vector):
        given = load(state, start - MARGIN)
        parts = Complex(real(given), imaginary(given))
        set_amplitudes(vector, start, plus(amplitudes(vector, start), 1.0, parts))


@inline
def _read(state: np.ndarray, vector: np.ndarray) -> None:
    clear(vector)
    _add_state(state, vector)


@routine
def _write(vector: np.ndarray, state: np.ndarray) -> None:
    for start in blocks_of(vector):
        z = amplitudes(vector, start)
        store(state, start - MARGIN, joined(z.real, z.imag))


@Kernel
def evolve(
    first: int, last: int, matrices: Matrices, weights: np.ndarray, states: np.ndarray
) -> None:
    """Fill `states` (pulses, vectors, times, size) from its first time.

    There is a time for each edge of a cell, or only one, which then ends as the last.
    """
    _, vectors, times, size = states.shape
    matrix = _new_matrix(matrices.bands)
    sums = _new_terms(matrices, size)
    state = _new_vectors(1, size)[0]
    for task in range(first, last):
        pulse, vector = divmod(task, vectors)
        _read(states[pulse, vector, 0], state)
        for cell in range(weights.shape[1]):
            step = _prepare(matrices, weights[pulse, cell], matrix)
            for _ in range(step.parts):
                advance(matrices.bands, matrix, step, matrices.table, state, sums, state)
            _write(state, states[pulse, vector, min(cell + 1, times - 1)])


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
    matrix = _new_matrix(bands)
    adjoint_matrix = _new_matrix(adjoint)
    overlaps = _new_matrix(bands)
    sums = _new_terms(matrices, size)
    terms = _new_terms(matrices, size)
    starts = _new_vectors(2, size)  # of the parts of one step
    costate = _new_vectors(1, size)[0]

    for task in range(first, last):
        pulse, vector = divmod(task, vectors)
        clear(costate)
        for cell in range(times - 2, -1, -1):
            source = cell + 1 - (times - sources.shape[2])
            if source >= 0:
                _add_state(sources[pulse, vector, source], costate)

            step = _prepare(matrices, weights[pulse, cell], matrix)
            assemble(adjoint, weights[pulse, cell], adjoint_matrix)
            rescale(adjoint, step, -1.0, adjoint_matrix)
            if step.parts >= len(starts):
                starts = _new_vectors(2 * step.parts, size)
            _read(states[pulse, vector, cell], starts[0])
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
    kick: np.ndarray,
) -> None:
    """The derivative of `advance` along duration · Σ direction · M, given the `sums` that it left.

    `kick` is the change of the state, before the part and then after it.
    """
    bands = matrices.bands
    count = matrices.table.counts[step.rung]
    coefficients = matrices.table.coefficients[step.rung]
    clear(changes[count])
    clear(changes[count - 1])  # the last term is at the level of rounding
    for k in range(count - 2, -1, -1):
        recur(bands, matrix, changes[k + 1], changes[k + 2], coefficients[k], kick, changes[k])
        for index in range(len(direction)):
            if direction[index] != 0:
                weight = step.scale * duration * direction[index]
                add_product(bands, index, weight, sums[k + 1], changes[k])
    finish(step, changes, kick)


@Kernel
def evolve_kicks(
    first: int,
    last: int,
    matrices: Matrices,
    weights: np.ndarray,
    directions: np.ndarray,
    durations: np.ndarray,
    states: np.ndarray,
    out: np.ndarray,
) -> None:
    """`evolve`, with the change of the state at a cell's end as that cell's weights move.

    They move by the cell's duration times one of the `directions`, (pulses, channels, matrices).
    `out` is (pulses, vectors, cells, channels, size).
    """
    _, vectors, cells, channels, size = out.shape
    matrix = _new_matrix(matrices.bands)
    sums = _new_terms(matrices, size)
    changes = _new_terms(matrices, size)
    kicks = _new_vectors(channels, size)
    state = _new_vectors(1, size)[0]
    for task in range(first, last):
        pulse, vector = divmod(task, vectors)
        _read(states[pulse, vector, 0], state)
        for cell in range(cells):
            step = _prepare(matrices, weights[pulse, cell], matrix)
            duration = durations[cell]
            clear(kicks)
            for _ in range(step.parts):
                advance(matrices.bands, matrix, step, matrices.table, state, sums, state)
                for channel in range(channels):
                    along = directions[pulse, channel]
                    kick = kicks[channel]
                    _advance_change(matrices, matrix, step, along, duration, sums, changes, kick)
            _write(state, states[pulse, vector, cell + 1])
            for channel in range(channels):
                _write(kicks[channel], out[pulse, vector, cell, channel])
