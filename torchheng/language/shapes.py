"""Named shapes as text, such as `drag(angle=90 deg, sigma=5 ns)`."""

import re
from dataclasses import dataclass

from torchheng.errors import EXCERPT_CHARACTERS, InputError, suggestion

_COMMON = ("angle", "amplitude", "phase", "detuning")
PARAMETERS = {
    "gaussian": (*_COMMON, "sigma"),
    "drag": (*_COMMON, "sigma", "beta"),
    "sech": (*_COMMON, "truncation", "sweep"),
}
"""The parameters of each shape."""
PLACEMENT = ("control", "duration", "steps")
"""The keys that say where a shape is played, in place of the config's own."""

_SYNONYMS = {"gauss": "gaussian", "hs1": "sech"}
_OPENING = re.compile(rf"\s*({'|'.join([*PARAMETERS, *_SYNONYMS])})\s*(\(|;|\n|$)", re.IGNORECASE)
_CALL = re.compile(r"\s*(?P<name>\w+)\s*(?:\((?P<arguments>.*)\))?\s*")
# A comma ends an argument only where the next one's name follows, so 0,5 is left to be refused.
_SEPARATOR = re.compile(r",(?=\s*\w+\s*=)")
_BARE_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?")


@dataclass(frozen=True)
class ShapeText:
    """A shape's name, and the expression for each key that was given."""

    name: str
    arguments: dict[str, str]


def is_shape(text: str) -> bool:
    """Whether a text begins as a named shape does."""
    return _OPENING.match(text) is not None


def parse_shapes(text: str) -> list[ShapeText]:
    """Shapes that are separated by semicolons or line ends, one for each driven control.

    A first argument without a name is the angle, and as a bare number it is in degrees.

    Example:
        >>> parse_shapes("Gaussian(90, sigma=5 ns)")
        [ShapeText(name='gaussian', arguments={'angle': '90 deg', 'sigma': '5 ns'})]
    """
    return [_parse(part) for part in re.split("[;\n]", text) if part.strip()]


def _parse(text: str) -> ShapeText:
    call = _CALL.fullmatch(text)
    if not call or not is_shape(text):
        given = text.strip()[:EXCERPT_CHARACTERS]
        raise InputError(f"expected a shape such as gaussian(sigma=5 ns), got {given!r}")
    name = _SYNONYMS.get(call["name"].lower(), call["name"].lower())
    listed = (call["arguments"] or "").strip()
    arguments: dict[str, str] = {}
    for argument in _SEPARATOR.split(listed) if listed else ():
        key, value = _key_and_value(name, argument.strip())
        if key in arguments:
            raise InputError(f"{name} is given {key} twice")
        arguments[key] = value
    if {"angle", "amplitude"} <= set(arguments):
        raise InputError(f"give {name} either an angle or an amplitude")
    return ShapeText(name, arguments)


def _key_and_value(name: str, argument: str) -> tuple[str, str]:
    key, equals, value = (part.strip() for part in argument.partition("="))
    if not equals:
        return "angle", f"{key} deg" if _BARE_NUMBER.fullmatch(key) else key
    known = (*PARAMETERS[name], *PLACEMENT)
    if key not in known:
        hint = suggestion(key, known) or f"; it has {', '.join(known)}"
        raise InputError(f"{name} has no parameter {key[:EXCERPT_CHARACTERS]!r}{hint}")
    if key in ("angle", "phase") and _BARE_NUMBER.fullmatch(value) and float(value):
        raise InputError(f"{key}={value} needs its unit: write {value} deg or {value} rad")
    return key, value
