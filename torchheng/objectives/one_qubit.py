"""The costs of one qubit's Magnus series, each from a single kernel.

A batch of qubits takes under a millisecond, so every line of Python around the kernel counts, and
no second core can share it. The matrix of `affine` gives the residuals and their Jacobian too.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchheng.engine.compiled.autograd import as_array
from torchheng.objectives.affine import Probe, probed
from torchheng.objectives.residuals import Candidates, Named, Residuals
from torchheng.optimizers.cost import Linearization
from torchheng.pulses import Pulse
from torchheng.pulses.constraints import EDGE
from torchheng.pulses.free import is_plain_disk


class QubitRows(Residuals):
    """An affine term on one qubit's Magnus series, where a single kernel does all the work.

    It stands in for the term wherever autograd is not wanted.
    """

    def __init__(self, probe: Probe, matrix: csr_array) -> None:
        self.expansion = expansion = probe.expansion
        self._names = list(probe.counts)
        self._counts = list(probe.counts.values())
        self._is_plain = expansion.has_plain_signals
        propagation: Any = expansion.fixed_propagation
        self.squares = propagation.affine_rows(
            matrix, probe.offset[0], self._counts, expansion.driven
        )

    @classmethod
    def of(cls, term: Residuals, amplitudes: Tensor) -> "QubitRows | None":
        """As for `AffineRows`."""
        expansion = term.expansion
        if expansion is None or expansion.model.system.dimension != 2:
            return None
        if expansion.members > 1 or not expansion.monomials.degree:
            return None
        found = probed(term, amplitudes)
        return cls(*found) if found else None

    def by_block(self, weights: Mapping[str, float]) -> list[float]:
        """The weight of each block of rows."""
        return [weights.get(name, 1.0) for name in self._names]

    def _signals(self, candidates: Candidates) -> np.ndarray:
        if self._is_plain:
            return as_array(candidates.amplitudes).view(float)
        return as_array(self.expansion.signals(candidates)[:, 0])

    def _in_amplitudes(self, candidates: Candidates, jacobian: np.ndarray) -> Tensor:
        """From (restarts, rows, cells · channels) to (restarts, rows, steps, controls, 2)."""
        restarts, rows, _ = jacobian.shape
        cells = len(self.expansion.model.grid.durations)
        if self._is_plain:
            return torch.from_numpy(jacobian.reshape(restarts, rows, cells, -1, 2))
        by_cell = torch.from_numpy(jacobian.reshape(restarts, 1, rows, cells, -1))
        return self.expansion.pullback(candidates, by_cell)[:, 0]

    def _named(self, rows: np.ndarray) -> Named:
        blocks = torch.from_numpy(rows).split_with_sizes(self._counts, 1)
        return dict(zip(self._names, blocks, strict=True))

    def residuals(self, candidates: Candidates) -> Named:
        rows, _ = self.squares.rows(
            self._signals(candidates), self.by_block({}), with_jacobian=False
        )
        return self._named(rows)

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        signals = self._signals(candidates)
        rows, jacobian = self.squares.rows(signals, self.by_block({}), with_jacobian=True)
        return self._named(rows), self._in_amplitudes(candidates, jacobian)

    def value_and_gradient(
        self, candidates: Candidates, weights: Mapping[str, float]
    ) -> tuple[np.ndarray, Tensor]:
        """As for `AffineRows`."""
        signals = self._signals(candidates)
        values, gradient = self.squares.value_and_gradient(signals, self.by_block(weights))
        return values, self._in_amplitudes(candidates, gradient[:, None])


class QubitCost:
    """A whole objective, where `QubitRows` is its only term and the kernel can shape the pulse.

    Its methods are those of `Objective`, given the weights.
    """

    def __init__(self, term: QubitRows) -> None:
        self._term = term
        model = term.expansion.model
        self._shape = (len(model.grid.durations), 2 * len(model.system.controls))

    @classmethod
    def of(cls, term: Residuals, pulse: Pulse) -> "QubitCost | None":
        """None unless the signals are the pulse's raw numbers, mapped onto the disk."""
        if not isinstance(term, QubitRows) or not term.expansion.has_plain_signals:
            return None
        return cls(term) if is_plain_disk(pulse) else None

    def _inputs(self, x: Tensor, weights: Mapping[str, float]) -> tuple[np.ndarray, list[float]]:
        """The points in the plane, and the weight of each block."""
        return as_array(x).reshape(len(x), *self._shape), self._term.by_block(weights)

    def residuals(self, x: Tensor, weights: Mapping[str, float]) -> Tensor:
        rows, _ = self._term.squares.rows(*self._inputs(x, weights), with_jacobian=False, edge=EDGE)
        return torch.from_numpy(rows)

    def value_and_gradient(self, x: Tensor, weights: Mapping[str, float]) -> tuple[Tensor, Tensor]:
        inputs = self._inputs(x, weights)
        values, gradient = self._term.squares.value_and_gradient(*inputs, edge=EDGE)
        return torch.from_numpy(values), torch.from_numpy(gradient)

    def linearize(self, x: Tensor, weights: Mapping[str, float]) -> Linearization:
        inputs = self._inputs(x, weights)
        rows, jacobian = self._term.squares.rows(*inputs, with_jacobian=True, edge=EDGE)
        residuals = torch.from_numpy(rows)
        cost = torch.linalg.vecdot(residuals, residuals)
        return Linearization(cost, residuals, torch.from_numpy(jacobian), None)
