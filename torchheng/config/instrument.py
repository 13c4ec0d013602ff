"""A config's `instrument`: the pulse is put on its grid, so that nothing is lost on export."""

from math import lcm
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from torchheng import limits, units
from torchheng.errors import InputError
from torchheng.formats.export import FORMATS, TAKE_ANY_STEPS
from torchheng.formats.instruments import PRESETS, Instrument, name_hint
from torchheng.language.fields import AnyCase, Expression, Section, Text
from torchheng.language.reader import Reader, at
from torchheng.problem.schedule import Schedule
from torchheng.pulses.symmetry import Symmetry

_NAMES = (*FORMATS, "pulser")
# In samples. A time that was typed to a few figures, such as 346.67 ns at 2.4 GS/s, is on the grid.
_ON_GRID = 0.05


class InstrumentSection(Section):
    """The instrument that will play the pulse. A bare name will do."""

    name: Annotated[Text, AnyCase] | None = None
    """A format of `export`, such as qblox, or pulser."""
    sample_time: Expression | None = None
    """The time between its samples, where the name does not settle that."""


def _bare_value_as_name(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


InstrumentSetting = Annotated[
    InstrumentSection | None,
    BeforeValidator(_bare_value_as_name, json_schema_input_type=InstrumentSection | str | None),
]
"""An instrument's keys, or just its name."""


def read_instrument(reader: Reader, section: InstrumentSection) -> Instrument:
    """The instrument, with its sample time."""
    name = section.name or "the instrument"
    if section.name is not None and name not in _NAMES:
        hint = name_hint(name, _NAMES)
        raise InputError(f"unknown instrument {name!r}{hint}", "instrument")
    key = "instrument.sample_time"
    stated = section.sample_time
    sample_time = None if stated is None else reader.positive(stated, key, units.TIME)
    return PRESETS.get(name, Instrument(name)).at(sample_time, key)


def playable_duration(
    reader: Reader, section: InstrumentSection | None, seconds: float, copies: int = 1
) -> float:
    """The longest pulse within `seconds` that the instrument plays without padding.

    Its samples divide evenly among `copies` of a block.
    """
    if section is None:
        return seconds
    instrument = read_instrument(reader, section)
    assert instrument.sample_time
    samples = seconds / instrument.sample_time
    limits.require(samples, limits.CELLS, "samples of the instrument", "pulse.duration")
    multiple = lcm(instrument.multiple, copies)
    count = int((samples + _ON_GRID) // multiple) * multiple
    if count < instrument.fewest:
        shortest = units.show(max(instrument.fewest, multiple) * instrument.sample_time, "s")
        raise InputError(f"{instrument.name} plays nothing below {shortest}", "pulse.duration")
    with at("pulse.duration"):
        playable = instrument.padded(count) * instrument.sample_time
    if samples - count > _ON_GRID:
        block = units.show(multiple * instrument.sample_time, "s")
        cause = f" in {copies} equal copies" if multiple > instrument.multiple else ""
        reader.warn(
            "pulse.duration",
            f"{instrument.name} plays multiples of {block}{cause}, "
            f"so the pulse lasts {units.show(playable, 's', digits=8)}",
        )
    return playable


def playable_steps(
    reader: Reader,
    section: InstrumentSection | None,
    durations: np.ndarray,
    symmetry: Symmetry,
    schedule: Schedule,
) -> np.ndarray:
    """Steps (steps,) in seconds, with each edge moved to the instrument's nearest sample.

    The steps before the schedule's dead time keep their `symmetry`.
    """
    if section is None:
        return durations
    instrument = read_instrument(reader, section)
    assert instrument.sample_time
    copies = 1 if schedule.dead_time else symmetry.copies
    total = playable_duration(reader, section, float(durations.sum()), copies)
    counts = _shares(round(total / instrument.sample_time), durations)
    if symmetry.copies > 1:
        counts = _symmetric(counts, durations, symmetry, schedule, instrument.sample_time)
    if counts.min() < instrument.shortest_step:
        shortest = units.show(instrument.shortest_step * instrument.sample_time, "s")
        most = round(counts.sum()) // instrument.shortest_step
        reason = f"a step on {instrument.name} lasts at least {shortest}; use at most {most}"
        raise InputError(reason, "pulse.steps")
    steps = counts * instrument.sample_time
    were_chosen = np.ptp(durations) > 0
    if were_chosen and np.abs(steps - durations).max() > _ON_GRID * instrument.sample_time:
        reader.warn("pulse.durations", f"the steps are moved onto the samples of {instrument.name}")
    return steps


def _shares(samples: int, durations: np.ndarray) -> np.ndarray:
    """Whole numbers (steps,) that add up to `samples`, in proportion to the durations."""
    edges = np.cumsum(durations) / durations.sum() * samples
    # Halves go up, whatever the rounding errors, so that steps differ by one sample at most.
    return np.diff(np.floor(edges + 0.5 + 1e-9), prepend=0)


def _symmetric(
    counts: np.ndarray,
    durations: np.ndarray,
    symmetry: Symmetry,
    schedule: Schedule,
    sample_time: float,
) -> np.ndarray:
    """The samples (steps,) of each step, shared out again so that every copy has the same."""
    live = len(durations) - schedule.dead_steps(durations)
    if not live:
        return counts
    block = symmetry.block_durations(durations[:live])
    before_dead_time = counts.sum() - schedule.dead_time / sample_time + _ON_GRID
    block_samples = int(min(counts[:live].sum(), before_dead_time) // symmetry.copies)
    sources, _ = symmetry.layout(len(block))
    shared = np.r_[_shares(block_samples, block)[sources], counts[live:]]
    # What does not divide among the copies lengthens the first step of the dead time.
    shared[live : live + 1] += counts.sum() - shared.sum()
    return shared


def export_sample_time(
    reader: Reader, section: InstrumentSection | None, format_name: str
) -> float | None:
    """The sample time that the config gives to an export in this format, if any."""
    if section is None:
        return None
    has_own_grid = format_name in PRESETS or format_name in TAKE_ANY_STEPS
    if has_own_grid and section.name != format_name:
        return None
    return read_instrument(reader, section).sample_time
