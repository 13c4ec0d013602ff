"""Kets in the form that the kernels of `kets` carry them: a few to each long vector.

`areas` is (restarts, members, cells, parts). Everything else has those two axes as one, `pulses`.
"""

import numpy as np
from torch import Tensor

from torchheng.engine.compiled.autograd import as_array
from torchheng.engine.compiled.kets import evolve, evolve_gradient, evolve_kicks
from torchheng.engine.compiled.lifting import Layout, Lifted

# Multiplications for one piece of a matrix in a cell: 16 in each of at least a dozen terms.
_WORK_FOR_A_PIECE = 200


class Bundles:
    """Some `kets` (d, k), under the lifted `matrices`."""

    def __init__(self, matrices: Tensor, layout: Layout, kets: Tensor) -> None:
        self.layout = layout
        self._lifted = Lifted.of(matrices, layout)
        self._levels, self.count = kets.shape
        if self._levels != matrices.shape[-1]:
            raise ValueError(f"kets of {self._levels} levels do not fit matrices {matrices.shape}")
        self._vectors = -(-self.count // layout.bundle)
        series = np.zeros((1, 1, len(layout.monomials), *kets.shape), complex)
        series[0, 0, 0] = as_array(kets)
        self._start = self.bundled(series)[0, :, 0]

    def bundled(self, series: np.ndarray) -> np.ndarray:
        """(pulses, times, monomials, d, kets) as (pulses, vectors, times, size)."""
        pulses, times = series.shape[:2]
        bundle = self.layout.bundle
        rows = series.reshape(pulses, times, -1, series.shape[-1])
        vectors = np.zeros((pulses, self._vectors, times, self._lifted.size), complex)
        target = vectors[..., : self._lifted.used].reshape(*vectors.shape[:3], -1, bundle)
        for vector in range(self._vectors):
            own = rows[..., vector * bundle : (vector + 1) * bundle]
            target[:, vector, :, :, : own.shape[-1]] = own
        return vectors

    def unbundled(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse of `bundled`, as a new array. The kets are padded to whole bundles."""
        pulses, _, times, _ = vectors.shape
        shape = (*vectors.shape[:3], len(self.layout.monomials), self._levels, self.layout.bundle)
        series = vectors[..., : self._lifted.used].reshape(shape).transpose(0, 2, 3, 4, 1, 5)
        return series.copy().reshape(pulses, times, *shape[3:5], -1)

    def _first_states(self, pulses: int, times: int) -> np.ndarray:
        states = np.empty((pulses, self._vectors, times, self._lifted.size), complex)
        states[:, :, 0] = self._start
        return states

    def _work(self, areas: np.ndarray) -> int:
        return _WORK_FOR_A_PIECE * len(self._lifted.forward.bands.rows) * areas.shape[-2]

    def evolve(self, areas: np.ndarray, keep: bool, adjoint: bool = False) -> np.ndarray:
        """The states at every edge of a cell, if they are to be kept, and else the last alone."""
        matrices = self._lifted.adjoint if adjoint else self._lifted.forward
        weights = _by_pulse(areas)
        states = self._first_states(len(weights), weights.shape[1] + 1 if keep else 1)
        evolve(len(weights) * self._vectors, self._work(areas), matrices, weights, states)
        return states

    def later_adjoints(self, areas: np.ndarray) -> np.ndarray:
        """U† · kets for the U of all the cells after each, (pulses, cells, d, k)."""
        backwards = areas[:, :, :0:-1].copy()
        states = self.evolve(backwards, keep=True, adjoint=True)
        return self.unbundled(states[:, :, ::-1])[:, :, 0, :, : self.count]

    def gradient(self, areas: np.ndarray, states: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """The gradient in the areas, from the `sources`, which are that in the last few states."""
        weights = _by_pulse(areas)
        gradient = np.zeros((len(weights), self._vectors, *weights.shape[1:]))
        tasks = len(weights) * self._vectors
        matrices = (self._lifted.forward, self._lifted.adjoint.bands)
        evolve_gradient(tasks, 3 * self._work(areas), *matrices, weights, states, sources, gradient)
        return gradient.sum(1).reshape(areas.shape)

    def kicks(
        self, areas: np.ndarray, directions: np.ndarray, durations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states and kicks of `evolve_kicks`. `directions` has the leading axes of `areas`."""
        weights = _by_pulse(areas)
        pulses, cells, _ = weights.shape
        channels = directions.shape[2]
        states = self._first_states(pulses, cells + 1)
        kicks = np.empty((pulses, self._vectors, cells, channels, self._lifted.size), complex)
        work = self._work(areas) * (1 + channels)
        inputs = (self._lifted.forward, weights, _by_pulse(directions), durations)
        evolve_kicks(pulses * self._vectors, work, *inputs, states, kicks)
        return states, kicks


def _by_pulse(array: np.ndarray) -> np.ndarray:
    restarts, members, *rest = array.shape
    return array.reshape(restarts * members, *rest)
