"""`pulse` to a pulse module that keeps every limit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchheng import limits, pulses, units
from torchheng.config.schedule import held_steps, hold, live_steps, require_zero_allowed
from torchheng.config.schema import PulseSection, Settings
from torchheng.config.shapes import trained_envelopes
from torchheng.config.symmetry import read_symmetry, require_joints_within_limits
from torchheng.errors import InputError
from torchheng.language.reader import Reader, at
from torchheng.problem.problem import Problem
from torchheng.pulses.bounded import BoundedPulse, LiftedPulse
from torchheng.pulses.constraints import free_steps
from torchheng.pulses.held import HeldPulse
from torchheng.pulses.parametric import ParametricPulse
from torchheng.pulses.ramped import RampedPulse
from torchheng.pulses.symmetry import SymmetricPulse
from torchheng.system.model import Control, System

_SHAPES = {"free": pulses.FreePulse, "phase": pulses.PhasePulse, "smooth": pulses.SmoothPulse}
# What training needs at the very least for each amplitude of each restart.
_BYTES_PER_AMPLITUDE = 2000
# A smooth pulse holds a few real matrices of steps × steps.
_BYTES_PER_STEP_PAIR = 32

Slew = list[float] | None
"""Each control's fastest change per second, as a share of its max, if there is such a limit."""


def read_pulse(
    reader: Reader, settings: Settings, problem: Problem, durations: np.ndarray
) -> pulses.Pulse:
    """A pulse module with one seeded random candidate for each restart."""
    pulse, held = _read_scaled_pulse(reader, settings, problem, durations)
    section = settings.pulse
    controls = problem.system.controls
    slew = read_slew(reader, section, controls)
    is_flux = any(c.bounds for c in controls) and not any(c.has_y for c in controls)
    if slew is None or section.shape != "free" or not is_flux or len(held) < 2:
        return pulse
    starts = pulse().detach().real
    return RampedPulse(starts, np.asarray(durations, float), held.real, slew, _intervals(controls))


def _read_scaled_pulse(
    reader: Reader, settings: Settings, problem: Problem, durations: np.ndarray
) -> tuple[pulses.Pulse, np.ndarray]:
    """A pulse that is scaled down to keep a slew limit, and its held steps as in `HeldPulse`."""
    section = settings.pulse
    system = problem.system
    controls = system.controls
    durations = np.asarray(durations, float)
    size = _BYTES_PER_AMPLITUDE * settings.training.restarts * len(durations) * len(controls)
    limits.require_memory(size, "the pulse", "pulse.steps or training.restarts")
    slew = read_slew(reader, section, controls)
    held = held_steps(reader, problem.schedule, controls, durations)
    live = live_steps(reader, problem.schedule, durations)
    _require_holdable(section, controls, held[:live], has_dead_time=live < len(durations))

    hold(held, slice(live, None), 0)
    # The middle of a control's interval is not zero, so its ends must be held there.
    has_offset = any(control.bounds for control in controls) and section.shape == "free"
    if np.isnan(held).all() and not (section.zero_ends and has_offset):
        return _read_cycle(reader, settings, system, durations, slew), held
    if section.zero_ends:
        hold(held, [0, live - 1], 0)
    if not np.isnan(held).any():
        raise InputError("every step is held, which leaves nothing to train", "pulse.frozen")
    inner = _read_cycle(reader, settings, system, durations[:live], None)
    tapered = slew is not None and section.shape == "free" and section.symmetry is None
    if tapered:  # the random starts are those that keep the slew limit
        inner.raw.data = _read_cycle(reader, settings, system, durations[:live], slew).raw.data
    return HeldPulse(inner, durations, held, slew, _intervals(controls), tapered), held


def read_slew(reader: Reader, section: PulseSection, controls: Sequence[Control]) -> Slew:
    """The slew limit of each control."""
    if section.slew is None:
        return None
    slew = []
    for control in controls:
        per_time = units.parse_unit(f"{control.unit}/s").dimension
        slew.append(reader.positive(section.slew, "pulse.slew", per_time) / control.max)
    return slew


def _intervals(controls: Sequence[Control]) -> list[tuple[float, float]]:
    return [control.interval for control in controls]


def _require_holdable(
    section: PulseSection, controls: Sequence[Control], held: np.ndarray, has_dead_time: bool
) -> None:
    """Refuse what a shape cannot do and stay itself. `held` is for the steps that are not dead."""
    if section.zero_ends:
        require_zero_allowed(controls, "pulse.zero_ends")
    is_free = np.isnan(held)
    is_partly_frozen = (is_free.any(0) != is_free.all(0)).any()
    if is_partly_frozen and section.shape not in ("free", "phase"):
        cause = f"frozen steps would cut into `shape: {section.shape}`"
        fix = "use `shape: free` with a slew, or for a pause at the end, pulse.dead_time"
        raise InputError(f"{cause}; {fix}", "pulse.frozen")
    is_held = has_dead_time or not is_free.all()
    if is_held and section.shape == "phase" and section.slew is not None:
        reason = "a phase-only pulse jumps to full amplitude beside held steps; drop one"
        raise InputError(reason, "pulse.slew")


def _read_cycle(
    reader: Reader, settings: Settings, system: System, durations: np.ndarray, slew: Slew
) -> pulses.Pulse:
    """The shape, or the copies of it that `pulse.symmetry` asks for."""
    section = settings.pulse
    if section.symmetry is None:
        return _read_shape(reader, settings, system, durations, slew)
    key = "pulse.symmetry"
    if section.frozen:
        raise InputError("frozen steps would break the symmetry; drop one of them", key)
    if any(control.bounds for control in system.controls):
        raise InputError("shifted or mirrored copies would break a control's min; drop one", key)
    symmetry = read_symmetry(reader, section.symmetry, system.controls, key)
    block = _read_shape(reader, settings, system, symmetry.block_durations(durations), slew)
    require_joints_within_limits(section)
    return SymmetricPulse(block, symmetry)


def _read_shape(
    reader: Reader, settings: Settings, system: System, durations: np.ndarray, slew: Slew
) -> pulses.Pulse:
    """The pulse of `pulse.shape`, within each control's bounds."""
    section = settings.pulse
    options: dict[str, Any] = {
        "restarts": settings.training.restarts,
        "seed": settings.seed,
        "zero_ends": section.zero_ends,
    }
    if section.shape == "smooth":
        size = _BYTES_PER_STEP_PAIR * len(durations) ** 2
        limits.require_memory(size, "a smooth pulse", "pulse.steps")
        bandwidth = reader.positive(section.bandwidth, "pulse.bandwidth", units.FREQUENCY)
        options["bandwidth"] = bandwidth
    elif section.bandwidth is not None:
        raise InputError("a bandwidth needs `shape: smooth`", "pulse.bandwidth")

    controls = system.controls
    if section.shape not in _SHAPES:
        require_zero_allowed(controls, "pulse.shape")
        length = durations[1:-1].sum() if section.zero_ends else durations.sum()
        free_steps(durations, section.zero_ends)
        with at("pulse.shape"):
            envelopes = trained_envelopes(reader, section.shape, system, float(length))
        return ParametricPulse(durations, controls, envelopes, slew=slew, **options)
    quadratures = [control.has_y for control in controls]
    if not any(control.bounds for control in controls):
        return _SHAPES[section.shape](durations, quadratures, slew=slew, **options)
    intervals = _intervals(controls)
    if section.shape == "smooth" and section.zero_ends:
        return LiftedPulse(pulses.SmoothPulse(durations, quadratures, **options), intervals, slew)
    if slew is not None:
        slew = [2 * each / (high - low) for each, (low, high) in zip(slew, intervals, strict=True)]
    inner = _SHAPES[section.shape](durations, quadratures, slew=slew, **options)
    return BoundedPulse(inner, intervals)
