"""The grammar of expressions. Text is parsed here and never run.

    sum       = product (("+" | "-") product)*
    product   = factor (("*" | "/") factor)*
    factor    = ("+" | "-") factor | atom ("^" factor)?
    atom      = "(" sum ")" | number | name | name "(" arguments ")" | name "[" arguments "]"
    arguments = sum ("," sum)*

A number includes its unit, so `1 / 2 MHz` is a time. As on paper, `-2^2` is −4.
"""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from math import isfinite

from torchheng import limits, units
from torchheng.errors import EXCERPT_CHARACTERS, InputError
from torchheng.formats.text import plain

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d]\w*")
# One part of a unit, such as " MHz", " 1/s" or "/A^2".
_UNIT_PART = re.compile(
    r"(?P<joint>\s+1/|/|\s*)"
    r"(?P<name>[^\W\d]\w*|[%°])"
    r"(?P<power>\^-?[0-9](?![0-9.]))?"
)
_SYMBOL = re.compile(r"\*\*|[-+*/^()\[\],]")
_DECIMAL_COMMA = re.compile(r"\d,\d")
# π as typed, also in 2piJ, to which 2πJ is translated.
_PI = re.compile(r"(?<![A-Za-z_])(pi|Pi|PI)")
_HERTZ_NEED_NO_PI = "a frequency in Hz includes 2π already, so write it alone, as in 5 MHz"
_SPELLINGS = str.maketrans({"×": "*", "·": "*", "π": "pi", "²": "^2"})

_Warn = Callable[[str], None]


@dataclass(frozen=True)
class Node:
    """A node of an expression's tree.

    Attributes:
        kind: number, name, index, call, power, negate, sum or product. Tokens are nodes too, and
            have the further kinds symbol and end.
        text: The name, or a number's unit. In a sum or a product, the operator before each child.
        children: The operands, arguments or indices.
        value: A number's value in SI units, with frequencies in rad/s.
        dimension: A number's dimension.
    """

    kind: str
    text: str = ""
    children: tuple["Node", ...] = ()
    value: complex = 0
    dimension: units.Dimension = units.PLAIN

    def walk(self) -> Iterator["Node"]:
        """This node and all below it."""
        yield self
        for child in self.children:
            yield from child.walk()


def _continues_unit(part: re.Match[str], is_first: bool, taken: Collection[str]) -> bool:
    """Whether `part` belongs to a number's unit, and not to the rest of the expression."""
    if part["joint"] != "/":
        return is_first
    # The slash of `2 MHz/ns` is within the unit, and that of `2 MHz/delta` is a division.
    return part["name"] in units.UNITS and part["name"] not in taken


def _unit_after(number: re.Match[str], taken: Collection[str], warn: _Warn) -> tuple[str, int]:
    """The unit that follows a number, or "", and the position at which it ends."""
    digits = number[0]
    position = number.end()
    written = ""
    while part := _UNIT_PART.match(number.string, position):
        if not _continues_unit(part, is_first=not written, taken=taken):
            break
        name = part["name"]
        # `parse_unit` has a better message for mhz.
        if name not in units.UNITS and name != "mhz":
            raise InputError(_not_a_unit_reason(name, number))
        if name == "mHz":
            warn(f"{digits} mHz is millihertz; write MHz for megahertz")
        if part["joint"].endswith("/"):
            written += "/"
        written += name
        if part["power"]:
            written += part["power"]
        position = part.end()
    return written, position


def _not_a_unit_reason(name: str, number: re.Match[str]) -> str:
    reason = f"{name!r} after {number[0]} is not a unit"
    # Told only to multiply, the writer of `2pi*5 MHz` would count 2π twice.
    if _PI.search(number.string):
        return f"{reason}; {_HERTZ_NEED_NO_PI}. Other products need a *"
    return f"{reason}; to multiply, write {number[0]} * {name}"


def _quantity(number: re.Match[str], taken: Collection[str], warn: _Warn) -> tuple[Node, int]:
    """A number with its unit, or an imaginary one such as 2i, and the position at which it ends."""
    value = float(number[0])
    suffix = _UNIT_PART.match(number.string, number.end())
    if suffix and not suffix["joint"] and suffix["name"] in ("i", "j"):
        return Node("number", value=value * 1j), suffix.end()
    written, end = _unit_after(number, taken, warn)
    unit = units.parse_unit(written)
    value = value * unit.factor
    if not isfinite(value):
        raise InputError(f"{number[0]} is too large")
    return Node("number", written, value=value, dimension=unit.dimension), end


def _tokens(text: str, taken: Collection[str], warn: _Warn) -> list[Node]:
    tokens = []
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
        elif number := _NUMBER.match(text, position):
            token, position = _quantity(number, taken, warn)
            tokens.append(token)
        elif name := _NAME.match(text, position):
            tokens.append(Node("name", name[0]))
            position = name.end()
        elif symbol := _SYMBOL.match(text, position):
            tokens.append(Node("symbol", symbol[0].replace("**", "^")))
            position = symbol.end()
        else:
            raise InputError(f"unexpected {text[position]!r} in {_excerpt(text)}")
    tokens.append(Node("end"))
    return tokens


def _excerpt(text: str) -> str:
    if len(text) >= EXCERPT_CHARACTERS:
        text = text[: EXCERPT_CHARACTERS - len("...")] + "..."
    return repr(text)


class _Parser:
    """Recursive descent, with a method for each rule of the grammar."""

    def __init__(self, text: str, tokens: list[Node]) -> None:
        self.text = text
        # Reversed, so that the next token is popped from the end.
        self.tokens = tokens[::-1]
        self.depth = 0

    def peek(self) -> Node:
        return self.tokens[-1]

    def accept(self, symbols: str) -> str:
        """Take the next token if it is one of `symbols`, and return it; or else return ""."""
        token = self.peek()
        if token.kind == "symbol" and token.text in symbols:
            return self.tokens.pop().text
        return ""

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.failure(repr(symbol))

    def failure(self, expected: str) -> InputError:
        token = self.peek()
        descriptions = {"end": "the end", "number": "a number"}
        found = descriptions.get(token.kind, repr(token.text))
        reason = f"expected {expected}, got {found} in {_excerpt(self.text)}"
        if token.text == "," and _DECIMAL_COMMA.search(self.text):
            reason += "; write decimals with a point"
        elif _PI.search(self.text) and "hz" in self.text.lower():
            reason += f"; {_HERTZ_NEED_NO_PI}"
        return InputError(reason)

    def chain(self, kind: str, symbols: str, operand: Callable[[], Node]) -> Node:
        """Operands joined by `symbols`, in one flat node so that a long sum is no deep tree."""
        # The first operand counts as added, or as multiplied.
        signs = symbols[0]
        children = [operand()]
        while sign := self.accept(symbols):
            signs += sign
            children.append(operand())
        if len(children) == 1:
            return children[0]
        return Node(kind, signs, tuple(children))

    def sum(self) -> Node:
        return self.chain("sum", "+-", self.product)

    def product(self) -> Node:
        return self.chain("product", "*/", self.factor)

    def factor(self) -> Node:
        # Every recursion of the grammar passes through here.
        self.depth += 1
        limits.require(self.depth, limits.NESTING, "levels of nesting in an expression")
        if self.accept("+"):
            node = self.factor()
        elif self.accept("-"):
            node = Node("negate", children=(self.factor(),))
        else:
            node = self.atom()
            if self.accept("^"):
                node = Node("power", children=(node, self.factor()))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        if self.accept("("):
            node = self.sum()
            self.expect(")")
            return node
        if self.peek().kind not in ("number", "name"):
            raise self.failure("a number or a name")
        token = self.tokens.pop()
        if token.kind == "name":
            if self.accept("("):
                return Node("call", token.text, self.arguments(closing=")"))
            if self.accept("["):
                return Node("index", token.text, self.arguments(closing="]"))
        return token

    def arguments(self, closing: str) -> tuple[Node, ...]:
        children = [self.sum()]
        while self.accept(","):
            children.append(self.sum())
        self.expect(closing)
        return tuple(children)


def parse(text: str, taken: Collection[str] = (), warn: _Warn = lambda _: None) -> Node:
    """The tree of an expression.

    After a slash, a name in `taken` is not read as a unit, so `1/T` can divide by a parameter T.
    `warn` is called with a message for anything valid but unlikely.
    """
    limits.require(len(text), limits.EXPRESSION_CHARACTERS, "characters in an expression")
    text = plain(text).translate(_SPELLINGS)
    parser = _Parser(text, _tokens(text, taken, warn))
    node = parser.sum()
    if parser.peek().kind != "end":
        raise parser.failure("an operator such as * or +")
    return node
