"""The manual's examples run, its links lead somewhere, and it names every config key."""

import re
import shlex
from pathlib import Path

import pytest

from torchheng.config.schema import Settings

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_commands_in_the_manual_succeed(cli, page):
    for text in blocks(page, "yaml"):
        Path(text.split()[1] + ".yaml").write_text(text)
    for line in re.findall(r"(?m)^torchheng (.*)", "".join(blocks(page, "sh"))):
        command, _, file = line.partition("#")[0].partition(">")
        status, out, error = cli(*shlex.split(command))
        assert status == 0 and "warning" not in error, out + error
        if file:
            Path(file.strip()).write_text(out)


@pytest.mark.filterwarnings("ignore:::lightning")
def test_python_in_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("python.md", "python")), names)
    assert (
        names["report"].fidelity > 0.9999
        and (tmp_path / "logs" / "custom" / "report.html").is_file()
    )


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8")):
        target = PAGES[page].parent / (file or page)
        assert target.is_file()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [
                re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings
            ]


def test_every_config_key_is_documented():
    schema, text = (
        Settings.model_json_schema(),
        "".join(path.read_text("utf-8") for path in PAGES.values()),
    )
    keys = {key for section in [schema, *schema["$defs"].values()] for key in section["properties"]}
    assert {key for key in keys if not re.search(rf"`{key}[`:]|## {key}\n|{{{key}:", text)} == set()
