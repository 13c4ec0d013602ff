"""Gradients without autograd, for residuals that are affine in the propagator, as most are.

For a qubit, autograd's bookkeeping takes longer than the kernels. But if a term's rows are

    rows = matrix · entries + offset

in the real entries of the propagator and its Magnus terms, the matrix is the term's whole
derivative. It is read off the term's own `residuals`, so a term has nothing more to write.
"""

from collections.abc import Mapping
from math import prod

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchheng.engine.propagation import Propagator
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates, Named, Residuals

# With more entries for a member, the kernels take so long that autograd does not count.
_MOST_ENTRIES = 400
# Reading off the matrix takes members × entries² numbers.
_MOST_NUMBERS = 4_000_000
# A term is tried at these multiples of random entries, which would show a curve, a kink or a floor.
_TRIALS = (1.0, -1.0, 1e-4, -1e-4, 30.0, -30.0)
# Rows that agree to this share of their size differ only by rounding.
_ROUNDING = 1e-13
# The matrix is read at entries so large that subtracting the offset costs no digit.
_LARGE = 2.0**30


class Probe:
    """A term's rows at made-up entries, (restarts, members, entries of `primary` and `magnus`)."""

    def __init__(self, term: Residuals, expansion: Expansion, amplitudes: Tensor) -> None:
        self._term = term
        self.expansion = expansion
        self._amplitudes = amplitudes
        value = expansion.propagate(Candidates(amplitudes, {}))
        self._members = value.primary.shape[1]
        self._shapes = [part.shape[2:] for part in (value.primary, value.magnus)]
        self._sizes = [2 * prod(shape) for shape in self._shapes]

        named = self._named(np.zeros((1, self._members, sum(self._sizes))))
        self.counts = {name: rows.shape[1] for name, rows in named.items()}
        self.offset = torch.cat(list(named.values()), 1).numpy()

    def _propagator(self, entries: np.ndarray) -> Propagator:
        parts = np.split(entries.view(complex), [self._sizes[0] // 2], 2)
        shapes = [(*entries.shape[:2], *shape) for shape in self._shapes]
        return Propagator(*map(torch.tensor, map(np.reshape, parts, shapes)))

    def _named(self, entries: np.ndarray, strength: float = 1.0) -> Named:
        amplitudes = strength * self._amplitudes.expand(len(entries), -1, -1)
        return self._term.residuals(Candidates(amplitudes, {}, self._propagator(entries)))

    def _linear_part(self, entries: np.ndarray, strength: float = 1.0) -> np.ndarray:
        return torch.cat(list(self._named(entries, strength).values()), 1).numpy() - self.offset

    def matrix(self) -> csr_array | None:
        """The matrix on all members' `primary` and then their `magnus`, if one gives the rows."""
        size = sum(self._sizes)
        random = np.random.default_rng(0).normal(size=(self._members, size))
        trials = np.multiply.outer(_TRIALS, random)
        wanted = self._linear_part(trials, strength=0.5)  # which must not matter
        tolerance = _ROUNDING * (np.abs(wanted).max(1, keepdims=True) + np.abs(self.offset).max())
        if not (np.abs(wanted - np.outer(_TRIALS, wanted[0])) <= tolerance).all():
            return None

        # Each entry is tried in all members at once, and again with each member's own number.
        units = np.eye(size)[:, None] * np.full((self._members, 1), _LARGE)
        slopes = self._linear_part(units) / _LARGE
        numbered = self._linear_part(units * np.arange(self._members)[:, None]) / _LARGE
        entries, rows = slopes.nonzero()
        members = np.rint(numbered[entries, rows] / slopes[entries, rows]).astype(int)
        columns = members.clip(0, self._members - 1) * size + entries
        shape = (slopes.shape[1], self._members * size)
        matrix = csr_array((slopes[entries, rows], (rows, columns)), shape)
        found = trials.reshape(len(trials), -1) @ matrix.T
        if not (np.abs(found - wanted) <= tolerance).all():
            return None
        by_member = np.arange(shape[1]).reshape(self._members, size)
        return matrix[:, np.concatenate(np.split(by_member, self._sizes[:1], 1), axis=None)]


def probed(term: Residuals, amplitudes: Tensor) -> tuple[Probe, csr_array] | None:
    """The term's matrix, if it has one and that is small enough to help."""
    expansion = term.expansion
    if expansion is None or not expansion.drive.is_fixed_and_linear:
        return None
    entries = expansion.jacobian_size // expansion.columns
    if entries > _MOST_ENTRIES or expansion.members * entries**2 > _MOST_NUMBERS:
        return None
    with torch.no_grad():
        probe = Probe(term, expansion, amplitudes)
        matrix = probe.matrix()
    return None if matrix is None else (probe, matrix)


class AffineRows:
    """One term's cost and gradient. `of` makes one, if the term is of this kind."""

    def __init__(self, probe: Probe, matrix: csr_array) -> None:
        # Numba is imported only now, so that commands which train nothing start sooner.
        from torchheng.engine.compiled.quadratic import SumOfSquares

        self._expansion = probe.expansion
        self._names = list(probe.counts)
        self._squares = SumOfSquares(matrix, probe.offset[0], list(probe.counts.values()))

    @classmethod
    def of(cls, term: Residuals, amplitudes: Tensor) -> "AffineRows | None":
        """`amplitudes` (1, steps, controls) is any pulse on the CPU. No parameter is trained."""
        found = probed(term, amplitudes)
        return cls(*found) if found else None

    def value_and_gradient(
        self, candidates: Candidates, weights: Mapping[str, float]
    ) -> tuple[np.ndarray, Tensor]:
        """Σ weight · |rows|², and its gradient in x and y as (restarts, 1, steps, controls, 2)."""
        (primary, magnus), pullback = self._expansion.with_pullback(candidates)
        by_name = [weights.get(name, 1.0) for name in self._names]
        values, in_primary, in_magnus = self._squares(by_name, primary, magnus)
        return values, pullback(in_primary, in_magnus)
