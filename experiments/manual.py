"""Tables and figures, written into the manual between marks so that each figure stands in one place."""

import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path

from torchheng.storage import write_file

ROOT = Path(__file__).resolve().parent.parent
LOGS, IMAGES = ROOT / "logs", ROOT / "docs" / "images"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """A Markdown table."""
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def machine() -> str:
    """The processor and its number of cores."""
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{name[1] if name else platform.machine()}, {os.cpu_count()} cores"


def publish(page: str, name: str, text: str) -> None:
    """Print the text, and put it between the marks of this name in a page of the manual."""
    print(text, end="\n\n", flush=True)
    path, start, end = ROOT / "docs" / page, f"<!-- {name} -->", f"<!-- /{name} -->"
    content = path.read_text("utf-8")
    write_file(
        path, f"{content[: content.index(start)]}{start}\n{text}\n{content[content.index(end) :]}"
    )
