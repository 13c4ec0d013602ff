"""The header of a table, among the titles, settings and notes above its numbers."""

from collections.abc import Iterator, Sequence

from torchheng.formats.cells import NUMBER, Layout, Line, split
from torchheng.formats.headings import Heading, readings

# A header is sought this far above the numbers, which allows for a block of notes below it.
_HEADER_LINES = 20
# A heading is at most this long, which bounds the time that its patterns take.
_HEADING_CHARACTERS = 200
# Without brackets, a cell of more words is a sentence.
_HEADING_WORDS = 4


def find_header(above: Sequence[Line], layout: Layout) -> list[str]:
    """The heading at each position of a row, from the nearest line that has them; or nothing.

    That line may be a comment. A line of units alone is joined to the names above it.
    """
    headers = (_as_header(line, layout) for line in reversed(above[-_HEADER_LINES:]))
    nearest = next(filter(None, headers), [])
    if _has_only_units(nearest):
        names = next(headers, [])
        if len(names) == len(nearest):
            return [_joined(name, unit) for name, unit in zip(names, nearest, strict=True)]
    return nearest


def _has_only_units(cells: list[str]) -> bool:
    headings = [Heading(cell) for cell in cells if cell]
    has_name = any(heading.is_recognised and not heading.is_unit for heading in headings)
    return not has_name and any(heading.is_unit for heading in headings)


def _joined(name: str, unit: str) -> str:
    return f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name


def _as_header(line: Line, layout: Layout) -> list[str]:
    width = layout.positions[-1] + 1
    for cells, is_cut_as_rows in _cuts(line, layout):
        # R writes no heading above its row names.
        if is_cut_as_rows and len(cells) == width - 1 and '"' in line.text:
            cells = ["", *cells]
        if len(cells) < width or not all(map(_could_be_heading, cells)):
            continue
        # Columns of text may follow the numbers.
        surplus = cells[width:]
        if not is_cut_as_rows and not all(Heading(cell).means("note") for cell in surplus):
            continue
        if any(Heading(cell).is_recognised for cell in cells):
            return cells
        # Unknown names still make a header, where they are plainly not a sentence.
        are_names = any(map(str.isalnum, "".join(cells))) and not any(" " in cell for cell in cells)
        if is_cut_as_rows and line.content and are_names:
            return cells
    return []


def _cuts(line: Line, layout: Layout) -> Iterator[tuple[list[str], bool]]:
    """Ways to cut a line, and whether each is by a delimiter that the rows visibly have."""
    text = line.text if line.content else line.text.lstrip(" #!%/").strip('"')
    if layout.delimiter != " ":
        yield split(text, layout.delimiter), True
    # A spreadsheet's empty first column, or pandas's index, has nothing above it.
    elif text.startswith("\t"):
        yield split(text, "\t"), False
    for cells in readings(text):
        yield cells, False


def _could_be_heading(cell: str) -> bool:
    """A setting such as `RBW,100 Hz` has a value where a header has a name."""
    if len(cell) > _HEADING_CHARACTERS:
        return False
    words = cell.split()
    # A name, an axis and a unit, where the name may be anything.
    if len(words) > 2 and cell.endswith((")", "]")):
        return True
    if len(words) > _HEADING_WORDS:
        return False
    return not (words and (NUMBER.fullmatch(words[0]) or words[0].endswith((":", "="))))
