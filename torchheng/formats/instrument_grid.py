"""A waveform on an instrument's grid: its sample times, and the levels of its converter."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from torchheng import limits
from torchheng.errors import InputError
from torchheng.formats.instruments import Instrument
from torchheng.system.model import System
from torchheng.system.waveform import Waveform

# In samples. A count this close to a whole number is that number, but for rounding.
_COUNT_TOLERANCE = 1e-6
# The shortest step is cut into at most this many samples, so steps given to 1% of it fit.
_FINEST_DIVISION = 100


def on_time_grid(waveform: Waveform, instrument: Instrument) -> Waveform:
    """Means over the instrument's samples, with zero field up to a length that it can play."""
    sample_time = instrument.sample_time
    assert sample_time
    exact_count = waveform.duration / sample_time
    limits.require(exact_count, limits.CELLS, "samples", "--sample-time")
    count = instrument.padded(int(np.ceil(exact_count - _COUNT_TOLERANCE)))
    padding = count * sample_time - waveform.duration
    if padding > _COUNT_TOLERANCE * sample_time:
        durations = np.append(waveform.durations, padding)
        controls = {name: np.append(samples, 0) for name, samples in waveform.controls.items()}
        waveform = replace(waveform, durations=durations, controls=controls)
    return waveform.resampled(np.full(count, sample_time))


def with_equal_steps(waveform: Waveform, format_name: str) -> Waveform:
    """The same field, with every step cut into samples of the steps' greatest common divisor."""
    repeats = _samples_in_each_step(waveform.durations)
    if repeats is None:
        raise InputError(
            f"{format_name} needs equal steps, and this pulse's steps have no common divisor; "
            "give --sample-time"
        )
    count = int(repeats.sum())
    durations = np.full(count, waveform.duration / count)
    controls = {name: np.repeat(samples, repeats) for name, samples in waveform.controls.items()}
    return replace(waveform, durations=durations, controls=controls)


def _samples_in_each_step(durations: np.ndarray) -> np.ndarray | None:
    """The smallest whole numbers (steps,) in proportion to the durations, if there are any."""
    ratios = durations / durations.min()
    for division in range(1, _FINEST_DIVISION + 1):
        counts = ratios * division
        whole = counts.round()
        if counts.sum() <= limits.STEPS and np.abs(counts - whole).max() < _COUNT_TOLERANCE:
            return whole.astype(int)
    return None


def quantised(
    waveform: Waveform, full_scales: Mapping[str, float], top_level: int, polar: bool
) -> Waveform:
    """The samples on the levels of a converter, whose `top_level` is each control's full scale.

    With `polar` the amplitude is rounded and the phase kept. Otherwise x and y are each rounded.
    """
    round_to_levels = _round_amplitude if polar else _round_quadratures
    controls = {}
    for name, full_scale in full_scales.items():
        fractions = waveform.controls[name] / full_scale
        controls[name] = full_scale * round_to_levels(fractions, top_level)
    return replace(waveform, controls=controls)


def within_bounds(
    waveform: Waveform, system: System, full_scales: Mapping[str, float], top_level: int
) -> Waveform:
    """A `quantised` waveform, with what was rounded past a control's bounds one level inside."""
    controls = dict(waveform.controls)
    for control in system.controls:
        if control.bounds:
            level = full_scales[control.name] / top_level
            low, high = np.array(control.bounds) / level
            levels = controls[control.name].real / level
            lowest = np.ceil(low - _COUNT_TOLERANCE)
            highest = np.floor(high + _COUNT_TOLERANCE)
            inside = levels.clip(lowest, highest)
            # What lies further out is the zeros that fill up the grid, which the score must see.
            is_rounded = np.abs(inside - levels) < 1 + _COUNT_TOLERANCE
            controls[control.name] = np.where(is_rounded, inside, levels) * level + 0j
    return replace(waveform, controls=controls)


def _round_amplitude(fractions: np.ndarray, top_level: int) -> np.ndarray:
    levels = np.round(np.abs(fractions) * top_level)
    phase_factors = np.exp(1j * np.angle(fractions))
    return phase_factors * levels / top_level


def _round_quadratures(fractions: np.ndarray, top_level: int) -> np.ndarray:
    real = fractions.real * top_level
    imaginary = fractions.imag * top_level
    nearest = (np.round(real) + 1j * np.round(imaginary)) / top_level
    # The nearest point may lie outside the unit disk, which would pass the control's max.
    inward = (np.trunc(real) + 1j * np.trunc(imaginary)) / top_level
    return np.where(np.abs(nearest) <= 1, nearest, inward)
