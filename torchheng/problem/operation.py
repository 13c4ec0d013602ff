"""The contract of an operation: something that a pulse can be asked to do, such as a gate.

An operation judges itself. Training, scoring and the check know only this contract, so a new kind
is one new module in `torchheng.operations`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import torch
from torch import Tensor

from torchheng.algebra.group import Group
from torchheng.algebra.regions import Region
from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError

Device = torch.device | str


@dataclass(frozen=True, eq=False)
class Dependence:
    """How an operation follows parameters: `build` gives it at any values of those in `names`.

    Those in `free` are the operation's own angles, which may take whatever values suit a pulse.
    """

    names: frozenset[str]
    build: Callable[[Values, Device], "Operation"]
    free: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Operation(ABC):
    """Matrices are (..., d, d), and their leading axes broadcast against any of the operation's.

    A subclass is a frozen dataclass. One that has a `dependence` holds its nominal form.
    """

    dependence: Dependence | None = field(default=None, kw_only=True)
    mixed_levels: int | None = field(default=None, kw_only=True)
    """The levels that depolarizing mixes, if those were fewer when the operation was stated."""

    @property
    def names(self) -> frozenset[str]:
        """The parameters that it follows."""
        return self.dependence.names if self.dependence else frozenset()

    @property
    def free_angles(self) -> tuple[str, ...]:
        """Those of its parameters that take whatever values suit a pulse."""
        return self.dependence.free if self.dependence else ()

    def at(self, values: Values, device: Device = "cpu") -> "Operation":
        """The operation at these parameter values, whose shape becomes its leading axes."""
        return self.dependence.build(values, device) if self.dependence else self.to(device)

    def enlarged(self, where: Tensor, size: int) -> "Operation":
        """The same operation on `size` levels, among which its own stand `where`."""

        def embed(operation: Operation) -> Operation:
            mixed_levels = operation.mixed_levels or len(where)
            return replace(operation.embedded(where, size), mixed_levels=mixed_levels)

        dependence = self.dependence
        if dependence is None:
            return embed(self)
        larger = replace(dependence, build=lambda *point: embed(dependence.build(*point)))
        return replace(embed(self), dependence=larger)

    def embedded(self, where: Tensor, size: int) -> "Operation":
        """`enlarged` for the operation's own tensors. A kind needs it for cut-off oscillators."""
        raise InputError("this target cannot take more levels; set it to []", "system.truncated")

    def to(self, device: Device) -> Self:
        """The same operation with its tensors on a device."""
        moved: dict[str, Any] = {}
        for each in fields(self):
            value = getattr(self, each.name)
            if isinstance(value, Tensor):
                moved[each.name] = value.to(device)
        return replace(self, **moved)

    # Training: real rows whose squared length is about the infidelity.

    @property
    def kets(self) -> Tensor | None:
        """The fixed columns (d, k) that decide the outcome. None if it takes the whole of U."""
        return None

    def images(self, propagators: Tensor) -> Tensor:
        """U · `kets`, (..., d, k), which is all that training propagates."""
        return propagators if self.kets is None else propagators @ self.kets

    @abstractmethod
    def residuals(self, images: Tensor) -> Tensor:
        """Rows (..., rows) that vanish exactly where the `images` are those of the operation."""

    @abstractmethod
    def residual_change(self, images: Tensor, changes: Tensor) -> Tensor:
        """The change of `residuals` for small changes of the images. It is linear in those."""

    @abstractmethod
    def error_rows(self, errors: Tensor) -> Tensor:
        """Rows for the propagator U exp(−iE), where U is perfect. They are linear in E.

        E is small, Hermitian and traceless, such as T·H̄ of a Magnus term.
        """

    def overlaps(self, images: Tensor) -> Tensor:
        """Tr(V†U)/d as (...), with det V = 1. Only a kind that fixes all levels needs it."""
        raise NotImplementedError

    # Scoring: exact infidelities. `keep` is the share of the state that depolarizing leaves.

    @abstractmethod
    def infidelities(self, propagators: Tensor, keep: float = 1.0) -> Tensor:
        """One minus the fidelity of each propagator, (...)."""

    @property
    @abstractmethod
    def probes(self) -> Tensor:
        """Matrices (..., n, d, d) whose images under a channel decide its fidelity."""

    @abstractmethod
    def probe_infidelities(self, images: Tensor, keep: float = 1.0) -> Tensor:
        """One minus the fidelity of each channel, (...), from its images (..., n, d, d)."""

    def mixed_infidelity(self, dimension: int) -> float:
        """The infidelity that is left when relaxation has made the state fully mixed."""
        return 1 - 1 / (self.mixed_levels or dimension)

    def start(self, dimension: int) -> Tensor:
        """The mean density matrix (d, d) of the initial states that matter."""
        if self.kets is None:
            return torch.eye(dimension, dtype=torch.complex128) / dimension
        return self.kets @ self.kets.mH / self.kets.shape[1]

    @property
    def is_polarization(self) -> bool:
        """Whether it judges a deviation from the mixed state, as in NMR, and not a whole state."""
        return False

    def leakages(self, propagators: Tensor) -> Tensor | None:
        """The mean population that leaves the judged levels, (...), if some are not judged."""
        return None

    def judged_levels(self, dims: Sequence[int]) -> str:
        """Which levels are judged, in words, if not all are."""
        return ""

    # The check: the best that unlimited time allows.

    @abstractmethod
    def best_in(self, group: Group) -> Tensor:
        """The element of the group, (d, d), that comes closest to performing the operation."""

    @abstractmethod
    def shortfall(self, group: Group, best: Tensor, dims: Sequence[int]) -> str:
        """What the `best` element lacks, in words."""

    def reachable_region(self, group: Group) -> Region | None:
        """A picture of what the group can reach, if this kind has one."""
        return None

    # Cycles: an operation that fixes the whole evolution can be repeated, and engineered upon.

    @property
    def evolution(self) -> tuple[Tensor, Sequence[int]] | None:
        """The unitary (..., d, d) and the levels on which it is fixed. None if many would do."""
        return None

    @property
    def fixed_levels(self) -> int:
        """On how many levels it fixes the evolution of every state. A transfer fixes none."""
        return len(self.evolution[1]) if self.evolution else 0

    def after(self, evolution: Tensor) -> "Operation":
        """The operation that is wanted when an engineered evolution (..., d, d) comes first."""
        raise InputError("engineered terms need a gate", "target.effective")

    def judged_part(self, operator: Tensor) -> Tensor:
        """What an operator (d, d) does to the judged levels, but for a phase: (d, levels)."""
        levels = self.evolution[1] if self.evolution else range(len(operator))
        columns = operator[:, levels]
        identity = torch.eye(len(operator), dtype=operator.dtype)[:, levels]
        return columns - identity * (identity * columns).sum() / len(levels)

    @property
    def is_identity(self) -> bool:
        """Whether the pulse is to do nothing, up to a phase."""
        if self.evolution is None:
            return False
        return bool(self.judged_part(self.evolution[0]).norm() < 1e-9)


def depolarized(infidelity: Tensor, keep: float, dimension: int) -> Tensor:
    """An infidelity against pure states, after ρ → keep · ρ + (1 − keep) · I/d."""
    return (keep * infidelity + (1 - keep) * (1 - 1 / dimension)).clamp(min=0)


def product(a: Tensor, b: Tensor) -> Tensor:
    """a @ b. Unlike `@`, it does not copy a factor along the batch axes that it lacks."""
    return torch.einsum("...ij,...jk->...ik", a, b)
