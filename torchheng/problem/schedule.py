"""The times at which a pulse is not free: frozen stretches, and a dead time at its end."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from torchheng import units
from torchheng.system.model import Control, System
from torchheng.system.waveform import Waveform

# Files round their amplitudes, by up to this share of the full scale.
_ROUNDED_AMPLITUDE = 1e-4
# Files round their times too. An overlap of less than this share of a step is none.
_ROUNDED_EDGE = 1e-3


def overlapping(durations: np.ndarray, begin: float, end: float) -> np.ndarray:
    """Whether each step lies at least partly between two times in seconds, (steps,).

    Example:
        >>> overlapping(np.ones(4), 1.0, 2.5).tolist()
        [False, True, True, False]
    """
    ends = durations.cumsum()
    overlaps = np.minimum(ends, end) - np.maximum(ends - durations, begin)
    return overlaps > _ROUNDED_EDGE * np.minimum(durations, end - begin)


@dataclass(frozen=True)
class Frozen:
    """One control, by its index, keeps the input x + iy = `value` from `begin` to `end` seconds."""

    control: int
    begin: float
    end: float
    value: complex = 0


@dataclass(frozen=True)
class Schedule:
    """What a pulse must keep to. In its last `dead_time` seconds, every input is zero."""

    frozen: tuple[Frozen, ...] = ()
    dead_time: float = 0.0

    def dead_steps(self, durations: np.ndarray) -> int:
        """How many of the last steps reach into the dead time."""
        if not self.dead_time:
            return 0
        return int(overlapping(durations[::-1], 0, self.dead_time).sum())

    def is_silent(self, system: System, waveform: Waveform) -> bool:
        """Whether a pulse has a whole dead time without input."""
        if waveform.duration < self.dead_time * (1 - _ROUNDED_EDGE):
            return False
        # Ideal rotations are far shorter than any rounding of times, and still count.
        fractions = np.abs(waveform.inputs(system))[::-1] / system.limits
        return not (fractions[: self.dead_steps(waveform.durations)] > _ROUNDED_AMPLITUDE).any()

    def misses(self, system: System, waveform: Waveform) -> Iterator[str]:
        """One line for each of a control's bounds, frozen stretch or dead time that is broken."""
        yield from bound_misses(system, waveform)
        inputs = waveform.inputs(system)
        for frozen in self.frozen:
            control = system.controls[frozen.control]
            yield from _frozen_miss(frozen, control, waveform.durations, inputs[:, frozen.control])
        if not self.is_silent(system, waveform):
            miss = f"The pulse is not zero in its last {units.show(self.dead_time, 's')}"
            yield f"{miss}: end it with that delay, or shorten pulse.dead_time."


def bound_misses(system: System, waveform: Waveform) -> Iterator[str]:
    """One line for each end of a control's own interval that the pulse passes."""
    for control, inputs in zip(system.controls, waveform.inputs(system).real.T, strict=True):
        if control.bounds is None:
            continue
        low, high = control.bounds
        if waveform.ideal:  # its rotations have no size, but they do have a sign
            inputs = inputs.clip(
                low if low < 0 else -control.max, high if high > 0 else control.max
            )
        sides = [("min", low, inputs.min(), -1), ("max", high, inputs.max(), 1)]
        for key, bound, reached, outwards in sides:
            if outwards * (reached - bound) > _ROUNDED_AMPLITUDE * control.max:
                miss = f"The control {control.name} reaches {units.show(reached, control.unit)}"
                beyond = f"beyond its {key} of {units.show(bound, control.unit)}"
                yield f"{miss}, {beyond}: train a pulse within it, or change {key}."


def _frozen_miss(
    frozen: Frozen, control: Control, durations: np.ndarray, inputs: np.ndarray
) -> Iterator[str]:
    played = inputs[overlapping(durations, frozen.begin, frozen.end)]
    if frozen.end - durations.sum() > _ROUNDED_EDGE * (frozen.end - frozen.begin):
        played = np.append(played, 0)  # the pulse is over before the stretch is
    distance = float(np.abs(played - frozen.value).max(initial=0))
    if distance > _ROUNDED_AMPLITUDE * control.max:
        times = f"from {units.show(frozen.begin, 's')} to {units.show(frozen.end, 's')}"
        miss = f"The control {control.name} is up to {units.show(distance, control.unit)} off"
        yield f"{miss} its frozen value {times}: train with this config, or change pulse.frozen."


def followed_by_delay(waveform: Waveform, seconds: float) -> Waveform:
    """The pulse, and then one step without input."""
    controls = {name: np.append(samples, 0) for name, samples in waveform.controls.items()}
    return replace(waveform, durations=np.append(waveform.durations, seconds), controls=controls)
