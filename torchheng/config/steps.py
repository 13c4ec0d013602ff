"""`pulse` to the lengths of the steps."""

import numpy as np

from torchheng import units
from torchheng.config.instrument import playable_duration, playable_steps
from torchheng.config.schema import Settings
from torchheng.errors import InputError
from torchheng.language.reader import Reader
from torchheng.problem.schedule import Schedule
from torchheng.pulses.symmetry import Symmetry


def read_duration(reader: Reader, settings: Settings) -> float:
    """The pulse's length in seconds, as the instrument can play it."""
    if settings.pulse.durations:
        return float(read_durations(reader, settings).sum())
    seconds = reader.positive(settings.pulse.duration, "pulse.duration", units.TIME)
    copies = 1 if _dead_time(reader, settings) else _layout(settings).copies
    return playable_duration(reader, settings.instrument, seconds, copies)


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
    schedule = Schedule(dead_time=_dead_time(reader, settings))
    return playable_steps(reader, settings.instrument, written, _layout(settings), schedule)


def _layout(settings: Settings) -> Symmetry:
    """The copies of `pulse.symmetry`, without their phases, which do not bear on the steps."""
    section = settings.pulse.symmetry
    if section is None:
        return Symmetry()
    return Symmetry((0.0,) * len(section.phases), section.mirror)


def _dead_time(reader: Reader, settings: Settings) -> float:
    return reader.real(settings.pulse.dead_time or 0, "pulse.dead_time", units.TIME)
