"""`pulse.frozen` and `pulse.dead_time` to a schedule, and that to the steps that are held."""

from collections.abc import Iterator, Sequence

import numpy as np

from torchheng import units
from torchheng.config.schema import FrozenSection, Settings
from torchheng.config.steps import read_duration, read_durations
from torchheng.errors import InputError, suggestion
from torchheng.language.reader import Reader
from torchheng.problem.schedule import Frozen, Schedule, overlapping
from torchheng.system.model import Control

# Relative. A value or a time may be typed as exactly its limit.
_ROUNDING = 1e-9
# Holding whole steps may lengthen a stretch by this share without a warning.
_UNNOTICED = 0.01


def read_schedule(reader: Reader, settings: Settings, controls: Sequence[Control]) -> Schedule:
    """The frozen stretches in seconds, and the dead time."""
    section = settings.pulse
    frozen: list[Frozen] = []
    for index, entry in enumerate(section.frozen or ()):
        frozen += _read_frozen(reader, settings, controls, entry, f"pulse.frozen.{index}")
    dead_time = 0.0
    key = "pulse.dead_time"
    if section.dead_time is not None and reader.real(section.dead_time, key, units.TIME):
        dead_time = reader.positive(section.dead_time, key, units.TIME)
        require_zero_allowed(controls, key)
    schedule = Schedule(tuple(frozen), dead_time)
    if section.durations or section.duration is not None:
        _require_within(schedule, read_duration(reader, settings))
    return schedule


def require_zero_allowed(controls: Sequence[Control], key: str) -> None:
    """Refuse a setting that needs zero input, if a control's bounds leave that out."""
    for control in controls:
        low, high = control.interval
        if not low <= 0 <= high:
            reason = f"this needs zero input, which is outside the min and max of {control.name}"
            raise InputError(f"{reason}; drop it, or widen them", key)


def _require_within(schedule: Schedule, duration: float) -> None:
    whole = f"the pulse lasts {units.show(duration, 's')}"
    if schedule.dead_time >= duration * (1 - _ROUNDING):
        reason = f"{whole} with its dead time, which leaves no time to drive; lengthen it"
        raise InputError(reason, "pulse.dead_time")
    for frozen in schedule.frozen:
        if frozen.end > duration * (1 + _ROUNDING):
            reason = f"a stretch ends at {units.show(frozen.end, 's')}, but {whole}"
            raise InputError(reason, "pulse.frozen")


def _read_frozen(
    reader: Reader, settings: Settings, controls: Sequence[Control], entry: FrozenSection, key: str
) -> Iterator[Frozen]:
    begin, end = _read_times(reader, settings, entry, key)
    names = [control.name for control in controls]
    for name in entry.controls or names:
        if name not in names:
            reason = f"expected some of the controls {names}, got {name!r}"
            raise InputError(reason + suggestion(name, names), f"{key}.controls")
        index = names.index(name)
        yield Frozen(index, begin, end, _read_value(reader, controls[index], entry, key))


def _read_times(
    reader: Reader, settings: Settings, entry: FrozenSection, key: str
) -> tuple[float, float]:
    if entry.during is not None and entry.steps is None:
        begin, end = (reader.real(text, f"{key}.during", units.TIME) for text in entry.during)
        if not 0 <= begin < end:
            reason = f"expected a time from 0 on, and then a later one; got {entry.during}"
            raise InputError(reason, f"{key}.during")
        return begin, end
    if entry.steps is None or entry.during is not None:
        raise InputError("give either `steps: [first, last]` or `during: [begin, end]`", key)
    edges = np.r_[0, read_durations(reader, settings).cumsum()]
    first, last = entry.steps
    if not 1 <= first <= last < len(edges):
        reason = f"expected the first and the last step, from 1 to {len(edges) - 1}"
        raise InputError(f"{reason}; got {entry.steps}", f"{key}.steps")
    return float(edges[first - 1]), float(edges[last])


def _read_value(reader: Reader, control: Control, entry: FrozenSection, key: str) -> complex:
    dimension = units.parse_unit(control.unit).dimension
    x = reader.real(entry.x, f"{key}.x", dimension)
    y = reader.real(entry.y, f"{key}.y", dimension)
    if y and not control.has_y:
        raise InputError(f"the control {control.name} has no y operator", f"{key}.y")
    low, high = control.interval
    is_within = low - _ROUNDING <= x / control.max <= high + _ROUNDING
    if not is_within or abs(complex(x, y)) > control.max * (1 + _ROUNDING):
        ends = " to ".join(units.show(end * control.max, control.unit) for end in (low, high))
        reason = f"x = {entry.x}, y = {entry.y} is outside the range of {control.name}, {ends}"
        raise InputError(reason, key)
    return complex(x, y)


def held_steps(
    reader: Reader, schedule: Schedule, controls: Sequence[Control], durations: np.ndarray
) -> np.ndarray:
    """The value of each step that a frozen stretch touches, as a share of the max, and else NaN.

    The result is complex, (steps, controls).
    """
    held = np.full((len(durations), len(controls)), np.nan, complex)
    for frozen in schedule.frozen:
        steps = overlapping(durations, frozen.begin, frozen.end)
        _warn_of_whole_steps(reader, "pulse.frozen", frozen.end - frozen.begin, durations[steps])
        hold(held[:, frozen.control], steps, frozen.value / controls[frozen.control].max)
    return held


def live_steps(reader: Reader, schedule: Schedule, durations: np.ndarray) -> int:
    """The number of steps before the dead time."""
    key = "pulse.dead_time"
    live = len(durations) - schedule.dead_steps(durations)
    if not live:
        raise InputError("every step reaches into the dead time; use more steps", key)
    _warn_of_whole_steps(reader, key, schedule.dead_time, durations[live:])
    return live


def hold(held: np.ndarray, steps: np.ndarray | slice | list[int], value: complex) -> None:
    """Set some steps of `held`, unless one of them is held at another value."""
    if (np.abs(held[steps] - value) > _ROUNDING).any():
        cause = "a step is held at two values, by frozen stretches, zero ends or the dead time"
        raise InputError(f"{cause}; move them apart, or use more steps", "pulse.frozen")
    held[steps] = value


def _warn_of_whole_steps(reader: Reader, key: str, asked: float, steps: np.ndarray) -> None:
    if steps.sum() > asked * (1 + _UNNOTICED):
        taken = units.show(steps.sum(), "s")
        cause = f"only whole steps can be held, so {units.show(asked, 's')} becomes {taken}"
        reader.warn(key, f"{cause}; choose steps that end there")
