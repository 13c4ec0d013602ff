"""From a config to a design that is ready to train."""

from dataclasses import replace

import numpy as np

from torchheng.achievability.verdict import Verdict, assess
from torchheng.config.config import Config
from torchheng.config.sources import starting_pulse
from torchheng.errors import UnachievableError
from torchheng.objectives.assembly import Costs
from torchheng.pulses import Pulse
from torchheng.pulses.sequences import with_finite_pulses
from torchheng.system.waveform import Waveform
from torchheng.training.design import Design
from torchheng.training.restrictions import before_dead_time, require_kept_limits


def require_achievable(config: Config) -> Verdict | None:
    """Raise `UnachievableError` for an impossible target, unless `training.check` is off."""
    if not config.settings.training.check:
        return None
    verdict = assess(config.problem, config.known_duration, ranges=False)
    if verdict.achievable:
        return verdict
    lines = list(verdict.missing)
    # Only a search of the hull leaves a gap. Without one, that search may have been skipped.
    if config.problem.goals[0].engineered and not verdict.scale_gap:
        verdict = assess(config.problem, config.known_duration)
    if verdict.scale_range:
        low, high = verdict.scale_range
        lines.append(f"Achievable scales run from {low:.5f} to {high:.5f}.")
    raise UnachievableError(" ".join(lines))


def design_for(
    config: Config, pulse: Pulse | None, costs: Costs | None, start: Waveform | None
) -> Design:
    """The design of a config, with the parts from Python in place of its own."""
    options = replace(config.training, weakens_starts=pulse is None)
    if pulse is None:
        pulse = config.pulse()
    else:
        require_kept_limits(config.problem, pulse)
        options = replace(options, thins_restarts=False)
    start = start or starting_pulse(config)
    if start and start.ideal:
        start = with_finite_pulses(start, config.problem.system)
    start = start and before_dead_time(config.problem, start, np.array(pulse.durations.tolist()))
    return Design(config.problem, pulse, options, costs, start)


def bound_scales(design: Design, verdict: Verdict | None) -> None:
    """Tell a design how far a `scale: max` can go. A `verdict` spares repeating the check."""
    if not design.problem.free_scales:
        return
    verdict = verdict or assess(design.problem, float(design.pulse.durations.sum()))
    if verdict.scale_range and set(verdict.scale_direction) <= set(design.problem.free_scales):
        design.largest_scale = verdict.scale_range[1]
