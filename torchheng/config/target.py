"""`target` to goals, and to the Magnus conditions that they share."""

from dataclasses import replace
from math import pi

from torchheng.config.avoid import read_avoided
from torchheng.config.effective import engineered_terms, members_of
from torchheng.config.kinds import KINDS, read_operation
from torchheng.config.network import scored_sites
from torchheng.config.schema import GoalSection, OperationInBasis, Settings, TargetSection
from torchheng.config.statement import statement
from torchheng.errors import InputError
from torchheng.language.reader import Reader
from torchheng.problem.dressed import Dressed
from torchheng.problem.goal import EngineeredTerm, Goal
from torchheng.problem.operation import Operation
from torchheng.problem.problem import Robustness
from torchheng.system.model import Region, System
from torchheng.system.parameters import Parameter
from torchheng.system.sampling import has_box

# A goal cannot be without these, so for them null also means "not given".
_NEEDED = ("name", "fidelity")


def goal_sections(target: TargetSection) -> dict[str, GoalSection]:
    """Each goal by its key, with what it takes from the target filled in."""
    shared = {name: getattr(target, name) for name in OperationInBasis.model_fields}
    thresholds = {"fidelity": target.fidelity, "worst_infidelity": target.worst_infidelity}
    if target.goals is None:
        return {"target": GoalSection.model_construct(name="target", **shared, **thresholds)}
    for name in (*(kind.key for kind in KINDS), "effective"):
        if shared[name]:
            raise InputError(f"with goals, {name} belongs in a goal", f"target.{name}")
    sections = {}
    for index, goal in enumerate(target.goals):
        inherited = {
            name: value
            for name, value in (shared | thresholds | {"name": f"goal {index + 1}"}).items()
            if name not in goal.model_fields_set
            or (name in _NEEDED and getattr(goal, name) is None)
        }
        # The section still knows which keys are the goal's own.
        whole = GoalSection.model_construct(goal.model_fields_set, **dict(goal) | inherited)
        sections[f"target.goals.{index}"] = whole
    names = [section.name for section in sections.values()]
    if len(set(names)) < len(names):
        raise InputError("each goal needs a name of its own", "target.goals")
    return sections


def read_operations(reader: Reader, target: TargetSection) -> list[Operation]:
    """The operation of each goal."""
    return [
        read_operation(reader, section, key, may_be_identity=bool(section.effective))
        for key, section in goal_sections(target).items()
    ]


def with_free_angles(system: System, operations: list[Operation], added_sites: int) -> System:
    """The system with a trainable parameter for each angle that an operation leaves free.

    The sites that a network adds are trained with the angle of the last written site, so that
    training has the same variables at every size.
    """
    parameters = dict(system.parameters)
    for operation in operations:
        names = operation.free_angles
        last_written = max(len(names) - added_sites - 1, 0)
        for index, name in enumerate(names):
            family = names[min(index, last_written)]
            # Two turns, so that no bound stands between the start and the nearest best angle.
            parameters[name] = Parameter(name, 0.0, family, trainable=(-2 * pi, 2 * pi))
    return replace(system, parameters=parameters)


def read_goals(
    reader: Reader, target: TargetSection, operations: list[Operation], system: System
) -> tuple[Goal, ...]:
    """The goals on a system that `reader` has read."""
    sections = goal_sections(target).items()
    avoided = read_avoided(reader, target.avoid)
    return tuple(
        replace(_goal(reader, target, section, key, operation, system), avoided=avoided)
        for (key, section), operation in zip(sections, operations, strict=True)
    )


def _goal(
    reader: Reader,
    target: TargetSection,
    section: GoalSection,
    key: str,
    operation: Operation,
    whole: System,
) -> Goal:
    region = _region(reader, section, key, whole)
    system = whole.within(region)
    # A fault in an operation may first show away from the nominal values.
    operation.at(system.edges(operation.names))
    if section.basis == "dressed":
        operation = _dressed(operation, whole, f"{key}.basis")
    can_engineer = operation.evolution and target.order is not None and not target.nominal_points
    if section.effective and not can_engineer:
        needs = "a gate in the bare basis, an order of 0 or more, and no nominal_points"
        raise InputError(f"engineered terms need {needs}", f"{key}.effective")
    is_uncertain = any(parameter.law for parameter in system.parameters.values())
    if section.worst_infidelity and is_uncertain and not has_box(system):
        reason = "this is a goal over the design box, so give the parameters a range or values"
        raise InputError(reason, f"{key}.worst_infidelity")

    engineered: list[EngineeredTerm] = []
    for name, entry in section.effective.items():
        entry_key = f"{key}.effective.{name}"
        engineered += engineered_terms(reader, system, operation, name, entry, entry_key)
    for term in engineered:
        if len(term.monomial) - 1 > (target.order or 0):
            reason = (
                f"this term is of order {len(term.monomial) - 1}, so target.order must reach it"
            )
            raise InputError(reason, f"{key}.effective.{term.family}")
    if len({term.monomial for term in engineered}) < len(engineered):
        raise InputError("two entries engineer the same term", f"{key}.effective")
    assert section.name is not None and section.fidelity is not None
    return Goal(
        operation,
        tuple(engineered),
        region,
        section.weight,
        section.fidelity,
        section.worst_infidelity,
        section.name,
        statement=statement(reader, section),
    )


def _region(reader: Reader, section: GoalSection, goal_key: str, system: System) -> Region:
    region = {}
    for family, entry in section.where.items():
        key = f"{goal_key}.where.{family}"
        members_of(reader, family, key)
        if family in system.trainable:
            raise InputError("a trainable parameter has one value for all goals", key)
        dimension = reader.scope.parameters[family].dimension
        texts = entry if isinstance(entry, list) else [entry, entry]
        low, high = (reader.real(text, key, dimension) for text in texts)
        if low > high:
            raise InputError(f"expected [low, high] with low below high, got {entry}", key)
        region[family] = (low, high)
    return region


def _dressed(operation: Operation, system: System, key: str) -> Operation:
    drift_names = system.terms[0].operator.names
    if any(system.parameters[name].trainable for name in drift_names):
        raise InputError("the dressed states would move with the drift's trainable values", key)
    return Dressed.of(operation, system.primary.drift)


def read_robustness(reader: Reader, settings: Settings, system: System) -> Robustness:
    """The order and kind of the Magnus conditions, and the points at which they hold."""
    section = settings.target
    default = "universal" if scored_sites(settings.system) else "operator"
    universal = (section.condition or default) == "universal"
    for key, goal in goal_sections(section).items():
        for name, entry in goal.effective.items():
            if universal and entry.operator is not None and not name.isidentifier():
                remedy = "give a commutator, or set target.condition to operator"
                reason = f"above order 0, an operator cannot hold for any network; {remedy}"
                raise InputError(reason, f"{key}.effective.{name}")
    points = {}
    for name, texts in section.nominal_points.items():
        key = f"target.nominal_points.{name}"
        is_single = list(members_of(reader, name, key)) == [name]
        if universal or not is_single or system.parameters[name].trainable:
            needs = "the operator condition, and a parameter without site indices or trainable"
            raise InputError(f"nominal points need {needs}", key)
        dimension = reader.scope.parameters[name].dimension
        points[name] = tuple(reader.real(text, key, dimension) for text in texts)
    return Robustness(section.order, universal, points)
