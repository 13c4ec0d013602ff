import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.physics import PAIR, QUICK, words
from torchheng import load_config
from torchheng.config.examples import examples


def test_a_new_users_path_from_example_to_instrument(cli):
    _, text, _ = cli("example", "hadamard")
    Path("mine.yaml").write_text(text)
    _, out, _ = cli("check", "mine.yaml", "--json")
    assert json.loads(out)["space_dims"] == {"eps": 3, "delta": 3}

    status, out, _ = cli("train", "mine.yaml", *words(QUICK), "pulse.duration=120ns", "name=../a b")
    (run,) = Path("logs").iterdir()
    assert status == 0
    assert run.name.startswith("a_b-")
    assert str(run) in out

    _, out, _ = cli("evaluate", run, "--json")
    assert json.loads(out) == json.loads((run / "report.json").read_text())

    _, out, _ = cli("export", run, "--format", "bruker", "--out", "h.shape", "--sample-time", "2ns")
    assert "MHz nutation frequency at 100%" in out

    status, _, _ = cli("evaluate", run, "--pulse", "h.shape", "--out", "scored")
    assert status == 0
    assert Path("scored/report.html").is_file()

    status, out, _ = cli("compare", run, run, "h.shape", "y X", "--out", "both")
    assert status == 0
    assert out.count("met") >= 2
    assert "y X" in out
    assert Path("both/comparison.png").is_file()

    warm_start = ["pulse.start=h.shape", "training.restarts=1"]
    status, _, _ = cli("train", run, *warm_start, "--out", "better")
    assert status == 0

    # An export may not replace its own source.
    status, _, _ = cli("export", run, "--format", "json", "--out", run / "pulse.json")
    assert status == 2


def test_a_missed_goal_exits_3_and_says_what_to_change(cli):
    status, out, _ = cli("train", "hadamard", *words(QUICK), "pulse.duration=3ns", "--out", "r")
    assert status == 3
    assert "coherent error dominates" in out
    assert Path("r/report.html").is_file()


def test_an_impossible_target_exits_3_before_training(cli):
    impossible = ["decoupling", *words(PAIR), "target.effective.offset.scale=0.7"]
    status, _, error = cli("train", *impossible)
    assert status == 3
    assert "0.57735" in error  # the largest scale is 1/√3
    assert not Path("logs").exists()

    status, out, _ = cli("check", *impossible, "--plot", "region.png")
    assert status == 3
    assert "ignores time limits" in out
    assert Path("region.png").is_file()


def test_a_named_sequence_shows_why_it_fails(cli):
    status, out, _ = cli(
        "evaluate", "search_suspension", *words(PAIR), "--pulse", "XY8", "sequence.ideal=true"
    )
    order_0 = {line.split()[1]: line for line in out.splitlines() if line.startswith("0 ")}
    assert status == 3
    assert "(1 Z1*Z2 - 0.5 X1*X2 - 0.5 Y1*Y2) kHz" in order_0["d[1,2]"]
    assert order_0["offset[1]"].endswith(" 0")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", "hadamrd"], "did you mean 'hadamard'"),
        (["train", "hadamard", "steps"], "override"),
        (["train", "hadamard", "training.device=cuda:99"], "training.device"),
        (["train", "hadamard", "training.weights.gaet=1"], "did you mean 'gate'"),
        (["train", "hadamard", "pulse.start=missing.RF"], "pulse.start"),
        (["train", "hadamard", "pulse.duration=350 ms"], "check the units"),
        (["train", "hadamard", "--resume"], "no run"),
        (["evaluate", "hadamard"], "--pulse"),
        (
            ["export", "hadamard", "--pulse", "X", "--format", "brucker", "--out", "x"],
            "did you mean 'bruker'",
        ),
        (["check", "hadamard", "system.parameters.eps.trainable=[-1, 1]"], "within its range"),
        (
            ["check", "inversion", "system.parameters={b1: 1, offset: {nominal: 0 Hz, std: 1 Hz}}"],
            "give the parameters a range",
        ),
        (["evaluate", "hadamard", "--pulse", "BB1(-90)"], "above 0"),
        (
            ["evaluate", "search_suspension", "--pulse", "yxx24", "evaluation.samples=9999999"],
            "evaluation.samples",
        ),
        (["compare", "hadamard", "X", "--time", "25ns", "--json"], "must be I"),
        (["sweep", "hadamard"], "give a grid"),
    ],
)
def test_mistakes_exit_2(cli, arguments, message):
    status, out, error = cli(*arguments)
    assert status == 2
    assert out == ""
    assert message in error
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", examples())
def test_every_example_is_listed_and_loads(cli, name):
    _, listing, _ = cli("example")
    assert name in listing.split()
    assert load_config(name).settings.name == name


def test_help_imports_no_torch_and_only_training_imports_lightning(tmp_path):
    script = """
import sys
from torchheng.cli import run
assert run(["--help"]) == 0
assert run(["example"]) == 0
assert "torch" not in sys.modules

# As if the extras were not installed.
sys.modules["sb3_contrib"] = None
sys.modules["submitit"] = None
assert run(["check", "noise"]) == 0
assert run(["export", "hadamard", "--pulse", "X", "--format", "csv", "--out", "p"]) == 0
assert run(["evaluate", "hadamard", "--pulse", "p"]) == 3
assert run(["search", "search_wahuha"]) == 2
assert run(["sweep", "hadamard_sweep", "sweep.backend=slurm"]) == 2
assert "lightning" not in sys.modules
"""
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert "pip install '.[rl]'" in result.stderr
    assert "pip install '.[slurm]'" in result.stderr
