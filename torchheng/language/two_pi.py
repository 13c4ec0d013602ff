"""Warnings of a factor 2π too many or too few.

`1 Hz` is 2π rad/s, so `2*pi*5 MHz` counts the factor twice and `1/(4*25 ns)` lacks it. Units cannot
show this, since an angle is a plain number. So each term of an expression is traced to what it was
written with: hertz, π, other angles and times.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass
from math import isclose, pi
from typing import Any

from torchheng import units
from torchheng.errors import EXCERPT_CHARACTERS, InputError
from torchheng.language import syntax
from torchheng.language.document import Document
from torchheng.language.expressions import Scope
from torchheng.language.syntax import Node

# Relative. 3.14 and 6.28 are 0.05% short of π and 2π.
_TYPED_PI = 1e-3
# A real expression has two or three kinds of term. A product of sums could have far more.
_MOST_KINDS = 32
_PARAMETERS = "system.parameters."
_RATE_KEY = re.compile(r".*\.(rate|width)")
_CONTROL_KEY = re.compile(r"(?P<control>system\.controls\..*)\.[xy]")
_UNIT_PART = re.compile(r"(?P<divides>/?)(?P<name>[^/^]+)(?:\^(?P<power>-?[0-9]))?")


@dataclass(frozen=True, order=True)
class _Powers:
    """The powers in one term of hertz, of π, of other angles, and of times such as `25 ns`."""

    hertz: float = 0
    pi: float = 0
    angle: float = 0
    time: float = 0

    def times(self, other: "_Powers", power: float = 1) -> "_Powers":
        pairs = zip(astuple(self), astuple(other), strict=True)
        return _Powers(*(left + power * right for left, right in pairs))

    @property
    def is_doubled(self) -> bool:
        """Whether π multiplies hertz, in the numerator or in the denominator."""
        return self.hertz * self.pi >= 1


_NEITHER = _Powers()
_Terms = set[_Powers]


def is_rate(key: str) -> bool:
    """Whether a setting is the constant of a decay, and so is rightly one over a time."""
    return _RATE_KEY.fullmatch(key) is not None


def _frequency_doubts(terms: _Terms, excerpt: str, may_be_rate: bool) -> Iterator[str]:
    without_hertz = [term for term in terms if not term.hertz]
    is_reciprocal_time = any(
        term.time < 0 and not term.pi and not term.angle for term in without_hertz
    )
    if any(term.pi <= -1 for term in without_hertz):
        yield (
            f"{excerpt} is divided by π, but is still read in rad/s and not in Hz; "
            "rad/s and 1/s need no converting"
        )
    elif is_reciprocal_time and not may_be_rate:
        yield (
            f"{excerpt} holds one over a time, itself or in a parameter. That is read in rad/s, "
            "which is 2π less than in Hz; "
            "give the angle, as in 90 deg / 25 ns for 10 MHz, or the frequency itself"
        )


def _product(left: _Terms, right: _Terms, power: float = 1) -> _Terms:
    products = {first.times(second, power) for first in left for second in right}
    return set(sorted(products)[:_MOST_KINDS])


def _is_pi(value: complex) -> bool:
    return any(isclose(abs(value), turn, rel_tol=_TYPED_PI) for turn in (pi, 2 * pi))


def _number(node: Node) -> _Powers:
    """A number with its unit. One in 1/s is taken as written, and so counts as no time."""
    if node.dimension == units.PLAIN and not node.text and _is_pi(node.value):
        return _Powers(pi=1)
    powers = _NEITHER
    for part in _UNIT_PART.finditer(node.text):
        power = int(part["power"] or 1) * (-1 if part["divides"] else 1)
        dimension = units.UNITS[part["name"]].dimension
        if dimension == units.FREQUENCY:
            powers = powers.times(_Powers(hertz=1), power)
        elif part["name"].endswith(("rad", "deg", "°")):
            is_turn = node.dimension == units.PLAIN and _is_pi(node.value)
            powers = powers.times(_Powers(pi=1) if is_turn else _Powers(angle=1), power)
        elif node.dimension == units.TIME:
            powers = powers.times(_Powers(time=1), power)
    return powers


def _constant(node: Node) -> float | None:
    """The value of an exponent such as 2 or -1."""
    if node.kind == "number":
        return node.value.real
    if node.kind == "negate" and node.children[0].kind == "number":
        return -node.children[0].value.real
    return None


class Tracer:
    """Follows an expression into the definitions of its parameters and operators.

    Attributes:
        arguments: The terms met within functions, such as the phase of a cosine.
    """

    def __init__(self, scope: Scope, document: Document) -> None:
        self.scope = scope
        self.document = document
        self.arguments: _Terms = set()
        self.known: dict[str, _Terms] = {}

    def doubts(self, node: Node, text: str, key: str, dimension: units.Dimension) -> Iterator[str]:
        """The warnings for a valid expression, from its tree and text and its setting."""
        terms = self.terms(node)
        excerpt = repr(text[:EXCERPT_CHARACTERS])
        if control := _CONTROL_KEY.fullmatch(key):
            # A control's operator is multiplied by its max.
            terms = _product(terms, self.setting(f"{control['control']}.max", self.scope))
            excerpt += " times max"
        if any(term.is_doubled for term in terms | self.arguments):
            yield (
                f"{excerpt} multiplies hertz by π, but 1 Hz is 2π rad/s already, so 2π counts "
                "twice; take a factor 2π out, or give the number in 1/s"
            )
        elif dimension == units.FREQUENCY and not key.startswith(_PARAMETERS):
            # A parameter is judged where it is used, since that may be as a rate, or times 2π.
            yield from _frequency_doubts(terms, excerpt, is_rate(key))
        elif dimension == units.TIME and _Powers(hertz=-1) in terms:
            yield (
                f"{excerpt} divides by hertz, which count as 2π rad/s, so the time is 2π shorter "
                "than on paper; for the period of f, write 360 deg / f"
            )

    def terms(self, node: Node) -> _Terms:
        if node.kind == "number":
            return {_number(node)}
        if node.kind in ("name", "index"):
            if node.text not in self.known:
                self.known[node.text] = self._named(node.text)
            return self.known[node.text]
        operands = [self.terms(child) for child in node.children]
        if node.kind == "call":
            return self._call(node.text, operands)
        if node.kind == "power":
            self.arguments |= operands[1]
            return _product({_NEITHER}, operands[0], _constant(node.children[1]) or 0)
        if node.kind == "product":
            total = {_NEITHER}
            for symbol, operand in zip(node.text, operands, strict=True):
                total = _product(total, operand, -1 if symbol == "/" else 1)
            return total
        return set().union(*operands)

    def _call(self, name: str, operands: list[_Terms]) -> _Terms:
        if name == "sqrt":
            return _product({_NEITHER}, operands[0], 0.5)
        if name in ("sum", "dag"):
            return operands[0]
        if name == "coupling":
            return set().union(*operands[2:])
        self.arguments.update(*operands)
        return {_NEITHER}

    def _named(self, name: str) -> _Terms:
        if name in self.scope.parameters:
            return self._parameter(name)
        definition = self.scope.operators.get(name)
        if isinstance(definition, Node):
            return self.terms(definition)
        return {_Powers(pi=1) if name == "pi" else _NEITHER}

    def _parameter(self, name: str) -> _Terms:
        key = _PARAMETERS + name
        # A parameter's values use no other names.
        terms = self.setting(key, Scope())
        nominal = self.scope.parameters[name]
        is_constant = not isinstance(self.document.get(key), dict) or all(
            self.document.get(f"{key}.{law}") is None
            for law in ("range", "std", "values", "trainable")
        )
        is_pi = is_constant and isinstance(nominal.value, float) and _is_pi(nominal.value)
        if nominal.dimension != units.PLAIN or is_pi:
            return terms
        # An angle such as a tilt of pi/8 may well scale a frequency.
        return {_Powers(angle=term.angle + term.pi) for term in terms}

    def setting(self, key: str, scope: Scope) -> _Terms:
        """The terms of all values under a key. A doubled one has its own warning there."""
        terms: _Terms = set()
        for text in _expressions(self.document.get(key)):
            # A fault in that text is reported when it is read, under its own key.
            with suppress(InputError):
                terms |= Tracer(scope, self.document).terms(syntax.parse(text, scope.parameters))
        mended = {_Powers(hertz=term.hertz) if term.is_doubled else term for term in terms}
        return mended or {_NEITHER}


def _expressions(entry: Any) -> Iterator[str]:
    """The expressions in a value, or in a parameter's keys."""
    if isinstance(entry, dict):
        for field in ("nominal", "range", "std", "values", "trainable"):
            yield from _expressions(entry.get(field))
    elif isinstance(entry, list):
        for item in entry:
            yield from _expressions(item)
    elif entry:
        yield str(entry)
