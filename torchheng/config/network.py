"""`system.network` to the sites and bonds of the whole network, or of a few that stand for it."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np

from torchheng import limits
from torchheng.config.geometry import read_weights
from torchheng.config.system_schema import SystemSection
from torchheng.errors import InputError
from torchheng.language.network import Bonds, Pair

_KEY = "system.network"
# The one species of a network that names none.
_UNNAMED = ""
# Relative strengths are compared to this many decimals, so that rounding breaks no tie.
_DECIMALS = 12


@dataclass(frozen=True, eq=False)
class Network:
    """The whole network. Its first sites are those written in `dims`, and further ones follow.

    Attributes:
        written: The network's sites among `dims`, counted from 1.
        species: The species of every site of the network, in order.
        weights: The weight of each pair, (sites, sites), if a geometry is given.
    """

    written: list[int]
    species: list[str]
    weights: np.ndarray | None

    @classmethod
    def of(cls, section: SystemSection) -> "Network":
        """The network of `system`."""
        written = _written_sites(section)
        weights = read_weights(section.network)
        listed = sum(len(sites) for sites in section.network.species.values())
        size = section.network.size
        count = (listed or size or len(written)) if weights is None else len(weights)
        if listed and weights is None:  # then the list must name every site that is asked for
            count = max(listed, size or 0, len(written))
        if min(count, size or count) < len(written):
            reason = f"the network cannot be smaller than its {len(written)} design sites"
            raise InputError(reason, f"{_KEY}.size" if size else _KEY)
        if size and size > count:
            raise InputError(f"the network has only {count} sites; got {size}", f"{_KEY}.size")
        return cls(written, _species(section, written, count), weights)

    @property
    def _all_weights(self) -> np.ndarray:
        return 1 - np.eye(len(self.species)) if self.weights is None else self.weights

    def cluster(self, size: int) -> list[int]:
        """The indices of `size` sites that are coupled most strongly, connected wherever possible.

        The first ones have the species of the written sites, in their order.
        """
        if size == len(self.species):
            return list(range(size))
        strengths = (self._all_weights / np.abs(self._all_weights).max()) ** 2

        def merit(sites: list[int]) -> tuple[int, float]:
            within = strengths[np.ix_(sites, sites)]
            joined = int(np.tril(within).any(1).sum())  # sites with a bond to an earlier one
            return joined, round(within.sum(), _DECIMALS)

        # Every species has a written site, so any site can be the seed.
        grown = (self._grown(seed, size, strengths) for seed in range(len(self.species)))
        rest = sorted(max(grown, key=merit))
        first = []
        for name in self.species[: len(self.written)]:
            first.append(next(index for index in rest if self.species[index] == name))
            rest.remove(first[-1])
        return first + rest

    def _grown(self, seed: int, size: int, strengths: np.ndarray) -> list[int]:
        """From one site, add the one that is coupled most strongly to those so far, and so on."""
        species = np.array(self.species)
        needed = Counter(self.species[: len(self.written)])
        totals = Counter(self.species)
        sites = [seed]
        while len(sites) < size:
            taken = Counter(self.species[index] for index in sites)
            lacking = needed - taken
            is_free = np.ones(len(species), bool)
            is_free[sites] = False
            if lacking.total() == size - len(sites):
                is_free &= np.isin(species, list(lacking))
            pull = np.where(is_free, strengths[sites].sum(0), -1)
            strongest = np.flatnonzero(pull >= pull.max() - abs(pull.max()) * 10**-_DECIMALS)
            # Among equals, the species that is furthest short of its share comes first.
            shares = {name: (taken[name] + 0.5) / totals[name] for name in totals}
            sites.append(int(min(strongest, key=lambda index: shares[self.species[index]])))
        return sites

    def strongest_bonds(self) -> dict[frozenset[str], float]:
        """For each pair of species that has a bond, the weight that is largest in size."""
        species = np.array(self.species)
        strongest = {}
        for first in dict.fromkeys(self.species):
            for second in dict.fromkeys(self.species):
                block = self._all_weights[np.ix_(species == first, species == second)].flatten()
                if block.any():
                    strongest[frozenset((first, second))] = float(block[np.abs(block).argmax()])
        return strongest


def scored_sites(section: SystemSection) -> int | None:
    """How many sites the network has at scoring. None if it is just those that are written."""
    if section.network.size:
        return section.network.size
    network = Network.of(section)
    return len(network.species) if len(network.species) > len(network.written) else None


def read_sites(
    section: SystemSection, size: int | None, scoring: bool
) -> tuple[tuple[int, ...], list[int], Bonds]:
    """The levels of each site, the network's sites counted from 1, and their bonds.

    `size` is the number of the network's sites to take, by default that of the written ones.
    """
    network = Network.of(section)
    written = network.written
    if size and network.weights is None and not section.network.species:
        network = Network(written, [_UNNAMED] * size, None)  # such a network has any size
    indices = network.cluster(min(size or len(written), len(network.species)))
    added = range(len(section.dims) + 1, len(section.dims) + 1 + len(indices) - len(written))
    sites = [*written, *added]
    species = {site: network.species[index] for site, index in zip(sites, indices, strict=True)}

    # Each added site is like the last written one of its species.
    last = {species[site]: site for site in written}
    like = {site: last[species[site]] for site in added}
    dims = (*section.dims, *(section.dims[model - 1] for model in like.values()))
    if size:
        what = "levels (a smaller size scores the most strongly coupled part of a network)"
        limits.require(prod(dims), limits.SCORING_DIMENSION, what, f"{_KEY}.size")
    limits.require(prod(dims), limits.SCORING_DIMENSION, "levels", "system.dims")

    weights = {}
    for (first, row), (second, column) in combinations(zip(sites, indices, strict=True), 2):
        weights[first, second] = (
            1.0 if network.weights is None else float(network.weights[row, column])
        )
    absent = frozenset() if scoring else _show_every_bond(network, species, weights)
    named = species if section.network.species else {}
    bonds = Bonds(named, None if network.weights is None else weights, absent, like)
    return dims, sites, bonds


def _show_every_bond(
    network: Network, species: dict[int, str], weights: dict[Pair, float]
) -> frozenset[frozenset[str]]:
    """Add a weight for each kind of bond that a cluster lacks, and give those it has no room for.

    A kind that training never saw would not be cancelled.
    """
    absent = set()
    for kind, strongest in network.strongest_bonds().items():
        pairs = [pair for pair in weights if {species[site] for site in pair} == kind]
        if not pairs and kind != {_UNNAMED}:
            absent.add(kind)
        elif pairs and not any(weights[pair] for pair in pairs):
            weights[pairs[0]] = strongest
    return frozenset(absent)


def _written_sites(section: SystemSection) -> list[int]:
    count = len(section.dims)
    sites = sorted(section.network.sites or range(1, count + 1))
    if sites[-1] > count or len(set(sites)) < len(sites):
        raise InputError(f"expected different sites from 1 to {count}", f"{_KEY}.sites")
    return sites


def _species(section: SystemSection, written: list[int], count: int) -> list[str]:
    """The species of each of the network's `count` sites."""
    key = f"{_KEY}.species"
    groups = section.network.species
    if not groups:
        return [_UNNAMED] * count
    first_added = len(section.dims) + 1
    sites = [*written, *range(first_added, first_added + count - len(written))]
    listed = sorted(site for group in groups.values() for site in group)
    if listed != sites:
        raise InputError(_mislisted(listed, sites), key)
    for name, group in groups.items():
        if not name.isidentifier() or name in ("i", "j"):
            reason = f"{name!r} cannot be a name: begin with a letter, as in C13, and avoid i and j"
            raise InputError(reason, key)
        levels = {section.dims[site - 1] for site in group if site in written}
        if not levels:
            reason = f"the design needs a site of each species, so one of {written} must be here"
            raise InputError(reason, f"{key}.{name}")
        if len(levels) > 1:
            reason = f"the sites of one species need the same levels; got {sorted(levels)}"
            raise InputError(reason, f"{key}.{name}")
    names = {site: name for name, group in groups.items() for site in group}
    return [names[site] for site in sites]


def _mislisted(listed: list[int], sites: list[int]) -> str:
    """What is wrong with the sites that the species list between them."""
    faults = {
        "no species has": set(sites) - set(listed),
        "the network lacks": set(listed) - set(sites),
        "these repeat:": {site for site, count in Counter(listed).items() if count > 1},
    }
    found = [f"{fault} {sorted(which)}" for fault, which in faults.items() if which]
    return f"expected each of the sites {sites} once, but {', and '.join(found)}"
