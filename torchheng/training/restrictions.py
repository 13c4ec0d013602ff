"""A given start or pulse module, against the bounds, frozen steps and dead time of a problem."""

import numpy as np
import torch

from torchheng.errors import InputError
from torchheng.problem.problem import Problem
from torchheng.problem.schedule import followed_by_delay
from torchheng.pulses import Pulse
from torchheng.pulses.base import amplitudes_of
from torchheng.system.waveform import Waveform


def before_dead_time(problem: Problem, start: Waveform, durations: np.ndarray) -> Waveform:
    """A start that is not cut short by the dead time when it is stretched onto these steps."""
    schedule = problem.schedule
    dead = schedule.dead_steps(durations)
    if not dead or schedule.is_silent(problem.system, start):
        return start
    dead_per_live = durations[-dead:].sum() / durations[:-dead].sum()
    return followed_by_delay(start, start.duration * dead_per_live)


@torch.no_grad()
def require_kept_limits(problem: Problem, pulse: Pulse) -> None:
    """Refuse a pulse module if one of its starts breaks a limit, since no cost would mend that."""
    system = problem.system
    durations = np.array(pulse.durations.tolist())
    starts = amplitudes_of(pulse, pulse.raw).cpu().numpy()
    if starts.shape[1:] != (len(durations), len(system.controls)):
        return  # the design refuses this, in better words
    starts = np.where([control.has_y for control in system.controls], starts, starts.real)
    for amplitudes in starts[np.isfinite(starts).all((1, 2))]:
        waveform = Waveform.for_system(system, durations, amplitudes * system.limits)
        for miss in problem.schedule.misses(system, waveform):
            rule = "a pulse module must itself keep min, pulse.frozen and pulse.dead_time"
            raise InputError(f"{rule}. {miss.rpartition(': ')[0]}")
