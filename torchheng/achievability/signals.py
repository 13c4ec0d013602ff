"""How much of a perturbation that varies in time can be engineered, as in sensing."""

from torchheng.problem.goal import SCALE_TOLERANCE
from torchheng.problem.problem import Problem


def signal_findings(problem: Problem, duration: float | None) -> tuple[list[str], list[str]]:
    """For a problem with one goal: why scales are out of reach, and the bounds on the others.

    A toggling frame keeps the norm of V(t), so ‖H̄‖ ≤ the mean of ‖V(t)‖. For a cosine that makes
    the scale 2/π at most.
    """
    goal = problem.goal
    if duration is None or goal.operation.fixed_levels != problem.system.dimension:
        return [], []  # on some of the levels, a scale can pass that
    system = problem.lasting(duration).system
    missing = {}
    notes = {}
    for term in goal.engineered:
        if len(term.monomial) > 1 or system.is_static(*term.monomial):
            continue
        norms = system.undriven_norms(*term.monomial)
        bound = float(norms.mean() / norms.max())
        cause = f"the mean size of its signal keeps it within ±{bound:.3g}"
        if abs(term.scale or 0) * (1 - SCALE_TOLERANCE) > bound:
            missing[term.family] = (
                f"The scale {term.scale:g} of {term.family} is out of reach: {cause}."
            )
        else:
            notes[term.family] = f"Only training tells the scale of {term.family}, but {cause}."
    return list(missing.values()), [line for name, line in notes.items() if name not in missing]
