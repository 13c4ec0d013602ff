"""The headings of a table's columns: their words and their units, however they are spelled."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from torchheng import units

# What a column may hold, by the words that people use for it.
VOCABULARY = {
    "duration": "duration durations dt dwell width length",
    "time": "time times t tau",
    "frequency": "frequency frequencies freq f nu omega ω offset detuning stimulus",
    "real": "real re i x inphase ux",
    "imaginary": "imaginary imag im q y quadrature uy",
    "magnitude": "magnitude mag logmag linmag amplitude amplitudes amp ampl abs modulus gain rabi",
    "power": "power pwr psd",
    "phase": "phase phases angle ang arg phi φ theta θ",
    "index": "index idx n no nr row step sample samples point sequence unnamed",
    "note": "note notes comment comments remark remarks label description name tag",
}
_WORDS = {kind: frozenset(words.split()) for kind, words in VOCABULARY.items()}
_KNOWN_WORDS = frozenset().union(*_WORDS.values(), {"db", "nutation"})

# Letters or digits. A capital after two small letters starts a word, as in FreqMHz but not in kHz.
_WORD = re.compile(r"[^\W_]+|[°%]")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
# A unit that is run on to a name, where no capital shows the joint or the wrong one does.
_RUN_ON_HERTZ = re.compile(r"\b((?i:f|freq|frequency|offset|detuning))(?=[kMG]?Hz)")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]\s*$")
_RADIANS_PER_TIME = re.compile(
    r"([mkKMG]?)(?i:rad(?:ians?|s)?(?:\s*/\s*|[ _]per[ _]|_|[ ·*.])"
    r"([nuµμm]?s)(?:ec(?:ond)?)?)(?![a-z])"
)
_PER_TIME = re.compile(r"(?<![\w.])(?:1\s*/\s*([nuµm]?s)\b|([nuµm]?s)(?:\^?-1|⁻¹))")
_POWER_OF_TEN = re.compile(r"(?:10\s*(?:\^|\*\*)\s*|(?<![\w.])[x×]?1[eE])([+-]?\d{1,2})(?!\d)")
# A unit with a power of ten written out, as in `t (10 ns)` and `f/1000 Hz`.
_FACTOR = re.compile(r"[(\[{/]\s*[x×]?(10+|0\.0*1)\s*[kMGmµunp]?(?:Hz|s)\s*[)\]}]?\s*$")
_RAISED_TEN = re.compile("10([⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
_LOWERED = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")
_LONG_PREFIXES = {
    "": "",
    "pico": "p",
    "nano": "n",
    "micro": "u",
    "milli": "m",
    "kilo": "k",
    "mega": "M",
    "giga": "G",
}
_LONG_NAMES = {"second": "s", "sec": "s", "hertz": "Hz", "volt": "V", "radian": "rad"}

# In a heading these are names far more often than they are units: T for time, A for amplitude.
_LETTERS = frozenset("ATGFH")
# A heading between blanks: a name, then perhaps its axis, then perhaps its unit.
_BLANK_SEPARATED = re.compile(r"[^\s,;()\[\]]+(?: [xy]\b)?(?: ?[(\[][^()\[\]]*[)\]])?")
_UP_TO_BRACKET = re.compile(r"[^\s()\[\]][^()\[\]]*(?:[(\[][^()\[\]]*[)\]])?")


def _spellings() -> dict[str, str]:
    """The unit that each lower-case word stands for."""
    spellings = {name.lower(): name for name in ("Hz", "kHz", "MHz", "GHz", "THz", "V", "mV")}
    spellings |= {name: name for name in ("s", "ms", "us", "µs", "ns", "ps", "rad", "deg")}
    spellings |= {"degree": "deg", "degrees": "deg", "percent": "%", "pct": "%"}
    for long_prefix, prefix in _LONG_PREFIXES.items():
        for long_name, name in _LONG_NAMES.items():
            if prefix + name in units.UNITS:
                for word in (long_prefix + long_name, prefix.lower() + long_name):
                    spellings.setdefault(word, prefix + name)
                    spellings.setdefault(word + "s", prefix + name)
    return spellings


_SPELLINGS = _spellings()


def _unit_name(word: str) -> str | None:
    if word in units.UNITS and word not in _LETTERS:
        return word
    return _SPELLINGS.get(word.lower())


@dataclass(frozen=True)
class Heading:
    """The text above one column, such as `f (MHz)`, `freq_MHz`, `t/ns` or `Phase in degrees`."""

    text: str

    @cached_property
    def _spelled(self) -> list[str]:
        # The Greek letter and the micro sign look alike.
        text = _RUN_ON_HERTZ.sub(r"\1 ", self.text.replace("\N{GREEK SMALL LETTER MU}", "µ"))
        return _WORD.findall(_CAMEL_HUMP.sub(" ", text))

    @cached_property
    def words(self) -> frozenset[str]:
        """Its words, in lower case."""
        return frozenset(word.lower() for word in self._spelled)

    def means(self, kind: str) -> bool:
        """Whether it has a word for this kind of `VOCABULARY`."""
        return bool(self.words & _WORDS[kind])

    @property
    def bracketed(self) -> str:
        """What stands in brackets at its end."""
        match = _BRACKETS.search(self.text)
        return match[1].strip() if match else ""

    @property
    def is_decibels(self) -> bool:
        """Whether the column is in dB, dBm or the like."""
        return bool(self.words & {"db", "dbm", "dbv", "dbc", "dbfs", "decibel", "decibels"})

    @property
    def is_unit(self) -> bool:
        """Whether it is nothing but a unit, as in the second line of a header."""
        words = [word for word in self._spelled if not word.isdigit()]
        return bool(words) and all(_unit_name(word) or word.lower() == "db" for word in words)

    @property
    def is_recognised(self) -> bool:
        """Whether it has a unit, or a usual name of a column."""
        return bool(self.words & _KNOWN_WORDS) or any(map(_unit_name, self._spelled))

    @property
    def scale(self) -> float:
        """The power of ten in a unit such as `(10^6 Hz)` or `f/10⁶ Hz`, or 1."""
        text = _RAISED_TEN.sub(lambda match: f"10^{match[1].translate(_LOWERED)}", self.text)
        divisor = text.partition("/")[2].strip()
        match = _POWER_OF_TEN.search(Heading(text).bracketed) or _POWER_OF_TEN.match(divisor)
        return 10.0 ** int(match[1]) if match else 1.0

    def unit(self, dimension: units.Dimension) -> units.Unit | None:
        """Its unit of this dimension, if it names one. Of several, the last counts."""
        for name in self._unit_names():
            unit = units.parse_unit(name)
            if unit.dimension == dimension:
                factor = _FACTOR.search(self.text)
                scale = float(factor[1]) if factor else self.scale
                return units.Unit(unit.factor * scale, dimension)
        return None

    def angle_unit(self) -> float | None:
        """The radians in its unit of angle, if it names one."""
        # The 2π in `Ω/2π (MHz)` only says that these are not radians per second.
        if self.unit(units.FREQUENCY):
            return None
        if self.words & {"turn", "turns", "cycles"} or re.search(r"2 ?(pi|π)", self.text):
            return units.UNITS["deg"].factor * 360
        if self.words & {"pi", "π"}:
            return units.UNITS["deg"].factor * 180
        for name in self._unit_names():
            if name in ("deg", "°", "rad", "mrad"):
                return units.UNITS[name].factor
        return None

    def _unit_names(self) -> Iterator[str]:
        # A rate is no angle and no time, although it is spelled with both.
        if match := _RADIANS_PER_TIME.search(self.text):
            prefix = match[1].replace("K", "k")
            yield f"{prefix}rad/{match[2].lower().replace('μ', 'u')}"
        elif match := _PER_TIME.search(self.text):
            yield f"1/{match[1] or match[2]}"
        else:
            yield from filter(None, map(_unit_name, reversed(self._spelled)))


def readings(line: str) -> Iterator[list[str]]:
    """The ways to cut a line into headings, since a typed header may differ from its rows."""
    for separator in (r"\t+", ";", ",", r"\s{2,}|\t"):
        yield [cell.strip(" \"'") for cell in re.split(separator, line.strip())]
    yield _BLANK_SEPARATED.findall(line)
    yield [cell.strip() for cell in _UP_TO_BRACKET.findall(line)]
    yield _with_units_attached(line.split())
    yield line.split()


def _with_units_attached(words: Sequence[str]) -> list[str]:
    """`f in MHz PSD` as two headings."""
    cells: list[str] = []
    for word in words:
        continues = word in ("in", "/", "part") or word[0] in "([/" or word in units.UNITS
        if cells and (continues or cells[-1].endswith((" in", "/"))):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def stated_headings(columns: str | Sequence[str]) -> list[str]:
    """The headings that a user states, as a list or as one text with commas."""
    cells = columns.split(",") if isinstance(columns, str) else columns
    return [str(cell).strip() for cell in cells]
