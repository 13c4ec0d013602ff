"""The terms of a Hamiltonian: H(t) = Σ signal(t) · operator(parameters)."""

from dataclasses import dataclass
from math import cos, pi

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.symbolic import Operator, Scalar, Values

TIME = "time since the pulse began"
"""The name under which an envelope finds t. No parameter can have it."""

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


@dataclass(frozen=True, eq=False)
class Modulated:
    """A real function of time and of parameters, times another signal."""

    envelope: Scalar
    carrier: Constant | ControlField

    def strength(self, fields: Tensor) -> Tensor:
        """The signal without its envelope."""
        return self.carrier.strength(fields)


Signal = Constant | ControlField | Modulated


@dataclass(frozen=True, eq=False)
class Term:
    """An operator, and the real signal that multiplies it. Their product is in rad/s."""

    operator: Operator
    signal: Signal = Constant()

    @property
    def field(self) -> ControlField | None:
        """The field that drives this term, or None for a term of the drift."""
        signal = self.signal.carrier if isinstance(self.signal, Modulated) else self.signal
        return signal if isinstance(signal, ControlField) else None

    @property
    def envelope(self) -> Scalar | None:
        """The function of time in its signal. The operator of such a term is constant."""
        return self.signal.envelope if isinstance(self.signal, Modulated) else None


def split_in_time(operator: Operator, signal: Constant | ControlField) -> list[Term]:
    """A Hermitian operator that may depend on `TIME`, as a steady term and modulated ones.

    Each c(t) M becomes Re c · (M + M†)/2 + Im c · i(M − M†)/2. The rest cancels in the sum.
    """
    is_timed = [TIME in scalar.names for scalar in operator.coefficients]
    if not any(is_timed):
        return [Term(operator, signal)]
    steady = Operator.constant(0 * operator.matrices[0])
    terms = []
    for scalar, matrix, timed in zip(
        operator.coefficients, operator.matrices, is_timed, strict=True
    ):
        for phase in (1, 1j):
            hermitian = (phase * matrix + (phase * matrix).mH) / 2
            if not hermitian.any():
                continue
            part = _real_part(scalar, phase)
            if timed:
                terms.append(Term(Operator.constant(hermitian), Modulated(part, signal)))
            else:
                matrices = torch.cat([steady.matrices, hermitian[None]])
                steady = Operator((*steady.coefficients, part), matrices)
    return [Term(steady, signal), *terms]


def _real_part(scalar: Scalar, phase: complex) -> Scalar:
    """Re(c / phase)."""

    def evaluate(values: Values) -> Tensor | complex:
        return (scalar.function(values) * complex(phase).conjugate()).real

    return Scalar(evaluate, scalar.names)


@dataclass(frozen=True, eq=False)
class TermMatrices:
    """A matrix for each term, (terms, *batch, d, d), such as its operator at nominal values.

    That of a modulated term includes the largest size of its envelope.
    """

    terms: tuple[Term, ...]
    matrices: Tensor

    @property
    def drift(self) -> Tensor:
        """The sum over the terms that never change, (*batch, d, d)."""
        steady = [i for i, term in enumerate(self.terms) if isinstance(term.signal, Constant)]
        return self.matrices[steady].sum(0)

    @property
    def modulated(self) -> Tensor:
        """The matrices of the terms that have an envelope, (count, *batch, d, d)."""
        return self.matrices[[index for index, term in enumerate(self.terms) if term.envelope]]

    @property
    def quadratures(self) -> Tensor:
        """What x₁, y₁, x₂, y₂, … multiply, (2 × controls, *batch, d, d). A missing y gives zero."""
        controls = 1 + max(term.field.control for term in self.terms if term.field)
        total = self.matrices.new_zeros(2 * controls, *self.matrices.shape[1:])
        for term, matrix in zip(self.terms, self.matrices, strict=True):
            if term.field and not term.envelope:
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
        for term, matrix in zip(self.terms, self.matrices, strict=True):
            if term.envelope:
                total += _spectral_norm(matrix) * (fields[term.field.control] if term.field else 1)
        return float(total)


def _spectral_norm(matrices: Tensor) -> float:
    """The largest over a batch of Hermitian matrices."""
    if matrices.shape[-1] > _EXACT_NORM_DIMENSION:
        return float(matrices.abs().sum(-1).max())  # an upper bound, by Gershgorin's circles
    return float(torch.linalg.eigvalsh(matrices).abs().max())
