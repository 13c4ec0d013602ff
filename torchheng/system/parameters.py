"""Named parameters, their design ranges and their probability laws.

All values are in SI units, with frequencies in rad/s.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtri, roots_legendre

Rule = tuple[np.ndarray, np.ndarray]
"""A quadrature rule: nodes, and weights that sum to one, each (count,)."""

# The half-normal law is cut off this many standard deviations past its rule's last node. The
# density has fallen by more than e⁻⁵⁰ there.
_TAIL_MARGIN = 10
# Its fine grid has several points for each node, to integrate products of polynomials of that
# degree, and some more for the Gaussian itself.
_POINTS_PER_NODE = 4
_SPARE_POINTS = 100
# A Gauss rule with this many nodes is exact for a mean square.
_SPREAD_NODES = 3
# A longer Gauss rule for a bell wastes its nodes in the tails. Nodes spread over this many standard
# deviations then take its place, beyond which lies 1e-12 of the weight.
MOST_GAUSS_NODES = 60
BELL_WIDTH = 7
# A law is taken to end at these quantiles: a normal one, at 3.7 standard deviations.
_TAILS = np.array([1e-4, 1 - 1e-4])


class Law(Protocol):
    """A probability law on one parameter."""

    def quadrature(self, count: int) -> Rule:
        """Nodes and weights that give expectation values; `count` of them, if there is a choice."""

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        """The inverse of the distribution function, element by element."""


@dataclass(frozen=True)
class Uniform:
    """The flat law from `low` to `high`."""

    low: float
    high: float

    def quadrature(self, count: int) -> Rule:
        nodes, weights = roots_legendre(count)
        return self.quantile((nodes + 1) / 2), weights / 2

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * probability


@dataclass(frozen=True)
class Sine:
    """The density sin β from `low` to `high`, within 0 to π: the polar angle of a powder."""

    low: float
    high: float

    def quadrature(self, count: int) -> Rule:
        nodes, weights = Uniform(self.low, self.high).quadrature(count)
        weights = weights * np.sin(nodes)
        return nodes, weights / weights.sum()

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return np.arccos(Uniform(np.cos(self.low), np.cos(self.high)).quantile(probability))


@dataclass(frozen=True)
class Normal:
    """mean + std · standard normal."""

    mean: float
    std: float

    def quadrature(self, count: int) -> Rule:
        if count > MOST_GAUSS_NODES:
            nodes = np.linspace(-BELL_WIDTH, BELL_WIDTH, count)
            weights = np.exp(-(nodes**2) / 2)
        else:
            nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return self.mean + self.std * nodes, weights / weights.sum()

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return self.mean + self.std * ndtri(probability)


@dataclass(frozen=True)
class HalfNormal:
    """origin + std · |standard normal|."""

    origin: float
    std: float

    def quadrature(self, count: int) -> Rule:
        if count > MOST_GAUSS_NODES:
            nodes, weights = Uniform(0, BELL_WIDTH).quadrature(count)
            weights = weights * np.exp(-(nodes**2) / 2)
            return self.origin + self.std * nodes, weights / weights.sum()
        # This law has no classical Gauss rule, so one is built from a fine discretisation of it.
        cutoff = _TAIL_MARGIN + 2 * count**0.5
        fine_count = _POINTS_PER_NODE * count + _SPARE_POINTS
        points, widths = Uniform(0, cutoff).quadrature(fine_count)
        root_masses = np.sqrt(widths) * np.exp(-(points**2) / 4)
        nodes, weights = _gauss_rule(points, root_masses, count)
        return self.origin + self.std * nodes, weights

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return self.origin + self.std * ndtri((1 + probability) / 2)


def _gauss_rule(points: np.ndarray, root_masses: np.ndarray, count: int) -> Rule:
    """The Gauss rule of a discrete law whose masses are proportional to `root_masses`².

    The Lanczos process gives the tridiagonal matrix of x among the law's orthogonal polynomials.
    Its eigenvalues are the nodes, and its eigenvectors' first entries, squared, the weights.
    """
    basis = [root_masses / np.linalg.norm(root_masses)]
    diagonal = []
    off_diagonal = []
    for _ in range(count):
        vector = points * basis[-1]
        diagonal.append(vector @ basis[-1])
        known = np.array(basis)
        for _ in range(2):  # the second pass removes what rounding left of the first
            vector = vector - (known @ vector) @ known
        length = np.linalg.norm(vector)
        off_diagonal.append(length)
        basis.append(vector / length)
    nodes, eigenvectors = eigh_tridiagonal(np.array(diagonal), np.array(off_diagonal[:-1]))
    return nodes, eigenvectors[0] ** 2


@dataclass(frozen=True)
class WeightedList:
    """Listed values, in rising order, with weights that sum to one."""

    values: tuple[float, ...]
    weights: tuple[float, ...]

    def quadrature(self, count: int) -> Rule:
        # The list is its own exact rule, whatever count is asked for.
        return np.array(self.values), np.array(self.weights)

    def places(self, probability: np.ndarray) -> np.ndarray:
        """Where in the list each quantile stands."""
        return np.searchsorted(np.cumsum(self.weights)[:-1], probability)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return np.array(self.values)[self.places(probability)]


@dataclass(frozen=True)
class Scaled:
    """Another law, with its deviations from `origin` made `factor` times as large."""

    law: Law
    origin: float
    factor: float

    def quadrature(self, count: int) -> Rule:
        nodes, weights = self.law.quadrature(count)
        return self.origin + self.factor * (nodes - self.origin), weights

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return self.origin + self.factor * (self.law.quantile(probability) - self.origin)


@dataclass(frozen=True)
class Parameter:
    """One real parameter of the model.

    Attributes:
        name: Its name, such as `delta` or `d[1,2]`.
        nominal: Its value in the primary Hamiltonian.
        family: In a network, each site or pair has a parameter of its own, and these share a
            family. Any other parameter is a family of one.
        range: Its side of the design box, as values rather than deviations.
        law: Its distribution at scoring.
        trainable: Bounds on the nominal value, if training may move it.
        unit: The unit of all these values, for display.
        sites: For a member of a family, its site or pair, counted from 1.
    """

    name: str
    nominal: float
    family: str
    range: tuple[float, float] | None = None
    law: Law | None = None
    trainable: tuple[float, float] | None = None
    unit: str = ""
    sites: tuple[int, ...] = ()

    @property
    def reach(self) -> float:
        """The distance from the nominal value to the far edge of the range; 0 without a range."""
        if not self.range:
            return 0.0
        return max(abs(edge - self.nominal) for edge in self.range)

    @property
    def edges(self) -> list[float]:
        """The ends of its range, of its trainable bounds and of its law."""
        edges = [*(self.range or ()), *(self.trainable or ())]
        return edges + (self.law.quantile(_TAILS).tolist() if self.law else [])

    @property
    def spread(self) -> float:
        """The root-mean-square distance from the nominal value under the law; 0 without a law."""
        if self.law is None:
            return 0.0
        nodes, weights = self.law.quadrature(_SPREAD_NODES)
        mean_square = weights @ (nodes - self.nominal) ** 2
        return float(np.sqrt(mean_square))
