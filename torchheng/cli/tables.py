"""Text that is fitted to the width of a terminal."""

import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

_GUTTER = "  "
# A last column of prose keeps at least this many characters, however wide the others are.
_LEAST_PROSE = 44
# The spaces at which no line breaks.
_BOUND = re.compile(
    r"(?<=[a-z]) (?=-?\d)"  # between a figure's name and its value
    r"|(?<=\d) (?=[A-Z]|[a-zµ]?(?:Hz|s|rad)\b)"  # between a number and its unit or operator
    r"|(?<= [-+±]) "  # after a sign
)
_HARD_SPACE = "\0"


def wrapped(text: str, width: int) -> list[str]:
    """Lines of at most `width` characters. A longer word, such as a path, stays whole.

    >>> wrapped("0.5 X1*X2 - 0.25 Z1", 16)
    ['0.5 X1*X2', '- 0.25 Z1']
    """
    lines = []
    for paragraph in _BOUND.sub(_HARD_SPACE, text).split("\n"):
        lines += textwrap.wrap(
            paragraph, width, break_long_words=False, break_on_hyphens=False
        ) or [""]
    return [line.replace(_HARD_SPACE, " ") for line in lines]


def _width(cell: str) -> int:
    return max(map(len, cell.split("\n")))


def table(rows: Sequence[Sequence[str]], width: int) -> list[str]:
    """Rows of equal length in aligned columns. A cell may hold several lines.

    To fit the width, the last column wraps, and a first cell that is too long gets its own line.

    >>> table([("gate", "H"), ("mean fidelity", "0.999")], 80)
    ['gate           H', 'mean fidelity  0.999']
    """
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    between = sum(widths[1:-1]) + len(_GUTTER) * (len(widths) - 1)
    room = max(width - between - min(widths[-1], _LEAST_PROSE), _width(rows[0][0]))
    widths[0] = max(_width(row[0]) for row in rows if _width(row[0]) <= room)
    last_width = max(width - between - widths[0], min(widths[-1], _LEAST_PROSE // 2), 1)

    lines = []
    for first, *middle, last in rows:
        if _width(first) > widths[0]:
            lines += wrapped(first, width)
            first = ""
        columns = [cell.split("\n") for cell in (first, *middle)] + [wrapped(last, last_width)]
        for cells in zip_longest(*columns, fillvalue=""):
            padded = [cell.ljust(size) for cell, size in zip(cells, widths, strict=True)]
            lines.append(_GUTTER.join(padded).rstrip())
    return lines
