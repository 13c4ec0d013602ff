"""The lines of a table, cut into cells. No more than one line is held as cells at a time."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from torchheng import limits
from torchheng.errors import InputError

# With a decimal point or comma. NaN and infinity match, to be refused by name and not as titles.
NUMBER = re.compile(
    r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)",
    re.IGNORECASE | re.ASCII,
)
# A spreadsheet's error, such as #DIV/0!, is no comment: that would silently drop its row.
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!|#+[,;\t])|^\s*(!|%|//|```)")
_FILLED_LINE = re.compile(r'(?m)^[ \t,;"]*+[^\n].*')
_DIGIT = re.compile(r"\d")

# Twice the most steps of a pulse, which leaves room for titles and for rows that are skipped.
_MOST_LINES = 2 * limits.CELLS
# Five times a row of x and y for the most controls, at full precision.
_LINE_CHARACTERS = 16_000
# The layout is judged on this many last rows, so that one damaged row is outvoted.
_SAMPLE_ROWS = 20
# Those rows are sought among this many last lines, so that a long file takes no longer.
_SAMPLE_LINES = 200
# In order of preference. " " stands for any white space, which also covers tabs that only align.
_DELIMITERS = (";", ",", " ", "\t")
# What a cell that is no number counts against a delimiter: little, since it may be a note.
_WORD_PENALTY = 0.01


@dataclass(frozen=True, slots=True)
class Line:
    """A line that is not empty: its `number` from 1, its `text`, and that without any comment."""

    number: int
    text: str
    content: str


@dataclass(frozen=True)
class Layout:
    """The delimiter of a table, and the positions in a row of the cells that are numbers."""

    delimiter: str
    positions: tuple[int, ...]

    def is_row(self, cells: Sequence[str]) -> bool:
        """Whether there is a number at each of the positions."""
        if len(cells) <= self.positions[-1]:
            return False
        return all(NUMBER.fullmatch(cells[position]) for position in self.positions)


def filled_lines(text: str, source: str) -> list[Line]:
    """The lines that hold more than delimiters. Too many are refused before they are stored."""
    count = sum(1 for _ in islice(_FILLED_LINE.finditer(text), _MOST_LINES + 1))
    if count > _MOST_LINES:
        reason = f"the table is beyond the limit of {_MOST_LINES:,} lines; thin it out"
        raise InputError(reason, place=source)
    return list(_lines(text, source))


def _lines(text: str, source: str) -> Iterator[Line]:
    number = 1
    position = 0
    for match in _FILLED_LINE.finditer(text):
        number += text.count("\n", position, match.start())
        position = match.start()
        line = match[0]
        content = _uncommented(line)
        if len(content) > _LINE_CHARACTERS:
            reason = (
                f"the line is beyond the limit of {_LINE_CHARACTERS:,} characters; "
                "a table has a row for each point"
            )
            raise InputError(reason, place=f"{source}:{number}")
        yield Line(number, line[:_LINE_CHARACTERS], content if content.strip(' \t,;"') else "")


def _uncommented(line: str) -> str:
    # A # in a quoted cell is part of its text, unless it starts the line.
    if '"' in line and not line.lstrip(' "').startswith(("#", "!", "%")):
        return line
    return _COMMENT.split(line, maxsplit=1)[0]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without empty ones at its end."""
    if delimiter == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(lines: Sequence[Line]) -> Layout | None:
    """The layout that finds the most numbers in the last rows, since titles may hold anything."""
    with_digits = [line.content for line in lines[-_SAMPLE_LINES:] if _DIGIT.search(line.content)]
    best = None
    best_score = 0.0
    for delimiter in _DELIMITERS:
        rows = [split(line, delimiter) for line in with_digits[-_SAMPLE_ROWS:]]
        positions, score = _numeric_positions(rows)
        if positions and score > best_score:
            best = Layout(delimiter, positions)
            best_score = score
    return best


def _numeric_positions(rows: Sequence[list[str]]) -> tuple[tuple[int, ...], float]:
    """The commonest positions of numbers, and a score for how well they fit the rows."""
    patterns: Counter[tuple[int, ...]] = Counter()
    words = 0
    for cells in rows:
        pattern = tuple(index for index, cell in enumerate(cells) if NUMBER.fullmatch(cell))
        if pattern:
            patterns[pattern] += len(pattern)
            words += sum(map(bool, cells)) - len(pattern)
    if not patterns:
        return (), 0.0
    positions, numbers = patterns.most_common(1)[0]
    return positions, numbers - _WORD_PENALTY * words
