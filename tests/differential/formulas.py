"""Formulas that are built twice at once: as a config's text, and as a NumPy function.

Nothing here reads text, so a fault in the package's expressions cannot hide in the reference.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations

import numpy as np

SECONDS = {"Hz": 1.0, "kHz": 1e-3, "MHz": 1e-6, "GHz": 1e-9}
"""The period of one of each unit."""


@dataclass(frozen=True)
class Point:
    """Where a formula is evaluated. Each parameter's values are (members, 1, 1).

    `weights` are a geometry's, by pair of sites. Any other site or pair has the weight 1.
    """

    dims: tuple
    values: dict
    time: float = 0.0
    sites: dict = field(default_factory=dict)
    weights: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Formula:
    text: str
    at: Callable
    is_operator: bool = False

    def __add__(self, other):
        text = f"({self.text} + {other.text})"
        return Formula(text, lambda point: self.at(point) + other.at(point), self.is_operator)

    def __sub__(self, other):
        text = f"({self.text} - {other.text})"
        return Formula(text, lambda point: self.at(point) - other.at(point), self.is_operator)

    def __mul__(self, other):
        times = np.matmul if self.is_operator and other.is_operator else np.multiply
        return Formula(
            f"{self.text} * {other.text}",
            lambda point: times(self.at(point), other.at(point)),
            self.is_operator or other.is_operator,
        )

    def __truediv__(self, other):
        text = f"({self.text} / ({other.text}))"
        return Formula(text, lambda point: self.at(point) / other.at(point), self.is_operator)

    def __pow__(self, power):
        return Formula(f"({self.text})^{power}", lambda point: self.at(point) ** power)


def number(value):
    return Formula(f"({float(value)!r})", lambda point: float(value))


def hertz(value, unit):
    """The value in rad/s of a frequency."""
    return 2 * np.pi * value / SECONDS[unit]


def frequency(value, unit):
    return Formula(f"({float(value)!r} {unit})", lambda point: hertz(value, unit))


def function(name, argument):
    return Formula(f"{name}({argument.text})", lambda point: getattr(np, name)(argument.at(point)))


TIME = Formula("t", lambda point: point.time)
IMAGINARY = Formula("1i", lambda point: 1j)
SITE_NUMBER = Formula("site(i)", lambda point: point.sites["i"])


def member_name(family, sites):
    return f"{family}[{','.join(map(str, sites))}]" if sites else family


def parameter(family, indices=""):
    """A plain parameter, or with the indices "i" or "ij", a member of a family."""

    def at(point):
        return point.values[member_name(family, [point.sites[index] for index in indices])]

    return Formula(member_name(family, indices), at)


def site_matrix(name, levels):
    """By the manual: level 0 has Z = +1 and the largest Sz, and X, Y, Z act on two levels."""
    a = np.diag(np.sqrt(np.arange(1.0, levels)), 1)
    spin = (levels - 1) / 2
    m = spin - np.arange(levels)
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    matrices = {"a": a, "adag": a.T, "n": a.T @ a, "Sz": np.diag(m)}
    matrices |= {"Sx": (raising + raising.T) / 2, "Sy": (raising - raising.T) / 2j}
    paulis = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
    return np.pad(paulis[name], (0, levels - 2)) if name in paulis else matrices[name]


def on_site(name, site, dims):
    factors = [np.eye(levels, dtype=complex) for levels in dims]
    factors[site - 1] = site_matrix(name, dims[site - 1])
    return reduce(np.kron, factors).astype(complex)


def operator(name, site):
    """On a site that is counted from 1, or on the site "i" or "j" of a sum."""
    text = f"{name}[{site}]" if isinstance(site, str) else f"{name}{site}"
    return Formula(text, lambda point: on_site(name, point.sites.get(site, site), point.dims), True)


def site_tuples(indices, count):
    """Every site for "i", every pair for "ij", and just the empty tuple for no index."""
    return list(combinations(range(1, count + 1), len(indices)))


def summed(indices, summand, species=None):
    """Over all sites or pairs, or over those of a species, which is a name and its sites."""
    name, members = species or ("", None)

    def at(point):
        total = 0
        for sites in site_tuples(indices, len(point.dims)):
            if members is None or set(sites) <= set(members):
                here = replace(point, sites=dict(zip(indices, sites, strict=True)))
                total = total + point.weights.get(sites, 1) * summand.at(here)
        return total

    return Formula(f"sum({summand.text}{name and ', '}{name})", at, True)


def rotation(generator):
    """exp(−i · generator)."""

    def at(point):
        energies, vectors = np.linalg.eigh(generator.at(point))
        return (vectors * np.exp(-1j * energies)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)

    return Formula(f"exp(-1i * {generator.text})", at, True)


def entries(array):
    """A fixed vector or matrix. Its text is a list, and a vector's value is a column."""

    def written(part):
        if np.ndim(part):
            return [written(each) for each in part]
        return f"({float(part.real)!r}) + ({float(part.imag)!r}) * 1i"

    return Formula(written(array), lambda point: array.reshape(len(array), -1), True)
