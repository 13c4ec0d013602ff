"""The one way in which training propagates a pulse: its value, its gradient and its Jacobian.

In each time cell the Hamiltonian is a sum over channels, each a real signal times an operator:

    H(cell; μ) = Σ_c signal_c(cell) · H_c(μ),      U(μ) = Π_cells exp(−i H dt), latest on the left.

Each H_c is a power series in the parameters μ, and so is the result:

    U(μ) = U₀ · exp(−i Σ_monomials μ^monomial · magnus[monomial]).

All tensors here have their batch first and their matrices last. The batch is (restarts, members):
the candidate pulses, and the points in parameter space at which each is tried. Either axis may have
size 1 in an input. How a back end lays out its memory is its own affair.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

import numpy as np
from torch import Tensor

from torchheng.engine.monomials import Monomials
from torchheng.engine.operators import Operators


class Kind(Enum):
    """What is known of the operators. The more is known, the less arithmetic is needed."""

    SU2 = "su(2)"
    """Traceless Hermitian 2×2 matrices."""
    UNITARY = "unitary"
    """Traceless Hermitian matrices."""
    GENERAL = "general"
    """Any matrices, such as H − iΓ/2 for decay into a sink. They cannot be power series."""

    @classmethod
    def hermitian(cls, dimension: int) -> "Kind":
        """The kind of traceless Hermitian operators on this many levels."""
        return cls.SU2 if dimension == 2 else cls.UNITARY


@dataclass(frozen=True, eq=False)
class Generators:
    """All that a propagation needs, apart from the signals.

    Attributes:
        kind: What is known of the operators.
        monomials: The monomials up to which the series are kept.
        operators: H_c in rad/s, (restarts, members, channels, coefficients, d, d). The coefficients
            follow `monomials`, and may stop early where all the rest are zero. As `Combinations`
            of fixed matrices, they take no room of the size members × d².
        durations: The length of each cell in seconds, (cells,).
        kets: The columns (d, k) that U₀ is wanted on. None stands for the identity.
    """

    kind: Kind
    monomials: Monomials
    operators: Operators
    durations: Tensor
    kets: Tensor | None = None


@dataclass(frozen=True, eq=False)
class Propagator:
    """The evolution over all cells.

    Attributes:
        primary: U₀ · kets, (restarts, members, d, k).
        magnus: T·H̄ of each monomial but the constant, (restarts, members, monomials − 1, d, d).
    """

    primary: Tensor
    magnus: Tensor


Pullback = Callable[..., np.ndarray]
"""From the gradient in each output to that in the input. All are contiguous arrays."""

LinearMap = Callable[[Tensor], Tensor]
"""From matrices (..., d, k) to real rows (..., rows), linear over the real numbers."""


class Linearization(Protocol):
    """A propagator, and its derivative with respect to each varied signal in each cell.

    The derivative is only ever asked for through a linear map. A back end may then apply the map
    to a few basis matrices, and never write out a matrix for every signal.
    """

    @property
    def value(self) -> Propagator:
        """The propagator itself."""

    def primary_jacobian(self, rows: LinearMap) -> Tensor:
        """rows(∂primary/∂signal), as (restarts, members, rows, cells, varied channels).

        `rows` is given (..., restarts, members, d, k), so it may differ from member to member.
        """

    def magnus_jacobian(self, rows: LinearMap) -> Tensor:
        """rows(∂magnus/∂signal), as (restarts, members, monomials − 1, rows, cells, channels)."""


class Propagation(Protocol):
    """`Generators`, prepared by a back end. Signals are (restarts, members, cells, channels)."""

    def propagate(self, signals: Tensor) -> Propagator:
        """The value. Autograd gives its gradient, in the signals and in the operators."""

    def with_pullback(self, signals: np.ndarray) -> tuple[Sequence[np.ndarray], Pullback]:
        """`propagate` on the CPU without autograd: `primary` and `magnus`, and their pullback."""

    def trajectory(self, signals: Tensor) -> Tensor:
        """U₀ · kets after each cell, (restarts, members, cells, d, k), differentiably."""

    def linearize(self, signals: Tensor, varied: slice) -> Linearization:
        """The value, and its Jacobian in the signals of the `varied` channels."""
