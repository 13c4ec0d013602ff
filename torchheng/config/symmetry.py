"""`pulse.symmetry` and `search.symmetry` to a symmetry."""

from collections.abc import Iterator, Sequence
from math import pi, sin
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field

from torchheng import units
from torchheng.errors import InputError
from torchheng.language.fields import Expression, Section
from torchheng.language.reader import Reader
from torchheng.problem.problem import Problem
from torchheng.pulses.symmetry import Symmetry
from torchheng.system.model import Control

if TYPE_CHECKING:
    from torchheng.config.schema import PulseSection

# Far more than the longest published supercycles have.
_MOST_PHASES = 256
# In radians: angles that differ by less are the same.
_SAME_ANGLE = 1e-9


class SymmetrySection(Section):
    """A cycle that is made of copies of one block."""

    phases: Annotated[list[Expression], Field(min_length=1, max_length=_MOST_PHASES)] = [0]
    """The block is played once with each of these phase shifts, such as [0 deg, 180 deg]."""
    mirror: bool = False
    """All of that is then played backwards with the opposite sign."""


def _word_as_key(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.lower() != "mirror":
        raise ValueError("expected the word mirror, or the keys phases and mirror")
    return {"mirror": True}


SymmetrySetting = Annotated[
    SymmetrySection | None,
    BeforeValidator(_word_as_key, json_schema_input_type=SymmetrySection | str | None),
]
"""The keys of a symmetry, or just the word mirror."""


def read_symmetry(
    reader: Reader, section: SymmetrySection | None, controls: Sequence[Control], key: str
) -> Symmetry:
    """The symmetry of a cycle on these controls. Without a section the block is the cycle."""
    if section is None:
        return Symmetry()
    key = f"{key}.phases"
    without_y = [control.name for control in controls if not control.has_y]
    phases = []
    for text in section.phases:
        phase = reader.real(text, key, units.PLAIN)
        if abs(phase) > 2 * pi + _SAME_ANGLE:
            reason = f"expected an angle within one turn, got {text}; write degrees as in 90 deg"
            raise InputError(reason, key)
        if without_y and abs(sin(phase)) > _SAME_ANGLE:
            reason = f"{without_y[0]} has no y operator, so it can only be shifted by 180 deg"
            raise InputError(f"{reason}; got {text}", key)
        phases.append(phase)
    return Symmetry(tuple(phases), section.mirror)


def require_joints_within_limits(section: "PulseSection") -> None:
    """Copies meet with a jump, unless each of them begins and ends at zero."""
    if section.zero_ends or (section.slew is None and section.shape != "smooth"):
        return
    limit = "bandwidth" if section.slew is None else "slew"
    fix = "drop one of them" if section.shape == "phase" else "add `zero_ends: true`"
    reason = f"the copies would meet with a jump that breaks pulse.{limit}; {fix}"
    raise InputError(reason, "pulse.symmetry")


def symmetry_doubts(section: "PulseSection", problem: Problem) -> Iterator[tuple[str, str]]:
    """Each is a key and a message."""
    if section.symmetry is None:
        return
    if section.shape == "smooth":
        yield "pulse.symmetry", "the bandwidth holds within each copy, but not where two meet"
    system = problem.system
    undoes_itself = not (system.primary.drift.any() or system.hardware)
    is_idle = all(goal.operation.is_identity for goal in problem.goals)
    if section.symmetry.mirror and undoes_itself and not is_idle:
        cause = "a mirrored pulse undoes itself, so at nominal values it performs only the gate I"
        yield "pulse.symmetry", f"{cause}; for this target, drop the mirror"
