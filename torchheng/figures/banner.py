"""What was asked of a pulse and what it has reached, in words, for the head of a report."""

from typing import NamedTuple

from torchheng.evaluation.report import Report
from torchheng.figures.goals import region_text
from torchheng.problem.goal import Goal
from torchheng.problem.problem import Problem
from torchheng.system.parameters import Parameter, WeightedList
from torchheng.units import show


def fidelity_text(fidelity: float) -> str:
    """Enough decimals to show three digits of the infidelity, from 6 to 12."""
    decimals = next((n for n in range(6, 12) if 1 - fidelity >= 10 ** (2 - n)), 12)
    return f"{fidelity:.{decimals}f}"


def target_text(goal: Goal, problem: Problem) -> str:
    """Such as "state from Sz1 to -Sz1, for offset -4 kHz to 4 kHz"."""
    where = region_text(goal, problem.system)
    return goal.statement + (f", for {where}" if where else "")


def required_text(goal: Goal) -> str:
    """The figures that count as success."""
    parts = [f"mean fidelity at least {goal.fidelity}"]
    if goal.worst_infidelity is not None:
        parts.append(f"worst infidelity at most {goal.worst_infidelity:g}")
    for avoided in goal.avoided:
        if avoided.most is not None:
            parts.append(f"{avoided.name} at most {avoided.most:g} during the pulse")
    return ", ".join(parts)


def _side(parameter: Parameter) -> list[float]:
    """The values that bound a parameter's side of the design box. It may have none."""
    if not parameter.range and isinstance(parameter.law, WeightedList):
        return [float(value) for value in parameter.law.values]
    return list(parameter.range or ())


def box_text(problem: Problem) -> str:
    """The sides of the design box, but for those that every goal sets for itself."""
    families: dict[str, list[Parameter]] = {}
    for parameter in (problem.network or problem).system.parameters.values():
        if _side(parameter) and not all(parameter.family in g.region for g in problem.goals):
            # Those of `any_perturbation` are numbered, though each is a family of its own.
            families.setdefault(parameter.family.partition("[")[0], []).append(parameter)
    parts = []
    for family, members in families.items():
        values = [value for member in members for value in _side(member)]
        low, high = (show(end(values), members[0].unit) for end in (min, max))
        name = family if len(members) == 1 else f"each {family}[*] within"
        listed = "" if members[0].range else f" ({len(set(values))} values)"
        parts.append(f"{name} {low} to {high}{listed}")
    return ", ".join(parts)


def has_worst(problem: Problem) -> bool:
    """Whether a worst infidelity says anything: it is asked for, or there is a box to search."""
    asked = any(goal.region or goal.worst_infidelity for goal in problem.goals)
    return asked or bool(box_text(problem))


def setting(problem: Problem) -> dict[str, str]:
    """What holds for all goals alike, by label."""
    rows = {}
    if box := box_text(problem):
        rows["design box"] = box
    if problem.network:
        designed, scored = (len(each.system.dims) for each in (problem, problem.network))
        rows["network"] = f"designed on {designed} sites, scored on {scored}"
    return rows


def asked(problem: Problem) -> dict[str, str]:
    """Each goal's target, the setting, and the figures that are required, by label."""
    goals = {f' "{goal.name}"' if len(problem.goals) > 1 else "": goal for goal in problem.goals}
    targets = {f"target{name}": target_text(goal, problem) for name, goal in goals.items()}
    required = {f"required of{name}": required_text(goal) for name, goal in goals.items()}
    if len(set(required.values())) == 1:
        label = "required" if len(goals) == 1 else "required of each"
        required = {label: required_text(problem.goals[0])}
    return targets | setting(problem) | required


class GoalRow(NamedTuple):
    """One goal, its figures and its verdict, as text."""

    name: str
    target: str
    required: str
    reached: str
    verdict: str


def goal_rows(report: Report, problem: Problem) -> list[GoalRow]:
    """A row for each goal."""
    rows = []
    for goal in problem.goals:
        figures = report.goals[goal.name]
        reached = f"mean fidelity {fidelity_text(figures['fidelity'])}"
        if has_worst(problem):
            reached += f", worst infidelity {figures['worst_infidelity']:.3g}"
        verdict = "met" if figures["met"] else "missed"
        target = target_text(goal, problem)
        rows.append(GoalRow(goal.name, target, required_text(goal), reached, verdict))
    return rows
