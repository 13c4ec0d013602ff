"""The ways in which a pulse misses its goals, each with what to change."""

from collections.abc import Iterator
from math import ceil, log10

import torch

from torchheng.evaluation.remedies import against_spread, remedy
from torchheng.evaluation.score import Score
from torchheng.evaluation.simulator import Simulator
from torchheng.problem.goal import DIRECTION_TOLERANCE, SCALE_TOLERANCE
from torchheng.system import sampling

# A scale of zero has no share, so smaller ones are held to the tolerance of this one.
_SMALL_SCALE = 0.01
# Engineered terms are lost if the pulse's other errors pass this share of their size.
_DROWNED = 0.5
# Their size need only be roughly known for that.
_SIZE_MEMBERS = 64
_BEHIND_THE_WORST = ("worst_point", "levels", "time_grid")
# Files round their amplitudes, which may pass the max by this share.
_ROUNDED_PEAK = 1e-4


def goal_misses(score: Score) -> list[str]:
    """One line for each part of a goal that is missed, or that the audit leaves open."""
    engineering = list(_engineering_misses(score)) or _drowned_terms(score)
    misses = [*_fidelity_misses(score), *engineering]
    return misses or list(_open_questions(score))


def _fidelity_misses(score: Score) -> Iterator[str]:
    goal = score.simulator.goal
    if score.fidelity < goal.fidelity:
        decimals = max(7, 2 + ceil(-log10(1 - score.fidelity)))  # enough to see the miss
        miss = f"The fidelity {score.fidelity:.{decimals}f} is below the goal of {goal.fidelity}"
        yield f"{miss}. {remedy(score)}"
    worst = score.worst_infidelity
    if goal.worst_infidelity is not None and worst > goal.worst_infidelity:
        miss = f"The worst infidelity {worst:.2e} is above the goal of {goal.worst_infidelity:g}"
        yield f"{miss}: {against_spread(score)}."
    for avoided in goal.avoided:
        largest = score.avoided[avoided.name]
        if avoided.most is not None and largest > avoided.most:
            miss = f"During the pulse {avoided.name} reaches {largest:.3g}, above {avoided.most:g}"
            yield f"{miss}: raise target.avoid.{avoided.name}.weight, or lengthen pulse.duration."


def _engineering_misses(score: Score) -> Iterator[str]:
    simulator = score.simulator
    for family, asked in simulator.problem.goal.scales.items():
        reached = simulator.reached[family]
        member = reached.worst(asked)
        scale = reached.scales[member]
        found = f"The scale of {member} is {scale:.4f}"
        if asked is None and scale < SCALE_TOLERANCE * _SMALL_SCALE:
            yield f"{found}, which is not positive: lengthen pulse.duration."
        elif asked is None and reached.mean - scale > SCALE_TOLERANCE * reached.mean:
            yield f"{found}, but its family's mean is {reached.mean:.4f}: ask for a fixed scale."
        elif asked is not None and abs(scale - asked) > SCALE_TOLERANCE * _size(asked):
            is_beyond = abs(scale) > abs(asked) and scale * asked >= 0
            remedy = "train for this scale" if is_beyond else "ask for a smaller scale"
            yield f"{found}, not {asked:g}: lengthen pulse.duration, or {remedy}."
        elif asked != 0 and reached.astray > DIRECTION_TOLERANCE * _size(scale):
            miss = f"The average of {family} points elsewhere: beside its scale of {scale:.4f}"
            rest = f"it has a part of {reached.astray:.4f} along other operators"
            yield f"{miss}, {rest}. Lengthen pulse.duration, or engineer the operator that it has."


def _drowned_terms(score: Score) -> Iterator[str]:
    """Over one short cycle, even a pulse that is all error has a high fidelity."""
    size = _engineered_infidelity(score.simulator)
    if size and score.coherent_infidelity > _DROWNED**2 * size:
        share = (score.coherent_infidelity / size) ** 0.5
        miss = f"The pulse's errors are {share:.2g} times as large as the engineered terms"
        yield f"{miss}: {against_spread(score)}."


def _size(scale: float) -> float:
    return max(abs(scale), _SMALL_SCALE)


def _engineered_infidelity(simulator: Simulator) -> float:
    """The size of the engineered terms, as the infidelity of lacking them, to first order."""
    terms = [t for t in simulator.goal.engineered if simulator.problem.goal.scales[t.family] != 0]
    if not terms:
        return 0.0
    nominal = simulator.system.nominal()
    values = {**nominal, **sampling.samples(simulator.system, _SIZE_MEMBERS).values}
    angles = [term.angle(values, nominal, simulator.duration) for term in terms]
    rows = simulator.goal.operation.error_rows(torch.stack([term.operator for term in terms]))
    overlaps = rows @ rows.T
    stacked = torch.stack(torch.broadcast_tensors(*angles), -1)
    return float(((stacked @ overlaps) * stacked).sum(-1).mean())


def _open_questions(score: Score) -> Iterator[str]:
    """The approximations that could still turn a met goal into a missed one."""
    goal = score.simulator.goal
    on_the_mean = [each for name, each in score.audit.items() if name != "worst_point"]
    on_the_worst = [each for name, each in score.audit.items() if name in _BEHIND_THE_WORST]
    margins = [(score.fidelity - goal.fidelity, on_the_mean)]
    if goal.worst_infidelity is not None:
        margins.append((goal.worst_infidelity - score.worst_infidelity, on_the_worst))
    for margin, refinements in margins:
        if sum(each.doubt for each in refinements) > margin:
            largest = max(refinements, key=lambda each: each.doubt)
            yield f"The goal seems met, but that is not certain: {largest.remedy}."
            return


def hardware_misses(
    peak: float, ideal: bool, field_at_end: float | None, allowed_at_end: float
) -> Iterator[str]:
    """One line for each limit of the instrument that the pulse breaks."""
    if field_at_end is not None and field_at_end > allowed_at_end:
        miss = f"The field at the end is {field_at_end:.2g} of its full value"
        options = "leave more time for the ring-down, or raise training.weights.ring_down"
        yield f"{miss}, above {allowed_at_end:g}: {options}."
    if peak > 1 + _ROUNDED_PEAK and not ideal:
        miss = f"The pulse reaches {peak:.4g} times a control's max"
        yield f"{miss}: raise max, or use longer pulses."
