"""The manual's examples run, its links lead somewhere, and it names every config key."""

import re
import shlex
import tomllib
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

from torchheng import InputWarning
from torchheng.config.schema import Settings

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
WORKED = ["nmr.md", "qubits.md", "hamiltonian.md"]
NUMBER = r"\d+(?:\.\d+)?(?:e[-+]\d+)?"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)


def save_configs(page):
    for text in blocks(page, "yaml"):
        Path(text.split()[1] + ".yaml").write_text(text)


def is_among(quoted, printed):
    """Whether some printed number rounds to the quoted one."""
    half_a_digit = Decimal(10) ** Decimal(quoted).as_tuple().exponent / 2
    numbers = re.findall(NUMBER, printed)
    return any(abs(Decimal(number) - Decimal(quoted)) <= half_a_digit for number in numbers)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_commands_in_the_manual_succeed(cli, page):
    """A worked example's bold numbers must also be ones that its commands print."""
    save_configs(page)
    printed = ""
    for line in re.findall(r"(?m)^torchheng (.*)", "".join(blocks(page, "sh"))):
        command, _, file = line.partition("#")[0].partition(">")
        status, out, error = cli(*shlex.split(command))
        assert status == 0 and "warning" not in error, out + error
        if file:
            Path(file.strip()).write_text(out)
        printed += out
    if page in WORKED:
        quoted = re.findall(rf"\*\*({NUMBER})\*\*", PAGES[page].read_text("utf-8"))
        assert quoted and [number for number in quoted if not is_among(number, printed)] == []


@pytest.mark.filterwarnings("ignore:::lightning")
def test_python_in_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("python.md", "python")), names)
    assert (
        names["report"].fidelity > 0.9999
        and (tmp_path / "logs" / "custom" / "report.html").is_file()
    )


@pytest.mark.filterwarnings("ignore:::lightning")
def test_the_hardware_model_in_the_manual_trains_and_reopens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_configs("hardware.md")
    names = {}
    with pytest.warns(InputWarning) as caught:
        exec("\n".join(blocks("hardware.md", "python")), names)
    ours = [str(each.message) for each in caught if each.category is InputWarning]
    assert all("uses this parameter" in message for message in ours)
    assert names["report"].fidelity == pytest.approx(names["run"].report.fidelity, abs=1e-12)


def test_the_hardware_model_in_the_manual_solves_its_equation():
    names = {}
    exec(blocks("hardware.md", "python")[0], names)
    antenna = names["Antenna"](width=2.0, mistuning=0.7)
    signal = torch.tensor([[1], [0.5j], [0]], dtype=torch.complex128)
    durations = torch.tensor([0.3, 1e-4, 2.0], dtype=torch.float64)
    means = antenna(signal, durations, antenna.resolve({}, signal))

    def slopes(t, field_and_area, drive):
        return [2.0 * drive - (2.0 + 0.7j) * field_and_area[0], field_and_area[0]]

    field = 0j
    for drive, duration, mean in zip(signal.numpy(), durations.tolist(), means, strict=True):
        solution = solve_ivp(slopes, (0, duration), [field, 0], args=drive, rtol=1e-10, atol=1e-14)
        field, area = solution.y[:, -1]
        np.testing.assert_allclose(mean.item(), area / duration, rtol=1e-8)


def test_every_page_is_in_the_sites_menu():
    def pages(entry):
        if isinstance(entry, str):
            return [entry]
        children = entry.values() if isinstance(entry, dict) else entry
        return [page for child in children for page in pages(child)]

    site = tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))["project"]
    assert set(pages(site["nav"])) == set(PAGES) - {"README.md"}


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
