"""`pulse` to the lengths of the steps, and to a pulse module."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchheng import limits, pulses, units
from torchheng.config.instrument import playable_duration, playable_steps
from torchheng.config.schema import Settings
from torchheng.config.symmetry import read_symmetry, require_joints_within_limits
from torchheng.errors import InputError
from torchheng.language.reader import Reader
from torchheng.pulses.symmetry import SymmetricPulse
from torchheng.system.model import Control

_SHAPES = {"free": pulses.FreePulse, "phase": pulses.PhasePulse, "smooth": pulses.SmoothPulse}
# What training needs at the very least for each amplitude of each restart.
_BYTES_PER_AMPLITUDE = 2000
# A smooth pulse holds a few real matrices of steps × steps.
_BYTES_PER_STEP_PAIR = 32


def read_duration(reader: Reader, settings: Settings) -> float:
    """The pulse's length in seconds, as the instrument can play it."""
    if settings.pulse.durations:
        return float(read_durations(reader, settings).sum())
    seconds = reader.positive(settings.pulse.duration, "pulse.duration", units.TIME)
    return playable_duration(reader, settings.instrument, seconds)


def read_durations(reader: Reader, settings: Settings) -> np.ndarray:
    """The length of each step in seconds, as the instrument can play it."""
    section = settings.pulse
    if section.durations:
        key = "pulse.durations"
        if section.steps or section.duration is not None:
            raise InputError("give either durations, or steps and duration", key)
        written = np.array([reader.positive(text, key, units.TIME) for text in section.durations])
    elif section.steps is None:
        raise InputError("this is required: the number of steps", "pulse.steps")
    else:
        written = np.full(section.steps, read_duration(reader, settings) / section.steps)
    return playable_steps(reader, settings.instrument, written)


def read_pulse(
    reader: Reader, settings: Settings, controls: Sequence[Control], durations: np.ndarray
) -> pulses.Pulse:
    """A pulse module with one seeded random candidate for each restart."""
    symmetry = read_symmetry(reader, settings.pulse.symmetry, controls, "pulse.symmetry")
    block = _read_block(reader, settings, controls, symmetry.block_durations(durations))
    if settings.pulse.symmetry is None:
        return block
    require_joints_within_limits(settings.pulse)
    return SymmetricPulse(block, symmetry)


def _read_block(
    reader: Reader, settings: Settings, controls: Sequence[Control], durations: np.ndarray
) -> pulses.Pulse:
    section = settings.pulse
    restarts = settings.training.restarts
    size = _BYTES_PER_AMPLITUDE * restarts * len(durations) * len(controls)
    limits.require_memory(size, "the pulse", "pulse.steps or training.restarts")
    options: dict[str, Any] = {
        "restarts": restarts,
        "seed": settings.seed,
        "zero_ends": section.zero_ends,
    }
    if section.slew is not None:
        options["slew"] = [_relative_slew(reader, section.slew, control) for control in controls]
    if section.shape == "smooth":
        size = _BYTES_PER_STEP_PAIR * len(durations) ** 2
        limits.require_memory(size, "a smooth pulse", "pulse.steps")
        bandwidth = reader.positive(section.bandwidth, "pulse.bandwidth", units.FREQUENCY)
        options["bandwidth"] = bandwidth
    elif section.bandwidth is not None:
        raise InputError("a bandwidth needs `shape: smooth`", "pulse.bandwidth")
    return _SHAPES[section.shape](durations, [control.has_y for control in controls], **options)


def _relative_slew(reader: Reader, text: str | float, control: Control) -> float:
    """The fastest change per second, as a share of the control's max."""
    per_time = units.parse_unit(f"{control.unit}/s").dimension
    return reader.positive(text, "pulse.slew", per_time) / control.max
