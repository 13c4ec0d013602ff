"""The terms of a Hamiltonian as parts, each with one real signal.

An envelope that depends on a parameter is a power series in it, so its term has a part for each
monomial. Any other term is one part.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.objectives.drive import Discretization
from torchheng.system.envelopes import on_grid
from torchheng.system.model import Monomial
from torchheng.system.terms import Term


@dataclass(frozen=True, eq=False)
class Part:
    """A term, or for one with an envelope, its coefficient of the monomial at this index."""

    term: Term
    monomial: int = 0

    def weights(
        self, values: Values, monomials: Sequence[Monomial], device: torch.device
    ) -> Tensor:
        """The series of its operator, (monomials, *batch, matrices)."""
        weights = self.term.operator.taylor_weights(values, monomials, device)
        return weights.roll(self.monomial, 0)  # the operator of a modulated term is constant


def parts_of(terms: Sequence[Term], monomials: Sequence[Monomial]) -> list[Part]:
    """Those of the drift come first."""
    parts = []
    for term in sorted(terms, key=lambda term: term.field is not None):
        names = term.envelope.names if term.envelope else frozenset()
        parts += [Part(term, index) for index, m in enumerate(monomials) if names.issuperset(m)]
    return parts


def envelope_signals(
    model: Discretization, parts: Sequence[Part], values: Values, monomials: Sequence[Monomial]
) -> Tensor:
    """Each part's envelope, (restarts, members, cells, parts), for values (restarts, members)."""
    grid = model.grid
    columns = []
    for part in parts:
        signal = torch.ones(1, 1, len(grid.durations), dtype=torch.float64, device=model.device)
        if envelope := part.term.envelope:
            (samples,) = on_grid(envelope, values, grid, [monomials[part.monomial]], model.device)
            signal = signal * samples
        columns.append(signal)
    return torch.stack(torch.broadcast_tensors(*columns), -1)
