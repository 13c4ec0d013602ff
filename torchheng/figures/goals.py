"""A problem's goals as the figures need them: each with its simulator, and in words."""

from collections.abc import Sequence
from dataclasses import dataclass

from torchheng import units
from torchheng.evaluation.levels import enough_levels
from torchheng.evaluation.simulator import Simulator
from torchheng.problem.goal import Goal
from torchheng.problem.problem import Problem
from torchheng.system.model import Region, System
from torchheng.system.waveform import Waveform


@dataclass(frozen=True, eq=False)
class GoalView:
    """One pulse on one goal.

    Attributes:
        simulator: For this goal alone, on its region.
        region: As the goal states it.
        title: Its name and region. It is empty for a problem's only goal, if that has no region.
    """

    simulator: Simulator
    region: Region
    title: str


def relaxes(system: System) -> bool:
    """Whether it has any decay, dephasing or depolarizing."""
    return bool(system.relaxation.jumps or system.relaxation.depolarizing)


def region_text(goal: Goal, system: System) -> str:
    """Where a goal holds, such as "offset -4 kHz to 4 kHz", or "" if it states no region."""
    family_units = {parameter.family: parameter.unit for parameter in system.parameters.values()}
    parts = []
    for family, ends in goal.region.items():
        shown = [units.show(end, family_units[family]) for end in dict.fromkeys(ends)]
        parts.append(f"{family} {' to '.join(shown)}")
    return ", ".join(parts)


def goal_views(problem: Problem, waveform: Waveform, audited: bool = True) -> list[GoalView]:
    """One for each goal. If `audited`, cut-off oscillators get as many levels as they need."""
    simulators = [
        enough_levels(alone, waveform)[0] if audited else Simulator(alone, waveform)
        for alone in problem.each_goal()
    ]
    return viewed(problem, simulators)


def viewed(problem: Problem, simulators: Sequence[Simulator]) -> list[GoalView]:
    """Each goal's simulator, with its region and title."""
    views = []
    for goal, simulator in zip(problem.goals, simulators, strict=True):
        name = goal.name if len(problem.goals) > 1 else ""
        title = ": ".join(filter(None, [name, region_text(goal, problem.system)]))
        views.append(GoalView(simulator, goal.region, title))
    return views
