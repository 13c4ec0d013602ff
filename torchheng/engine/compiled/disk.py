"""The map of a plane onto a disk, p ↦ edge · p · sin|p| / |p|, and its derivative.

In the kernels, points are (restarts, 2 · points), with x and y in turn. A task is one restart.
"""

import numpy as np
import torch
from torch import Tensor

from torchheng.engine.compiled.autograd import as_array
from torchheng.engine.compiled.jit import Kernel
from torchheng.engine.compiled.lanes import LANES, load, store
from torchheng.engine.compiled.quaternions import first_functions

# Multiplications for one point.
_WORK = 20


class Disk:
    """The amplitudes of a `FreePulse` at `raw` (restarts, size), and their pullback.

    `mask` (controls, 2) is 0 for a missing quadrature, and `ends` steps at each end stay zero.
    """

    def __init__(self, raw: Tensor, mask: Tensor, ends: int, edge: float) -> None:
        points = as_array(raw)
        restarts, size = points.shape
        factors = mask.tolist()
        self._ends = ends
        self._mask = None
        if not all(map(all, factors)):
            self._mask = np.resize(factors, size)
            points = points * self._mask
        images = np.empty((restarts, size))
        self._slopes = np.empty((restarts, 3, size // 2))
        onto_disk(restarts, _WORK * size, points, edge, images, self._slopes)

        amplitudes = images.view(complex).reshape(restarts, -1, len(factors))
        if ends:
            amplitudes = np.pad(amplitudes, ((0, 0), (ends, ends), (0, 0)))
        self.amplitudes = torch.from_numpy(amplitudes)

    def pullback(self, jacobian: Tensor) -> Tensor:
        """From (restarts, rows, steps, controls, 2) to (restarts, rows, size)."""
        restarts, _, points = self._slopes.shape
        free = jacobian[:, :, self._ends : -self._ends] if self._ends else jacobian
        given = as_array(free).reshape(restarts, jacobian.shape[1], 2 * points)
        out = np.empty(given.shape)
        from_disk(restarts, 2 * given.size / restarts, self._slopes, given, out)
        return torch.from_numpy(out if self._mask is None else out * self._mask)


@Kernel
def onto_disk(
    first: int, last: int, points: np.ndarray, edge: float, images: np.ndarray, slopes: np.ndarray
) -> None:
    """The `images`, and the `slopes` ∂x/∂p_x, ∂x/∂p_y and ∂y/∂p_y as (restarts, 3, points)."""
    count = slopes.shape[2]
    squares = np.zeros(count + LANES)
    sincs = np.empty(count + LANES)
    bends = np.empty(count + LANES)
    scratch = np.empty((3, LANES))
    for restart in range(first, last):
        own = points[restart]
        for k in range(count):
            squares[k] = own[2 * k] ** 2 + own[2 * k + 1] ** 2
        for start in range(0, count, LANES):
            _, sinc, slope = first_functions(load(squares, start), scratch)
            store(sincs, start, edge * sinc)
            store(bends, start, edge * slope)
        # The derivative is f₁ − f₂ p pᵀ, with the functions of `quaternions`.
        for k in range(count):
            x, y = own[2 * k], own[2 * k + 1]
            images[restart, 2 * k] = sincs[k] * x
            images[restart, 2 * k + 1] = sincs[k] * y
            slopes[restart, 0, k] = sincs[k] - bends[k] * x * x
            slopes[restart, 1, k] = -bends[k] * x * y
            slopes[restart, 2, k] = sincs[k] - bends[k] * y * y


@Kernel
def from_disk(
    first: int, last: int, slopes: np.ndarray, jacobian: np.ndarray, out: np.ndarray
) -> None:
    """A Jacobian in the images as one in the points. Both are (restarts, rows, 2 · points)."""
    for restart in range(first, last):
        xx, xy, yy = slopes[restart, 0], slopes[restart, 1], slopes[restart, 2]
        for row in range(jacobian.shape[1]):
            given = jacobian[restart, row]
            pulled = out[restart, row]
            for k in range(len(xx)):
                by_x, by_y = given[2 * k], given[2 * k + 1]
                pulled[2 * k] = by_x * xx[k] + by_y * xy[k]
                pulled[2 * k + 1] = by_x * xy[k] + by_y * yy[k]
