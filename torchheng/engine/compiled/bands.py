"""Sparse matrices as short pieces of their diagonals, and their products with a vector.

The operators of physics lie on few diagonals: a ladder operator on one, and a sum of products of
them on a few. A `piece` is four neighbouring entries of one diagonal. It multiplies four
neighbouring amplitudes, which fills the lanes even for a single ket.

Real and imaginary parts lie apart: a matrix is (pieces, 2, LANES), and a vector (2, length). A
vector has `MARGIN` zeros at each end, since a piece may stick out of the matrix.
"""

from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.jit import inline, routine
from torchheng.engine.compiled.lanes import (
    LANES,
    Lanes,
    clear,
    load,
    padded,
    repeated,
    row,
    set_row,
    store,
    total,
)

MARGIN = LANES


class Entries(NamedTuple):
    """The entries of several matrices, in any order. Those in the same place add up."""

    matrices: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def adjoint(self) -> "Entries":
        """The conjugate transpose of each matrix."""
        return Entries(self.matrices, self.columns, self.rows, self.values.conj())


class Bands(NamedTuple):
    """Fixed matrices M, and the pieces that any sum Σ weight · M has.

    Pieces come block by block, where a block is four rows. Each ends with the main diagonal.
    """

    diagonal: np.ndarray  # each block's piece on the main diagonal
    rows: np.ndarray  # where each piece writes to a vector
    columns: np.ndarray  # where each piece reads from a vector
    first_share: np.ndarray  # of each matrix, and then the number of shares
    pieces: np.ndarray  # the piece that each share belongs to
    shares: np.ndarray  # what one matrix has in one piece, (shares, 2, LANES)


def bands_of(entries: Entries, matrices: int, size: int) -> Bands:
    """The pieces of so many `matrices`, which act on vectors of this `size`."""
    blocks = np.arange(padded(size) // LANES)
    length = padded(size) + 2 * MARGIN
    block, lane = np.divmod(entries.rows, LANES)

    # A piece is known by its block and its diagonal. Those count round from the one after the main.
    places = block * length + (entries.columns - entries.rows - 1) % length
    diagonal_places = blocks * length + length - 1
    known = np.union1d(places, diagonal_places)
    piece_blocks, diagonals = np.divmod(known, length)
    rows = piece_blocks * LANES + MARGIN

    owners = entries.matrices * len(known) + np.searchsorted(known, places)
    distinct, share = np.unique(owners, return_inverse=True)
    share_matrices, pieces = np.divmod(distinct, len(known))
    shares = np.zeros((len(distinct), LANES), complex)
    np.add.at(shares, (share, lane), entries.values)
    return Bands(
        diagonal=np.searchsorted(known, diagonal_places),
        rows=rows,
        columns=(rows + diagonals + 1) % length,
        first_share=np.searchsorted(share_matrices, np.arange(matrices + 1)),
        pieces=pieces,
        shares=np.stack([shares.real, shares.imag], 1),
    )


class Complex(NamedTuple):
    """Four complex numbers. Products are quickest with the parts in separate registers."""

    real: Lanes
    imag: Lanes


@inline
def amplitudes(vector: np.ndarray, start: int) -> Complex:
    """Four entries of a vector."""
    return Complex(load(vector, start), load(vector, vector.shape[1] + start))


@inline
def set_amplitudes(vector: np.ndarray, start: int, z: Complex) -> None:
    """Write four entries of a vector."""
    store(vector, start, z.real)
    store(vector, vector.shape[1] + start, z.imag)


@inline
def entries_of(matrix: np.ndarray, piece: int) -> Complex:
    """One piece of a matrix."""
    return Complex(row(matrix, 2 * piece), row(matrix, 2 * piece + 1))


@inline
def set_entries(matrix: np.ndarray, piece: int, z: Complex) -> None:
    """Write one piece of a matrix."""
    set_row(matrix, 2 * piece, z.real)
    set_row(matrix, 2 * piece + 1, z.imag)


@inline
def zeros() -> Complex:
    """Four zeros."""
    return Complex(repeated(0.0), repeated(0.0))


@inline
def plus(z: Complex, factor: float, other: Complex) -> Complex:
    """z + factor · other."""
    return Complex(z.real + factor * other.real, z.imag + factor * other.imag)


@inline
def times(a: Complex, b: Complex) -> Complex:
    """a b, lane by lane."""
    return Complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@inline
def _shares(bands: Bands, index: int) -> range:
    # Unsigned indices spare the test for a negative one, in the innermost loops.
    starts = bands.first_share
    return range(np.uint64(starts[np.uint64(index)]), np.uint64(starts[np.uint64(index + 1)]))


@routine
def assemble(bands: Bands, weights: np.ndarray, matrix: np.ndarray) -> None:
    """matrix = Σ weight · M."""
    clear(matrix)
    for index in range(len(weights)):
        weight = weights[index]
        for share in _shares(bands, index):
            piece = bands.pieces[share]
            own = entries_of(bands.shares, share)
            set_entries(matrix, piece, plus(entries_of(matrix, piece), weight, own))


@inline
def block_product(
    bands: Bands, matrix: np.ndarray, piece: int, start: int, vector: np.ndarray, rest: Complex
) -> tuple[Complex, int]:
    """rest + four rows of matrix · vector, and the next block's first piece.

    The rows are those from `start` on, and `piece` is their first.
    """
    # Four separate sums need not wait for one another.
    real_real, real_imag = rest
    imag_imag, imag_real = zeros()
    column = -1
    while column != start:
        column = bands.columns[np.uint64(piece)]
        a = entries_of(matrix, piece)
        b = amplitudes(vector, column)
        real_real += a.real * b.real
        real_imag += a.real * b.imag
        imag_imag += a.imag * b.imag
        imag_real += a.imag * b.real
        piece += 1
    return Complex(real_real - imag_imag, real_imag + imag_real), piece


@inline
def add_product(
    bands: Bands, index: int, weight: float, vector: np.ndarray, out: np.ndarray
) -> None:
    """out += weight · M · vector, for the one fixed matrix at `index`."""
    for share in _shares(bands, index):
        piece = np.uint64(bands.pieces[share])
        product = times(entries_of(bands.shares, share), amplitudes(vector, bands.columns[piece]))
        start = bands.rows[piece]
        set_amplitudes(out, start, plus(amplitudes(out, start), weight, product))


@routine
def add_overlaps(
    bands: Bands,
    bras: np.ndarray,
    kets: np.ndarray,
    factor: float,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[M] += factor · Σₖ Re ⟨bras[k]| M |kets[k]⟩. `scratch` is shaped like a matrix."""
    for piece in range(len(scratch)):
        start = bands.rows[piece]
        column = bands.columns[piece]
        real_real, real_imag = zeros()
        imag_imag, imag_real = zeros()
        for k in range(len(bras)):
            bra = amplitudes(bras[k], start)
            ket = amplitudes(kets[k], column)
            real_real += bra.real * ket.real
            real_imag += bra.real * ket.imag
            imag_imag += bra.imag * ket.imag
            imag_real += bra.imag * ket.real
        set_entries(scratch, piece, Complex(real_real + imag_imag, real_imag - imag_real))

    for index in range(len(out)):
        real = repeated(0.0)
        for share in _shares(bands, index):
            outer = entries_of(scratch, bands.pieces[share])
            real += times(entries_of(bands.shares, share), outer).real
        out[index] += factor * total(real)
