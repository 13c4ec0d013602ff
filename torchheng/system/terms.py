"""The terms of a Hamiltonian: H(t) = Σ signal(t) · operator(parameters)."""

from dataclasses import dataclass
from math import cos, pi

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.symbolic import Operator

# The norm of a control is tried at this many phases in half a turn. The largest then lies within
# half a spacing of one of them, and is at most 1/cos of that angle (0.5%) larger.
_PHASES = 16
# Beyond this many levels, the eigenvalues for all those phases would take seconds.
_EXACT_NORM_DIMENSION = 64


@dataclass(frozen=True)
class Constant:
    """The signal 1, at all times."""

    def strength(self, fields: Tensor) -> Tensor:
        """The signal in each cell. It broadcasts against the leading axes of `fields`."""
        return fields.real.new_ones(())


@dataclass(frozen=True)
class ControlField:
    """The field of the control at this index, in rad/s: its x (`quadrature` 0) or its y (1)."""

    control: int
    quadrature: int

    @property
    def position(self) -> int:
        """Its place in the list x₁, y₁, x₂, y₂, … of all the fields."""
        return 2 * self.control + self.quadrature

    def strength(self, fields: Tensor) -> Tensor:
        """The signal (...), given every control's field x + iy as (..., controls)."""
        field = fields[..., self.control]
        return field.imag if self.quadrature else field.real


Signal = Constant | ControlField


@dataclass(frozen=True, eq=False)
class Term:
    """An operator, and the real signal that multiplies it. Their product is in rad/s."""

    operator: Operator
    signal: Signal = Constant()

    @property
    def field(self) -> ControlField | None:
        """The field that drives this term, or None for a term of the drift."""
        return self.signal if isinstance(self.signal, ControlField) else None


@dataclass(frozen=True, eq=False)
class TermMatrices:
    """A matrix for each term, (terms, *batch, d, d), such as its operator at nominal values."""

    terms: tuple[Term, ...]
    matrices: Tensor

    @property
    def drift(self) -> Tensor:
        """The sum over the terms that no control drives, (*batch, d, d)."""
        undriven = [index for index, term in enumerate(self.terms) if term.field is None]
        return self.matrices[undriven].sum(0)

    @property
    def quadratures(self) -> Tensor:
        """What x₁, y₁, x₂, y₂, … multiply, (2 × controls, *batch, d, d). A missing y gives zero."""
        controls = 1 + max(term.field.control for term in self.terms if term.field)
        total = self.matrices.new_zeros(2 * controls, *self.matrices.shape[1:])
        for term, matrix in zip(self.terms, self.matrices, strict=True):
            if term.field:
                total[term.field.position] += matrix
        return total

    def strength(self, fields: np.ndarray) -> float:
        """A bound on the spectral norm of the sum, with each control's field up to `fields`."""
        total = _spectral_norm(self.drift)
        phases = torch.arange(_PHASES, dtype=torch.float64) * (pi / _PHASES)
        for field, (x, y) in zip(fields, self.quadratures.unflatten(0, (-1, 2)), strict=True):
            if field and (x.any() or y.any()):
                norms = [_spectral_norm(phase.cos() * x + phase.sin() * y) for phase in phases]
                total += float(field) * max(norms) / cos(pi / (2 * _PHASES))
        return total


def _spectral_norm(matrices: Tensor) -> float:
    """The largest over a batch of Hermitian matrices."""
    if matrices.shape[-1] > _EXACT_NORM_DIMENSION:
        return float(matrices.abs().sum(-1).max())  # an upper bound, by Gershgorin's circles
    return float(torch.linalg.eigvalsh(matrices).abs().max())
