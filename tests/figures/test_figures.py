"""The curves in the report's figures, against closed forms, and how several goals are shown."""

import re

import numpy as np
import pytest

import torchheng
from tests.physics import MHZ, qubit_config, waveform_of
from torchheng import load_config, load_pulse
from torchheng.figures.goals import goal_views
from torchheng.figures.landscapes import slices_figure
from torchheng.figures.populations import populations_figure
from torchheng.figures.profile import profile_figure
from torchheng.figures.summary import summary
from torchheng.runs.folder import record_score

GOALS = [
    {"name": "on", "state": {"from": "Sz1", "to": "-Sz1"}, "where": {"w": ["-50 Hz", "50 Hz"]}},
    {"name": "far", "state": {"from": "Sz1", "to": "Sz1"}, "where": {"w": ["8 kHz", "20 kHz"]}},
    {"name": "<water>", "state": {"from": "Sz1", "to": "Sz1"}, "where": {"w": "-9 kHz"}},
]


def spin(target, levels=2, offset="0 Hz"):
    system = {
        "dims": [levels],
        "parameters": {"w": offset},
        "drift": "w * Sz1",
        "controls": {"rf": {"x": "Sx1", "y": "Sy1", "max": "5 kHz"}},
    }
    return load_config({"system": system, "target": target | {"order": None}})


def curves(panel):
    named = [line for line in panel.lines if not line.get_label().startswith("_")]
    return named[0].get_xdata(), {line.get_label(): line.get_ydata() for line in named}


def after_square_pulse(offsets, start):
    """Rodrigues' formula for 100 µs of 5 kHz along x, with offsets in kHz."""
    field = np.stack([5 + 0 * offsets, 0 * offsets, offsets], 1)
    size = np.linalg.norm(field, axis=1, keepdims=True)
    axis, angle = field / size, 2 * np.pi * size * 0.1
    along = axis * (axis @ start)[:, None]
    return (along + (start - along) * np.cos(angle) + np.cross(axis, start) * np.sin(angle)).T


@pytest.mark.parametrize(
    ("levels", "target", "starts"),
    [
        (2, {"state": {"from": "0", "to": "1"}}, [2]),
        (2, {"gate": "X"}, [0, 1, 2]),
        (4, {"state": {"from": "0", "to": "3"}}, [2]),
        (3, {"state": {"from": "Sy1", "to": "-Sy1"}}, [1]),
    ],
)
def test_the_profile_is_the_rotation_of_the_magnetization(levels, target, starts):
    config = spin(target, levels, {"range": ["-8 kHz", "8 kHz"]})
    figure = profile_figure(goal_views(config.problem, load_pulse(config, "X")))
    for panel, start in zip(figure.axes, starts, strict=True):
        offsets, lines = curves(panel)
        assert panel.get_ylabel().endswith(f"from M{'xyz'[start]}")
        expected = after_square_pulse(offsets, np.eye(3)[start])
        assert np.allclose([lines["Mx"], lines["My"], lines["Mz"]], expected)


@pytest.mark.parametrize("name", ["transmon", "decoupling", "stirap"])
def test_only_a_single_spin_has_a_profile(name):
    config = load_config(name)
    idle = np.zeros((len(config.durations()), len(config.problem.system.controls)))
    assert profile_figure(goal_views(config.problem, waveform_of(config, idle))) is None


def test_figures_show_every_goal_with_its_region():
    config = spin({"goals": GOALS})
    views = goal_views(config.problem, load_pulse(config, "X"))
    (panel,) = profile_figure(views).axes
    low, high = panel.get_xlim()
    assert low < -9 and high > 20
    spans = [(patch.get_x(), patch.get_width()) for patch in panel.patches]
    assert np.allclose(spans, [(-0.05, 0.1), (8, 12)])
    assert [text.get_text() for text in panel.texts] == ["on", "far", "<water>"]
    assert panel.texts[2].get_position()[0] == pytest.approx(-9)

    titles = [each.get_title("left") for each in slices_figure({"": views}).axes]
    assert titles == ["on: w -50 Hz to 50 Hz", "far: w 8 kHz to 20 kHz", "<water>: w -9 kHz"]


def test_the_page_and_the_summary_give_each_goal_its_verdict(tmp_path):
    config = spin({"goals": GOALS[::2]})
    run = record_score(tmp_path, config, load_pulse(config, "X"))
    rows = summary(run.report, config.problem)
    assert rows['target "on"'] == "state from Sz1 to -Sz1, for w -50 Hz to 50 Hz"
    assert rows['goal "on"'].startswith("met")
    assert rows['target "<water>"'].endswith("for w -9 kHz")
    assert rows['goal "<water>"'].startswith("missed")
    page = (tmp_path / "report.html").read_text("utf-8")
    verdicts = re.findall(r'<tr><td>([^<]*)</td>(?:<td>[^<]*</td>){3}<td class="(\w+)"', page)
    assert verdicts == [("on", "met"), ("&lt;water&gt;", "missed")]
    assert {"profile", "populations", "populations-2"} < {path.stem for path in tmp_path.iterdir()}


@pytest.mark.parametrize("steps", [1, 1000])
def test_populations_follow_rabi_within_and_across_steps(steps):
    config = qubit_config(pulse={"steps": steps, "duration": "80 ns"})
    simulator = torchheng.simulate(config, waveform_of(config, np.ones(steps)))
    times, lines = curves(populations_figure(simulator).axes[0])
    assert len(times) > 100 and times[-1] == pytest.approx(80)
    assert np.allclose(lines["|1⟩"], np.sin(20 * MHZ * times * 1e-9) ** 2)


@pytest.mark.parametrize("dims", [[2], [2, 5]])
def test_populations_relax(dims):
    excited = "1" + "0" * (len(dims) - 1)
    system = {"dims": dims, "relaxation": {"T1": "50 ns", "depolarizing": "200 ns"}}
    config = qubit_config(system, target={"state": {"from": excited, "to": "0..."}})
    simulator = torchheng.simulate(config, waveform_of(config, np.zeros(8)))
    times, lines = curves(populations_figure(simulator).axes[0])
    kept = np.exp(-times / 200)
    assert np.allclose(
        lines[f"|{excited}⟩"], kept * np.exp(-times / 50) + (1 - kept) / np.prod(dims)
    )


def test_leakage_is_what_leaves_the_judged_levels():
    control = {"x": "proj(1, 1, 2) + proj(1, 2, 1)", "max": "1 MHz"}
    config = qubit_config({"dims": [3], "controls": {"drive": control}}, target={"gate": "Z"})
    figure = populations_figure(torchheng.simulate(config, waveform_of(config, np.ones(8))))
    times, lines = curves(figure.axes[2])
    assert np.allclose(lines["from |1⟩"], np.sin(MHZ * times * 1e-9) ** 2)
    assert np.allclose(lines["from |0⟩"], 0)
