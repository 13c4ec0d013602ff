"""The back end for one qubit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchheng.engine.compiled.autograd import as_array, differentiable, on_kets, require_fit
from torchheng.engine.compiled.jit import Kernel
from torchheng.engine.compiled.lanes import LANES
from torchheng.engine.compiled.linearization import PAULIS, HermitianChanges
from torchheng.engine.compiled.quadratic import rows_of
from torchheng.engine.compiled.quaternions import HIGHEST_FUNCTION
from torchheng.engine.compiled.qubit_batch import (
    Batch,
    add_rows,
    read_gradients,
    tasks_of,
    write_matrices,
)
from torchheng.engine.compiled.qubit_ensemble import (
    ensemble_changes,
    ensemble_gradient,
    ensemble_value,
)
from torchheng.engine.compiled.qubit_rows import Qubit, QubitSquares
from torchheng.engine.compiled.qubit_series import series_changes, series_gradient, series_value
from torchheng.engine.compiled.qubit_steps import Products
from torchheng.engine.compiled.series import table_of, tables_of
from torchheng.engine.compiled.sparse import SparsePropagation
from torchheng.engine.eager import EagerPropagation
from torchheng.engine.operators import as_dense
from torchheng.engine.propagation import Generators, Propagator, Pullback

# From a Hermitian matrix's real entries to the quaternion of −i times it: w = 0, x = Tr(XH)/2, ….
_TO_QUATERNION = torch.view_as_real(torch.cat([0 * PAULIS[:1], PAULIS])).flatten(1).T / 2
# Multiplications in one cell of one group, for each pair of coefficients.
_WORK_FOR_A_PAIR = 200


class QubitPropagation:
    """See `propagation.Propagation`."""

    def __init__(self, generators: Generators) -> None:
        self._generators = generators
        operators = as_dense(generators.operators)
        entries = torch.view_as_real(operators.resolve_conj()).flatten(-3)
        self._quaternions = entries @ _TO_QUATERNION
        restarts, members, _, coefficients, _ = self._quaternions.shape
        self._shape = (restarts, members)
        self._operators = as_array(self._quaternions).reshape(restarts * members, -1, 4)
        self._durations = as_array(generators.durations)

        monomials = generators.monomials
        if monomials.degree + 2 > HIGHEST_FUNCTION:
            raise ValueError(f"a qubit's series cannot reach degree {monomials.degree}")
        self._count = len(monomials)
        self._products = Products(
            tables_of(monomials),
            by_generator=table_of(monomials.products(self._count, coefficients)),
            of_generators=table_of(monomials.products(coefficients, coefficients)),
        )
        pairs = len(self._products.tables.whole.out)
        self._work = _WORK_FOR_A_PAIR * pairs * len(self._durations)

    def propagate(self, signals: Tensor) -> Propagator:
        if self._quaternions.requires_grad and torch.is_grad_enabled():
            return self._through_unit_operators(signals)
        return self._propagator(*differentiable(self._compiled, self._plain, signals))

    def with_pullback(self, signals: np.ndarray) -> tuple[Sequence[np.ndarray], Pullback]:
        return on_kets(self._generators.kets, *self._compiled(signals, True))

    def trajectory(self, signals: Tensor) -> Tensor:
        return self._sparse.trajectory(signals)

    def linearize(self, signals: Tensor, varied: slice) -> HermitianChanges:
        batch, shape, _ = self._batch(as_array(signals))
        groups = len(batch.tasks.operators)
        channels = np.arange(signals.shape[3])[varied].copy()
        cells = len(self._durations)
        changes = np.empty((groups * LANES, self._count, 3, cells * len(channels)))
        if self._count == 1:
            factored = np.empty((groups, 1, 4, LANES))
            self._run(ensemble_changes, batch, channels, factored, changes)
        else:
            _, factored = self._value(batch)
            self._run(series_changes, batch, self._products, channels, factored, changes)

        whole, magnus = map(torch.from_numpy, _as_matrices(factored, shape))
        changes = changes[: shape[0] * shape[1]].reshape(*shape, *changes.shape[1:])
        value = self._propagator(whole, magnus)
        kets = self._generators.kets
        return HermitianChanges(value, whole, kets, torch.from_numpy(changes), cells)

    def affine_rows(
        self, matrix: csr_array, offset: np.ndarray, counts: Sequence[int], driven: slice
    ) -> QubitSquares:
        """For rows as in `SumOfSquares`, on the result of `with_pullback` for a single member."""
        size = 4 * self._count
        # Pulse number n has the factored series whose entry n is 1.
        units = np.eye(size).reshape(self._count, LANES, self._count, 4).transpose(0, 2, 3, 1)
        whole, magnus = _as_matrices(units.copy(), (size, 1))
        kets = self._generators.kets
        primary = whole if kets is None else whole @ as_array(kets)
        entries = np.hstack([part.reshape(size, -1).view(float) for part in (primary, magnus)])
        rows = rows_of(csr_array(matrix @ entries.T), offset, counts)

        (operators,) = self._operators
        in_lanes = np.repeat(operators[..., None], LANES, -1)
        varied = np.arange(self._quaternions.shape[2])[driven].copy()
        qubit = Qubit(self._products, self._durations, in_lanes, varied, rows)
        return QubitSquares(qubit, self._work)

    def _run(self, kernel: Kernel, batch: Batch, *arguments: object) -> None:
        tasks = len(batch.tasks.signals)
        kernel(tasks, self._work * len(batch.tasks.operators) / tasks, batch, *arguments)

    @cached_property
    def _sparse(self) -> SparsePropagation:
        return SparsePropagation(self._generators)

    def _propagator(self, whole: Tensor, magnus: Tensor) -> Propagator:
        kets = self._generators.kets
        return Propagator(whole if kets is None else whole @ kets, magnus)

    def _through_unit_operators(self, signals: Tensor) -> Propagator:
        """Kernels differentiate in the signals alone, so trained operators move into those."""
        vectors = self._quaternions[..., 1:]
        coefficients = vectors.shape[3]
        # Each new channel is one Pauli matrix in one coefficient.
        places = torch.eye(coefficients, dtype=PAULIS.dtype)
        units = torch.einsum("nk,pij->npkij", places, PAULIS).flatten(0, 1)
        fixed = QubitPropagation(replace(self._generators, operators=units[None, None]))
        return fixed.propagate(signals @ vectors.flatten(3))

    def _batch(self, signals: np.ndarray) -> tuple[Batch, tuple[int, int], np.ndarray]:
        """With the batch's (restarts, members), and the signal row of each gradient row."""
        restarts, members, cells, channels = signals.shape
        require_fit(signals.shape, len(self._durations), self._quaternions.shape[2])
        tasks, owners = tasks_of((restarts, members), self._shape)
        rows = signals.reshape(-1, cells, channels)
        shape = (max(restarts, self._shape[0]), max(members, self._shape[1]))
        return Batch(tasks, rows, self._durations, self._operators), shape, owners

    def _value(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """U(μ), and the same as U₀ and Ω."""
        groups = len(batch.tasks.operators)
        totals = np.empty((groups, self._count, 4, LANES))
        if self._count == 1:
            self._run(ensemble_value, batch, totals)
            return totals, totals
        factored = np.empty(totals.shape)
        self._run(series_value, batch, self._products, totals, factored)
        return totals, factored

    def _compiled(self, signals: np.ndarray, _: bool) -> tuple[list[np.ndarray], Pullback]:
        batch, shape, owners = self._batch(signals)
        totals, factored = self._value(batch)

        def pullback(in_whole: np.ndarray, in_magnus: np.ndarray) -> np.ndarray:
            given = np.zeros(totals.shape)
            read_gradients(1, 0, in_whole, in_magnus, given)
            rows = np.zeros((len(owners), *signals.shape[2:]))
            if self._count == 1:
                self._run(ensemble_gradient, batch, totals, given, rows)
            else:
                self._run(series_gradient, batch, self._products, totals, given, rows)
            if len(rows) > len(batch.signals):  # several tasks share a signal
                total = np.zeros(batch.signals.shape)
                add_rows(1, 0, rows, owners, total)
                rows = total
            return rows.reshape(signals.shape)

        return _as_matrices(factored, shape), pullback

    def _plain(self, signals: Tensor) -> list[Tensor]:
        value = EagerPropagation(replace(self._generators, kets=None)).propagate(signals)
        return [value.primary, value.magnus]


def _as_matrices(factored: np.ndarray, shape: tuple[int, int]) -> list[np.ndarray]:
    """U₀ and T·H̄ as in `Propagator`, from (groups, monomials, 4, LANES)."""
    whole = np.empty((*shape, 2, 2), complex)
    magnus = np.empty((*shape, factored.shape[1] - 1, 2, 2), complex)
    write_matrices(1, 0, factored, whole, magnus)
    return [whole, magnus]
