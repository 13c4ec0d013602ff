"""Sequences of hard pulses and delays, typed as text in time order.

`t` is the delay τ, and `0.5t` a multiple of it. `x y -x -y` turn by 90°, `X Y -X -Y` by 180°, and
`254.6@30` by 254.6° about the axis at 30° from x. `H:x` turns with the control named H, and
`C:X+H:x` with two controls at once.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from torchheng import limits
from torchheng.errors import InputError, suggestion
from torchheng.pulses.classics import NAMES, classic

_NUMBER = r"[0-9]{1,6}(?:\.[0-9]+)?"
_TURN = rf"(?:[+-]?[xyXY]|{_NUMBER}@-?{_NUMBER})"
_NAMED_TURN = rf"[^\s:+,]+:{_TURN}"
_DELAY = re.compile(rf"(?P<multiple>{_NUMBER})?t")
_PULSE = re.compile(rf"{_TURN}|{_NAMED_TURN}(?:\+{_NAMED_TURN})*")
# A plus that follows a rotation, and so is no sign.
_TOGETHER = re.compile(r"(?<=[^:])\+")
_REPEATS = re.compile(r" *[1-9][0-9]{0,5}")

# A few words tell a sequence from a pulse file, so a large file is never split as a whole.
_OPENING_CHARACTERS = 4000
_OPENING_WORDS = 8
# An error quotes no more of a word than fits on a line.
_QUOTED_CHARACTERS = 60

# Written numbers keep this many decimals, which drops the rounding of degrees to radians.
_TEXT_DECIMALS = 11
_AXES = {"0": "x", "90": "y", "180": "-x", "270": "-y"}


@dataclass(frozen=True)
class Rotation:
    """By `angle` about the axis at `phase`, in radians. It may name the control that plays it."""

    angle: float
    phase: float
    control: str | None = None


@dataclass(frozen=True)
class Element:
    """A delay in units of τ, or rotations that are played at once."""

    delay: float = 0.0
    rotations: tuple[Rotation, ...] = ()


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
    if not any(element.delay or element.rotations for element in elements):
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
    words = text[:_OPENING_CHARACTERS].split()
    if len(text) > _OPENING_CHARACTERS:
        words = words[:-1]  # the last may have been cut
    words = words[:_OPENING_WORDS]
    if not words or not all(_DELAY.fullmatch(word) or _PULSE.fullmatch(word) for word in words):
        return False
    return "\n" not in text.strip()


def _element(word: str) -> Element:
    if match := _DELAY.fullmatch(word):
        return Element(delay=float(match["multiple"] or 1))
    if not _PULSE.fullmatch(word):
        hint = suggestion(word, NAMES)
        if not hint:
            words = "t, 2t, x, -Y, 180@30 and C:x+H:y"
            hint = f"; a sequence is a name such as WAHUHA, or words like {words}"
        quoted = repr(word[:_QUOTED_CHARACTERS])
        raise InputError(f"{quoted} is not a file, a named sequence or part of a typed one{hint}")
    rotations = [_rotation(part) for part in _TOGETHER.split(word)]
    return Element(rotations=tuple(rotation for rotation in rotations if rotation.angle))


def _rotation(word: str) -> Rotation:
    name, _, turn = word.rpartition(":")
    control = name or None
    if "@" in turn:
        angle, phase = np.deg2rad([float(degrees) for degrees in turn.split("@")])
        return Rotation(angle, phase, control)
    quarter_turns = 1 if turn[-1] in "yY" else 0
    if turn[0] == "-":
        quarter_turns += 2
    return Rotation(np.pi if turn.isupper() else np.pi / 2, quarter_turns * np.pi / 2, control)


def sequence_text(elements: Sequence[Element]) -> str:
    """The inverse of `parse_sequence`, with neighbouring delays joined.

    >>> sequence_text(parse_sequence("0.5t 90@180 0.5t 0.5t C:X+H:45@-30"))
    '0.5t -x t C:X+H:45@330'
    """
    words = []
    for waits, run in groupby(elements, key=lambda element: not element.rotations):
        if not waits:
            words += ["+".join(map(_rotation_text, element.rotations)) for element in run]
            continue
        # Whole delays are written one by one, so that the slots of a cycle can be counted.
        whole, rest = divmod(round(sum(element.delay for element in run), _TEXT_DECIMALS), 1)
        words += ["t"] * int(whole)
        if rest:
            words.append(f"{_number_text(rest)}t")
    return " ".join(words)


def _rotation_text(rotation: Rotation) -> str:
    angle = _number_text(np.rad2deg(rotation.angle))
    phase = _number_text(round(np.rad2deg(rotation.phase), _TEXT_DECIMALS) % 360)
    turn = f"{angle}@{phase}"
    if phase in _AXES and angle in ("90", "180"):
        turn = _AXES[phase] if angle == "90" else _AXES[phase].upper()
    return f"{rotation.control}:{turn}" if rotation.control else turn


def _number_text(number: float) -> str:
    return np.format_float_positional(number, _TEXT_DECIMALS, trim="-")
