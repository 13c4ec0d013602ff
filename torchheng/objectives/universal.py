"""The universal condition: the C-integrals' logarithm vanishes, whatever the operators are."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.spaces import combine, coordinates
from torchheng.engine.signature import Segment, c_integrals, linearize_logarithm
from torchheng.objectives.drive import Discretization
from torchheng.objectives.engineering import ScaleWeights, WantedRows
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates, Named, Residuals
from torchheng.objectives.subspace import Coordinates, in_cells, perturbation_spaces
from torchheng.problem.goal import Goal
from torchheng.problem.operation import Operation

if TYPE_CHECKING:
    from torchheng.engine.compiled.signature import CompiledSignature

# More entries than this in the highest C-integral would take minutes for one iteration.
_MOST_INTEGRALS = 2_000_000
# A basis element has norm 1, so an infidelity below this along it is rounding.
_ROUNDING = 1e-12
# About this many Gauss nodes are kept for each cell while its integrals are built.
_NODES = 16
# In a larger subspace, PyTorch's products of matrices are quicker than the kernels.
_COMPILED_BLOCK = 16


def _principal_axes(basis: Tensor, operation: Operation) -> tuple[Tensor, Tensor]:
    """The basis turned so that errors along it add in squares, and the error that each causes."""
    rows = operation.error_rows(basis)
    squares, turn = torch.linalg.eigh(rows @ rows.T)
    errors = squares.clamp(min=0).sqrt() * (squares > _ROUNDING)
    if squares.max() - squares.min() < _ROUNDING:  # all directions count alike, as for a gate
        return basis, errors
    return combine(basis, turn.T), errors


def _is_lyndon(word: tuple[int, ...]) -> bool:
    """Whether a word comes before each of its endings in a dictionary."""
    return all(word < word[start:] for start in range(1, len(word)))


def has_terms(model: Discretization, sizes: Mapping[str, float], degree: int) -> bool:
    """Whether the Hamiltonian depends on these parameters at all, up to this degree."""
    _, subspaces = perturbation_spaces(Expansion(model, {}, sizes, degree))
    return any(len(subspace) for subspace in subspaces)


class UniversalResiduals(Residuals):
    """`order0`, `order1`, …: the entries of L up to `degree`.

    L is a sum of nested commutators, so its entries on Lyndon words fix it. Words made only of
    operators that cause no error, such as those that leave the initial state alone, are left free.
    """

    def __init__(
        self,
        model: Discretization,
        goal: Goal,
        sizes: Mapping[str, float],
        degree: int,
        weights: ScaleWeights,
    ) -> None:
        self.expansion = Expansion(model, {}, sizes, degree)
        self.degree = degree
        self._compiled: CompiledSignature | None = None
        algebra, subspaces = perturbation_spaces(self.expansion)
        self.present = []
        """The coefficients of the Hamiltonian's series that are not zero."""
        self.owners = []
        """The monomial that each coordinate belongs to."""
        bases, errors = [], []
        for index, subspace in enumerate(subspaces, 1):
            if len(subspace):
                basis, error = _principal_axes(subspace, goal.operation)
                bases.append(basis)
                errors.append(error)
                self.present.append(index)
                self.owners += [self.expansion.names[index]] * len(basis)
        self.coordinates = Coordinates(algebra, bases, model.device)
        self._errors = torch.cat(errors)

        n = len(self.owners)
        what = "C-integrals for the universal condition"
        limits.require(n**degree, _MOST_INTEGRALS, what, "target.order")
        per_cell = max(n**degree, _NODES * n ** max(degree - 1, 1), n**2)
        self.size = 2 * self.expansion.columns * per_cell
        self.words = [self._words(length) for length in range(1, degree + 1)]

        self.wanted: list[tuple[int, WantedRows]] = []
        """Each with the order that it belongs to."""
        commutators = {term.family: term for term in goal.engineered if term.factors}
        plain = [term for term in goal.engineered if len(term.monomial) == 1]
        for term in (*plain, *commutators.values()):
            factors = term.factors or ({term.monomial[0]: term.operator},)
            entries = self._wanted_entries(factors, torch.cat(bases), sizes)
            positions, word_weights = self.words[len(factors) - 1]
            rows = entries.to(model.device)[positions] * word_weights
            if entries.any():  # or else another member of the family speaks for this one
                self.wanted.append((len(factors) - 1, WantedRows.of(term, rows, weights)))

    def _wanted_entries(
        self, factors: Sequence[Mapping[str, Tensor]], basis: Tensor, sizes: Mapping[str, float]
    ) -> Tensor:
        """The entries of L, flattened, that make T·H̄ = Tʳ i[A, i[B, …]] for these r factors.

        As T·H̄ = (−i)ʳ⁻¹ Σ L h⋯h, each i[A, ·] turns the tensor t into t ⊗ a − a ⊗ t.
        """
        duration = self.expansion.model.grid.duration
        vectors = []
        for factor in factors:
            vector = torch.zeros(len(basis), dtype=torch.float64)
            for member in factor.keys() & sizes.keys():
                is_own = torch.tensor([owner == (member,) for owner in self.owners])
                vector += coordinates(basis, factor[member]) * is_own * sizes[member] * duration
            vectors.append(vector)
        *outer, entries = vectors
        for vector in reversed(outer):
            entries = torch.kron(entries, vector) - torch.kron(vector, entries)
        return entries

    def _words(self, length: int) -> tuple[Tensor, Tensor]:
        """The positions in L that must vanish, and weights that make each about an infidelity."""
        model = self.expansion.model
        errors = self._errors.tolist()
        # A commutator with an operator of norm 1 scales another by about √(2/d).
        commutators = (2 / model.system.dimension) ** ((length - 1) / 2)
        positions, weights = [], []
        for position, word in enumerate(product(range(len(errors)), repeat=length)):
            degree = sum(len(self.owners[letter]) for letter in word)
            error = max(errors[letter] for letter in word)
            if error and degree <= self.degree and _is_lyndon(word):
                positions.append(position)
                weights.append(error * commutators)
        return (
            torch.tensor(positions, dtype=torch.long, device=model.device),
            torch.tensor(weights, dtype=torch.float64, device=model.device),
        )

    def blocks(self) -> list[Tensor]:
        """For each monomial, ones on the order-0 rows that belong to it."""
        positions, _ = self.words[0]
        owners = [self.owners[position] for position in positions.tolist()]
        return [
            torch.tensor([owner == monomial for owner in owners], dtype=torch.float64)
            for monomial in dict.fromkeys(self.owners)
        ]

    def _channels(self, candidates: Candidates) -> tuple[Tensor, Tensor]:
        """A (restarts, channels, n, n) and v (restarts, channels, n), per unit of signal × time."""
        series = self.expansion.operators(candidates)[:, 0].unbind(2)
        perturbations = [series[index] for index in self.present]
        generators = self.coordinates.rotation_generators(series[0])
        return generators, self.coordinates.vectors(perturbations)

    def _areas(self, candidates: Candidates) -> Tensor:
        return self.expansion.signals(candidates)[:, 0] * self.expansion.durations[:, None]

    def _frame_angle(self, candidates: Candidates) -> float:
        # The toggling frame turns at differences of energies, up to twice the largest.
        return 2 * self.expansion.angle(candidates)

    def integrals(self, candidates: Candidates, cells: slice = slice(None)) -> Segment:
        """The C-integrals of each candidate, over all its cells or over some."""
        areas = self._areas(candidates)[:, cells]
        generators, vectors = (in_cells(areas, part) for part in self._channels(candidates))
        return c_integrals(generators, vectors, self.degree, self._frame_angle(candidates))

    def rows(self, logarithm: tuple[Tensor, ...], linear: bool = False) -> list[Tensor]:
        """Each order's residuals (..., rows) from L. With `linear`, their changes from L's."""
        rows = []
        for level, (positions, weights) in zip(logarithm, self.words, strict=True):
            rows.append(level[..., positions] * weights)
        for order, wanted in self.wanted:
            rows[order] = wanted.change(rows[order]) if linear else wanted.residual(rows[order])
        return rows

    def _named(self, logarithm: tuple[Tensor, ...]) -> Named:
        return {f"order{order}": rows for order, rows in enumerate(self.rows(logarithm))}

    def residuals(self, candidates: Candidates) -> Named:
        kernels = self._kernels(candidates)
        if kernels is None:
            return self._named(self.integrals(candidates).logarithm())
        signals = self.expansion.signals(candidates)[:, 0]
        return self._named(kernels.logarithm(signals, self._frame_angle(candidates)))

    def _kernels(self, candidates: Candidates) -> "CompiledSignature | None":
        """They need the CPU, and operators that no trained parameter moves."""
        blocks = [len(basis) for basis in self.coordinates.bases]
        if candidates.nominal or not candidates.amplitudes.is_cpu or max(blocks) > _COMPILED_BLOCK:
            return None
        if self._compiled is None:
            # Numba is imported only now, so that commands which train nothing start sooner.
            from torchheng.engine.compiled.signature import CompiledSignature

            generators, vectors = self._channels(candidates)
            durations, driven = self.expansion.durations, self.expansion.driven
            self._compiled = CompiledSignature(
                generators[0], vectors[0], blocks, durations, self.degree, driven
            )
        return self._compiled

    def _changes(self, candidates: Candidates) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
        """L, and its change with each driven signal; see `linearize_logarithm`."""
        expansion = self.expansion
        if kernels := self._kernels(candidates):
            signals = expansion.signals(candidates)[:, 0]
            return kernels.linearize(signals, self._frame_angle(candidates))
        areas = self._areas(candidates)
        generators, vectors = self._channels(candidates)
        # How A and v move with each driven signal: (channels, restarts, cells, ...).
        driven_generators = generators[:, expansion.driven, None].transpose(0, 1)
        driven_vectors = vectors[:, expansion.driven, None].transpose(0, 1)
        changes = (
            driven_generators * expansion.durations[:, None, None],
            driven_vectors * expansion.durations[:, None],
        )
        return linearize_logarithm(
            in_cells(areas, generators),
            in_cells(areas, vectors),
            changes,
            self.degree,
            self._frame_angle(candidates),
        )

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        value, change = self._changes(candidates)
        rows = torch.cat(self.rows(change, linear=True), -1)  # (channels, restarts, cells, rows)
        jacobian = rows.permute(1, 3, 2, 0).unsqueeze(1)
        return self._named(value), self.expansion.pullback(candidates, jacobian)[:, 0]
