"""Keys that are set, and that nothing in this config uses.

A saved config has every default filled in, so only another value counts as set.
"""

from collections.abc import Iterator
from typing import Any

from torchheng import limits
from torchheng.config.kinds import KINDS
from torchheng.config.schema import Settings
from torchheng.config.target import goal_sections
from torchheng.problem.problem import Problem


def unused_keys(settings: Settings, problem: Problem) -> Iterator[tuple[str, str]]:
    """Each key, with what it would need."""
    for key, needs in _conditions(settings, problem):
        section, name = key.split(".")
        keys: Any = getattr(settings, section)
        if getattr(keys, name) != type(keys).model_fields[name].default:
            yield key, f"this has no effect without {needs}"
    for name, needs in _absent_costs(problem):
        if name in settings.training.weights:
            yield f"training.weights.{name}", f"this cost does not arise without {needs}"


def _is_uncertain(problem: Problem) -> bool:
    systems = [alone.system for alone in problem.each_goal()]
    return any(parameter.law for system in systems for parameter in system.parameters.values())


def _has_ranges(problem: Problem) -> bool:
    return any(alone.system.ranged for alone in problem.each_goal())


def _conditions(settings: Settings, problem: Problem) -> Iterator[tuple[str, str]]:
    """The keys that do not apply here."""
    target = settings.target
    goals = goal_sections(target).values()
    for kind in KINDS:
        is_chosen = any(
            getattr(goal, kind.key) is not None or (goal.effective and kind is KINDS[0])
            for goal in goals
        )
        if not is_chosen:
            yield from ((f"target.{name}", f"target.{kind.key}") for name in kind.model_fields)
    if not problem.system.hardware:
        yield "target.field_at_end", "system.hardware"
    if target.order is None or not _has_ranges(problem):
        yield "target.condition", "an order, and a parameter that has a range"
    if not problem.system.relaxation.jumps:
        yield "training.relaxation", "T1, T2 or lindblad"
    if settings.training.optimizer != "adam":
        yield "training.learning_rate", "`optimizer: adam`"
    if not _is_uncertain(problem):
        needs = "an uncertain parameter"
        yield "training.ensemble", needs
        if not problem.system.noise:
            yield "evaluation.samples", f"{needs} or noise"


def _absent_costs(problem: Problem) -> Iterator[tuple[str, str]]:
    order = problem.robustness.order if _has_ranges(problem) else None
    for higher in range(0 if order is None else order + 1, limits.ORDER + 1):
        yield f"order{higher}", f"a range and `order: {higher}`"
    if not _is_uncertain(problem):
        yield from dict.fromkeys(["mean", "box"], "an uncertain parameter").items()
    if not problem.system.noise:
        yield from dict.fromkeys(["noise", "noise_shift"], "system.noise").items()
    if not problem.system.cutoff.sites:
        yield "top_levels", "a cut-off site"
