"""The back end that carries kets through sparse operators, for any number of levels.

Magnus terms need the whole of U(μ), so for them the kets are all the basis states.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from torchheng.engine.compiled.autograd import as_array, differentiable, on_kets, require_fit
from torchheng.engine.compiled.bundles import Bundles
from torchheng.engine.compiled.lanes import LANES
from torchheng.engine.compiled.lifting import Layout
from torchheng.engine.compiled.linearization import HermitianChanges
from torchheng.engine.compiled.matrix_series import logarithm_gradients, logarithms, magnus_changes
from torchheng.engine.compiled.series import tables_of
from torchheng.engine.compiled.wide_bundles import WideBundles
from torchheng.engine.eager import EagerPropagation
from torchheng.engine.monomials import Monomials
from torchheng.engine.operators import Combinations, as_combinations
from torchheng.engine.propagation import (
    Generators,
    Kind,
    Linearization,
    LinearMap,
    Propagator,
    Pullback,
)

_CONSTANT = Monomials(0, 0)
# The later propagators of a Jacobian are found some columns at a time, in about this many entries.
_LATER_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class _KetChanges:
    """See `propagation.Linearization`. `changes` is (cells, channels, restarts, members, d, k)."""

    value: Propagator
    changes: Tensor

    def primary_jacobian(self, rows: LinearMap) -> Tensor:
        return rows(self.changes).permute(2, 3, 4, 0, 1)

    def magnus_jacobian(self, rows: LinearMap) -> Tensor:
        nothing = rows(self.value.magnus)
        return nothing.new_zeros(*nothing.shape, *self.changes.shape[:2])


class SparsePropagation:
    """See `propagation.Propagation`.

    In a cell, H dt = Σ area · part, with real areas. A part is a monomial times a fixed matrix,
    times 1 or i. Kernels differentiate in the areas, and autograd does the rest.
    """

    def __init__(self, generators: Generators) -> None:
        self._generators = generators
        self._kets = generators.kets
        self._lossy = generators.kind is Kind.GENERAL
        operators = as_combinations(generators.operators)
        self._matrices = operators.matrices
        self._levels = operators.matrices.shape[-1]

        weights = torch.view_as_real(operators.weights.resolve_conj())
        # A trained weight has a gradient even where it is zero.
        used = weights.flatten(0, 2).ne(0).any(0) | weights.requires_grad
        used[0, 0, 0] = True  # kernels need at least one part
        self._parts = tuple(map(tuple, used.nonzero().tolist()))
        self._weights = weights[..., used]
        self._durations = generators.durations[:, None]
        self._is_series = len(generators.monomials) > 1

    @cached_property
    def _columns(self) -> Bundles:
        """The kets alone. The parts of the constant come first."""
        parts = tuple(part for part in self._parts if part[0] == 0)
        kets = self._identity() if self._kets is None else self._kets
        bundle = min(kets.shape[1], LANES)
        return WideBundles(self._matrices, Layout(parts, _CONSTANT, bundle, self._lossy), kets)

    @cached_property
    def _whole(self) -> Bundles:
        """The whole series of the whole propagator."""
        layout = Layout(self._parts, self._generators.monomials, LANES, self._lossy)
        return WideBundles(self._matrices, layout, self._identity())

    def _identity(self) -> Tensor:
        return torch.eye(self._levels, dtype=torch.complex128)

    def _areas(self, signals: Tensor, bundles: Bundles) -> Tensor:
        """(restarts, members, cells, parts)."""
        require_fit(signals.shape, len(self._durations), self._weights.shape[2])
        return (signals * self._durations) @ self._weights[..., : len(bundles.layout.parts)]

    def _on_kets(self, whole: Tensor) -> Tensor:
        return whole if self._kets is None else whole @ self._kets

    def _plain(self, bundles: Bundles, kets: Tensor | None) -> EagerPropagation:
        """The PyTorch back end, with the areas as its signals."""
        parts = bundles.layout.parts
        shape = (1, 1, len(parts), 1 + parts[-1][0], len(self._matrices))
        weights = np.zeros(shape, complex)
        for channel, (monomial, matrix, power) in enumerate(parts):
            weights[0, 0, channel, monomial, matrix] = 1j**power
        operators = Combinations(torch.from_numpy(weights), self._matrices)
        durations = torch.ones_like(self._generators.durations)
        kind = Kind.GENERAL if self._lossy else Kind.UNITARY
        monomials = bundles.layout.monomials
        return EagerPropagation(Generators(kind, monomials, operators, durations, kets))

    # Values

    def propagate(self, signals: Tensor) -> Propagator:
        if self._is_series:
            areas = self._areas(signals, self._whole)
            whole, magnus = differentiable(self._compiled_series, self._plain_series, areas)
            return Propagator(self._on_kets(whole), magnus)
        return self._without_magnus(self._carry(signals, every_cell=False)[:, :, 0])

    def with_pullback(self, signals: np.ndarray) -> tuple[Sequence[np.ndarray], Pullback]:
        bundles = self._whole if self._is_series else self._columns
        areas = as_array(self._areas(torch.from_numpy(signals), bundles))
        if self._is_series:
            outputs, to_areas = on_kets(self._kets, *self._compiled_series(areas, True))
        else:
            (kets,), to_areas = self._compiled_kets(False, areas, True)
            outputs = [kets[:, :, 0], self._without_magnus(torch.from_numpy(kets)).magnus.numpy()]

        def pullback(*gradients: np.ndarray) -> np.ndarray:
            in_areas = torch.from_numpy(to_areas(*gradients[: 1 + self._is_series]))
            weights = self._weights.detach()[..., : in_areas.shape[3]]
            return as_array((in_areas @ weights.mT * self._durations).sum_to_size(signals.shape))

        return outputs, pullback

    def trajectory(self, signals: Tensor) -> Tensor:
        return self._carry(signals, every_cell=True)

    def _without_magnus(self, primary: Tensor) -> Propagator:
        shape = (*primary.shape[:2], 0, self._levels, self._levels)
        return Propagator(primary, primary.new_zeros(shape))

    def _carry(self, signals: Tensor, every_cell: bool) -> Tensor:
        """The kets after every cell or after the last, (restarts, members, times, d, k)."""
        compiled = partial(self._compiled_kets, every_cell)
        plain = partial(self._plain_kets, every_cell)
        return differentiable(compiled, plain, self._areas(signals, self._columns))[0]

    def _compiled_kets(
        self, every_cell: bool, areas: np.ndarray, gradient: bool
    ) -> tuple[list[np.ndarray], Pullback]:
        bundles = self._columns
        states = bundles.evolve(areas, keep=every_cell or gradient)
        wanted = states[:, :, 1:] if every_cell else states[:, :, -1:]
        kets = np.ascontiguousarray(bundles.unbundled(wanted)[:, :, 0, :, : bundles.count])
        shape = kets.shape

        def pullback(in_kets: np.ndarray) -> np.ndarray:
            sources = bundles.bundled(in_kets.reshape(shape)[:, :, None])
            return bundles.gradient(areas, states, sources)

        return [kets.reshape(*areas.shape[:2], *shape[1:])], pullback

    def _plain_kets(self, every_cell: bool, areas: Tensor) -> list[Tensor]:
        propagation = self._plain(self._columns, self._kets)
        if every_cell:
            return [propagation.trajectory(areas)]
        return [propagation.propagate(areas).primary[:, :, None]]

    def _series_work(self) -> int:
        """Multiplications in a product of two series."""
        return 4 * len(tables_of(self._generators.monomials).whole.out) * self._levels**3

    def _factor(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """U(μ) at the end, and the same as U₀ and Ω. Both are (pulses, monomials, d, padded d)."""
        totals = self._whole.unbundled(states[:, :, -1:])[:, 0]
        factored = np.empty_like(totals)
        tables = tables_of(self._generators.monomials)
        logarithms(len(totals), self._series_work(), tables, totals, factored)
        return totals, factored

    def _as_outputs(self, factored: np.ndarray, batch: tuple[int, ...]) -> list[np.ndarray]:
        series = factored.reshape(*batch, *factored.shape[1:])[..., : self._levels]
        return [series[:, :, 0].copy(), 1j * series[:, :, 1:]]  # Ω is −i T·H̄

    def _compiled_series(
        self, areas: np.ndarray, gradient: bool
    ) -> tuple[list[np.ndarray], Pullback]:
        states = self._whole.evolve(areas, keep=gradient)
        totals, factored = self._factor(states)

        def pullback(in_whole: np.ndarray, in_magnus: np.ndarray) -> np.ndarray:
            given = np.zeros((*areas.shape[:2], *totals.shape[1:]), complex)
            given[:, :, 0, :, : self._levels] = in_whole
            given[:, :, 1:, :, : self._levels] = -1j * in_magnus
            given = given.reshape(totals.shape)
            in_totals = np.empty_like(totals)
            tables = tables_of(self._generators.monomials)
            logarithm_gradients(len(totals), self._series_work(), tables, totals, given, in_totals)
            return self._whole.gradient(areas, states, self._whole.bundled(in_totals[:, None]))

        return self._as_outputs(factored, areas.shape[:2]), pullback

    def _plain_series(self, areas: Tensor) -> list[Tensor]:
        value = self._plain(self._whole, None).propagate(areas)
        return [value.primary, value.magnus]

    # Jacobians

    def linearize(self, signals: Tensor, varied: slice) -> Linearization:
        is_whole = self._is_series or (self._kets is None and not self._lossy)
        bundles = self._whole if is_whole else self._columns
        weights = self._weights[:, :, varied, : len(bundles.layout.parts)]
        areas = self._areas(signals, bundles)
        directions = as_array(weights.expand(*areas.shape[:2], -1, -1))
        durations = as_array(self._generators.durations)
        states, kicks = bundles.kicks(as_array(areas), directions, durations)
        if is_whole:
            return self._series_changes(states, kicks, areas.shape[:2])
        return self._ket_changes(as_array(areas), states, kicks)

    def _series_changes(
        self, states: np.ndarray, kicks: np.ndarray, batch: tuple[int, ...]
    ) -> HermitianChanges:
        _, factored = self._factor(states)
        pulses, bundles, cells, channels, size = kicks.shape
        kicks = kicks.reshape(pulses, bundles, cells * channels, size)
        changes = np.empty((pulses, factored.shape[1], cells * channels, self._levels**2))
        tables = tables_of(self._generators.monomials)
        work = self._series_work() * cells * channels
        magnus_changes(pulses, work, tables, factored, states, kicks, changes)

        whole, magnus = map(torch.from_numpy, self._as_outputs(factored, batch))
        value = Propagator(self._on_kets(whole), magnus)
        by_coordinate = torch.from_numpy(changes).unflatten(0, batch).mT
        return HermitianChanges(value, whole, self._kets, by_coordinate, cells)

    def _ket_changes(self, areas: np.ndarray, states: np.ndarray, kicks: np.ndarray) -> _KetChanges:
        """A change at the end of a cell, times the propagator of all later cells."""
        bundles = self._columns
        pulses, vectors, cells, channels, size = kicks.shape
        d, k = self._levels, bundles.count
        columns = bundles.unbundled(kicks.reshape(pulses, vectors, -1, size))[:, :, 0, :, :k]
        # Rows are (channel, ket), so that each cell takes one matrix product.
        kicked = torch.from_numpy(columns).mT.reshape(pulses, cells, channels * k, d)

        layout = replace(bundles.layout, bundle=LANES)
        width = LANES * max(1, _LATER_ENTRIES // (pulses * cells * d * LANES))
        changes = []
        for levels in self._identity().split(width, 1):
            later = WideBundles(self._matrices, layout, levels).later_adjoints(areas)
            changes.append(kicked @ torch.from_numpy(later).conj())
        joined = changes[0] if len(changes) == 1 else torch.cat(changes, -1)
        joined = joined.view(*areas.shape[:2], cells, channels, k, d)

        final = bundles.unbundled(states[:, :, -1:])[:, 0, 0, :, :k]
        value = self._without_magnus(torch.from_numpy(final).unflatten(0, areas.shape[:2]))
        return _KetChanges(value, joined.permute(2, 3, 0, 1, 5, 4))
