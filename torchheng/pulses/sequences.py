"""Sequences of hard pulses and delays, typed as text in time order.

`t` is the delay τ, and `0.5t` a multiple of it. `x y -x -y` turn by 90°, `X Y -X -Y` by 180°, and
`254.6@30` by 254.6° about the axis at 30° from x.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torchheng import limits, units
from torchheng.errors import InputError, suggestion
from torchheng.pulses.classics import NAMES, classic
from torchheng.system.model import Control, System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

_NUMBER = r"[0-9]{1,6}(?:\.[0-9]+)?"
_TOKEN = re.compile(
    rf"(?P<delay>{_NUMBER})?t"
    r"|(?P<sign>[+-]?)(?P<axis>[xyXY])"
    rf"|(?P<angle>{_NUMBER})@(?P<phase>-?{_NUMBER})"
)
_REPEATS = re.compile(r" *[1-9][0-9]{0,5}")

# A few words tell a sequence from a pulse file, so a large file is never split as a whole.
_OPENING_CHARACTERS = 400
_OPENING_WORDS = 8
# An error quotes no more of a word than fits on a line.
_QUOTED_CHARACTERS = 60

# An ideal pulse lasts this fraction of τ per radian, so that next to nothing else happens in it.
_IDEAL_WIDTH = 1e-9
# What is left of a delay counts as rounding below this fraction of τ.
_NEGLIGIBLE_DELAY = 1e-9
# exp(iφ) is rounded to this many decimals, so that a pulse along one axis has none of the other.
_DRIVE_DECIMALS = 15


@dataclass(frozen=True)
class Element:
    """A delay in units of τ, or a rotation by `angle` about the axis at `phase`, in radians."""

    delay: float = 0.0
    angle: float = 0.0
    phase: float = 0.0


def parse_sequence(text: str) -> list[Element]:
    """The elements of a typed sequence or of a classic by name. A final `*3` repeats it."""
    # A file can be far longer than any sequence, and each word is about to become an object.
    limits.require(len(text), limits.TABLE_NUMBERS, "characters in a sequence")
    body, repeats = _split_repeats(text)

    # A name may hold blanks, so the whole text is tried as one before its words are.
    body = _spelled_out(body)
    words = []
    for word in body.replace(",", " ").split():
        words.extend(_spelled_out(word).split())

    limits.require(len(words) * repeats, limits.STEPS, "elements in a sequence")
    elements = [_element(word) for word in words]
    if not any(element.delay or element.angle for element in elements):
        raise InputError("the sequence is empty")
    return elements * repeats


def _split_repeats(text: str) -> tuple[str, int]:
    """The text before a final `*3`, and that count."""
    body, star, count = text.strip().rpartition("*")
    if star and _REPEATS.fullmatch(count):
        return body, int(count)
    return text, 1


def _spelled_out(text: str) -> str:
    """The sequence of this name, or else the text itself."""
    sequence = classic(text)
    return text if sequence is None else sequence


def is_sequence(text: str) -> bool:
    """Whether a text starts as a typed sequence does, and not as any pulse file."""
    words = text[:_OPENING_CHARACTERS].split()[:_OPENING_WORDS]
    if not words or not all(_TOKEN.fullmatch(word) for word in words):
        return False
    return "\n" not in text.strip()


def _element(word: str) -> Element:
    match = _TOKEN.fullmatch(word)
    if not match:
        hint = suggestion(word, NAMES)
        if not hint:
            hint = "; a sequence is a name such as WAHUHA, or words like t, 2t, x, -Y and 180@30"
        quoted = repr(word[:_QUOTED_CHARACTERS])
        raise InputError(f"{quoted} is not a file, a named sequence or part of a typed one{hint}")

    if match["axis"]:
        angle = np.pi if match["axis"].isupper() else np.pi / 2
        quarter_turns = 1 if match["axis"] in "yY" else 0
        if match["sign"] == "-":
            quarter_turns += 2
        return Element(angle=angle, phase=quarter_turns * np.pi / 2)
    if match["angle"]:
        angle = np.deg2rad(float(match["angle"]))
        return Element(angle=angle, phase=np.deg2rad(float(match["phase"])))
    if match["delay"]:
        return Element(delay=float(match["delay"]))
    return Element(delay=1.0)


def timed_steps(
    elements: Sequence[Element], tau: float, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Durations in seconds, and the complex drive in each as a fraction of `rate`; both (steps,).

    `tau` is the delay in seconds, and `rate` the nutation frequency in rad/s. A run of pulses takes
    half of its width from the delay on either side, round the cycle, so that a sequence with delays
    lasts as long as they add up to.
    """
    durations, drives = _back_to_back(elements, tau, rate)
    delays = np.flatnonzero(drives == 0)
    pulses = np.flatnonzero(drives)
    if len(delays):
        following = np.searchsorted(delays, pulses)
        delay_after = delays[following % len(delays)]
        delay_before = delays[following - 1]
        half_widths = durations[pulses] / 2
        # Several pulses may share a delay, and `subtract.at` counts each of them.
        np.subtract.at(durations, delay_after, half_widths)
        np.subtract.at(durations, delay_before, half_widths)

    if durations.min() < -_NEGLIGIBLE_DELAY * tau:
        reason = f"the pulses do not fit between delays of {units.show(tau, 's')}"
        fix = "lengthen them, raise the control's max, or set sequence.ideal"
        raise InputError(f"{reason}; {fix}", "sequence.tau")
    kept = (drives != 0) | (durations > _NEGLIGIBLE_DELAY * tau)
    return durations[kept], drives[kept]


def _back_to_back(
    elements: Sequence[Element], tau: float, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Durations and drives with every delay at its full length, and neighbouring delays merged."""
    durations: list[float] = []
    drives: list[complex] = []
    for element in elements:
        follows_delay = bool(drives) and drives[-1] == 0
        if element.delay and follows_delay:
            durations[-1] += element.delay * tau
        elif element.delay or element.angle:
            durations.append(element.delay * tau + element.angle / rate)
            drive = np.exp(1j * element.phase).round(_DRIVE_DECIMALS)
            drives.append(drive if element.angle else 0)
    return np.array(durations, float), np.array(drives, complex)


def sequence_waveform(
    elements: Sequence[Element], system: System, control: Control, tau: float, ideal: bool
) -> Waveform:
    """The sequence on one control, with the delay `tau` in seconds. Other controls rest.

    Rotations are played at the control's max, or almost instantaneously if `ideal`.
    """
    if control.unit != "rad/s":
        reason = "a sequence needs a control whose max is a frequency"
        raise InputError(reason, f"system.controls.{control.name}.max")
    if ideal and system.hardware:
        raise InputError("ideal pulses cannot pass through system.hardware", "sequence.ideal")

    # The nutation frequency is this multiple of the input: 2 for X1, and 1 for Sx1.
    factor = nutation_factor(system, control)
    rate = 1 / (_IDEAL_WIDTH * tau) if ideal else factor * control.max
    durations, drives = timed_steps(elements, tau, rate)

    is_driven = [other is control for other in system.controls]
    inputs = np.outer(drives * rate / factor, is_driven)
    return Waveform.for_system(system, durations, inputs, ideal=ideal)


def with_finite_pulses(waveform: Waveform, system: System) -> Waveform:
    """A sequence of ideal rotations, with each widened until it fits its control's max."""
    inputs = waveform.inputs(system) / system.limits
    driven = int(np.abs(inputs).max(0).argmax())

    # Delays are counted in whole sequences. An angle is counted as the time that it takes at the
    # control's max, which makes the nutation rate 1.
    tau = waveform.duration
    elements = []
    for drive, duration in zip(inputs[:, driven], waveform.durations, strict=True):
        if drive:
            elements.append(Element(angle=abs(drive) * duration, phase=np.angle(drive)))
        else:
            elements.append(Element(delay=duration / tau))
    durations, drives = timed_steps(elements, tau, rate=1.0)

    is_driven = np.arange(len(system.controls)) == driven
    widened = np.outer(drives, is_driven) * system.limits
    return Waveform.for_system(system, durations, widened)
