"""Units. Hz is 2π rad/s, while rad/s and 1/s are taken as written.

Inside the library every quantity is a bare number in SI units. Angles count as plain numbers.
"""

import re
from dataclasses import dataclass
from math import floor, log10, pi

from torchheng.errors import InputError

Dimension = tuple[float, ...]
"""Powers of seconds, volts, amperes and teslas."""

PLAIN: Dimension = (0, 0, 0, 0)
TIME: Dimension = (1, 0, 0, 0)
FREQUENCY: Dimension = (-1, 0, 0, 0)
VOLTAGE: Dimension = (0, 1, 0, 0)
CURRENT: Dimension = (0, 0, 1, 0)
MAGNETIC_FIELD: Dimension = (0, 0, 0, 1)
RESISTANCE: Dimension = (0, 1, -1, 0)  # V / A
CAPACITANCE: Dimension = (1, -1, 1, 0)  # A s / V
INDUCTANCE: Dimension = (1, 1, -1, 0)  # V s / A


@dataclass(frozen=True)
class Unit:
    """A factor to SI, with frequencies in rad/s, and a dimension."""

    factor: float
    dimension: Dimension


_PREFIXES = {
    "": 1.0,
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
    "T": 1e12,
}
# Each row has the spellings, the factor to SI, the dimension, and the prefixes that it takes.
_BASES: list[tuple[tuple[str, ...], float, Dimension, str]] = [
    (("s", "sec"), 1.0, TIME, "fpnuµm"),
    (("Hz",), 2 * pi, FREQUENCY, "mkMGT"),
    # No m: from someone who is careless of case, mhz could be milli or mega.
    (("hz", "HZ"), 2 * pi, FREQUENCY, "kMG"),
    (("rad",), 1.0, PLAIN, "mkMG"),
    (("deg", "°"), pi / 180, PLAIN, ""),
    (("%",), 0.01, PLAIN, ""),
    (("ppm",), 1e-6, PLAIN, ""),
    (("V",), 1.0, VOLTAGE, "uµmk"),
    (("A",), 1.0, CURRENT, "nuµm"),
    (("T",), 1.0, MAGNETIC_FIELD, "nuµm"),
    (("G",), 1e-4, MAGNETIC_FIELD, "m"),
    (("ohm", "Ohm", "Ω"), 1.0, RESISTANCE, "mkM"),
    (("F",), 1.0, CAPACITANCE, "fpnuµ"),
    (("H",), 1.0, INDUCTANCE, "pnuµm"),
]
# Slips of case that can only mean one thing.
_ALIASES = {"KHz": "kHz", "KHZ": "kHz", "Khz": "kHz", "ghz": "GHz"}


def _all_units() -> dict[str, Unit]:
    known = {}
    for names, factor, dimension, prefixes in _BASES:
        for name in names:
            for prefix in ("", *prefixes):
                known[prefix + name] = Unit(_PREFIXES[prefix] * factor, dimension)
    for alias, name in _ALIASES.items():
        known[alias] = known[name]
    return known


UNITS = _all_units()
"""Every simple unit by its spelling, with its prefix."""

_NAME_AND_POWER = re.compile(r"(?P<name>[^^]+)(?:\^(?P<power>-?[0-9]))?")
_SYMBOLS = {FREQUENCY: "rad/s", RESISTANCE: "ohm", CAPACITANCE: "F", INDUCTANCE: "H"}
_EXAMPLES = {
    PLAIN: "a plain number",
    TIME: "a time such as 350 ns",
    FREQUENCY: "a frequency such as 20 MHz or 1e8 rad/s",
    VOLTAGE: "a voltage such as 1 V",
    RESISTANCE: "a resistance such as 50 ohm",
    CAPACITANCE: "a capacitance such as 11 fF",
    INDUCTANCE: "an inductance such as 170 pH",
}

# By power of 1000. Frequencies are shown from Hz upwards, and all else from its unit downwards.
_LARGE_PREFIXES = {0: "", 1: "k", 2: "M", 3: "G", 4: "T"}
_SMALL_PREFIXES = {0: "", -1: "m", -2: "µ", -3: "n", -4: "p", -5: "f"}
_PREFIXED_UNITS = ("Hz", "s", "V", "A", "T", "F", "H")
# A value that rounding left just short of 1 MHz is shown as that, and not as 1000 kHz.
_ROUNDING = 1e-9


def combine(a: Dimension, b: Dimension, power: float = 1) -> Dimension:
    """The dimension of a · b^power."""
    return tuple(left + power * right for left, right in zip(a, b, strict=True))


def parse_unit(text: str) -> Unit:
    """A unit such as `MHz`, `rad/s`, `1/A^2` or `s^-1`. Empty text is a plain number."""
    factor = 1.0
    dimension = PLAIN
    for position, part in enumerate(text.strip().split("/")):
        is_numerator = position == 0
        if is_numerator and part in ("", "1"):
            continue
        unit, power = _unit_and_power(part)
        if not is_numerator:
            power = -power
        factor = factor * unit.factor**power
        dimension = combine(dimension, unit.dimension, power)
    return Unit(factor, dimension)


def _unit_and_power(part: str) -> tuple[Unit, int]:
    match = _NAME_AND_POWER.fullmatch(part)
    if not match or match["name"] not in UNITS:
        hint = "write MHz or mHz" if part == "mhz" else "units are like MHz, rad/s, 1/s, ns and V"
        raise InputError(f"unknown unit {part!r}; {hint}")
    power = int(match["power"]) if match["power"] else 1
    return UNITS[match["name"]], power


def symbol(dimension: Dimension) -> str:
    """The SI unit in which a quantity of this dimension is held, or "" for a plain number."""
    if dimension in _SYMBOLS:
        return _SYMBOLS[dimension]
    parts = []
    for name, power in zip("sVAT", dimension, strict=True):
        if power == 1:
            parts.append(name)
        elif power:
            parts.append(f"{name}^{power:g}")
    return " ".join(parts)


def describe(dimension: Dimension) -> str:
    """The dimension in words, for error messages."""
    return _EXAMPLES.get(dimension, f"a quantity in {symbol(dimension)}")


def display_unit(size: float, unit: str) -> tuple[float, str]:
    """The divisor and the name of a handy unit for SI values of about `size`.

    `unit` is their SI symbol. Values in rad/s are shown in Hz.
    """
    factor = 1.0
    if unit == "rad/s":
        factor = 2 * pi
        unit = "Hz"
    if not size or unit not in _PREFIXED_UNITS:
        return factor, unit
    prefixes = _LARGE_PREFIXES if unit == "Hz" else _SMALL_PREFIXES
    magnitude = abs(size) / factor * (1 + _ROUNDING)
    power = floor(log10(magnitude) / 3)
    power = max(power, min(prefixes))
    power = min(power, max(prefixes))
    return factor * 1000.0**power, prefixes[power] + unit


def show(value: float, unit: str, digits: int = 4) -> str:
    """An SI value as text in a handy unit, such as `350 ns`, to `digits` significant figures."""
    divisor, name = display_unit(value, unit)
    return f"{value / divisor:.{digits}g} {name}".strip()
