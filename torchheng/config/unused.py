"""Keys that are set, and that nothing in this config uses.

A saved config has every default filled in, so only another value counts as set.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from torchheng import limits
from torchheng.config.kinds import KINDS, OperationKeys
from torchheng.config.schema import GoalSection, Settings, SlurmSection
from torchheng.config.target import goal_sections
from torchheng.objectives.couplings import about_no_coupling
from torchheng.problem.problem import Problem

Keys = Iterator[tuple[str, str]]
"""Each is a dotted key, with words about it."""

# A search places hard pulses in slots, so it keeps to none of these.
_NOT_FOR_SEARCH = (
    *(f"pulse.{key}" for key in ("shape", "zero_ends", "slew", "start")),
    *("pulse.frozen", "pulse.dead_time"),
    "instrument",
)


def unused_keys(settings: Settings, problem: Problem) -> Keys:
    """Each key, with what it would need."""
    idle = [*_target_keys(settings, problem), *_other_keys(settings, problem)]
    for key, needs in idle:
        if _is_set(settings, key):
            yield key, f"this has no effect without {needs}"
    yield from _goal_keys(settings)
    for name, needs in _absent_costs(settings, problem):
        if name in settings.training.weights:
            yield f"training.weights.{name}", f"this has no effect without {needs}"
    if settings.pulse.power_penalty and "power" in settings.training.weights:
        yield "pulse.power_penalty", "this has no effect, since training.weights.power replaces it"


def unused_in_search(settings: Settings) -> Keys:
    """The keys that limit a trained pulse, and that a sequence from `search` will not keep to."""
    for key in _NOT_FOR_SEARCH:
        if _is_set(settings, key):
            yield key, "this has no effect on a search; polish its sequence with `train`"


def _is_set(settings: Settings, key: str) -> bool:
    *sections, name = key.split(".")
    keys: Any = settings
    for section in sections:
        keys = getattr(keys, section)
    return getattr(keys, name) != type(keys).model_fields[name].default


def _is_uncertain(problem: Problem) -> bool:
    systems = [alone.system for alone in problem.each_goal()]
    is_drawn = any(parameter.law for system in systems for parameter in system.parameters.values())
    return is_drawn or _has_fixed_couplings(problem)


def _has_ranges(problem: Problem) -> bool:
    is_ranged = any(alone.system.ranged for alone in problem.each_goal())
    return is_ranged or _has_fixed_couplings(problem)


def _has_fixed_couplings(problem: Problem) -> bool:
    """Training takes those of a network for one more parameter, with a law and a range."""
    return len(about_no_coupling(problem).system.parameters) > len(problem.system.parameters)


def _rings(problem: Problem) -> bool:
    return problem.system.hardware.memory(problem.system.nominal()) is not None


def _is_of_kind(goal: GoalSection, kind: type[OperationKeys]) -> bool:
    return getattr(goal, kind.key) is not None or (bool(goal.effective) and kind is KINDS[0])


def _goal_keys(settings: Settings) -> Keys:
    """A goal's own keys that belong to another kind of operation."""
    for index, goal in enumerate(settings.target.goals or ()):
        for kind in KINDS:
            for name, field in kind.model_fields.items():
                if getattr(goal, name) != field.default and not _is_of_kind(goal, kind):
                    yield f"target.goals.{index}.{name}", f"this has no effect without a {kind.key}"


def _target_keys(settings: Settings, problem: Problem) -> Keys:
    target = settings.target
    goals = goal_sections(target).values()
    for kind in KINDS:
        if not any(_is_of_kind(goal, kind) for goal in goals):
            yield from ((f"target.{name}", f"target.{kind.key}") for name in kind.model_fields)
    if not _rings(problem):
        yield "target.field_at_end", "hardware that rings down, such as a bandwidth"
    if target.order is None or not _has_ranges(problem):
        yield "target.condition", "an order, and a parameter that has a range"
    if target.order and not _has_ranges(problem):
        yield "target.order", "a parameter that has a range"


def _skips_conditions(settings: Settings, problem: Problem) -> bool:
    """Whether every restart starts on the ensemble, with no perturbative stage."""
    has_conditions = problem.robustness.order is not None or problem.robustness.nominal_points
    is_plain = not problem.system.relaxation.jumps and settings.training.finetune != 0
    return _is_uncertain(problem) and not has_conditions and is_plain


def _other_keys(settings: Settings, problem: Problem) -> Keys:
    if not problem.system.relaxation.jumps:
        yield "training.relaxation", "T1, T2 or lindblad"
        has_limit = any(each.most for each in problem.goals[0].avoided)
        if not _is_uncertain(problem) and not has_limit:
            yield "training.finetune", "an uncertain parameter, T1, T2 or lindblad"
            yield "training.keep", "an uncertain parameter, T1, T2 or lindblad"
    if _skips_conditions(settings, problem):
        yield "training.iterations", "an order; with `order: null`, set training.finetune"
    if settings.training.optimizer != "adam":
        yield "training.learning_rate", "`optimizer: adam`"
    if not _is_uncertain(problem):
        yield "training.ensemble", "an uncertain parameter"
    if not _is_uncertain(problem) and not problem.system.noise:
        yield "evaluation.samples", "an uncertain parameter or noise"
    if not any(goal.is_cycle for goal in problem.goals) and not settings.evaluation.states:
        needs = "`gate: I`, target.effective or evaluation.states"
        yield from dict.fromkeys(["evaluation.cycles", "evaluation.time"], needs).items()
    if settings.sweep.backend != "slurm":
        yield from ((f"sweep.slurm.{key}", "`backend: slurm`") for key in SlurmSection.model_fields)


def _absent_costs(settings: Settings, problem: Problem) -> Keys:
    order = problem.robustness.order if _has_ranges(problem) else None
    for higher in range(0 if order is None else order + 1, limits.ORDER + 1):
        yield f"order{higher}", f"a range and `order: {higher}`"
    if _skips_conditions(settings, problem):
        yield "gate", "a perturbative stage, which `order: null` leaves out"
    if not _is_uncertain(problem) and not problem.system.relaxation.jumps:
        yield from dict.fromkeys(["mean", "box"], "an uncertain parameter").items()
    terms = [term for goal in problem.goals for term in goal.engineered]
    if not terms:
        yield "cycles", "target.effective"
    if not any(len(term.monomial) > 1 for term in terms):
        yield "scale", "an engineered term above order 0"
    if not problem.system.noise:
        yield from dict.fromkeys(["noise", "noise_shift"], "system.noise").items()
    if not _rings(problem):
        yield "ring_down", "hardware that rings down, such as a bandwidth"
    if not problem.system.cutoff.sites:
        yield "top_levels", "a cut-off site"


def unused_names(settings: Settings, problem: Problem) -> Keys:
    """Constants and operators that no other value mentions."""
    system = settings.system
    words = set(re.findall(r"[^\W\d]\w*", " ".join(_texts(settings.model_dump()))))
    words.update(problem.system.hardware.names)  # a model from Python is not in the text
    for name, entry in system.parameters.items():
        is_constant = entry.model_dump(exclude_none=True).keys() == {"nominal"}
        if is_constant and name not in words:
            yield f"system.parameters.{name}", "this has no effect, since nothing uses it"
    for name in system.operators:
        if name not in words:
            yield f"system.operators.{name}", "this has no effect, since nothing uses it"


def _texts(value: Any) -> Iterable[str]:
    """Every text among nested values, without the keys."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return (text for each in value for text in _texts(each))
    return [value] if isinstance(value, str) else []
