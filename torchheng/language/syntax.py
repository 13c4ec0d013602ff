"""The grammar of expressions. Text is parsed here and never run."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from math import isfinite

from torchheng import limits, units
from torchheng.errors import InputError
from torchheng.formats.text import plain

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d]\w*")
_UNIT = re.compile(r"(\s+1/|/|\s*)([^\W\d]\w*|[%°])(\^-?[0-9](?![0-9.]))?")
_SYMBOL = re.compile(r"\*\*|[-+*/^()\[\],]")
_SPELLINGS = str.maketrans({"×": "*", "·": "*", "π": "pi", "²": "^2"})


@dataclass(frozen=True)
class Node:
    """`kind` is number, name, index, call, power, negate, sum or product.

    In a sum or a product, `text` holds the sign or operator before each child.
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


def _quantity(
    text: str, match: re.Match[str], taken: Collection[str], warn: Callable[[str], None]
) -> tuple[Node, int]:
    """A number with the unit that follows it, and where it ends."""
    value, position, written = float(match[0]), match.end(), ""
    while found := _UNIT.match(text, position):
        dividing, name = found[1].endswith("/"), found[2]
        if not written and not found[1] and name in ("i", "j"):
            return Node("number", value=value * 1j), found.end()
        if (written and found[1] != "/") or (
            found[1] == "/" and (name in taken or name not in units.UNITS)
        ):
            break
        if name not in units.UNITS and name != "mhz":
            raise InputError(
                f"{name!r} after {match[0]} is not a unit; to multiply, write {match[0]} * {name}"
            )
        if name == "mHz":
            warn(f"{match[0]} mHz is millihertz; write MHz for megahertz")
        written, position = written + "/" * dividing + name + (found[3] or ""), found.end()
    unit = units.parse_unit(written)
    if not isfinite(value * unit.factor):
        raise InputError(f"{match[0]} is too large")
    return Node("number", value=value * unit.factor, dimension=unit.dimension), position


def _tokens(text: str, taken: Collection[str], warn: Callable[[str], None]) -> Iterator[Node]:
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
        elif match := _NUMBER.match(text, position):
            token, position = _quantity(text, match, taken, warn)
            yield token
        elif match := _NAME.match(text, position) or _SYMBOL.match(text, position):
            position = match.end()
            yield (
                Node("name", match[0])
                if match.re is _NAME
                else Node("symbol", match[0].replace("**", "^"))
            )
        else:
            raise InputError(f"unexpected {text[position]!r} in {_excerpt(text)}")
    yield Node("end")


def _excerpt(text: str) -> str:
    return repr(text if len(text) < 60 else text[:57] + "...")


class _Parser:
    def __init__(self, text: str, tokens: list[Node]) -> None:
        self.text, self.tokens, self.depth = text, tokens[::-1], 0

    def accept(self, symbols: str) -> str:
        token = self.tokens[-1]
        return self.tokens.pop().text if token.kind == "symbol" and token.text in symbols else ""

    def failure(self, expected: str) -> InputError:
        token = self.tokens[-1]
        got = {"end": "the end", "number": "a number"}.get(token.kind, repr(token.text))
        hint = (
            "; write decimals with a point"
            if re.search(r"\d,\d", self.text) and token.text == ","
            else ""
        )
        return InputError(f"expected {expected}, got {got} in {_excerpt(self.text)}{hint}")

    def chain(self, kind: str, symbols: str, operand: Callable[[], Node]) -> Node:
        signs, children = symbols[0], [operand()]
        while sign := self.accept(symbols):
            signs += sign
            children.append(operand())
        return children[0] if len(children) == 1 else Node(kind, signs, tuple(children))

    def sum(self) -> Node:
        return self.chain("sum", "+-", lambda: self.chain("product", "*/", self.factor))

    def factor(self) -> Node:
        self.depth += 1
        limits.require(self.depth, limits.NESTING, "levels of nesting in an expression")
        if sign := self.accept("+-"):
            node = self.factor() if sign == "+" else Node("negate", children=(self.factor(),))
        else:
            node = self.atom()
            node = Node("power", children=(node, self.factor())) if self.accept("^") else node
        self.depth -= 1
        return node

    def atom(self) -> Node:
        if self.accept("("):
            node = self.sum()
            if not self.accept(")"):
                raise self.failure("')'")
            return node
        if self.tokens[-1].kind not in ("number", "name"):
            raise self.failure("a number or a name")
        token = self.tokens.pop()
        if token.kind == "number" or not (opening := self.accept("([")):
            return token
        children = [self.sum()]
        while self.accept(","):
            children.append(self.sum())
        kind, closing = ("call", ")") if opening == "(" else ("index", "]")
        if not self.accept(closing):
            raise self.failure(repr(closing))
        return Node(kind, token.text, tuple(children))


def parse(
    text: str, taken: Collection[str] = (), warn: Callable[[str], None] = lambda _: None
) -> Node:
    """The tree of an expression. After a slash, a name in `taken` is not read as a unit."""
    limits.require(len(text), limits.EXPRESSION_CHARACTERS, "characters in an expression")
    text = plain(text).translate(_SPELLINGS)
    parser = _Parser(text, list(_tokens(text, taken, warn)))
    node = parser.sum()
    if parser.tokens[-1].kind != "end":
        raise parser.failure("an operator such as * or +")
    return node
