"""What is asked of a system."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.system.model import System


@dataclass(frozen=True, eq=False)
class Gate:
    """A unitary on the whole space, judged on the basis states in `levels`; leaving them is an error."""

    unitary: Tensor
    levels: tuple[int, ...]

    @property
    def is_identity(self) -> bool:
        """Whether it does nothing, up to a phase."""
        return bool(self.felt(self.unitary).norm() < 1e-9)

    def felt(self, hamiltonian: Tensor) -> Tensor:
        """What a Hamiltonian does to those states apart from a common phase, as columns (d, levels)."""
        columns, eye = (
            hamiltonian[:, self.levels],
            torch.eye(len(hamiltonian), dtype=hamiltonian.dtype)[:, self.levels],
        )
        return columns - eye * (eye * columns).sum() / len(self.levels)


@dataclass(frozen=True, eq=False)
class Transfer:
    """Two density matrices, or two traceless observables of unit Hilbert-Schmidt norm."""

    initial: Tensor
    final: Tensor

    @property
    def is_observable(self) -> bool:
        """Whether these are traceless observables."""
        return abs(complex(self.initial.trace())) < 1e-9


@dataclass(frozen=True, eq=False)
class Effective:
    """H̄⁽⁰⁾ = scale · (μ − nominal) · operator, with `operator` at the norm of ∂H/∂μ. No scale: the largest."""

    parameter: str
    family: str
    operator: Tensor
    scale: float | None


@dataclass(frozen=True, eq=False)
class Target:
    """The operation, the robustness asked of it, and the figures that count as success."""

    operation: Gate | Transfer
    effective: tuple[Effective, ...] = ()
    order: int | None = 1
    condition: str = "operator"
    nominal_points: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    fidelity: float = 0.999
    worst_infidelity: float | None = None
    field_at_end: float = 0.01

    def with_scales(self, scales: Mapping[str, float]) -> "Target":
        """The same target with fixed scales for some families."""
        return replace(
            self,
            effective=tuple(
                replace(e, scale=scales.get(e.family, e.scale)) for e in self.effective
            ),
        )

    def gates(self, values: Values, nominal: Values, duration: float) -> Tensor:
        """The wanted unitary at the given parameter values, engineered evolution included: (..., d, d)."""
        assert isinstance(self.operation, Gate)
        if not self.effective:
            return self.operation.unitary
        angles = [
            (values[e.parameter] - nominal[e.parameter]) * (duration * (e.scale or 0))
            for e in self.effective
        ]
        stacked = torch.stack(torch.broadcast_tensors(*angles), -1)
        operators = torch.stack([e.operator for e in self.effective]).to(stacked.device)
        generator = torch.tensordot(-1j * stacked, operators, 1)
        # matrix_exp is only accurate to 1e-10 on a batch of one, so it always gets two.
        evolution = torch.linalg.matrix_exp(torch.stack([generator, torch.zeros_like(generator)]))[
            0
        ]
        return self.operation.unitary.to(stacked.device) @ evolution


@dataclass(frozen=True, eq=False)
class Problem:
    """A system and a target. `network` is the larger problem on which a pulse for this one is scored."""

    system: System
    target: Target
    network: "Problem | None" = None

    def with_nominal(self, nominal: Mapping[str, float]) -> "Problem":
        """The same problem with trained nominal values."""
        if not nominal:
            return self
        return Problem(
            self.system.with_nominal(nominal),
            self.target,
            self.network and self.network.with_nominal(nominal),
        )
