"""Kernels from the series of a whole propagator to its Magnus terms. A task is one pulse.

The kernels of `kets` carry that series as bundles of four columns, (bundles, monomials · d · 4).
"""

import numpy as np

from torchheng.engine.compiled.jit import Kernel, routine
from torchheng.engine.compiled.lanes import LANES, load, store
from torchheng.engine.compiled.series import (
    Tables,
    dagger,
    logarithm,
    logarithm_change,
    logarithm_gradient,
    multiply,
)


@Kernel
def logarithms(first: int, last: int, tables: Tables, totals: np.ndarray, out: np.ndarray) -> None:
    """`series.logarithm` for each of the `totals`, (pulses, monomials, d, padded d)."""
    powers = np.zeros((tables.degree + 1, *totals.shape[1:]), np.complex128)
    for pulse in range(first, last):
        logarithm(tables, totals[pulse], powers, out[pulse])


@Kernel
def logarithm_gradients(
    first: int, last: int, tables: Tables, totals: np.ndarray, given: np.ndarray, out: np.ndarray
) -> None:
    """The gradient in the `totals`, `given` that in the result of `logarithms`."""
    powers = np.zeros((tables.degree + 1, *totals.shape[1:]), np.complex128)
    scratch = np.zeros((3, *totals.shape[1:]), np.complex128)
    for pulse in range(first, last):
        logarithm_gradient(tables, totals[pulse], given[pulse], powers, scratch, out[pulse])


@routine
def _unbundle(bundles: np.ndarray, index: int, series: np.ndarray) -> None:
    """The series at `index` of `bundles`, (bundles, entries, size)."""
    count, d, _ = series.shape
    for bundle in range(len(bundles)):
        for row in range(count * d):
            store(series, (0, row, LANES * bundle), load(bundles, (bundle, index, LANES * row)))


@routine
def _write_coordinates(change: np.ndarray, column: int, out: np.ndarray) -> None:
    """`algebra.spaces.to_real` of the Hermitian i · change, as one column of each coefficient."""
    count, d, _ = change.shape
    for k in range(count):
        for i in range(d):
            for j in range(d):
                out[k, column, i * d + j] = change[k, i, j].real - change[k, i, j].imag


@Kernel
def magnus_changes(
    first: int,
    last: int,
    tables: Tables,
    factored: np.ndarray,
    states: np.ndarray,
    kicks: np.ndarray,
    out: np.ndarray,
) -> None:
    """i U₀⁻¹ δU₀ and i δΩ as real coordinates, (pulses, monomials, cells · channels, d²).

    A change in one cell is rigidly rotated by all later ones, so U⁻¹ δU is the same at the end of
    that cell as at the end of the pulse. `kicks` is (pulses, bundles, cells · channels, size).
    """
    cells = states.shape[2] - 1
    channels = kicks.shape[2] // cells
    room = np.zeros((3, *factored.shape[1:]), np.complex128)
    scratch = np.zeros((2, *factored.shape[1:]), np.complex128)
    given, inverse, change = room[0], room[1], room[2]
    for pulse in range(first, last):
        for cell in range(cells):
            _unbundle(states[pulse], cell + 1, given)
            dagger(given, inverse)
            for column in range(cell * channels, (cell + 1) * channels):
                _unbundle(kicks[pulse], column, given)
                multiply(tables.whole, inverse, given, change)
                logarithm_change(tables, factored[pulse], change, scratch)
                _write_coordinates(change, column, out[pulse])
