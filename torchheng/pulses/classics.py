"""Published sequences and composite pulses, in the notation of `sequences`."""

import re
from math import acos, asin, cos, degrees, pi, radians, sin

from scipy.optimize import brentq

from torchheng.errors import InputError

_CYCLES = {
    "WAHUHA": "t x t -y t t y t -x t",
    "MREV-8": "t -x t -y t t y t x t t x t -y t t y t -x t",
    "BR-24": "t x t -y t t y t -x t t -x t -y t t y t x t t -y t x t t -x t y t t y t x t t -y t x t t -x t y t t "
    "y t x t t -x t -y t t -x t -y t",
    "Cory-48": "t x t y t t -x t y t t x t y t t x t y t t x t -y t t x t y t t -y t -x t t y t -x t t -y t -x t t "
    "-y t -x t t -y t x t t -y t -x t t -x t y t t -x t -y t t -x t y t t x t -y t t -x t -y t t x t -y t "
    "t y t -x t t y t x t t y t -x t t -y t x t t y t x t t -y t x t",
    "DROID-60": "t X t x -y t -X t -X t X t x -y t -X t -X t X t x -y t -X t -X t -Y t -y x t Y t Y t -Y t -y x t Y t "
    "Y t -Y t -y x t Y t Y t -Y t x y t Y t -Y t -Y t x y t Y t -Y t -Y t x y t Y t -X t -X t y x t X t "
    "-X t -X t y x t X t -X t -X t y x t X t -Y",
    "yxx24": "-y t x t -x t y t -x t -x t y t -x t x t -y t x t x t y t -x t x t -y t x t x t -y t x t -x t y t -x "
    "t -x t",
    "yxx48": "y t -x t -x t y t -x t -x t -y t x t x t y t -x t -x t -y t x t x t -y t x t x t y t -x t -x t y t "
    "-x t -x t -y t x t x t y t -x t -x t -y t x t x t -y t x t x t y t -x t -x t -y t x t x t y t -x t "
    "-x t -y t x t x t",
    "XY8": "t X t t Y t t X t t Y t t Y t t X t t Y t t X t",
    "CPMG": "t Y t t Y t",
    "KDD": " ".join(
        f"0.5t 180@{block + phase} 0.5t" for block in (0, 90, 0, 90) for phase in (30, 0, 90, 0, 30)
    ),
}


def _bb1(angle: float) -> list[tuple[float, float]]:
    phase = acos(-angle / (4 * pi))
    return [(pi, phase), (2 * pi, 3 * phase), (pi, phase), (angle, 0)]


def _corpse(angle: float) -> list[tuple[float, float]]:
    k = asin(sin(angle / 2) / 2)
    return [(2 * pi + angle / 2 - k, 0), (2 * pi - 2 * k, pi), (angle / 2 - k, 0)]


def _scrofulous(angle: float) -> list[tuple[float, float]]:
    outer = brentq(lambda x: sin(x) / x - 2 * cos(angle / 2) / pi, 1, 4, xtol=1e-15)
    phase = acos(max(-1, min(1, -pi * cos(outer) / (2 * outer * sin(angle / 2)))))
    return [(outer, phase), (pi, phase - acos(max(-1, -pi / (2 * outer)))), (outer, phase)]


_COMPOSITES = {"BB1": _bb1, "CORPSE": _corpse, "SCROFULOUS": _scrofulous}
NAMES = (*_CYCLES, *_COMPOSITES)


def _key(name: str) -> str:
    return re.sub(r"(?<=[A-Za-z])[-_]| ", "", name).upper().replace("WHH", "WAHUHA")


def classic(name: str) -> str | None:
    """The text of a named sequence, if there is one. A composite pulse turns by 180° about x, or as in `BB1(90)`."""
    match = re.fullmatch(r"([A-Z0-9]+)\((-?[0-9]{1,4}(?:\.[0-9]+)?)\)", _key(name))
    stem, angle = (match[1], float(match[2])) if match else (_key(name), 180.0)
    if stem not in _COMPOSITES:
        return next((text for known, text in _CYCLES.items() if _key(known) == _key(name)), None)
    if not 0 < angle <= 180:
        raise InputError(f"{stem} takes an angle above 0 and up to 180 degrees, got {angle:g}")
    return " ".join(
        f"{degrees(turn):.12f}@{degrees(phase):.12f}"
        for turn, phase in _COMPOSITES[stem](radians(angle))
    )
