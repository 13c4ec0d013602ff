"""The ways in which a pulse misses its goals, each with what to change."""

from collections.abc import Iterator

from torchheng.evaluation.score import Score

# A scale counts as reached within this share of what was asked.
SCALE_TOLERANCE = 0.01
# A scale of zero has no share, so smaller ones are held to the tolerance of this one.
_SMALL_SCALE = 0.01
# Files round their amplitudes, which may pass the max by this share.
_ROUNDED_PEAK = 1e-4

_REMEDIES = {
    "relaxation": "Relaxation dominates: shorten pulse.duration, or raise the controls' max.",
    "spread": (
        "The parameters' spread dominates: lengthen pulse.duration, raise target.order, "
        "or narrow the ranges."
    ),
    "coherent": (
        "A coherent error dominates, even at nominal values: lengthen pulse.duration, "
        "add pulse.steps, or raise training.restarts and training.iterations."
    ),
    "noise": (
        "Stochastic noise dominates: shorten pulse.duration, or raise the controls' max "
        "to outrun the noise."
    ),
}


def dominant_cause(budget: dict[str, float]) -> str:
    """The largest part of the infidelity."""
    return max(budget, key=budget.__getitem__)


def goal_misses(score: Score) -> Iterator[str]:
    """One line for each part of a goal that is missed."""
    goal = score.simulator.problem.goal
    if score.fidelity < goal.fidelity:
        miss = f"The fidelity {score.fidelity:.7f} is below the goal of {goal.fidelity}"
        yield f"{miss}. {_REMEDIES[dominant_cause(score.budget)]}"
    worst = score.worst_infidelity
    if goal.worst_infidelity is not None and worst > goal.worst_infidelity:
        miss = f"The worst infidelity {worst:.2e} is above the goal of {goal.worst_infidelity:g}"
        yield f"{miss}: lengthen pulse.duration, add pulse.steps, or narrow the ranges."
    for family, asked in goal.scales.items():
        reached = score.simulator.scales[family]
        found = f"The scale of {family} is {reached:.4f}"
        if asked is None:
            if reached < SCALE_TOLERANCE * _SMALL_SCALE:
                yield f"{found}, which is not positive: lengthen pulse.duration."
        elif abs(reached - asked) > SCALE_TOLERANCE * max(abs(asked), _SMALL_SCALE):
            yield f"{found}, not {asked:g}: lengthen pulse.duration, or ask for a smaller scale."


def hardware_misses(
    peak: float, ideal: bool, field_at_end: float | None, allowed_at_end: float
) -> Iterator[str]:
    """One line for each limit of the instrument that the pulse breaks."""
    if field_at_end is not None and field_at_end > allowed_at_end:
        miss = f"The field at the end is {field_at_end:.2g} of its full value"
        remedy = "leave more time for the ring-down, or raise training.weights.ring_down"
        yield f"{miss}, above {allowed_at_end:g}: {remedy}."
    if peak > 1 + _ROUNDED_PEAK and not ideal:
        miss = f"The pulse reaches {peak:.4g} times a control's max"
        yield f"{miss}: raise max, or use longer pulses."
