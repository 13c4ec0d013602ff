"""Published sequences and composite pulses, in the words of `notation`."""

import re
from math import acos, asin, cos, degrees, pi, radians, sin

from scipy.optimize import brentq

from torchheng.errors import InputError

_Rotations = list[tuple[float, float]]
"""The angle and the phase of each rotation in radians, in time order."""


def _kdd() -> str:
    """Knill's five-pulse inversion, in place of each pulse of the cycle X Y X Y."""
    words = []
    for block in (0, 90, 0, 90):
        for phase in (30, 0, 90, 0, 30):
            words.append(f"0.5t 180@{block + phase} 0.5t")
    return " ".join(words)


_CYCLES = {
    "WAHUHA": "t x t -y t t y t -x t",
    "MREV-8": "t -x t -y t t y t x t t x t -y t t y t -x t",
    "BR-24": (
        "t x t -y t t y t -x t t -x t -y t t y t x t "
        "t -y t x t t -x t y t t y t x t t -y t x t t -x t y t "
        "t y t x t t -x t -y t t -x t -y t"
    ),
    "Cory-48": (
        "t x t y t t -x t y t t x t y t t x t y t t x t -y t t x t y t "
        "t -y t -x t t y t -x t t -y t -x t t -y t -x t t -y t x t t -y t -x t "
        "t -x t y t t -x t -y t t -x t y t t x t -y t t -x t -y t t x t -y t "
        "t y t -x t t y t x t t y t -x t t -y t x t t y t x t t -y t x t"
    ),
    "DROID-60": (
        "t X t x -y t -X t -X t X t x -y t -X t -X t X t x -y t -X t -X "
        "t -Y t -y x t Y t Y t -Y t -y x t Y t Y t -Y t -y x t Y t Y "
        "t -Y t x y t Y t -Y t -Y t x y t Y t -Y t -Y t x y t Y t -X "
        "t -X t y x t X t -X t -X t y x t X t -X t -X t y x t X t -Y"
    ),
    "yxx24": (
        "-y t x t -x t y t -x t -x t y t -x t x t -y t x t x t "
        "y t -x t x t -y t x t x t -y t x t -x t y t -x t -x t"
    ),
    "yxx48": (
        "y t -x t -x t y t -x t -x t -y t x t x t y t -x t -x t "
        "-y t x t x t -y t x t x t y t -x t -x t y t -x t -x t "
        "-y t x t x t y t -x t -x t -y t x t x t -y t x t x t "
        "y t -x t -x t -y t x t x t y t -x t -x t -y t x t x t"
    ),
    "XY8": "t X t t Y t t X t t Y t t Y t t X t t Y t t X t",
    "CPMG": "t Y t t Y t",
    "KDD": _kdd(),
}


def _bb1(angle: float) -> _Rotations:
    """BB1 for a rotation by θ = `angle`, which corrects amplitude errors: cos φ = −θ / 4π."""
    phase = acos(-angle / (4 * pi))
    return [(pi, phase), (2 * pi, 3 * phase), (pi, phase), (angle, 0)]


def _corpse(angle: float) -> _Rotations:
    """CORPSE for a rotation by θ = `angle`, which corrects offsets: sin k = sin(θ/2) / 2."""
    k = asin(sin(angle / 2) / 2)
    return [
        (2 * pi + angle / 2 - k, 0),
        (2 * pi - 2 * k, pi),
        (angle / 2 - k, 0),
    ]


def _scrofulous(angle: float) -> _Rotations:
    """SCROFULOUS for a rotation by θ = `angle`, which corrects amplitude errors."""

    # The outer pulses turn by θ₁, where sin θ₁ / θ₁ = 2 cos(θ/2) / π.
    def mismatch(outer: float) -> float:
        return sin(outer) / outer - 2 * cos(angle / 2) / pi

    # For θ up to π the root lies between π/2 and π, so 1 and 4 bracket it.
    outer = brentq(mismatch, 1, 4, xtol=1e-15)
    outer_phase = _clipped_acos(-pi * cos(outer) / (2 * outer * sin(angle / 2)))
    middle_phase = outer_phase - _clipped_acos(-pi / (2 * outer))
    return [(outer, outer_phase), (pi, middle_phase), (outer, outer_phase)]


def _clipped_acos(cosine: float) -> float:
    """The arccosine of a number that rounding may have carried past ±1."""
    return acos(max(-1, min(1, cosine)))


_COMPOSITES = {"BB1": _bb1, "CORPSE": _corpse, "SCROFULOUS": _scrofulous}
_WITH_ANGLE = re.compile(r"(?P<stem>[A-Z0-9]+)\((?P<angle>-?[0-9]{1,4}(?:\.[0-9]+)?)\)")

NAMES = (*_CYCLES, *_COMPOSITES)
"""Every name that `classic` knows."""


def _normalised(name: str) -> str:
    """One spelling for all the ways to write a name, such as `mrev8` and `MREV-8`."""
    # A hyphen goes only after a letter, so that a negative angle keeps its sign.
    compact = re.sub(r"(?<=[A-Za-z])[-_]| ", "", name)
    return compact.upper().replace("WHH", "WAHUHA")


def classic(name: str) -> str | None:
    """The text of a named sequence, or None if there is none of that name.

    A composite pulse turns by 180° about x, or by an angle in degrees, as in `BB1(90)`.
    """
    key = _normalised(name)
    match = _WITH_ANGLE.fullmatch(key)
    stem = match["stem"] if match else key
    if stem in _COMPOSITES:
        angle = float(match["angle"]) if match else 180.0
        return _composite_text(stem, angle)

    for known, text in _CYCLES.items():
        if _normalised(known) == key:
            return text
    return None


def _composite_text(name: str, angle: float) -> str:
    """A composite pulse that turns by `angle` degrees, as a typed sequence."""
    if not 0 < angle <= 180:
        raise InputError(f"{name} takes an angle above 0 and up to 180 degrees, got {angle:g}")
    rotations = _COMPOSITES[name](radians(angle))
    words = [f"{degrees(turn):.12f}@{degrees(phase):.12f}" for turn, phase in rotations]
    return " ".join(words)
