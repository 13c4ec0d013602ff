"""`effective` to the Magnus terms that are wanted."""

from collections.abc import Iterator

import torch

from torchheng import units
from torchheng.algebra.spaces import traceless
from torchheng.config.schema import EffectiveSection
from torchheng.errors import InputError, suggestion
from torchheng.language.reader import Reader, require_hermitian
from torchheng.problem.goal import EngineeredTerm
from torchheng.problem.operation import Operation
from torchheng.system.model import System

# A part of an operator that is this much smaller than the whole is rounding.
_ROUNDING = 1e-9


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
    family: str,
    section: EffectiveSection,
    key: str,
) -> Iterator[EngineeredTerm]:
    """One term for each member of the family."""
    scale = None
    if str(section.scale).lower() != "max":
        scale = reader.real(section.scale, f"{key}.scale", units.PLAIN)
    for name, sites in members_of(reader, family, key).items():
        size = system.undriven_norm(name)
        if not (system.parameters[name].range and not system.is_driven(name) and size):
            needs = "a range, and must enter only the drift, at first order"
            raise InputError(f"an engineered parameter needs {needs}", key)
        indices = dict(zip("ij", sites, strict=False))
        written = reader.matrix(section.operator, f"{key}.operator", indices)
        direction = _direction(written, operation, f"{key}.operator")
        operator = direction * (size / torch.linalg.matrix_norm(direction))
        yield EngineeredTerm((name,), family, operator, scale)


def _direction(operator: torch.Tensor, operation: Operation, key: str) -> torch.Tensor:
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
