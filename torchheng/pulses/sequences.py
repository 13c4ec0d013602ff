"""Sequences of hard pulses and delays, typed as text in time order.

`t` is the delay τ, and `0.5t` a multiple of it. `x y -x -y` turn by 90°, `X Y -X -Y` by 180°, and
`254.6@30` by 254.6° about the axis at 30° from x.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from torchheng import limits, units
from torchheng.errors import InputError, suggestion
from torchheng.pulses.classics import NAMES, classic
from torchheng.system.model import Control, System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

_NUMBER = r"[0-9]{1,6}(?:\.[0-9]+)?"
_TOKEN = re.compile(
    rf"(?P<delay>{_NUMBER})?t|(?P<sign>[+-]?)(?P<axis>[xyXY])|(?P<angle>{_NUMBER})@(?P<phase>-?{_NUMBER})"
)
_IDEAL_WIDTH = 1e-9  # of τ, per radian


@dataclass(frozen=True)
class Element:
    """A delay in units of τ, or a rotation by `angle` about the axis at `phase`, in radians."""

    delay: float = 0.0
    angle: float = 0.0
    phase: float = 0.0


def parse_sequence(text: str) -> list[Element]:
    """The elements of a typed sequence or of a classic by name. A final `*3` repeats it."""
    body, star, count = text.strip().rpartition("*")
    body, repeats = (
        (body, int(count)) if star and re.fullmatch(r" *[1-9][0-9]{0,5}", count) else (text, 1)
    )
    words = " ".join(
        classic(word) or word for word in (classic(body) or body).replace(",", " ").split()
    ).split()
    limits.require(len(words) * repeats, limits.STEPS, "elements in a sequence")
    elements = [_element(word) for word in words]
    if not any(element.delay or element.angle for element in elements):
        raise InputError("the sequence is empty")
    return elements * repeats


def is_sequence(text: str) -> bool:
    """Whether a text starts as a typed sequence does, and not as any pulse file."""
    words = text[:400].split()[:8]
    return bool(words) and all(map(_TOKEN.fullmatch, words)) and "\n" not in text.strip()


def _element(word: str) -> Element:
    match = _TOKEN.fullmatch(word)
    if not match:
        hint = (
            suggestion(word, NAMES)
            or "; a sequence is a name such as WAHUHA, or words like t, 2t, x, -Y and 180@30"
        )
        raise InputError(
            f"{word[:60]!r} is not a file, a named sequence or part of a typed one{hint}"
        )
    if match["axis"]:
        quarters = (match["axis"] in "yY") + 2 * (match["sign"] == "-")
        return Element(0.0, np.pi if match["axis"].isupper() else np.pi / 2, quarters * np.pi / 2)
    if match["angle"]:
        return Element(0.0, np.deg2rad(float(match["angle"])), np.deg2rad(float(match["phase"])))
    return Element(float(match["delay"] or 1))


def timed_steps(
    elements: Sequence[Element], tau: float, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Durations, and the drive in each as a fraction of the nutation `rate`.

    A run of pulses takes half of its width from the delay on either side, round the cycle, so that a
    sequence with delays lasts as long as they add up to.
    """
    steps: list[list[complex]] = []
    for element in (e for e in elements if e.delay or e.angle):
        if element.delay and steps and not steps[-1][1]:
            steps[-1][0] += element.delay * tau
        else:
            drive = np.exp(1j * element.phase).round(15) if element.angle else 0
            steps.append([element.delay * tau + element.angle / rate, drive])
    durations, drives = np.array(steps, complex).T
    durations, delays, pulses = (
        durations.real.copy(),
        np.flatnonzero(drives == 0),
        np.flatnonzero(drives),
    )
    if len(delays):
        following = np.searchsorted(delays, pulses)
        for neighbours in (delays[following % len(delays)], delays[following - 1]):
            np.subtract.at(durations, neighbours, durations[pulses] / 2)
    if durations.min() < -1e-9 * tau:
        reason = f"the pulses do not fit between delays of {units.show(tau, 's')}"
        raise InputError(
            f"{reason}; lengthen them, raise the control's max, or set sequence.ideal",
            "sequence.tau",
        )
    kept = (drives != 0) | (durations > 1e-9 * tau)
    return durations[kept], drives[kept]


def sequence_waveform(
    elements: Sequence[Element], system: System, control: Control, tau: float, ideal: bool
) -> Waveform:
    """The sequence on one control, at its max or as near-instantaneous rotations. Other controls rest."""
    if control.unit != "rad/s":
        raise InputError(
            "a sequence needs a control whose max is a frequency",
            f"system.controls.{control.name}.max",
        )
    if ideal and system.hardware:
        raise InputError("ideal pulses cannot pass through system.hardware", "sequence.ideal")
    factor = nutation_factor(system, control)
    rate = 1 / (_IDEAL_WIDTH * tau) if ideal else factor * control.max
    durations, drives = timed_steps(elements, tau, rate)
    inputs = np.outer(drives * rate / factor, [other is control for other in system.controls])
    return Waveform.for_system(system, durations, inputs, ideal=ideal)


def with_finite_pulses(waveform: Waveform, system: System) -> Waveform:
    """A sequence of ideal rotations, with each widened until it fits its control's max."""
    inputs = waveform.inputs(system) / system.limits
    index = int(np.abs(inputs).max(0).argmax())
    elements = [
        Element(0.0, abs(drive) * duration, np.angle(drive)) if drive else Element(duration)
        for drive, duration in zip(inputs[:, index], waveform.durations, strict=True)
    ]
    tau = waveform.duration
    durations, drives = timed_steps([replace(e, delay=e.delay / tau) for e in elements], tau, 1.0)
    return Waveform.for_system(
        system,
        durations,
        np.outer(drives, np.arange(len(system.controls)) == index) * system.limits,
    )
