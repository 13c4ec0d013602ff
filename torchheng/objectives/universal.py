"""The universal condition: the logarithm of the C-integrals vanishes, whatever operators it multiplies."""

from collections.abc import Mapping
from itertools import product

import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.spaces import combine, coordinates
from torchheng.engine.signature import c_integrals, linearize_logarithm
from torchheng.hardware.chain import Grid
from torchheng.objectives.engineering import Aim, Pull
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.readout import Readout, error_rows, readout_for
from torchheng.objectives.subspace import Coordinates, perturbation_spaces
from torchheng.objectives.terms import Candidates, Named, Residuals
from torchheng.system.problem import Problem


def _by_harm(basis: Tensor, readout: Readout) -> tuple[Tensor, Tensor]:
    """The basis turned so that errors along it add in squares, and the size of each; zero is harmless."""
    rows = error_rows(readout, basis)
    squares, turn = torch.linalg.eigh(rows @ rows.T)
    harm = squares.clamp(min=0).sqrt() * (squares > 1e-12)
    return (
        (basis, harm) if squares.max() - squares.min() < 1e-12 else (combine(basis, turn.T), harm)
    )


def _is_lyndon(word: tuple[int, ...]) -> bool:
    return all(word < word[i:] for i in range(1, len(word)))


class UniversalResiduals(Residuals):
    """The entries of L up to `degree`, one series variable for each family of parameters.

    L is a sum of nested commutators, so its entries on Lyndon words fix it. Words made only of
    operators that leave the initial state alone are left free.
    """

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        durations: Tensor,
        scales: Mapping[str, float],
        degree: int,
        pull: Pull | None,
        device: torch.device,
    ) -> None:
        self.expansion, self.degree = (
            Expansion(problem.system, grid, {}, scales, degree, device),
            degree,
        )
        algebra, spaces = perturbation_spaces(self.expansion, durations)
        self.present = [m for m, basis in enumerate(spaces, 1) if len(basis)]
        readout = readout_for(problem.target.operation)
        bases, harms = zip(*(_by_harm(spaces[m - 1], readout) for m in self.present), strict=True)
        self.coordinates = Coordinates(algebra, bases, device)
        self.terms = [
            self.expansion.terms[m]
            for m, basis in zip(self.present, bases, strict=True)
            for _ in basis
        ]
        """The monomial that each coordinate belongs to."""
        count, self._harm = len(self.terms), torch.cat(harms)
        limits.require(
            count**degree, 2_000_000, "C-integrals for the universal condition", "target.order"
        )
        self.size = (
            2
            * self.expansion.columns
            * max(count**degree, 16 * count ** max(degree - 1, 1), count**2)
        )
        self.words = [
            self._words(r, problem.system.dimension, device) for r in range(1, degree + 1)
        ]
        self.aims = []
        for term in problem.target.effective:
            if term.parameter in scales:
                operator = term.operator * (scales[term.parameter] * grid.durations.sum())
                mine = torch.tensor([t == (term.parameter,) for t in self.terms])
                unit = coordinates(torch.cat(bases), operator) * mine * self._harm
                self.aims.append(
                    Aim.of(unit[self._harm > 0].to(device), term.family, term.scale, pull)
                )

    def _words(self, length: int, dimension: int, device: torch.device) -> tuple[Tensor, Tensor]:
        """The positions in L of the entries that must vanish, and weights that make them about an infidelity."""
        harm, grades = self._harm.tolist(), [len(term) for term in self.terms]
        kept = [
            (index, max(harm[i] for i in word) * (2 / dimension) ** ((length - 1) / 2))
            for index, word in enumerate(product(range(len(harm)), repeat=length))
            if _is_lyndon(word)
            and sum(grades[i] for i in word) <= self.degree
            and any(harm[i] for i in word)
        ]
        indices = torch.tensor([index for index, _ in kept], dtype=torch.long, device=device)
        return indices, torch.tensor(
            [weight for _, weight in kept], dtype=torch.float64, device=device
        )

    def blocks(self) -> list[Tensor]:
        """For each monomial, ones on the order-0 rows that belong to it."""
        owners = [self.terms[i] for i in self.words[0][0].tolist()]
        return [
            torch.tensor([owner == term for owner in owners], dtype=torch.float64)
            for term in dict.fromkeys(owners)
        ]

    def path(self, generator: Tensor) -> tuple[Tensor, Tensor]:
        """A and v on the axes (*batch, restarts, cells), from (monomials, d, d, *batch, cells, 1, restarts)."""
        series = generator.squeeze(-2).transpose(-1, -2).unbind(0)
        perturbations = [
            series[m] if m < len(series) else torch.zeros_like(series[0]) for m in self.present
        ]
        return self.coordinates.rotation_generators(series[0]), self.coordinates.vectors(
            perturbations
        )

    def rows(self, logarithm: tuple[Tensor, ...], linear: bool = False) -> list[Tensor]:
        """Each order's residuals (rows, *batch) from L, or with `linear` their changes from those of L."""
        rows = [
            (level[..., i] * w).movedim(-1, 0)
            for level, (i, w) in zip(logarithm, self.words, strict=True)
        ]
        for aim in self.aims:
            rows[0] = aim.change(rows[0]) if linear else aim.residual(rows[0])
        return rows

    def _named(self, logarithm: tuple[Tensor, ...]) -> Named:
        return {f"order{r}": rows.T for r, rows in enumerate(self.rows(logarithm))}

    def residuals(self, candidates: Candidates) -> Named:
        generator = self.expansion.generator(candidates)
        return self._named(
            c_integrals(
                *self.path(generator), self.degree, 2 * self.expansion.angle(generator)
            ).logarithm()
        )

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        generator = self.expansion.generator(candidates)
        changes, angle = (
            self.path(self.expansion.directions(candidates.nominal)),
            2 * self.expansion.angle(generator),
        )
        value, change = linearize_logarithm(*self.path(generator), changes, self.degree, angle)
        jacobian = torch.cat(self.rows(change, linear=True)).transpose(-1, -2).unsqueeze(-2)
        return self._named(value), self.expansion.pullback(candidates, jacobian)
