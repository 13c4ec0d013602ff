"""Tables of numbers as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchheng import limits, units
from torchheng.errors import InputError
from torchheng.formats.text import csv_cell

_NUMBER = re.compile(
    r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE | re.ASCII
)
_COMMENT = re.compile(
    r"#(?!DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!|#+[,;\t])"
)  # not a spreadsheet's error
_NAME = re.compile(r"[^\s,;()\[\]]+(?: [xy]\b)?(?: ?[(\[][^()\[\]]*[)\]])?")
_HEADER_LINES = 20
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True, eq=False)
class Table:
    """The names of the columns, if any, and the numbers with the line of each row."""

    header: list[str]
    rows: np.ndarray
    lines: list[int]
    source: str

    def require(self, good: np.ndarray | np.bool, reason: str) -> None:
        """Refuse the first row that is not `good`, by its line."""
        if not good.all():
            raise InputError(reason, place=f"{self.source}:{self.lines[int(np.argmin(good))]}")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = (
            line.split()
            if delimiter == " "
            else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
    except csv.Error:
        return [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: Sequence[str]) -> str:
    """Judged on the last rows of numbers, since titles and headers may hold anything."""
    sample = [line.strip(" ") for line in lines if re.match(r"""[\s"';,]*[+-]?[.,]?\d""", line)][
        -20:
    ]
    for delimiter in ";\t":
        if sum(len(_split(line.strip(), delimiter)) > 1 for line in sample) > len(sample) / 2:
            spaced = delimiter == "\t" and any(re.search(r"\d +[+-]?\d", line) for line in sample)
            return " " if spaced else delimiter
    blanks = any(re.search(r"\d +[+-]?\d", line) for line in sample)
    return " " if blanks or not any("," in line for line in sample) else ","


def read_table(text: str, source: str, columns: Sequence[int] | None = None) -> Table:
    """Rows split by commas, semicolons, tabs or blanks. `#` starts a comment; titles and empty rows are skipped."""
    numbered = [
        (n, kept)
        for n, line in enumerate(text.split("\n"), 1)
        if (kept := _uncommented(line)).strip(' \t,;"')
    ]
    limits.require(len(numbered), 2 * limits.CELLS, f"rows in {source}")
    delimiter = _delimiter([line for _, line in numbered[-200:]])
    header: list[str] = []
    header_line = 0
    rows: list[list[str]] = []
    lines: list[int] = []
    for number, line in numbered:
        cells = _split(line, delimiter)
        bad = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        if not bad and (rows or len(cells) > 1):
            rows.append(cells)
            lines.append(number)
        elif rows or (
            len(cells) > 1 and _NUMBER.fullmatch(cells[0]) and 2 * len(bad) <= len(cells)
        ):
            reason = f"expected a number, got {bad[0][:40]!r}" if bad[0] else "a cell is empty"
            raise InputError(reason, place=f"{source}:{number}")
        else:
            header, header_line = cells, number
    if not rows:
        raise InputError("found no rows of numbers", place=source)
    if (
        len(header) == len(rows[0])
        and header_line == lines[0] - 1
        and any(map(_NUMBER.fullmatch, header))
    ):
        word = next(
            cell for cell in header if not _NUMBER.fullmatch(cell)
        )  # a damaged first row is no header
        raise InputError(
            f"expected a number, got {word[:40]!r}; start a title with #",
            place=f"{source}:{header_line}",
        )
    for number, cells in zip(lines, rows, strict=True):
        if len(cells) != len(rows[0]) or (columns and len(cells) not in columns):
            expected = (
                len(rows[0]) if len(cells) != len(rows[0]) else " or ".join(map(str, columns or ()))
            )
            raise InputError(
                f"expected {expected} columns, got {len(cells)}", place=f"{source}:{number}"
            )
    _check_commas(rows, lines, source)
    above = text.split("\n", lines[0] - 1)[:-1][-_HEADER_LINES:]
    table = Table(
        _column_names(above, delimiter, len(rows[0])) or header,
        np.array([[float(cell.replace(",", ".")) for cell in cells] for cells in rows]),
        lines,
        source,
    )
    table.require(np.isfinite(table.rows).all(1), "a number is NaN or infinite")
    return table


def _names_a_unit(cell: str) -> bool:
    match = re.search(r"[(\[]([^()\[\]/]*)(/s)?[)\]]$", cell)
    return bool(match and match[1] in units.UNITS)


def _column_names(above: Sequence[str], delimiter: str, count: int) -> list[str]:
    """The last line above the numbers that names a unit for a column, even as a comment or with notes below it."""
    for line in (line.lstrip(" #\t")[:2000] for line in reversed(above)):
        for cells in (_split(line, delimiter), _split(line, ","), _NAME.findall(line)):
            if len(cells) == count and any(map(_names_a_unit, cells)):
                return cells
    return []


def _uncommented(line: str) -> str:
    return (
        line
        if '"' in line and not line.lstrip(' "').startswith("#")
        else _COMMENT.split(line, 1)[0]
    )


def _check_commas(rows: list[list[str]], lines: list[int], source: str) -> None:
    """A comma in a number is a decimal comma, unless it could as well group thousands."""
    commas = [
        (number, cell)
        for number, cells in zip(lines, rows, strict=True)
        for cell in cells
        if "," in cell
    ]
    if commas and (
        all(_GROUPED.fullmatch(cell) for _, cell in commas)
        or any("." in cell for row in rows for cell in row)
    ):
        number, cell = commas[0]
        reason = f"{cell!r} could be a decimal comma or a thousands separator; use decimal points, without grouping"
        raise InputError(reason, place=f"{source}:{number}")


def write_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """CSV with a column for every key. Text is written so that a spreadsheet does not run it."""
    names, stream = list(dict.fromkeys(name for row in rows for name in row)), io.StringIO()
    lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
    csv.writer(stream, lineterminator="\n").writerows(
        [csv_cell(v) if isinstance(v, str) else v for v in line] for line in lines
    )
    return stream.getvalue()
