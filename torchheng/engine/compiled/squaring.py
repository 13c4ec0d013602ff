"""Wide steps on few levels: a small part of each step as a dense matrix, squared again and again.

A Chebyshev series costs a term for each radian, and squaring a product for each doubling. Kernels
here take dense series (monomials, d, padded d), with kets as their first columns. Each task is one
pulse.
"""

import numpy as np

from torchheng.engine.compiled.jit import Kernel, routine
from torchheng.engine.compiled.lanes import clear, copy
from torchheng.engine.compiled.series import (
    Table,
    add_multiple,
    add_product,
    dagger,
    for_left,
    for_right,
    multiply,
)


@routine
def _square(table: Table, root: np.ndarray, squares: np.ndarray) -> None:
    """squares[j] = root to the power 2ʲ. The last is the whole step."""
    copy(root, squares[0])
    for j in range(1, len(squares)):
        multiply(table, squares[j - 1], squares[j - 1], squares[j])


@Kernel
def square_through(
    first: int,
    last: int,
    table: Table,
    squarings: int,
    roots: np.ndarray,
    states: np.ndarray,
    kicks: np.ndarray,
) -> None:
    """Fill `states` (pulses, cells + 1, ...) from its first, given `roots` (pulses, cells, ...).

    `kicks` (pulses, cells · channels, ...) come as changes of the roots, and leave as the changes
    of the state at the end of their cells.
    """
    cells = roots.shape[1]
    channels = kicks.shape[1] // max(cells, 1)
    squares = np.empty((squarings + 1, *roots.shape[2:]), np.complex128)
    change = np.empty(roots.shape[2:], np.complex128)
    for pulse in range(first, last):
        for cell in range(cells):
            _square(table, roots[pulse, cell], squares)
            multiply(table, squares[-1], states[pulse, cell], states[pulse, cell + 1])
            for channel in range(channels):
                kick = kicks[pulse, cell * channels + channel]
                for j in range(squarings):
                    copy(kick, change)
                    multiply(table, change, squares[j], kick)
                    add_product(table, squares[j], change, kick)
                copy(kick, change)
                multiply(table, change, states[pulse, cell], kick)


@Kernel
def square_gradient(
    first: int,
    last: int,
    table: Table,
    squarings: int,
    roots: np.ndarray,
    states: np.ndarray,
    sources: np.ndarray,
) -> None:
    """Replace the `roots` by the gradient in them. `sources` is that in the last few states."""
    cells = roots.shape[1]
    squares = np.empty((squarings + 1, *roots.shape[2:]), np.complex128)
    room = np.zeros((3, *roots.shape[2:]), np.complex128)
    costate, adjoint, given = room[0], room[1], room[2]
    for pulse in range(first, last):
        clear(costate)
        for cell in range(cells - 1, -1, -1):
            source = cell - (cells - sources.shape[1])
            if source >= 0:
                add_multiple(1.0, sources[pulse, source], costate)
            out = roots[pulse, cell]
            _square(table, out, squares)
            dagger(states[pulse, cell], adjoint)
            multiply(for_left(table), costate, adjoint, out)
            copy(costate, given)
            dagger(squares[-1], adjoint)
            multiply(for_right(table), adjoint, given, costate)
            for j in range(squarings - 1, -1, -1):
                copy(out, given)
                dagger(squares[j], adjoint)
                multiply(for_left(table), given, adjoint, out)
                add_product(for_right(table), adjoint, given, out)
