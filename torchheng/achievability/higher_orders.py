"""Whether a term above order 0 lies in the span that its order can reach.

Such a term is a sum of nested commutators of the perturbations in the toggling frame, and each of
those stays in its own subspace.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations

import torch
from torch import Tensor

from torchheng.achievability.primary import largest_basis
from torchheng.algebra.naming import describe
from torchheng.algebra.spaces import combine, commutator, coordinates, invariant_subspace
from torchheng.problem.goal import DIRECTION_TOLERANCE
from torchheng.problem.problem import Problem
from torchheng.system.model import Monomial

# A few random pairs from two subspaces generate the span of all their commutators.
_PAIRS = 24


def higher_order_findings(problem: Problem) -> tuple[list[str], list[str]]:
    """For a problem with one goal: why terms are out of reach, and what could not be told."""
    system, goal = problem.system, problem.goal
    most = largest_basis(system.dimension)
    random = torch.Generator().manual_seed(0)

    def some(basis: Tensor) -> Tensor:
        return combine(
            basis, torch.randn(_PAIRS, len(basis), generator=random, dtype=torch.float64)
        )

    @cache
    def reach(monomial: Monomial) -> Tensor | None:
        """A basis of the span, or None if it is too large to find."""
        seeds = [system.coefficient(monomial).matrices]
        if system.hardware.names.intersection(monomial):
            seeds.append(system.primary.quadratures)
        for first, second in _splits(monomial):
            left, right = reach(first), reach(second)
            if left is None or right is None:
                return None
            seeds.append(commutator(some(left), some(right)))
        basis = invariant_subspace(system.generators, torch.cat(seeds), most)
        return basis if len(basis) <= most else None

    missing: dict[str, str] = {}
    notes = {}
    for term in goal.engineered:
        if len(term.monomial) == 1 or term.scale == 0:
            continue
        wanted = [] if term.vanishes else [(term.monomial, term.operator)]
        if problem.robustness.universal:
            wanted += [((name,), each) for factor in term.factors for name, each in factor.items()]
        notes[term.family] = (
            f"{term.family} lies in the span of its order. Only training tells its size."
        )
        for monomial, operator in wanted:
            basis = reach(monomial)
            if basis is None:
                notes[term.family] = f"The span that {term.family} can reach is too large to find."
                continue
            rest = operator - combine(basis, coordinates(basis, operator))
            lacking, whole = goal.operation.error_rows(torch.stack([rest, operator])).norm(dim=1)
            if lacking > DIRECTION_TOLERANCE * whole:
                part = describe(rest / operator.norm() * system.dimension**0.5, system.dims)
                order = f"order {len(monomial) - 1} in {' * '.join(monomial)}"
                missing.setdefault(term.family, f"No term of {order} has the target's part {part}.")
    return list(missing.values()), [line for name, line in notes.items() if name not in missing]


def _splits(monomial: Monomial) -> Iterator[tuple[Monomial, Monomial]]:
    """Each way to part it in two."""
    places = range(len(monomial))
    for size in range(1, len(monomial) // 2 + 1):
        for chosen in combinations(places, size):
            first = tuple(monomial[place] for place in chosen)
            yield first, tuple(monomial[place] for place in places if place not in chosen)
