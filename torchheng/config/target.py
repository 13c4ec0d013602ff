"""`target` to goals, and to the Magnus conditions that they share."""

from collections.abc import Iterator

import torch

from torchheng import units
from torchheng.algebra.spaces import traceless
from torchheng.config.kinds import read_operation
from torchheng.config.schema import EffectiveSection, Settings, TargetSection
from torchheng.errors import InputError, suggestion
from torchheng.language.reader import Reader, require_hermitian
from torchheng.problem.goal import EngineeredTerm, Goal
from torchheng.problem.operation import Operation
from torchheng.problem.problem import Robustness
from torchheng.system.model import System

# A part of an operator that is this much smaller than the whole is rounding.
_ROUNDING = 1e-9


def read_operations(reader: Reader, section: TargetSection) -> list[Operation]:
    """The operation of each goal."""
    return [read_operation(reader, section, "target", may_be_identity=bool(section.effective))]


def read_goals(
    reader: Reader, section: TargetSection, operations: list[Operation], system: System
) -> tuple[Goal, ...]:
    """The goals on a system that `reader` has read."""
    (operation,) = operations
    # A fault in an operation may first show away from the nominal values.
    operation.at(system.edges(operation.names))
    can_engineer = operation.evolution and section.order is not None and not section.nominal_points
    if section.effective and not can_engineer:
        reason = "engineered terms need a gate, an order of 0 or more, and no nominal_points"
        raise InputError(reason, "target.effective")
    is_uncertain = any(parameter.law for parameter in system.parameters.values())
    if section.worst_infidelity and is_uncertain and not system.ranged:
        reason = "this is a goal over the design box, so give the parameters a range"
        raise InputError(reason, "target.worst_infidelity")

    engineered: list[EngineeredTerm] = []
    for family, entry in section.effective.items():
        engineered += _engineered_terms(reader, system, operation, family, entry)
    goal = Goal(
        operation,
        tuple(engineered),
        fidelity=section.fidelity,
        worst_infidelity=section.worst_infidelity,
    )
    return (goal,)


def read_robustness(reader: Reader, settings: Settings, system: System) -> Robustness:
    """The order and kind of the Magnus conditions, and the points at which they hold."""
    section = settings.target
    default = "universal" if settings.system.network.size else "operator"
    universal = (section.condition or default) == "universal"
    points = {}
    for name, texts in section.nominal_points.items():
        key = f"target.nominal_points.{name}"
        is_single = list(_members(reader, name, key)) == [name]
        if universal or not is_single or system.parameters[name].trainable:
            needs = "the operator condition, and a parameter without site indices or trainable"
            raise InputError(f"nominal points need {needs}", key)
        dimension = reader.scope.parameters[name].dimension
        points[name] = tuple(reader.real(text, key, dimension) for text in texts)
    return Robustness(section.order, universal, points)


def _members(reader: Reader, family: str, key: str) -> dict[str, tuple[int, ...]]:
    """The sites of each member of a family, by the member's name."""
    members = reader.scope.members
    if family not in members:
        hint = suggestion(family, members)
        raise InputError(f"no parameter of this name is in the Hamiltonian{hint}", key)
    return members[family]


def _engineered_terms(
    reader: Reader, system: System, operation: Operation, family: str, section: EffectiveSection
) -> Iterator[EngineeredTerm]:
    """One term for each member of the family."""
    key = f"target.effective.{family}"
    scale = None
    if str(section.scale).lower() != "max":
        scale = reader.real(section.scale, f"{key}.scale", units.PLAIN)
    for name, sites in _members(reader, family, key).items():
        size = torch.linalg.matrix_norm(system.perturbation(name).drift)
        if not (system.parameters[name].range and system.is_static(name) and size):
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
