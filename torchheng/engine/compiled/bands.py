"""Sparse matrices as short pieces of their diagonals, and their products with a vector.

The operators of physics lie on few diagonals: a ladder operator on one, and a sum of products of
them on a few. A `piece` is four neighbouring entries of one diagonal. It multiplies four
neighbouring amplitudes, which fills the lanes even for a single ket.

A vector has `MARGIN` zeros at each end, since a piece may stick out of the matrix.
"""

from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.jit import inline, routine
from torchheng.engine.compiled.lanes import (
    LANES,
    Lanes,
    add_to,
    clear,
    complex_product,
    complex_zeros,
    imaginary_twice,
    load,
    padded,
    real_twice,
    store,
    sum_of_parts,
    times_i,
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
    """Fixed matrices M, and the pieces that any sum Σ weight · M has. A block is four rows."""

    first_piece: np.ndarray  # of each block, and then the number of pieces
    diagonal: np.ndarray  # each block's piece on the main diagonal
    rows: np.ndarray  # where each piece writes to a vector
    columns: np.ndarray  # where each piece reads from a vector
    first_share: np.ndarray  # of each matrix, and then the number of shares
    pieces: np.ndarray  # the piece that each share belongs to
    shares: np.ndarray  # what one matrix has in one piece, (shares, LANES)


def bands_of(entries: Entries, matrices: int, size: int) -> Bands:
    """The pieces of so many `matrices`, which act on vectors of this `size`."""
    blocks = np.arange(padded(size) // LANES)
    length = padded(size) + 2 * MARGIN
    block, lane = np.divmod(entries.rows, LANES)

    # A piece is known by its block and its first column. The main diagonal is always there.
    places = block * length + (entries.columns - lane + MARGIN)
    diagonal_places = blocks * length + (blocks * LANES + MARGIN)
    known = np.union1d(places, diagonal_places)
    piece_blocks, columns = np.divmod(known, length)

    owners = entries.matrices * len(known) + np.searchsorted(known, places)
    distinct, share = np.unique(owners, return_inverse=True)
    share_matrices, pieces = np.divmod(distinct, len(known))
    shares = np.zeros((len(distinct), LANES), complex)
    np.add.at(shares, (share, lane), entries.values)
    return Bands(
        first_piece=np.searchsorted(piece_blocks, np.arange(len(blocks) + 1)),
        diagonal=np.searchsorted(known, diagonal_places),
        rows=piece_blocks * LANES + MARGIN,
        columns=columns,
        first_share=np.searchsorted(share_matrices, np.arange(matrices + 1)),
        pieces=pieces,
        shares=shares,
    )


@inline
def span(starts: np.ndarray, index: int) -> range:
    """The pieces of one block, or the shares of one matrix."""
    # Unsigned indices spare the test for a negative one, in the innermost loops.
    return range(np.uint64(starts[np.uint64(index)]), np.uint64(starts[np.uint64(index + 1)]))


@routine
def assemble(bands: Bands, weights: np.ndarray, matrix: np.ndarray) -> None:
    """matrix = Σ weight · M, as (pieces, LANES)."""
    clear(matrix)
    for index in range(len(weights)):
        weight = weights[index]
        for share in span(bands.first_share, index):
            add_to(matrix, bands.pieces[share], weight * load(bands.shares, share))


@inline
def block_product(bands: Bands, matrix: np.ndarray, block: int, vector: np.ndarray) -> Lanes:
    """Four rows of matrix · vector."""
    by_real = complex_zeros()
    by_imaginary = complex_zeros()
    for piece in span(bands.first_piece, block):
        entries = load(matrix, piece)
        amplitudes = load(vector, bands.columns[piece])
        by_real += real_twice(entries) * amplitudes
        by_imaginary += imaginary_twice(entries) * amplitudes
    return by_real + times_i(by_imaginary)


@inline
def add_product(
    bands: Bands, index: int, weight: float, vector: np.ndarray, out: np.ndarray
) -> None:
    """out += weight · M · vector, for the one fixed matrix at `index`."""
    for share in span(bands.first_share, index):
        piece = np.uint64(bands.pieces[share])
        product = complex_product(load(bands.shares, share), load(vector, bands.columns[piece]))
        add_to(out, bands.rows[piece], weight * product)


@routine
def add_overlaps(
    bands: Bands,
    bras: np.ndarray,
    kets: np.ndarray,
    factor: float,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[M] += factor · Σ_k Re ⟨bras[k]| M |kets[k]⟩. `scratch` is (pieces, 2, LANES)."""
    for piece in range(len(scratch)):
        row = bands.rows[piece]
        column = bands.columns[piece]
        with_real = complex_zeros()
        with_imaginary = complex_zeros()
        for k in range(len(bras)):
            bra = load(bras, (k, row))
            ket = load(kets, (k, column))
            with_real += bra * ket
            with_imaginary += bra * times_i(ket)
        store(scratch, (piece, 0), with_real)
        store(scratch, (piece, 1), with_imaginary)

    for index in range(len(out)):
        total = complex_zeros()
        for share in span(bands.first_share, index):
            entries = load(bands.shares, share)
            piece = bands.pieces[share]
            from_real = real_twice(entries) * load(scratch, (piece, 0))
            total += from_real + imaginary_twice(entries) * load(scratch, (piece, 1))
        out[index] += factor * sum_of_parts(total)
