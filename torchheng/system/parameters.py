"""Named parameters, their design ranges and their probability laws."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtri

Rule = tuple[np.ndarray, np.ndarray]


class Law(Protocol):
    """A probability law on one parameter."""

    def quadrature(self, count: int) -> Rule:
        """Nodes and weights that give expectation values."""

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        """The inverse of the distribution function."""


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def quadrature(self, count: int) -> Rule:
        nodes, weights = np.polynomial.legendre.leggauss(count)
        return self.quantile((nodes + 1) / 2), weights / 2

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * probability


@dataclass(frozen=True)
class Normal:
    mean: float
    std: float

    def quadrature(self, count: int) -> Rule:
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
        # The Gauss rule of this law, by the Lanczos process on a fine discretisation of it.
        points, weights = Uniform(0, 10 + 2 * count**0.5).quadrature(4 * count + 100)
        start = np.sqrt(weights) * np.exp(-(points**2) / 4)
        basis, diagonal, off = [start / np.linalg.norm(start)], [], []
        for _ in range(count):
            vector = points * basis[-1]
            diagonal.append(vector @ basis[-1])
            for _ in range(2):
                vector = vector - (np.array(basis) @ vector) @ np.array(basis)
            off.append(np.linalg.norm(vector))
            basis.append(vector / off[-1])
        nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(off[:-1]))
        return self.origin + self.std * nodes, vectors[0] ** 2

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return self.origin + self.std * ndtri((1 + probability) / 2)


@dataclass(frozen=True)
class WeightedList:
    """Listed values, in rising order, with weights that sum to one."""

    values: tuple[float, ...]
    weights: tuple[float, ...]

    def quadrature(self, count: int) -> Rule:
        return np.array(self.values), np.array(self.weights)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return np.array(self.values)[np.searchsorted(np.cumsum(self.weights)[:-1], probability)]


@dataclass(frozen=True)
class Parameter:
    """One real parameter of the model.

    `range` is its side of the design box and `law` its distribution at scoring. `trainable` bounds
    the nominal value, if training may move it. In a network, each site or pair has a parameter of
    its own, and these share a `family`; any other parameter is a family of one.
    """

    name: str
    nominal: float
    family: str
    range: tuple[float, float] | None = None
    law: Law | None = None
    trainable: tuple[float, float] | None = None
    unit: str = ""

    @property
    def reach(self) -> float:
        """The distance from the nominal value to the far edge of the range."""
        return max(abs(edge - self.nominal) for edge in self.range) if self.range else 0.0

    @property
    def spread(self) -> float:
        """The root-mean-square distance from the nominal value under the law."""
        if self.law is None:
            return 0.0
        nodes, weights = self.law.quadrature(3)
        return float(np.sqrt(weights @ (nodes - self.nominal) ** 2))
