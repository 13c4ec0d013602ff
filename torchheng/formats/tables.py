"""Tables of numbers as people, spreadsheets and instruments save them."""

import csv
import io
import re
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchheng import limits
from torchheng.errors import CELL_EXCERPT_CHARACTERS, InputError
from torchheng.formats.cells import NUMBER, Layout, Line, filled_lines, find_layout, split
from torchheng.formats.header import find_header
from torchheng.formats.headings import Heading, stated_headings
from torchheng.formats.text import csv_cell

_GROUPED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# How a network analyser closes its block of numbers.
_END_MARK = re.compile(r"(?i)[\s\",;]*end\b\D*")
# A line such as `Sample Interval,2e-10` may stand just above two columns, and is no row.
_SETTING = re.compile(r"(?i)start|origin|incr|interval|period|rate|points|step|\bdt\b|\bt0\b|:$")
# An instrument's settings are kept from this many lines above the numbers.
_PREAMBLE_LINES = 100
SKIPPED = ("skip", "-")
"""The stated headings of a column that is to be left out."""


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers in a file.

    Attributes:
        header: The heading of each column, or nothing.
        rows: The finite numbers (rows, columns), as written.
        lines: The line of each row in the file, counted from 1.
        source: The file's name, for errors.
        preamble: The lines above the numbers.
        is_numbered: Whether the first row reads 0, 1, 2, …, as pandas writes for a header.
    """

    header: list[str]
    rows: np.ndarray
    lines: list[int]
    source: str
    preamble: Sequence[str] = ()
    is_numbered: bool = False

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.rows.shape[1]

    @property
    def headings(self) -> list[Heading]:
        """A heading for each column, which is empty without a header."""
        return [Heading(text) for text in self.header or [""] * self.width]

    @property
    def counts_rows(self) -> bool:
        """Whether the first column goes up by one from 0 or 1."""
        first = self.rows[:, 0]
        return first[0] in (0, 1) and bool((np.diff(first) == 1).all())

    def require(self, good: np.ndarray | np.bool, reason: str) -> None:
        """Refuse the first row that is not `good` (rows,), by its line."""
        if not good.all():
            first_bad = int(np.argmin(good))
            raise InputError(reason, place=f"{self.source}:{self.lines[first_bad]}")

    def require_width(self, *allowed: int) -> None:
        """Refuse any other number of columns."""
        if self.width not in allowed:
            reason = f"expected {' or '.join(map(str, allowed))} columns, got {self.width}"
            raise InputError(reason, place=f"{self.source}:{self.lines[0]}")

    def select(self, columns: Sequence[int]) -> "Table":
        """The table with only these columns."""
        header = [self.header[column] for column in columns] if self.header else []
        return replace(self, header=header, rows=self.rows[:, list(columns)])

    def without_first_row(self) -> "Table":
        """The table from its second row on."""
        return replace(self, rows=self.rows[1:], lines=self.lines[1:], is_numbered=False)

    def without_index(self) -> "Table":
        """The table without a first column that its header marks as a count of the rows."""
        heading = self.headings[0]
        first = self.rows[:, 0]
        is_named = self.header and (not heading.words or heading.means("index"))
        has_unit = heading.bracketed or heading.means("time") or heading.means("duration")
        is_count = (first == first.round()).all() and (np.diff(first) > 0).all()
        if is_named and is_count and not has_unit and self.width > 1:
            return self.select(range(1, self.width))
        return self

    def with_stated(self, columns: str | Sequence[str], key: str) -> "Table":
        """The table under the headings that the user states in the option `key`."""
        header = stated_headings(columns)
        table = self if len(header) == self.width else self.without_index()
        if len(header) != table.width:
            reason = f"{len(header)} columns are stated, but there are {self.width} of numbers"
            raise InputError(f"{reason}; write `skip` for one to leave out", key, self.source)
        kept = [column for column, text in enumerate(header) if text.lower() not in SKIPPED]
        if not kept:
            raise InputError("every column is skipped", key, self.source)
        return replace(table, header=header).select(kept)


def read_table(text: str, source: str, defaults: Sequence[float] = ()) -> Table:
    """Rows split by commas, semicolons, tabs or blanks. `source` names the file in errors.

    Comments, titles, empty rows and named columns of text are skipped. With `defaults`, a row may
    stop short of that many columns, and takes the missing values from there.
    """
    lines = filled_lines(text, source)
    layout = find_layout(lines)
    if layout is None:
        raise InputError("found no rows of numbers", place=source)
    limits.require(len(lines) * len(layout.positions), limits.TABLE_NUMBERS, f"numbers in {source}")
    fill = [repr(value) for value in defaults]
    if fill:
        start = layout.positions[0]
        layout = Layout(layout.delimiter, tuple(range(start, start + len(fill))))
        fill = [""] * start + fill

    first = _first_row(lines, layout, fill, source)
    # Columns that have defaults are fixed by their format, whatever a comment calls them.
    header = [] if defaults else find_header(lines[:first], layout)
    body = [line for line in lines[first:] if line.content]
    if _END_MARK.fullmatch(body[-1].content):
        body.pop()
    _require_filled_columns(header, layout, f"{source}:{body[0].number}")
    table = Table(
        header=[header[position] for position in layout.positions] if header else [],
        rows=_numbers(body, layout, fill, header, source),
        lines=[line.number for line in body],
        source=source,
        preamble=[line.text for line in lines[:first][-_PREAMBLE_LINES:]],
        is_numbered=not header and len(body) > 1 and _is_numbering(body[0], layout),
    )
    # A column of notes may happen to hold numbers.
    kept = [column for column, heading in enumerate(table.headings) if not _is_note(heading)]
    table = table.select(kept) if kept else table
    table.require(np.isfinite(table.rows).all(1), "a number is NaN or infinite")
    return table


def _require_filled_columns(header: list[str], layout: Layout, place: str) -> None:
    """Refuse a column that is headed with a unit, and has no numbers."""
    for position, text in enumerate(header):
        if position not in layout.positions and Heading(Heading(text).bracketed).is_unit:
            reason = f"expected numbers under {text[:CELL_EXCERPT_CHARACTERS]!r}"
            raise InputError(reason, place=place)


def _is_note(heading: Heading) -> bool:
    return heading.means("note") and not heading.bracketed and len(heading.words) == 1


def _is_numbering(line: Line, layout: Layout) -> bool:
    cells = [cell for cell in split(line.content, layout.delimiter) if cell]
    return len(cells) > 1 and cells == [str(number) for number in range(len(cells))]


def _cells(line: Line, layout: Layout, fill: list[str]) -> list[str]:
    cells = split(line.content, layout.delimiter)
    # A lone number is no row, but a title such as the count of the rows.
    if len(cells) > layout.positions[0] + 1:
        cells += fill[len(cells) :]
    return cells


def _first_row(lines: Sequence[Line], layout: Layout, fill: list[str], source: str) -> int:
    """The index of the first row of numbers. A damaged row above it is refused, not skipped."""
    for index, line in enumerate(lines):
        cells = _cells(line, layout, fill)
        if layout.is_row(cells):
            return index
        following = lines[index + 1 : index + 2]
        is_just_above = any(
            other.number == line.number + 1 and layout.is_row(_cells(other, layout, fill))
            for other in following
        )
        if _is_damaged_row(line, cells, layout, is_just_above) and not _is_numbering(line, layout):
            reason = f"{_fault(cells, layout)}; if this is a title, start it with #"
            raise InputError(reason, place=f"{source}:{line.number}")
    raise InputError("found no rows of numbers", place=source)


def _is_damaged_row(line: Line, cells: list[str], layout: Layout, is_just_above: bool) -> bool:
    """A title neither starts with a number and is half numbers, nor looks like the rows below."""
    filled = cells[layout.positions[0] :]
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in filled)
    if not numbers:
        return False
    if is_just_above and numbers == sum(map(bool, filled)) and layout.delimiter != " ":
        return layout.delimiter in line.content
    if len(filled) > 1 and NUMBER.fullmatch(filled[0]) and 2 * numbers >= len(filled):
        return True
    is_as_wide = len(filled) == len(layout.positions)
    return is_just_above and is_as_wide and not _SETTING.search(filled[0])


def _fault(cells: list[str], layout: Layout) -> str:
    """Why some cells are not a row."""
    for position in layout.positions[: len(cells) - layout.positions[0]]:
        if position < len(cells) and not NUMBER.fullmatch(cells[position]):
            word = cells[position][:CELL_EXCERPT_CHARACTERS]
            return f"expected a number, got {word!r}" if word else "a cell is empty"
    return f"expected {len(layout.positions)} columns, got {sum(map(bool, cells))}"


def _numbers(
    body: Sequence[Line], layout: Layout, fill: list[str], header: list[str], source: str
) -> np.ndarray:
    """The numbers (rows, columns). A comma is a decimal one, unless it could group thousands."""
    numbers = array("d")
    first_comma = None
    has_point = False
    could_group = True
    for line in body:
        cells = _cells(line, layout, fill)
        place = f"{source}:{line.number}"
        if not layout.is_row(cells):
            raise InputError(_fault(cells, layout), place=place)
        if len(cells) > len(layout.positions):
            _require_only_text(cells, layout, header, place)
        for position in layout.positions:
            cell = cells[position]
            if "," in cell:
                first_comma = first_comma or (cell, place)
                could_group = could_group and bool(_GROUPED_THOUSANDS.fullmatch(cell))
            has_point = has_point or "." in cell
            numbers.append(float(cell.replace(",", ".")))
    if first_comma and (has_point or could_group):
        cell, place = first_comma
        reason = f"{cell!r} could be a decimal comma or a thousands separator"
        raise InputError(f"{reason}; use decimal points, without grouping", place=place)
    return np.array(numbers).reshape(len(body), -1)


def _require_only_text(cells: list[str], layout: Layout, header: list[str], place: str) -> None:
    """Beside its numbers, a row may have cells only in columns that the header names for text."""
    numeric = set(layout.positions)
    for position, cell in enumerate(cells):
        if not cell or position in numeric:
            continue
        # A last note may hold the delimiter itself.
        heading = Heading(header[min(position, len(header) - 1)] if header else "")
        is_label = position < len(header) and heading.text and not heading.is_recognised
        if heading.means("note") or (is_label and cell[0].isalpha() and not Heading(cell).is_unit):
            continue
        if NUMBER.fullmatch(cell):
            reason = f"expected {len(numeric)} columns, got {sum(map(bool, cells))}"
        else:
            word = cell[:CELL_EXCERPT_CHARACTERS]
            reason = f"expected a number, got {word!r}; head a column of text with `note`"
        raise InputError(reason, place=place)


def write_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """CSV with a column for every key. Text is written so that a spreadsheet does not run it."""
    # A dict, as a set that keeps the order in which the keys first appear.
    names: dict[str, None] = {}
    for row in rows:
        names.update(dict.fromkeys(row))
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(_safe_cell(name) for name in names)
    for row in rows:
        writer.writerow(_safe_cell(row.get(name)) for name in names)
    return stream.getvalue()


def _safe_cell(value: Any) -> Any:
    return csv_cell(value) if isinstance(value, str) else value
