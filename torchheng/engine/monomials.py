"""Bookkeeping for power series in several variables, truncated at a total degree."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import comb

Triples = tuple[tuple[int, int, int], ...]
"""A multiplication table: each (i, j, k) says that monomial i × monomial j = monomial k."""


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
        """The table for multiplying two series that have `left` and `right` coefficients."""
        return _products(self, left, right)


# The tables are cached outside the class, so that equal instances share them.
@cache
def _factors(monomials: Monomials) -> tuple[tuple[int, ...], ...]:
    variables = range(monomials.variables)
    factors: list[tuple[int, ...]] = []
    for degree in range(monomials.degree + 1):
        factors.extend(combinations_with_replacement(variables, degree))
    return tuple(factors)


@cache
def _products(monomials: Monomials, left: int, right: int) -> Triples:
    factors = monomials.factors
    position = {monomial: k for k, monomial in enumerate(factors)}
    triples = []
    for i, first in enumerate(factors[:left]):
        # Monomials are ordered by degree, so the partners that survive the truncation come first.
        partners = min(right, monomials.count(monomials.degree - len(first)))
        for j, second in enumerate(factors[:partners]):
            product = tuple(sorted(first + second))
            triples.append((i, j, position[product]))
    return tuple(triples)
