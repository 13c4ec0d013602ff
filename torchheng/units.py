"""Units. Hz is 2π rad/s, while rad/s and 1/s are taken as written."""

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
RESISTANCE: Dimension = (0, 1, -1, 0)
CAPACITANCE: Dimension = (1, -1, 1, 0)
INDUCTANCE: Dimension = (1, 1, -1, 0)

_PREFIXES = {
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
_BASES: list[tuple[tuple[str, ...], float, Dimension, str]] = [
    (("s", "sec"), 1.0, TIME, "fpnuµm"),
    (("Hz",), 2 * pi, FREQUENCY, "mkMGT"),
    (("hz", "HZ"), 2 * pi, FREQUENCY, "kMG"),
    (("rad",), 1.0, PLAIN, "mkMG"),
    (("deg", "°"), pi / 180, PLAIN, ""),
    (("%",), 0.01, PLAIN, ""),
    (("ppm",), 1e-6, PLAIN, ""),
    (("V",), 1.0, VOLTAGE, "uµmk"),
    (("A",), 1.0, (0, 0, 1, 0), "nuµm"),
    (("T",), 1.0, (0, 0, 0, 1), "nuµm"),
    (("G",), 1e-4, (0, 0, 0, 1), "m"),
    (("ohm", "Ohm", "Ω"), 1.0, RESISTANCE, "mkM"),
    (("F",), 1.0, CAPACITANCE, "fpnuµ"),
    (("H",), 1.0, INDUCTANCE, "pnuµm"),
]
UNITS = {
    prefix + name: (_PREFIXES.get(prefix, 1.0) * factor, dimension)
    for names, factor, dimension, prefixes in _BASES
    for name in names
    for prefix in ("", *prefixes)
}
UNITS |= {"KHz": UNITS["kHz"], "KHZ": UNITS["kHz"], "Khz": UNITS["kHz"], "ghz": UNITS["GHz"]}
_EXAMPLES = {
    PLAIN: "a plain number",
    TIME: "a time such as 350 ns",
    FREQUENCY: "a frequency such as 20 MHz or 1e8 rad/s",
    VOLTAGE: "a voltage such as 1 V",
    RESISTANCE: "a resistance such as 50 ohm",
    CAPACITANCE: "a capacitance such as 11 fF",
    INDUCTANCE: "an inductance such as 170 pH",
}


@dataclass(frozen=True)
class Unit:
    """A factor to SI, with frequencies in rad/s, and a dimension."""

    factor: float
    dimension: Dimension


def combine(a: Dimension, b: Dimension, power: float = 1) -> Dimension:
    """The dimension of a · b^power."""
    return tuple(x + power * y for x, y in zip(a, b, strict=True))


def parse_unit(text: str) -> Unit:
    """A unit such as `MHz`, `rad/s`, `1/A^2` or `s^-1`."""
    factor, dimension = 1.0, PLAIN
    for position, part in enumerate(text.strip().split("/")):
        if position == 0 and part in ("", "1"):
            continue
        match = re.fullmatch(r"([^^]+)(?:\^(-?[0-9]))?", part)
        if not match or match[1] not in UNITS:
            hint = (
                "write MHz or mHz" if part == "mhz" else "units are like MHz, rad/s, 1/s, ns and V"
            )
            raise InputError(f"unknown unit {part!r}; {hint}")
        power = int(match[2] or 1) * (-1 if position else 1)
        factor, dimension = (
            factor * UNITS[match[1]][0] ** power,
            combine(dimension, UNITS[match[1]][1], power),
        )
    return Unit(factor, dimension)


def symbol(dimension: Dimension) -> str:
    """The SI unit in which a quantity of this dimension is held."""
    named = {FREQUENCY: "rad/s", RESISTANCE: "ohm", CAPACITANCE: "F", INDUCTANCE: "H"}
    powers = [
        name + (f"^{p:g}" if p != 1 else "") for name, p in zip("sVAT", dimension, strict=True) if p
    ]
    return named.get(dimension, " ".join(powers))


def describe(dimension: Dimension) -> str:
    """The dimension in words, for error messages."""
    return _EXAMPLES.get(dimension, f"a quantity in {symbol(dimension)}")


def display_unit(size: float, unit: str) -> tuple[float, str]:
    """The divisor and name of a handy unit for SI values of about `size`; rad/s are shown as Hz."""
    factor, unit = (2 * pi, "Hz") if unit == "rad/s" else (1.0, unit)
    if not size or unit not in ("Hz", "s", "V", "A", "T", "F", "H"):
        return factor, unit
    low, high = (0, 4) if unit == "Hz" else (-5, 0)
    power = min(max(floor(log10(abs(size) / factor * (1 + 1e-9)) / 3), low), high)
    return factor * 1000.0**power, "fpnµm kMGT"[power + 5].strip() + unit


def show(value: float, unit: str, digits: int = 4) -> str:
    """An SI value as text in a handy unit."""
    divisor, name = display_unit(value, unit)
    return f"{value / divisor:.{digits}g} {name}".strip()
