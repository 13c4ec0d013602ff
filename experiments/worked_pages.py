"""Follow the manual's worked examples, and remake their pictures and printed output."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from PIL import Image

from experiments.manual import IMAGES, LOGS, ROOT, publish

FOLDER = LOGS / "worked_pages"
PAGES = ("nmr", "qubits", "hamiltonian")
# A palette is enough for a plot of lines, and makes its file much smaller.
COLOURS = 256


def blocks(text: str, language: str) -> list[str]:
    """The page's code blocks in one language."""
    return re.findall(rf"(?s)```{language}\n(.*?)```", text)


def run_commands(page: str, text: str, folder: Path) -> None:
    """Run each command, and put its output between the marks of its name, if the page has them."""
    for config in blocks(text, "yaml"):
        name = config.split()[1]
        (folder / f"{name}.yaml").write_text(config, "utf-8")
    for line in "".join(blocks(text, "sh")).splitlines():
        program, command, *arguments = shlex.split(line)
        words = [sys.executable, "-m", program, command, *arguments]
        printed = subprocess.check_output(words, cwd=folder, encoding="utf-8")
        if f"<!-- {command} -->" in text:
            publish(f"{page}.md", command, f"```text\n{printed}```")


def copy_pictures(page: str, text: str, folder: Path) -> None:
    """The picture images/PAGE_NAME.png is the figure NAME.png that one of the commands drew."""
    for name in re.findall(rf"\(images/{page}_(\w+)\.png\)", text):
        (figure,) = folder.rglob(f"{name}.png")
        with Image.open(figure) as image:
            small = image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
        small.save(IMAGES / f"{page}_{name}.png", optimize=True)


def main() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    for page in PAGES:
        text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
        folder = FOLDER / page
        folder.mkdir(parents=True)
        run_commands(page, text, folder)
        copy_pictures(page, text, folder)


if __name__ == "__main__":
    main()
