"""`Bundles` that cross wide steps by `squaring`, wherever that is quicker."""

from dataclasses import replace
from functools import cached_property
from math import ceil, log2, prod

import numpy as np
import torch
from torch import Tensor

from torchheng.engine.compiled.bundles import Bundles
from torchheng.engine.compiled.lanes import LANES, padded
from torchheng.engine.compiled.lifting import Layout
from torchheng.engine.compiled.series import tables_of
from torchheng.engine.compiled.squaring import square_gradient, square_through

# A step is halved down to this angle, where the Chebyshev series has about so many terms.
_ROOT_ANGLE = 4.0
_ROOT_TERMS = 30
# Between these angles squaring can pay. Beyond the second, the pulse has diverged.
_NARROWEST = 24.0
_WIDEST = 1e7
# The dense roots of one call may have so many entries (320 MB).
_MOST_ENTRIES = 20_000_000


class WideBundles(Bundles):
    """The root of each step is `Bundles` itself, on the identity and for a pulse of one cell."""

    def __init__(self, matrices: Tensor, layout: Layout, kets: Tensor) -> None:
        super().__init__(matrices, layout, kets)
        self._matrices = matrices
        self._table = tables_of(layout.monomials).whole
        self._shape = (len(layout.monomials), self._levels, padded(self._levels))
        # The pieces that a dense product of two series is worth.
        self._product = len(self._table.out) * self._levels**2 * self._shape[2] // LANES

    @cached_property
    def _roots(self) -> Bundles:
        identity = torch.eye(self._levels, dtype=torch.complex128)
        return Bundles(self._matrices, replace(self.layout, bundle=LANES), identity)

    def _squarings(self, areas: np.ndarray) -> int:
        """How often to halve these steps. At 0, the series alone is quicker."""
        angles = np.abs(areas) @ self._lifted.norms
        is_wide = (angles > _NARROWEST) & (angles < _WIDEST)
        too_large = angles.size * prod(self._shape) > _MOST_ENTRIES
        if not is_wide.any() or too_large or self.count > self._levels:
            return 0
        squarings = ceil(log2(angles[is_wide].max() / _ROOT_ANGLE))
        for_one_ket = len(self._lifted.forward.bands.rows) / self.layout.bundle
        # The series needs some 1.3 terms for each radian, after its first dozen.
        terms = _ROOT_TERMS / 2 + 1.3 * angles[angles < _WIDEST].mean()
        by_series = terms * for_one_ket * self.layout.bundle * self._vectors
        by_squaring = _ROOT_TERMS * for_one_ket * self._shape[2] + (squarings + 2) * self._product
        return squarings if by_squaring < by_series else 0

    def _dense(self, vectors: np.ndarray) -> np.ndarray:
        """Long vectors as dense series, (pulses, times, monomials, d, padded d)."""
        dense = np.zeros((len(vectors), vectors.shape[2], *self._shape), complex)
        dense[..., : self.count] = self.unbundled(vectors)[..., : self.count]
        return dense

    def _by_cell(self, vectors: np.ndarray, pulses: int) -> np.ndarray:
        """The roots' long vectors as dense series, with a pulse's cells on the second axis."""
        return self._roots.unbundled(vectors).reshape(pulses, -1, *self._shape)

    def _through(self, squarings: int, roots: np.ndarray, kicks: np.ndarray) -> np.ndarray:
        """`square_through` from the kets, as long vectors."""
        pulses, cells = roots.shape[:2]
        states = np.empty((pulses, cells + 1, *self._shape), complex)
        states[:, 0] = self._dense(self._first_states(1, 1))[0]
        work = 16 * self._product * squarings * (cells + 2 * kicks.shape[1])
        square_through(pulses, work, self._table, squarings, roots, states, kicks)
        return self.bundled(states[..., : self.count])

    def evolve(self, areas: np.ndarray, keep: bool, adjoint: bool = False) -> np.ndarray:
        if not (squarings := self._squarings(areas)):
            return super().evolve(areas, keep, adjoint)
        pulses = areas.shape[0] * areas.shape[1]
        vectors = self._roots.evolve(_one_cell_each(areas, squarings), False, adjoint)
        nothing = np.empty((pulses, 0, *self._shape), complex)
        states = self._through(squarings, self._by_cell(vectors, pulses), nothing)
        return states if keep else states[:, :, -1:]

    def gradient(self, areas: np.ndarray, states: np.ndarray, sources: np.ndarray) -> np.ndarray:
        if not (squarings := self._squarings(areas)):
            return super().gradient(areas, states, sources)
        small = _one_cell_each(areas, squarings)
        vectors = self._roots.evolve(small, keep=True)
        roots = self._by_cell(vectors[:, :, 1:], len(states))
        work = 48 * self._product * squarings * areas.shape[2]
        inputs = (self._table, squarings, roots, self._dense(states), self._dense(sources))
        square_gradient(len(states), work, *inputs)
        in_roots = self._roots.bundled(roots.reshape(-1, 1, *self._shape))
        return self._roots.gradient(small, vectors, in_roots).reshape(areas.shape) / 2**squarings

    def kicks(
        self, areas: np.ndarray, directions: np.ndarray, durations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if not (squarings := self._squarings(areas)):
            return super().kicks(areas, directions, durations)
        restarts, members, cells, parts = areas.shape
        by_cell = directions[:, :, None] * (durations / 2**squarings)[:, None, None]
        by_cell = by_cell.reshape(1, restarts * members * cells, -1, parts)
        vectors, changes = self._roots.kicks(_one_cell_each(areas, squarings), by_cell, np.ones(1))
        roots = self._by_cell(vectors[:, :, 1:], restarts * members)
        kicks = self._by_cell(changes[:, :, 0], restarts * members)
        states = self._through(squarings, roots, kicks)
        bundled = self.bundled(kicks[..., : self.count])
        return states, bundled.reshape(*bundled.shape[:2], cells, -1, bundled.shape[3])


def _one_cell_each(areas: np.ndarray, squarings: int) -> np.ndarray:
    """The root of each step as a pulse of its own."""
    return (areas / 2**squarings).reshape(1, -1, 1, areas.shape[3])
