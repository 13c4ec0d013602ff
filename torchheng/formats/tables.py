"""Tables of numbers as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torchheng import limits, units
from torchheng.errors import CELL_EXCERPT_CHARACTERS, InputError
from torchheng.formats.text import csv_cell

# With a decimal point or comma. NaN and infinity match, to be refused by name and not as titles.
_NUMBER = re.compile(
    r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)",
    re.IGNORECASE | re.ASCII,
)
_GROUPED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_STARTS_WITH_NUMBER = re.compile(r"""[\s"';,]*[+-]?[.,]?\d""")
_BLANK_BETWEEN_NUMBERS = re.compile(r"\d +[+-]?\d")
# A spreadsheet's error, such as #DIV/0!, is no comment: that would silently drop its row.
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!|#+[,;\t])")
# A heading such as `drive x (MHz)`, whose own blanks do not split it.
_HEADING = re.compile(r"[^\s,;()\[\]]+(?: [xy]\b)?(?: ?[(\[][^()\[\]]*[)\]])?")
_UNIT_IN_BRACKETS = re.compile(r"[(\[](?P<unit>[^()\[\]/]*)(/s)?[)\]]$")

# Twice the most steps of a pulse, which leaves room for titles and for rows that are skipped.
_MOST_ROWS = 2 * limits.CELLS
# The delimiter is judged on this many rows of numbers, so that one damaged row is outvoted.
_SAMPLE_ROWS = 20
# Those rows are sought among this many last lines, so that a long file takes no longer.
_SAMPLE_LINES = 200
# A header is sought this far above the numbers, which allows for a block of notes below it.
_HEADER_LINES = 20
# Only this much of a line is tried as a header, which bounds the time that the patterns take.
_HEADER_CHARACTERS = 2000


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers in a file.

    Attributes:
        header: The names of the columns, or a title in their place, or nothing.
        rows: The finite numbers (rows, columns), as written.
        lines: The line of each row in the file, counted from 1.
        source: The file's name, for errors.
    """

    header: list[str]
    rows: np.ndarray
    lines: list[int]
    source: str

    def require(self, good: np.ndarray | np.bool, reason: str) -> None:
        """Refuse the first row that is not `good` (rows,), by its line."""
        if not good.all():
            first_bad = int(np.argmin(good))
            raise InputError(reason, place=f"{self.source}:{self.lines[first_bad]}")


@dataclass
class _Cells:
    """A table that is still text. `title` is the last line above the rows, split like them."""

    source: str
    title: list[str] = field(default_factory=list)
    title_line: int = 0
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def error(self, reason: str, line: int) -> InputError:
        return InputError(reason, place=f"{self.source}:{line}")


def read_table(text: str, source: str, columns: Sequence[int] | None = None) -> Table:
    """Rows split by commas, semicolons, tabs or blanks.

    `#` starts a comment, and titles and empty rows are skipped. `columns` lists the allowed counts
    of columns, and `source` names the file in errors.
    """
    lines = _lines_with_content(text)
    limits.require(len(lines), _MOST_ROWS, f"rows in {source}")
    delimiter = _delimiter(list(lines.values()))
    cells = _sort_lines(lines, delimiter, source)
    _require_whole_first_row(cells)
    _require_columns(cells, columns)
    _require_clear_commas(cells)

    lines_above = text.split("\n", cells.lines[0] - 1)[:-1]
    header = _header_with_units(lines_above, delimiter, len(cells.rows[0]))
    if not header:
        header = cells.title
    numbers = []
    for row in cells.rows:
        numbers.append([float(cell.replace(",", ".")) for cell in row])
    table = Table(header, np.array(numbers), cells.lines, source)
    table.require(np.isfinite(table.rows).all(1), "a number is NaN or infinite")
    return table


def _lines_with_content(text: str) -> dict[int, str]:
    """The lines by number, without comments, and without rows of empty cells."""
    lines = {}
    for number, line in enumerate(text.split("\n"), 1):
        content = _uncommented(line)
        if content.strip(' \t,;"'):
            lines[number] = content
    return lines


def _uncommented(line: str) -> str:
    # A # in a quoted cell is part of its text, unless it starts the line.
    if '"' in line and not line.lstrip(' "').startswith("#"):
        return line
    return _COMMENT.split(line, maxsplit=1)[0]


def _split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without empty ones at its end. The delimiter " " is any white space."""
    if delimiter == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: Sequence[str]) -> str:
    """Judged on the last rows of numbers, since titles and headers may hold anything."""
    last_lines = lines[-_SAMPLE_LINES:]
    rows = [line for line in last_lines if _STARTS_WITH_NUMBER.match(line)]
    sample = rows[-_SAMPLE_ROWS:]
    # Commas come last, since beside any other delimiter they are decimal commas.
    if _splits_most(sample, ";"):
        return ";"
    if any(_BLANK_BETWEEN_NUMBERS.search(line) for line in sample):
        return " "
    if _splits_most(sample, "\t"):
        return "\t"
    if any("," in line for line in sample):
        return ","
    return " "


def _splits_most(lines: Sequence[str], delimiter: str) -> bool:
    split_lines = [line for line in lines if len(_split(line.strip(), delimiter)) > 1]
    return len(split_lines) > len(lines) / 2


def _sort_lines(lines: Mapping[int, str], delimiter: str, source: str) -> _Cells:
    """Tell the rows of numbers from the titles above them."""
    cells = _Cells(source)
    for number, line in lines.items():
        row = _split(line, delimiter)
        words = [cell for cell in row if not _NUMBER.fullmatch(cell)]
        # A lone number above the rows is a title, such as their count.
        if not words and (cells.rows or len(row) > 1):
            cells.rows.append(row)
            cells.lines.append(number)
        elif cells.rows or _is_damaged_row(row, words):
            word = words[0][:CELL_EXCERPT_CHARACTERS]
            reason = f"expected a number, got {word!r}" if word else "a cell is empty"
            raise cells.error(reason, number)
        else:
            cells.title = row
            cells.title_line = number
    if not cells.rows:
        raise InputError("found no rows of numbers", place=source)
    return cells


def _is_damaged_row(row: list[str], words: list[str]) -> bool:
    """A line that starts with a number, and is at least half numbers, is no title."""
    if len(row) < 2 or not _NUMBER.fullmatch(row[0]):
        return False
    return 2 * len(words) <= len(row)


def _require_whole_first_row(cells: _Cells) -> None:
    """Refuse a title such as `n/a 90` that is more likely a first row with a damaged cell."""
    is_as_wide = len(cells.title) == len(cells.rows[0])
    is_adjacent = cells.title_line == cells.lines[0] - 1
    words = [cell for cell in cells.title if not _NUMBER.fullmatch(cell)]
    has_number = len(words) < len(cells.title)
    if is_as_wide and is_adjacent and has_number:
        word = words[0][:CELL_EXCERPT_CHARACTERS]
        reason = f"expected a number, got {word!r}; start a title with #"
        raise cells.error(reason, cells.title_line)


def _require_columns(cells: _Cells, allowed: Sequence[int] | None) -> None:
    width = len(cells.rows[0])
    if allowed and width not in allowed:
        expected = " or ".join(map(str, allowed))
        raise cells.error(f"expected {expected} columns, got {width}", cells.lines[0])
    for number, row in zip(cells.lines, cells.rows, strict=True):
        if len(row) != width:
            raise cells.error(f"expected {width} columns, got {len(row)}", number)


def _require_clear_commas(cells: _Cells) -> None:
    """A comma in a number is a decimal comma, unless it could as well group thousands."""
    with_comma = []
    has_point = False
    for number, row in zip(cells.lines, cells.rows, strict=True):
        for cell in row:
            if "," in cell:
                with_comma.append((number, cell))
            elif "." in cell:
                has_point = True
    if not with_comma:
        return
    if has_point or all(_GROUPED_THOUSANDS.fullmatch(cell) for _, cell in with_comma):
        number, cell = with_comma[0]
        reason = (
            f"{cell!r} could be a decimal comma or a thousands separator; "
            "use decimal points, without grouping"
        )
        raise cells.error(reason, number)


def _names_a_unit(heading: str) -> bool:
    match = _UNIT_IN_BRACKETS.search(heading)
    return match is not None and match["unit"] in units.UNITS


def _header_with_units(lines_above: Sequence[str], delimiter: str, width: int) -> list[str]:
    """The last line that has a heading for each column, and a unit in one; or else nothing.

    It may be a comment, and it may have notes below it.
    """
    for line in reversed(lines_above[-_HEADER_LINES:]):
        text = line.lstrip(" #\t")[:_HEADER_CHARACTERS]
        # A header that was typed by hand need not use the delimiter of the rows.
        readings = (_split(text, delimiter), _split(text, ","), _HEADING.findall(text))
        for headings in readings:
            if len(headings) == width and any(map(_names_a_unit, headings)):
                return headings
    return []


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
