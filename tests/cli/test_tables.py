"""What the commands print fits 80 columns, and says which figures are infidelities."""

import re

import pytest

from torchheng.cli.tables import table


@pytest.fixture(autouse=True)
def narrow(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_a_long_name_gets_its_own_line_and_leaves_the_columns_aligned():
    lines = table([("pulse", "a\nb", "goal"), ("x" * 30, "1", "met"), ("y", "22", "missed")], 30)
    assert lines == ["pulse  a   goal", "       b", "x" * 30, "       1   met", "y      22  missed"]


def test_a_comparison_labels_its_infidelities(cli):
    long_name = " ".join(["x"] * 26)
    _, out, _ = cli("compare", "hadamard", "X", long_name, "target.gate=X", "--out", "both")
    assert max(map(len, out.splitlines())) <= 80
    assert re.search(r"mean +coherent +worst\n.* fidelity +infidelity +infidelity", out)
    assert re.search(r"target +gate X", out)


@pytest.mark.parametrize(
    "arguments",
    [
        ["evaluate", "band", "--pulse", "X"],
        ["evaluate", "decoupling", "system.network.size=2", "--pulse", "WAHUHA"],
        ["check", "band"],
    ],
)
def test_a_result_fits_and_begins_with_the_target(cli, arguments):
    _, out, _ = cli(*arguments)
    assert out.startswith("target")
    assert max(map(len, out.splitlines())) <= 80
