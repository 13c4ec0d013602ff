"""The map of a plane onto a disk, p ↦ edge · p · sin|p| / |p|, and its derivative.

In the kernels, points are (restarts, 2 · points), with x and y in turn. A task is one restart.
The routines at the end do the same inside another kernel, with a restart in each lane.
"""

import numpy as np
import torch
from torch import Tensor

from torchheng.engine.compiled.autograd import as_array
from torchheng.engine.compiled.jit import Kernel, inline, routine
from torchheng.engine.compiled.lanes import LANES, Lanes, load, row, set_row, store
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


@inline
def _image(x: Lanes, y: Lanes, edge: float, slopes: np.ndarray) -> tuple[Lanes, Lanes]:
    """The image of p = (x, y). Its `slopes` (3, LANES) are ∂x/∂p_x, ∂x/∂p_y and ∂y/∂p_y."""
    # The derivative is f₁ − f₂ p pᵀ, with the functions of `quaternions`.
    _, sinc, bend = first_functions(x * x + y * y, slopes)
    sinc = edge * sinc
    bend = edge * bend
    set_row(slopes, 0, sinc - bend * x * x)
    set_row(slopes, 1, -1.0 * bend * x * y)
    set_row(slopes, 2, sinc - bend * y * y)
    return sinc * x, sinc * y


@Kernel
def onto_disk(
    first: int, last: int, points: np.ndarray, edge: float, images: np.ndarray, slopes: np.ndarray
) -> None:
    """The `images`, and their `slopes` as (restarts, 3, points)."""
    count = slopes.shape[2]
    xs = np.zeros(count + LANES)
    ys = np.zeros(count + LANES)
    found = np.empty((5, count + LANES))  # x, y and the slopes
    in_lanes = np.empty((3, LANES))
    for restart in range(first, last):
        for k in range(count):
            xs[k] = points[restart, 2 * k]
            ys[k] = points[restart, 2 * k + 1]
        for start in range(0, count, LANES):
            x, y = _image(load(xs, start), load(ys, start), edge, in_lanes)
            store(found[0], start, x)
            store(found[1], start, y)
            for index in range(3):
                store(found[2 + index], start, row(in_lanes, index))
        for k in range(count):
            images[restart, 2 * k] = found[0, k]
            images[restart, 2 * k + 1] = found[1, k]
            for index in range(3):
                slopes[restart, index, k] = found[2 + index, k]


@Kernel
def from_disk(
    first: int, last: int, slopes: np.ndarray, jacobian: np.ndarray, out: np.ndarray
) -> None:
    """A Jacobian in the images as one in the points. Both are (restarts, rows, 2 · points)."""
    for restart in range(first, last):
        xx, xy, yy = slopes[restart, 0], slopes[restart, 1], slopes[restart, 2]
        for index in range(jacobian.shape[1]):
            given = jacobian[restart, index]
            pulled = out[restart, index]
            for k in range(len(xx)):
                by_x, by_y = given[2 * k], given[2 * k + 1]
                pulled[2 * k] = by_x * xx[k] + by_y * xy[k]
                pulled[2 * k + 1] = by_x * xy[k] + by_y * yy[k]


@routine
def move_onto_disk(signals: np.ndarray, first: int, edge: float, slopes: np.ndarray) -> None:
    """Replace the points in `signals` (cells, channels, LANES), from the `first` channel on."""
    point = 0
    for cell in range(len(signals)):
        own = signals[cell]
        for channel in range(first, len(own), 2):
            x, y = _image(row(own, channel), row(own, channel + 1), edge, slopes[point])
            set_row(own, channel, x)
            set_row(own, channel + 1, y)
            point += 1


@routine
def move_from_disk(slopes: np.ndarray, changes: np.ndarray) -> None:
    """Replace derivatives in the images (2 · points, ..., LANES) by those in the points."""
    for point in range(len(slopes)):
        xx, xy, yy = row(slopes[point], 0), row(slopes[point], 1), row(slopes[point], 2)
        in_x, in_y = changes[2 * point], changes[2 * point + 1]
        for index in range(in_x.size // LANES):
            by_x, by_y = row(in_x, index), row(in_y, index)
            set_row(in_x, index, by_x * xx + by_y * xy)
            set_row(in_y, index, by_x * xy + by_y * yy)
