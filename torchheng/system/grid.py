"""The time grid: cells so short that every signal can be taken as constant in each."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.hardware.base import Memory

# The first cell after the pulse is this share of a usual one, so that its mean field is the field
# at the very end of the pulse.
_SLIVER = 1e-4
# A dying field changes ever more slowly, so a cell of the ring-down may be this share of its age.
_TAIL_GROWTH = 0.2
# An edge's cell takes this share of the cell beside it, so next to nothing else happens in a kick.
_EDGE = 1e-9


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Time cells. The first `inside` make up the pulse, and the rest follow its ring-down.

    Attributes:
        durations: Seconds, (cells,). With a ring-down, the last cells have no field and negative
            durations. They take the drift back to the end of the pulse, so that only the leftover
            field counts against the operation. A constant drift needs just one.
        steps: The pulse step of each inside cell.
        refinement: How many times finer it is than the coarsest grid that follows the signals.
        paired: Whether signals change within a step. The forward cells then come in equal pairs.
        edges: The cells that hold the kicks of phase transients, if there are any: one at the start
            of each step, and the last inside cell, in which the input is off.
    """

    durations: np.ndarray
    steps: np.ndarray
    refinement: int = 1
    paired: bool = False
    edges: tuple[int, ...] = ()

    @classmethod
    def of_steps(cls, durations: np.ndarray) -> "TimeGrid":
        """One cell for each step, which is exact if no signal changes within a step."""
        return cls(durations, np.arange(len(durations)))

    @classmethod
    def resolving(cls, durations: np.ndarray, memory: Memory, refinement: int) -> "TimeGrid":
        """Pairs of cells about as long as the quickest change, divided by `refinement`."""
        # The margin keeps rounding from adding a pair to a step that fits exactly.
        pairs = np.ceil(durations / memory.fastest - 1e-9).clip(1) * refinement
        what = "cells in the time grid"
        limits.require(2 * pairs.sum(), limits.CELLS, what, "pulse.duration")
        counts = 2 * pairs.astype(int)
        inside = np.repeat(durations / counts, counts)

        steps = np.repeat(np.arange(len(durations)), counts)
        if not memory.settling:
            return cls(inside, steps, refinement, paired=True)

        width = min(memory.fastest, durations.mean())
        tail = [_SLIVER * width]
        while sum(tail) < memory.settling:
            tail.append(max(width, _TAIL_GROWTH * sum(tail)))
        ring_down = np.repeat(tail, 2 * refinement) / (2 * refinement)

        cells = np.concatenate([inside, ring_down, [-sum(tail)]])
        return cls(cells, steps, refinement, paired=True)

    def retraced(self) -> "TimeGrid":
        """The same grid with the ring-down undone cell by cell, as a changing drift needs."""
        way_back = -self.forward[self.inside :][::-1]
        return replace(self, durations=np.concatenate([self.forward, way_back]))

    def with_edges(self) -> "TimeGrid":
        """The same grid with a very short cell before each step, and one after the last."""
        starts = np.flatnonzero(np.diff(self.steps, prepend=-1))
        places = np.append(starts, self.inside)
        donors = np.append(starts, self.inside - 1)
        widths = _EDGE * self.durations[donors]
        shortened = self.durations.copy()
        np.subtract.at(shortened, donors, widths)
        return replace(
            self,
            durations=np.insert(shortened, places, widths),
            steps=np.insert(self.steps, places, self.steps[donors]),
            edges=tuple((places + np.arange(len(places))).tolist()),
        )

    @property
    def lasting(self) -> np.ndarray:
        """The indices of the cells that are not edges."""
        return np.delete(np.arange(len(self.durations)), list(self.edges))

    @property
    def inside(self) -> int:
        """The number of cells within the pulse."""
        return len(self.steps)

    @property
    def rings(self) -> bool:
        """Whether the field outlasts the input."""
        return len(self.durations) > self.inside

    @property
    def forward(self) -> np.ndarray:
        """The durations of the cells that run forwards in time."""
        return self.durations[: len(self.durations) - self._backward]

    @property
    def _backward(self) -> int:
        """The number of cells that undo the drift of the ring-down."""
        return int((self.durations[self.inside :] < 0).sum())

    @property
    def duration(self) -> float:
        """The length of the pulse in seconds."""
        return float(self.durations.sum())

    def fourth_order(self, means: Tensor) -> Tensor:
        """Constant signals whose evolution matches, to fourth order, that of smooth signals.

        `means` (..., cells, signals) holds the smooth signals' mean over each cell. Stretching the
        difference within each pair of cells by 4/3 gives the pair the true first moment, which is
        the commutator-free Magnus integrator.
        """
        return self._stretched(means, -2, 1 / 6)

    @property
    def _in_pairs(self) -> np.ndarray:
        """The indices of the cells that form pairs. An edge belongs to none."""
        return self.lasting[: len(self.lasting) - self._backward]

    def _stretched(self, signal: Tensor, axis: int, share: float) -> Tensor:
        """Each cell moves away from the other of its pair, by this share of their difference."""
        if not self.paired:
            return signal
        partners = np.arange(signal.shape[axis])
        partners[self._in_pairs] = self._in_pairs.reshape(-1, 2)[:, ::-1].ravel()
        others = signal.index_select(axis, torch.as_tensor(partners, device=signal.device))
        return signal + share * (signal - others)

    @property
    def sample_times(self) -> np.ndarray:
        """For each forward cell, when to sample a function of time: its pair's two Gauss points."""
        widths = self.forward
        middles = widths.cumsum() - widths / 2
        if not self.paired:
            return middles
        outwards = np.zeros(len(widths))
        outwards[self._in_pairs] = np.tile([-1, 1], len(self._in_pairs) // 2)
        return middles + outwards * widths * (3**-0.5 - 0.5)

    def from_samples(self, samples: Tensor) -> Tensor:
        """`fourth_order` for a signal's values at the `sample_times`: (..., cells).

        The cells that go back through a `retraced` ring-down meet its values again.
        """
        samples = self._stretched(samples, -1, 3**-0.5 - 0.5)
        way_back = samples.flip(-1)[..., : self._backward]
        return torch.cat([samples, way_back], -1)

    def during_pulse(self, signal: Tensor) -> Tensor:
        """A signal (..., cells) that is switched off for the ring-down."""
        return signal * (torch.arange(len(self.durations), device=signal.device) < self.inside)


def zero_padded(signal: Tensor, cells: int) -> Tensor:
    """A signal (..., cells, channels), continued with zeros up to this many cells."""
    return torch.nn.functional.pad(signal, (0, 0, 0, cells - signal.shape[-2]))
