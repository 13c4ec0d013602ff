"""When training should include relaxation: only where the pulse can change its effect."""

import torch

from torchheng.evaluation.averages import Averager
from torchheng.evaluation.simulator import Simulator
from torchheng.problem.problem import Problem
from torchheng.system import sampling
from torchheng.system.waveform import Waveform

# With more jumps than this in one pulse, a pulse that ignores them is no useful start.
_STRONG = 0.3
# A loss is worth training on if it is this share of what the goal allows, and if the pulse can
# change this share of it.
_SHARE_OF_ALLOWED = 0.01
_CHANGEABLE = 0.1


def may_depend_on_pulse(problem: Problem, duration: float) -> bool:
    """To first order, a gate on all levels loses the same whatever path it takes."""
    if not problem.system.relaxation.jumps:
        return False
    levels = problem.system.dimension
    is_whole = all(goal.operation.fixed_levels == levels for goal in problem.goals)
    return not is_whole or is_strong(problem, duration)


def is_strong(problem: Problem, duration: float) -> bool:
    """Whether relaxation shapes the whole evolution. A cut-off site counts with its first level."""
    system = problem.system
    if not system.relaxation.jumps:
        return False
    jumps = torch.stack(system.relaxation.jumps)
    rates = (jumps.mH @ jumps).sum(0).diagonal().real.view(system.dims)
    lowest = [slice(2 if site in system.cutoff.sites else None) for site in range(rates.ndim)]
    return float(rates[tuple(lowest)].max()) * duration > _STRONG


def is_worth_training(problem: Problem, waveform: Waveform) -> bool:
    """Whether this pulse, trained without relaxation, loses much that another could save."""
    for alone in problem.each_goal():
        average = Averager(Simulator(alone, waveform))(sampling.grid({}))
        loss = average.infidelity - average.mean(average.coherent)
        unavoidable = _loss_within_subspace(alone) * waveform.duration
        matters = loss > _SHARE_OF_ALLOWED * alone.goal.allowed
        if matters and abs(loss - unavoidable) > _CHANGEABLE * loss:
            return True
    return False


def _loss_within_subspace(problem: Problem) -> float:
    """The infidelity per second of a gate that never leaves its levels, and of depolarizing."""
    system, operation = problem.system, problem.goal.operation
    rate = system.relaxation.depolarizing * operation.mixed_infidelity(system.dimension)
    k = operation.fixed_levels
    if not k:
        return rate
    for jump in system.relaxation.jumps:
        images = operation.images(jump)
        block = images if operation.kets is None else operation.kets.mH @ images
        kept = (block.abs().square().sum() + block.trace().abs().square()) / (k * (k + 1))
        rate += float(images.abs().square().sum() / k - kept)
    return rate
