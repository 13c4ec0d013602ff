"""What the page says of a problem: its banner, goal lines, ideal curves, labels and captions."""

import re
from functools import reduce

import numpy as np
import pytest

import torchheng
from tests.physics import X, Y, Z, waveform_of
from torchheng import load_config, load_pulse
from torchheng.evaluation.cycles import ideal_stroboscope, stroboscope
from torchheng.figures.banner import asked
from torchheng.figures.canvas import logarithmic, panels, png
from torchheng.figures.captions import caption
from torchheng.figures.cycles import cycles_figure
from torchheng.figures.goals import goal_views
from torchheng.figures.landscapes import landscape_figure, slices_figure, tradeoff_figure
from torchheng.figures.page import write_report
from torchheng.figures.populations import populations_figure
from torchheng.figures.pulse import frame_figure, pulse_figure
from torchheng.figures.summary import figure_rows

SPREAD = {"range": ["-1 kHz", "1 kHz"]}


def config_of(target, evaluation=None, **system):
    controls = {"rf": {"x": "Sx1", "y": "Sy1", "max": "25 kHz"}}
    sections = {
        "system": {"dims": [2], "controls": controls} | system,
        "pulse": {"steps": 2, "duration": "20 us"},
        "target": target,
    }
    return load_config(sections | ({"evaluation": evaluation} if evaluation else {}))


def two_errors(**target):
    parameters = {"eps": {"range": [-0.1, 0.1]}, "phi": {"range": ["-2 deg", "2 deg"]}}
    controls = {"rf": {"x": "(1 + eps) * (cos(phi) * Sx1 + sin(phi) * Sy1)", "max": "25 kHz"}}
    return config_of({"gate": "X"} | target, parameters=parameters, controls=controls)


def idle(config):
    return torchheng.simulate(config, waveform_of(config, np.zeros(2)))


@pytest.mark.parametrize(
    ("target", "words"),
    [
        (
            {"gate": "CZ", "up_to": "Z", "basis": "dressed"},
            "gate CZ, up to Z, in the dressed basis",
        ),
        ({"gate": "X", "subspace": {"states": ["01", "10"]}}, "gate X, subspace states [01, 10]"),
        ({"gate": np.eye(4)}, "gate [an array]"),
        ({"gate": np.eye(4).tolist()}, "gate [4 rows]"),
        ({"state": {"from": "00", "to": [1, 0, 0, 1]}}, "state from 00 to [1, 0, 0, 1]"),
        (
            {"effective": {"w": {"operator": "X1"}}},
            "gate I; w engineered into X1 at the largest scale",
        ),
    ],
)
def test_the_target_is_stated_as_it_was_written(target, words):
    drift = "w * Sz1 + 1 kHz * Z1 * Z2"
    config = config_of(target, dims=[2, 2], parameters={"w": SPREAD}, drift=drift)
    assert asked(config.problem) == {
        "target": words,
        "design box": "w -1 kHz to 1 kHz",
        "required": "mean fidelity at least 0.999",
    }


def test_the_page_states_the_goal_explains_each_figure_and_labels_the_transfer_matrix(tmp_path):
    config = config_of({"gate": "CZ", "fidelity": 0.97}, dims=[2, 2], drift="7 kHz * Z1 * X2")
    waveform = waveform_of(config, np.array([1, 0.5j]))
    report = torchheng.evaluate(config, waveform)
    write_report(tmp_path, "pair", "", config.problem, waveform, report, {})
    page = (tmp_path / "report.html").read_text("utf-8")
    banner = page.split("<section")[1].split("</section>")[0]
    assert all(words in banner for words in ("is missed", "gate CZ", "fidelity at least 0.97"))
    assert all(row.meaning.endswith(".") for row in figure_rows(report, config.problem))
    assert "The average gate fidelity." in page

    paulis = {"I": np.eye(2), "X": X, "Y": Y, "Z": Z}
    unitary = torchheng.simulate(config, waveform).propagators({})[0].numpy()
    columns = re.findall(r'"col">(\w+)<', page)
    rows = re.findall(r'"row">(\w+)<(.*)', page)
    assert len(rows) == len(columns) == 16
    for row, cells in rows:
        for column, text in zip(columns, re.findall(r">([-.\d]+)<", cells), strict=True):
            after, before = (reduce(np.kron, map(paulis.get, name)) for name in (row, column))
            entry = np.trace(after @ unitary @ before @ unitary.conj().T).real / 4
            assert float(text) == pytest.approx(entry, abs=6e-4)


def goal_lines(panel):
    lines = [line for line in panel.lines if line.get_label().startswith("goal for")]
    return [line.get_ydata()[0] for line in lines]


def test_plots_show_the_goal_and_give_units():
    config = two_errors(fidelity=0.99, worst_infidelity=0.5)
    views = goal_views(config.problem, load_pulse(config, "X"))
    axes = slices_figure({"": views}).axes
    assert np.allclose([goal_lines(panel) for panel in axes], [0.01, 0.5])
    assert [panel.get_xlabel() for panel in axes] == ["eps (dimensionless)", "phi (rad)"]

    figure = landscape_figure(views[0].simulator)
    eps, phi = figure.axes[0].collections[-1].get_paths()[0].vertices.T
    infidelity = 2 / 3 * (1 - (np.cos(np.pi * eps / 2) * np.cos(phi)) ** 2)
    assert len(eps) > 10 and np.allclose(infidelity, 0.01, rtol=0.01)
    assert "whole map is below" in figure.legends[0].get_texts()[1].get_text()


def test_a_slice_marks_the_listed_values():
    config = config_of(
        {"gate": "X"}, parameters={"w": {"values": ["1 kHz", "3 kHz"]}}, drift="w * Sz1"
    )
    (panel,) = slices_figure({"": goal_views(config.problem, load_pulse(config, "X"))}).axes
    assert np.allclose([line[0, 0] for line in panel.collections[0].get_segments()], [1, 3])
    assert panel.get_xlabel() == "w (kHz)"


def test_a_sweep_shows_only_a_threshold_that_its_goals_share():
    goals = [two_errors(worst_infidelity=worst).problem.goal for worst in (0.1, 0.2)]
    curves = dict.fromkeys(["mean infidelity", "worst infidelity"], np.array([0.1, 0.01]))
    figure = tradeoff_figure(np.arange(2), "", ["", ""], curves, np.zeros(2, bool), goals)
    assert [goal_lines(panel) for panel in figure.axes] == [[pytest.approx(0.001)], []]


@pytest.mark.parametrize("relaxation", [{}, {"T2": "1 ms"}, {"depolarizing": "1 ms"}])
def test_the_ideal_curve_has_the_scale_asked_for_and_no_relaxation(relaxation):
    target = {"effective": {"w": {"operator": "Sz1", "scale": 0.5}}}
    watched = {"cycles": 100, "states": ["+"]}
    system = {"parameters": {"w": SPREAD}, "drift": "w * Sz1", "relaxation": relaxation}
    config = config_of(target, watched, **system)
    lines = cycles_figure(idle(config), config.watch).axes[0].lines
    assert [line.get_label() for line in lines] == ["from |+⟩", "from |+⟩, ideal"]
    milliseconds = lines[0].get_xdata()
    kept = np.exp(-milliseconds) if relaxation else 1
    # The mean of cos(s w t) over a uniform w is a sinc.
    assert np.allclose(lines[0].get_ydata(), (1 + kept * np.sinc(2 * milliseconds)) / 2, atol=0.01)
    assert np.allclose(lines[1].get_ydata(), (1 + np.sinc(milliseconds)) / 2, atol=0.01)


def test_only_a_state_whose_fate_the_target_fixes_has_an_ideal_curve():
    watched = {"cycles": 3, "states": ["0", "2"]}
    config = config_of({"gate": "X", "subspace": "qubit"}, watched, dims=[3])
    survival = ideal_stroboscope(idle(config), config.watch).survival
    assert list(survival) == ["0"] and np.allclose(survival["0"], [1, 0, 1, 0])
    config = config_of({"state": {"from": "0", "to": "1"}}, watched, dims=[3])
    assert not ideal_stroboscope(idle(config), config.watch).survival


def test_the_ideal_curve_of_a_dressed_gate_is_that_of_a_perfect_pulse():
    # In 20 µs, a splitting of 25 kHz is a Z gate between the drift's eigenstates.
    watched = {"cycles": 3, "states": ["0"]}
    drift = "15 kHz * Sx1 + 20 kHz * Sz1"
    config = config_of({"gate": "Z", "basis": "dressed"}, watched, drift=drift)
    for follow in (stroboscope, ideal_stroboscope):
        assert np.allclose(follow(idle(config), config.watch).survival["0"], [1, 0.64, 1, 0.64])


@pytest.mark.parametrize(
    ("name", "figure", "words", "other"),
    [
        ("hadamard", "slices", "without relaxation", "band"),
        ("band", "slices", "goal for the worst", "hadamard"),
        ("band", "populations", "polarized", "hadamard"),
        ("transmon", "populations", "judged levels", "band"),
        ("resonator", "pulse", "hardware", "hadamard"),
        ("search_wahuha", "slices", "2 design sites", "hadamard"),
    ],
)
def test_a_caption_speaks_only_of_what_the_problem_has(name, figure, words, other):
    for config, applies in ((load_config(name), True), (load_config(other), False)):
        waveform = waveform_of(config, np.zeros(len(config.durations())))
        assert (words in caption(figure, config.problem, waveform)) == applies


@pytest.mark.parametrize("values", [(1e-14, 1), (2e-5, 6e-5), (0.591, 0.594), (1e-14, 1e-14)])
def test_a_logarithmic_axis_of_any_span_has_numbers(values):
    _, (panel,) = panels()
    logarithmic(panel)
    panel.plot(values)
    low, high = panel.get_ylim()
    assert 2 <= sum(low <= tick <= high for tick in panel.get_yticks()) <= 7


def test_the_estimated_margins_cut_off_no_text():
    config = two_errors()
    views = goal_views(config.problem, load_pulse(config, "X"))
    plots = (pulse_figure, landscape_figure, populations_figure, frame_figure)
    figures = [plot(views[0].simulator) for plot in plots]
    figures.append(slices_figure({"a long path/" * 6 + name: views for name in "ab"}))
    for figure in figures:
        png(figure)
        drawn = figure.get_tightbbox()
        assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()
        tops = [panel.get_tightbbox().y1 for panel in figure.axes]
        assert all(legend.get_window_extent().y0 >= max(tops) for legend in figure.legends)
