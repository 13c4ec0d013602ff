"""Bookkeeping for power series in several variables, truncated at a total degree."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import comb

Triples = tuple[tuple[int, int, int], ...]


@dataclass(frozen=True)
class Monomials:
    """The monomials in `variables` variables up to `degree`, ordered by degree.

    For two variables the order is 1, a, b, a², ab, b². A series is a tensor whose first axis
    follows this order. It may stop early: the missing coefficients are zero.
    """

    variables: int
    degree: int

    def __len__(self) -> int:
        return self.count(self.degree)

    def count(self, degree: int) -> int:
        """The number of monomials up to `degree`."""
        return comb(self.variables + degree, degree)

    @property
    def factors(self) -> tuple[tuple[int, ...], ...]:
        """Each monomial as its sorted variable indices: a²b is (0, 0, 1)."""
        return _factors(self)

    def products(self, left: int, right: int) -> Triples:
        """Every (i, j, k) with monomial i × monomial j = monomial k, for i < left and j < right."""
        return _products(self, left, right)


@cache
def _factors(monomials: Monomials) -> tuple[tuple[int, ...], ...]:
    variables = range(monomials.variables)
    return tuple(
        m for r in range(monomials.degree + 1) for m in combinations_with_replacement(variables, r)
    )


@cache
def _products(monomials: Monomials, left: int, right: int) -> Triples:
    factors = monomials.factors
    index = {m: k for k, m in enumerate(factors)}
    return tuple(
        (i, j, index[tuple(sorted(a + b))])
        for i, a in enumerate(factors[:left])
        for j, b in enumerate(factors[: min(right, monomials.count(monomials.degree - len(a)))])
    )
