"""Tables and figures, written into the manual between marks so that each stands in one place."""

import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path

from torchheng.storage import write_file

ROOT = Path(__file__).resolve().parent.parent
LOGS = ROOT / "logs"
IMAGES = ROOT / "docs" / "images"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """A Markdown table."""
    rule = ["---"] * len(header)
    lines = []
    for row in (header, rule, *rows):
        cells = " | ".join(map(str, row))
        lines.append(f"| {cells} |")
    return "\n".join(lines)


def machine() -> str:
    """The processor and its number of cores."""
    # Only Linux tells the model; elsewhere the architecture has to do.
    processor = platform.machine()
    cpu_info = Path("/proc/cpuinfo")
    if cpu_info.exists():
        model = re.search(r"model name\s*: (.*)", cpu_info.read_text())
        if model:
            processor = model[1]
    return f"{processor}, {os.cpu_count()} cores"


def publish(page: str, name: str, text: str) -> None:
    """Print the text, and put it between the marks of this name in a page of the manual."""
    print(text, end="\n\n", flush=True)
    path = ROOT / "docs" / page
    content = path.read_text("utf-8")
    opening = f"<!-- {name} -->"
    closing = f"<!-- /{name} -->"
    before = content[: content.index(opening)]
    from_closing = content[content.index(closing) :]
    write_file(path, f"{before}{opening}\n{text}\n{from_closing}")
