"""A config's `instrument`: the pulse is put on its grid, so that nothing is lost on export."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from torchheng import limits, units
from torchheng.errors import InputError, suggestion
from torchheng.formats.export import FORMATS, TAKE_ANY_STEPS
from torchheng.formats.instruments import PRESETS, Instrument
from torchheng.language.fields import AnyCase, Expression, Section, Text
from torchheng.language.reader import Reader, at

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
        hint = suggestion(name, _NAMES) or f"; use one of {', '.join(_NAMES)}"
        raise InputError(f"unknown instrument {name!r}{hint}", "instrument")
    key = "instrument.sample_time"
    stated = section.sample_time
    sample_time = None if stated is None else reader.positive(stated, key, units.TIME)
    return PRESETS.get(name, Instrument(name)).at(sample_time, key)


def playable_duration(reader: Reader, section: InstrumentSection | None, seconds: float) -> float:
    """The longest pulse within `seconds` that the instrument plays without padding."""
    if section is None:
        return seconds
    instrument = read_instrument(reader, section)
    assert instrument.sample_time
    samples = seconds / instrument.sample_time
    limits.require(samples, limits.CELLS, "samples of the instrument", "pulse.duration")
    count = int((samples + _ON_GRID) // instrument.multiple) * instrument.multiple
    if count < instrument.fewest:
        shortest = units.show(instrument.fewest * instrument.sample_time, "s")
        raise InputError(f"{instrument.name} plays nothing below {shortest}", "pulse.duration")
    with at("pulse.duration"):
        playable = instrument.padded(count) * instrument.sample_time
    if samples - count > _ON_GRID:
        block = units.show(instrument.multiple * instrument.sample_time, "s")
        reader.warn(
            "pulse.duration",
            f"{instrument.name} plays multiples of {block}, "
            f"so the pulse lasts {units.show(playable, 's', digits=8)}",
        )
    return playable


def playable_steps(
    reader: Reader, section: InstrumentSection | None, durations: np.ndarray
) -> np.ndarray:
    """Steps (steps,) in seconds, with each edge moved to the instrument's nearest sample."""
    if section is None:
        return durations
    instrument = read_instrument(reader, section)
    assert instrument.sample_time
    total = playable_duration(reader, section, float(durations.sum()))
    edges = np.cumsum(durations) / durations.sum() * total / instrument.sample_time
    # Halves go up, whatever the rounding errors, so that steps differ by one sample at most.
    counts = np.diff(np.floor(edges + 0.5 + 1e-9), prepend=0)
    if counts.min() < instrument.shortest_step:
        shortest = units.show(instrument.shortest_step * instrument.sample_time, "s")
        most = round(edges[-1]) // instrument.shortest_step
        reason = f"a step on {instrument.name} lasts at least {shortest}; use at most {most}"
        raise InputError(reason, "pulse.steps")
    steps = counts * instrument.sample_time
    were_chosen = np.ptp(durations) > 0
    if were_chosen and np.abs(steps - durations).max() > _ON_GRID * instrument.sample_time:
        reader.warn("pulse.durations", f"the steps are moved onto the samples of {instrument.name}")
    return steps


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
