"""What `sum` runs over: the sites of a network, their species, and the bonds between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product

from torchheng.errors import InputError, suggestion
from torchheng.language.syntax import Node

Pair = tuple[int, int]


@dataclass(frozen=True)
class Bonds:
    """How a network's sites differ. By default they are all alike, and every pair is a bond.

    Attributes:
        species: The species of each site, if there are any. Sites count from 1.
        weights: The factor on each pair (i, j) with i < j. A pair without one is no bond.
        absent: The pairs of species that are bonded in the whole network, but that these few of
            its sites cannot show.
        like: For each site that the network adds, the written one whose properties it has.
    """

    species: Mapping[int, str] = field(default_factory=dict)
    weights: Mapping[Pair, float] | None = None
    absent: frozenset[frozenset[str]] = frozenset()
    like: Mapping[int, int] = field(default_factory=dict)

    def weight(self, first: int, second: int) -> float:
        """The factor on a pair's summand."""
        if self.weights is None:
            return 1.0
        return self.weights.get((min(first, second), max(first, second)), 0.0)

    def ordered(self, where: tuple[int, ...]) -> tuple[int, ...]:
        """A member's sites in rising order. Between two species, i and j keep their roles."""
        is_mixed = len({self.species.get(site) for site in where}) > 1
        return where if is_mixed and self.species else tuple(sorted(where))

    def named(self, arguments: Sequence[Node]) -> list[str]:
        """The species that follow the summand, as in sum(Sx[i], H)."""
        known = list(dict.fromkeys(self.species.values()))
        for node in arguments:
            if node.kind != "name" or node.text not in known:
                hint = suggestion(node.text, known)
                reason = f"after its summand, sum takes names from system.network.species, {known}"
                raise InputError(reason + hint)
        return [node.text for node in arguments]

    def sites(self, network: Sequence[int], names: Sequence[str]) -> list[int]:
        """The sites of the named species, or else all."""
        return [site for site in network if not names or self.species[site] in names]

    def pairs(self, network: Sequence[int], names: Sequence[str]) -> list[Pair]:
        """The bonds: all, those within one species, or those from a first species to a second."""
        for kind in sorted(self.absent, key=sorted):
            if not names or kind == set(names):
                reason = f"the network has pairs within {min(kind)}, but system.dims has only one"
                raise InputError(
                    f"{reason} such site to design on; add a second, and number it low"
                )
        if len(set(names)) == 2:
            pairs = list(product(self.sites(network, names[:1]), self.sites(network, names[1:])))
        else:
            pairs = list(combinations(self.sites(network, names), 2))
        return [pair for pair in pairs if self.weight(*pair)]
