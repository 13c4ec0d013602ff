"""`effective` to the Magnus terms that are wanted."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from math import prod

import torch
from torch import Tensor

from torchheng import units
from torchheng.algebra.spaces import commutator, traceless
from torchheng.config.schema import EffectiveSection
from torchheng.errors import InputError, suggestion
from torchheng.language.reader import Reader, require_hermitian
from torchheng.problem.goal import EngineeredTerm
from torchheng.problem.operation import Operation
from torchheng.system.model import Monomial, System

# A part of an operator that is this much smaller than the whole is rounding.
_ROUNDING = 1e-9
_POWER = re.compile(r"(?P<family>[^\W\d]\w*)\s*(\^\s*(?P<power>[1-9]))?")


def members_of(reader: Reader, family: str, key: str) -> dict[str, tuple[int, ...]]:
    """The sites of each member of a family, by the member's name."""
    members = reader.scope.members
    if family not in members:
        hint = suggestion(family, members)
        raise InputError(f"no parameter of this name is in the Hamiltonian{hint}", key)
    return members[family]


def engineered_terms(
    reader: Reader,
    system: System,
    operation: Operation,
    name: str,
    section: EffectiveSection,
    key: str,
) -> list[EngineeredTerm]:
    """The terms of one entry. `name` is a family of parameters, or a product of some."""
    families = _factors(name, key)
    if (section.operator is None) == (section.commutator is None):
        raise InputError("give either operator or commutator", key)
    scale = None
    if str(section.scale).lower() != "max":
        scale = reader.real(section.scale, f"{key}.scale", units.PLAIN)
    entry = _Entry(reader, system, operation, key, len(families))
    if section.commutator is None:
        operators = entry.by_monomial(families, section.operator)
        return [EngineeredTerm(monomial, name, each, scale) for monomial, each in operators.items()]
    if len(section.commutator) != len(families):
        raise InputError(f"expected an operator for each factor of {name}", f"{key}.commutator")
    factors = tuple(
        entry.by_member(family, written, f"{key}.commutator.{index}")
        for index, (family, written) in enumerate(zip(families, section.commutator, strict=True))
    )
    operators = entry.commutators(factors)
    return [EngineeredTerm(m, name, each, scale, factors) for m, each in operators.items()]


def _factors(name: str, key: str) -> list[str]:
    """d * d and d^2 are both the family d, twice."""
    families = []
    for factor in name.split("*"):
        match = _POWER.fullmatch(factor.strip())
        if match is None:
            raise InputError("expected a parameter, or a product such as d * offset or d^2", key)
        families += [match["family"]] * int(match["power"] or 1)
    return families


@dataclass(frozen=True)
class _Entry:
    """Reads the operators of one entry, whose monomials have this degree."""

    reader: Reader
    system: System
    operation: Operation
    key: str
    degree: int

    def _size(self, member: str) -> float:
        """The Hilbert-Schmidt norm of a member's perturbation, at full field if it needs one."""
        system = self.system
        size = system.undriven_norm(member)
        if system.is_driven(member):
            size = 0.0 if self.degree == 1 else system.sensitivity(member) * system.dimension**0.5
        if not (system.parameters[member].range and size):
            needs = "a range, and must enter only the drift, at first order"
            raise InputError(f"an engineered parameter needs {needs}", self.key)
        return size

    def _operator(self, written: object, sites: tuple[int, ...], size: float, key: str) -> Tensor:
        matrix = self.reader.matrix(written, key, dict(zip("ij", sites, strict=False)))
        direction = _direction(matrix, self.operation, key)
        return direction * (size / torch.linalg.matrix_norm(direction))

    def _monomial(self, members: Iterable[str]) -> Monomial:
        return tuple(sorted(members, key=list(self.system.parameters).index))

    def by_member(self, family: str, written: object, key: str) -> dict[str, Tensor]:
        members = members_of(self.reader, family, self.key).items()
        return {
            name: self._operator(written, sites, self._size(name), key) for name, sites in members
        }

    def by_monomial(self, families: list[str], written: object) -> dict[Monomial, Tensor]:
        """A term for each site or pair, from the members that stand on it."""
        by_sites = [
            {sites: name for name, sites in members_of(self.reader, family, self.key).items()}
            for family in families
        ]
        places = max(by_sites, key=lambda members: len(next(iter(members))))
        operators = {}
        for sites in places:
            members = [each.get(sites) or each.get((), "") for each in by_sites]
            if not all(members):
                reason = "these families stand on different sites, so give a commutator"
                raise InputError(reason, self.key)
            # The sizes of Pauli products multiply, and such a product has the norm √d.
            root = self.system.dimension**0.5
            size = root * prod(self._size(member) / root for member in members)
            operator = self._operator(written, sites, size, f"{self.key}.operator")
            operators[self._monomial(members)] = operator
        return operators

    def commutators(self, factors: tuple[dict[str, Tensor], ...]) -> dict[Monomial, Tensor]:
        """i[A, i[B, …]], multiplied out. On too few sites it vanishes, and is one term of zeros."""
        *outer, innermost = factors
        nested: dict[Monomial, Tensor] = {
            (member,): operator for member, operator in innermost.items()
        }
        for factor in reversed(outer):
            wider: dict[Monomial, Tensor] = {}
            for (member, left), (monomial, right) in product(factor.items(), nested.items()):
                longer = self._monomial((member, *monomial))
                bracket = commutator(left, right)
                if bracket.norm() > _ROUNDING * left.norm() * right.norm() or not wider:
                    wider[longer] = wider.get(longer, 0) + bracket
            nested = wider
        return nested


def _direction(operator: Tensor, operation: Operation, key: str) -> Tensor:
    """The traceless part of a wanted operator, which must do something."""
    require_hermitian(operator, key)
    direction = traceless(operator)
    if not direction.norm() > _ROUNDING * operator.norm():
        reason = "the operator is zero or a multiple of I; to cancel a term, leave it out"
        raise InputError(reason, key)
    if operation.judged_part(direction).norm() < _ROUNDING * direction.norm():
        reason = "the operator does nothing on the levels that are judged; see target.subspace"
        raise InputError(reason, key)
    return direction
