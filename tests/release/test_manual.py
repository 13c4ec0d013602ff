"""The examples in a release's manual run as they were written."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import torchheng
from tests.release.stored import RELEASES

# The examples in today's manual draw the same figures.
pytestmark = pytest.mark.usefixtures("no_figures")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def pages_with(language):
    pages = [page for release in RELEASES for page in sorted(release.glob("manual/*.md"))]
    return [
        pytest.param(page, id=f"{page.parent.parent.name}-{page.name}")
        for page in pages
        if blocks(page, language)
    ]


@pytest.mark.parametrize("page", pages_with("sh"))
def test_commands_succeed(cli, page):
    for text in blocks(page, "yaml"):
        name = re.match(r"name: (\w+)", text)[1]
        Path(f"{name}.yaml").write_text(text, "utf-8")
    lines = re.findall(r"(?m)^torchheng ([^#\n]*)", "".join(blocks(page, "sh")))
    assert lines
    for line in lines:
        command, _, redirection = line.partition(">")
        arguments = shlex.split(command)
        status, out, error = cli(*arguments)
        assert status == 0, line + out + error
        if redirection:
            Path(redirection.strip()).write_text(out, "utf-8")
        if "--out" in arguments:
            assert Path(arguments[arguments.index("--out") + 1]).exists(), line


@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize("page", pages_with("python"))
def test_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["report"].fidelity > 0.9999
    assert (tmp_path / "logs" / "custom" / "report.html").is_file()


@pytest.mark.parametrize(("language", "samples"), [("json", [1.2e8, -3.1e7j]), ("text", [1.2e8])])
def test_pulse_files_load(release, recipe, tmp_path, language, samples):
    (text,) = blocks(release / "manual" / "pulses.md", language)
    (tmp_path / "pulse").write_text(text, "utf-8")
    waveform = torchheng.load_pulse(torchheng.load_config(recipe("plain")), tmp_path / "pulse")
    np.testing.assert_allclose(waveform.controls["drive"], samples)
    np.testing.assert_allclose(waveform.durations, [1e-8] * len(samples))
