"""The verdict on errors that vary with the controls."""

from math import inf

from torchheng.achievability.cancellation import Outcome, order0_outcome
from torchheng.achievability.engineering import Findings
from torchheng.achievability.primary import Primary, primary_group
from torchheng.problem.problem import Problem
from torchheng.system.parameters import Parameter, WeightedList

# The cost is that of order 0, so it is trusted only for errors up to this many radians, for goals
# that allow less than this infidelity, and to within this factor.
_SMALL_ANGLE = 0.5
_SMALL_INFIDELITY = 0.01
_MARGIN = 2
# Where in its interval a value is taken to be generic: the golden section is no special point.
_GENERIC = 0.618


def check_control_errors(problem: Problem, primary: Primary, findings: Findings) -> None:
    """Settle what can be settled of `findings.unchecked`, for a problem with one goal."""
    if not findings.unchecked:
        return
    outcome = order0_outcome(problem, primary)
    parameters = problem.system.parameters
    settled = {*outcome.cancelled, *outcome.stuck}
    still_open = {p.family for p in problem.system.ranged if p.name not in settled}
    families = [family for family in dict.fromkeys(findings.unchecked) if family not in still_open]
    findings.unchecked = [family for family in findings.unchecked if family in still_open]

    stuck = list(dict.fromkeys(parameters[name].family for name in outcome.stuck))
    if cancelled := ", ".join(family for family in families if family not in stuck):
        findings.notes.append(
            f"Errors that vary with the controls can cancel at order 0: {cancelled}."
        )
    if not set(stuck) & set(families):
        return
    mean, worst = _costs(problem, outcome)
    line = f"No pulse for this target cancels {', '.join(stuck)}: {outcome.cause}."
    if outcome.angle <= _SMALL_ANGLE:
        on_average = f"about {mean:.2g}, and " if mean else ""
        line += f" That costs an infidelity of {on_average}{worst:.2g} or more at worst."
    if _rules_out_goal(problem, outcome) and _does_so_elsewhere(problem):
        findings.missing.append(line)
    else:
        findings.notes.append(line)


def _costs(problem: Problem, outcome: Outcome) -> tuple[float, float]:
    """The means over the laws and over the box's corners. The worst is no less than the second."""
    parameters = [problem.system.parameters[name] for name in outcome.names]
    return outcome.cost([_deviation(p) for p in parameters]), outcome.cost([1.0] * len(parameters))


def _deviation(parameter: Parameter) -> float:
    """About the mean of its law, in half ranges. A long pulse may fit a list value by value."""
    if parameter.law is None or parameter.range is None or isinstance(parameter.law, WeightedList):
        return 0.0
    nodes, weights = parameter.law.quadrature(3)
    variance = weights @ (nodes - weights @ nodes) ** 2
    return 2 * float(variance) ** 0.5 / (parameter.range[1] - parameter.range[0])


def _rules_out_goal(problem: Problem, outcome: Outcome) -> bool:
    system, goal = problem.system, problem.goal
    has_other_ways = system.trainable or system.relaxation.jumps or goal.operation.names
    if has_other_ways or goal.engineered or problem.robustness.order is None:
        return False
    if not outcome.stuck or outcome.angle > _SMALL_ANGLE:
        return False
    allowed = (1 - goal.fidelity, goal.worst_infidelity or inf)
    pairs = zip(_costs(problem, outcome), allowed, strict=True)
    return any(most <= _SMALL_INFIDELITY and cost > _MARGIN * most for cost, most in pairs)


def _does_so_elsewhere(problem: Problem) -> bool:
    """Away from nominal values, a term such as a detuning may give the controls what they lack."""
    uncertain = [parameter for parameter in problem.system.parameters.values() if parameter.law]
    generic = {p.family: min(p.edges) + _GENERIC * (max(p.edges) - min(p.edges)) for p in uncertain}
    (elsewhere,) = problem.with_nominal(generic).each_goal()
    return _rules_out_goal(elsewhere, order0_outcome(elsewhere, primary_group(elsewhere.system)))
