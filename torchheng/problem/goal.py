"""One thing that a pulse must do, and where in parameter space it must do it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import prod

import torch
from torch import Tensor

from torchheng.algebra.levels import padded
from torchheng.algebra.spaces import exponential
from torchheng.algebra.symbolic import Values
from torchheng.problem.dressed import Dressed
from torchheng.problem.operation import Operation
from torchheng.system.model import Monomial, Region, System

# A scale counts as reached within this share of what was asked.
SCALE_TOLERANCE = 0.01
# An engineered term may have this share along other operators. Its overlap with the wanted one,
# squared, is then 0.999, like the default fidelity.
DIRECTION_TOLERANCE = 0.0316


@dataclass(frozen=True, eq=False)
class EngineeredTerm:
    """A Magnus term that is wanted, rather than cancelled: T·H̄ ∋ scale · Tʳ · monomial · operator.

    Here r is the monomial's degree, which is one more than the term's order.

    Attributes:
        monomial: The deviations from nominal that the term is proportional to.
        family: The terms of one family share their scale, which is reported under this name.
        operator: (d, d), as large as the product of the perturbations ∂H/∂μ.
        scale: None asks for the largest that can be had.
        factors: For a commutator i[A, i[B, …]] of sums over members, each factor's operator by
            member. All terms of the family share them, and they state it for any network.
    """

    monomial: Monomial
    family: str
    operator: Tensor
    scale: float | None
    factors: tuple[Mapping[str, Tensor], ...] = ()

    @property
    def vanishes(self) -> bool:
        """Whether it is a commutator whose factors commute on so few sites."""
        sizes = [max(float(each.norm()) for each in factor.values()) for factor in self.factors]
        return bool(sizes) and float(self.operator.norm()) <= 1e-9 * prod(sizes)

    def enlarged(self, where: Tensor, size: int) -> "EngineeredTerm":
        """The same term on `size` levels, among which its own stand `where`."""
        factors = tuple(
            {member: padded(operator, where, size) for member, operator in factor.items()}
            for factor in self.factors
        )
        return replace(self, operator=padded(self.operator, where, size), factors=factors)

    def angle(self, values: Values, nominal: Values, duration: float) -> Tensor:
        """Tʳ · scale · monomial at the given parameter values. A free scale counts as zero."""
        deviations = [values[name] - nominal[name] for name in self.monomial]
        size = torch.stack(torch.broadcast_tensors(*deviations)).prod(0)
        return size * (duration ** len(self.monomial) * (self.scale or 0))


@dataclass(frozen=True, eq=False)
class Avoided:
    """A positive operator (d, d) whose expectation should stay small during the pulse.

    Attributes:
        weight: The infidelity that an expectation of 1 throughout is worth.
        most: The largest expectation that still meets the goal, if that is a goal.
        on_levels: Gives the operator for other levels of the cut-off sites.
    """

    name: str
    operator: Tensor
    weight: float
    most: float | None
    on_levels: Callable[[tuple[int, ...]], Tensor]


@dataclass(frozen=True, eq=False)
class Goal:
    """An operation, with the figures that count as success.

    Attributes:
        operation: What the pulse should do.
        engineered: The wanted Magnus terms. All others should vanish.
        region: Intervals that replace some parameters' ranges and laws, for this goal alone.
        weight: Its share of the cost and of the mean fidelity, relative to the other goals.
        fidelity: The least mean fidelity.
        worst_infidelity: The largest infidelity in the design box, if that is a goal.
        statement: What is asked, in words for a report, such as "gate H".
    """

    operation: Operation
    engineered: tuple[EngineeredTerm, ...] = ()
    region: Region = field(default_factory=dict)
    weight: float = 1.0
    fidelity: float = 0.999
    worst_infidelity: float | None = None
    name: str = "target"
    avoided: tuple[Avoided, ...] = ()
    statement: str = ""

    @property
    def allowed(self) -> float:
        """The smaller of the infidelities that it allows, on average and at worst."""
        return min(1 - self.fidelity, self.worst_infidelity or 1)

    @property
    def is_cycle(self) -> bool:
        """Whether the pulse is meant to be repeated: it engineers a term, or does nothing."""
        return bool(self.engineered) or self.operation.is_identity

    @property
    def scales(self) -> dict[str, float | None]:
        """The scale that is asked of each engineered family. None is the largest."""
        return {term.family: term.scale for term in self.engineered}

    def enlarged(self, where: Tensor, system: System) -> "Goal":
        """The same goal on a system with more levels, among which its own stand `where`."""
        size = system.dimension
        avoided = tuple(replace(a, operator=a.on_levels(system.dims)) for a in self.avoided)
        if isinstance(self.operation, Dressed):  # the added levels dress the states further
            bare = self.operation.bare.enlarged(where, size)
            return replace(self, operation=Dressed.of(bare, system.primary.drift), avoided=avoided)
        terms = [term.enlarged(where, size) for term in self.engineered]
        return replace(
            self,
            operation=self.operation.enlarged(where, size),
            engineered=tuple(terms),
            avoided=avoided,
        )

    def with_nominal(self, nominal: Values) -> "Goal":
        """The same goal, with an operation that follows parameters held at new nominal values."""
        dependence = self.operation.dependence
        if dependence is None:
            return self
        if isinstance(self.operation, Dressed):
            bare = replace(self, operation=self.operation.bare).with_nominal(nominal).operation
            return replace(self, operation=replace(self.operation, bare=bare))
        return replace(self, operation=replace(self.operation.at(nominal), dependence=dependence))

    def degree(self, family: str) -> int:
        """That of an engineered family's monomials."""
        return next(len(term.monomial) for term in self.engineered if term.family == family)

    def with_scales(self, scales: Mapping[str, float]) -> "Goal":
        """The same goal with fixed scales for some families."""
        terms = [replace(t, scale=scales.get(t.family, t.scale)) for t in self.engineered]
        return replace(self, engineered=tuple(terms))

    def operation_at(
        self, values: Values, nominal: Values, duration: float, device: torch.device | str = "cpu"
    ) -> Operation:
        """What is wanted at these parameter values: operation · exp(−i T H̄) of engineered terms."""
        operation = self.operation.at(values, device)
        if not self.engineered:
            return operation
        angles = [term.angle(values, nominal, duration) for term in self.engineered]
        stacked = torch.stack(torch.broadcast_tensors(*angles), -1)
        operators = torch.stack([term.operator for term in self.engineered]).to(device)
        generator = torch.tensordot(-1j * stacked, operators, 1)
        return operation.after(exponential(generator))
