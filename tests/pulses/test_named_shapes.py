"""Gaussian, DRAG and hyperbolic-secant pulses: by name, as a start, and trained."""

import json

import numpy as np
import pytest
import torch

import torchheng
from tests.physics import MHZ, X, Y, designed, evolve, qubit_config
from torchheng import InputError, load_config, load_pulse
from torchheng.config.shapes import trained_shape_text
from torchheng.runs.preparation import design_for

PLAIN = {"system.parameters.detuning": "0 Hz", "system.parameters.eps": 0, "target.order": None}
FEW = {"training": {"restarts": 4, "iterations": 40}}


def transmon(**overrides):
    pulse = {"steps": 40, "duration": "20 ns"} | overrides.pop("pulse", {})
    return load_config("transmon", PLAIN | FEW | {"pulse": pulse} | overrides)


def test_a_gaussian_has_its_formula_and_its_exact_angle():
    config = qubit_config()
    (samples,) = load_pulse(config, "gaussian(amplitude=5 MHz, sigma=10 ns)").controls.values()
    times = np.arange(-35, 40, 10)
    expected = 5 * MHZ * (np.exp(-(times**2) / 200) - np.exp(-8)) / (1 - np.exp(-8))
    assert np.allclose(samples, expected)
    for text in ("gaussian(90, phase=90 deg)", "Gauss(angle=pi/2, phase=pi/2, steps=3)"):
        waveform = load_pulse(config, text)
        steps = [a.real * X + a.imag * Y for a in waveform.controls["drive"]]
        assert np.allclose(evolve(steps, waveform.durations), (np.eye(2) - 1j * Y) / 2**0.5)


@pytest.mark.parametrize("sign", [1, -1])
def test_drag_takes_its_coefficient_from_the_system(sign):
    config = transmon(**{"system.controls.drive.y": f"{sign} * i * (adag1 - a1) / 2"})
    waveform = load_pulse(config, "drag(steps=2000)")
    samples = waveform.controls["drive"]
    slope = np.gradient(samples.real, waveform.durations[0])
    assert np.allclose(samples.imag[1:-1], sign * slope[1:-1] / (2 * 250 * MHZ), rtol=1e-4)
    plain, drag = (torchheng.evaluate(config, load_pulse(config, n)) for n in ("gaussian", "drag"))
    assert drag.coherent_infidelity < plain.coherent_infidelity / 30


def test_a_sech_follows_the_closed_form_of_demkov_and_kunike():
    config = load_config("inversion", {"pulse": {"duration": "4 ms"}})
    text = "sech(amplitude=2 kHz, sweep=3 kHz, truncation=1e-6, steps=4000)"
    offsets = 2 * np.pi * np.array([0, 1000, 1500, 2500])
    found = torchheng.simulate(config, load_pulse(config, text)).infidelities({"offset": offsets})
    rate = np.arccosh(1e6) / 2e-3
    peak, reach = 2 * np.pi * 2000, 2 * np.pi * 1500
    beat = np.cos(np.pi * np.sqrt(peak**2 - reach**2) / rate)
    shift = np.cosh(np.pi * offsets / rate)
    assert np.allclose(found, (shift + beat) / (shift + np.cosh(np.pi * reach / rate)), atol=1e-4)


def test_a_positive_detuning_drives_a_spin_at_that_offset():
    config = load_config("inversion", {"pulse": {"duration": "4 ms"}})
    simulator = torchheng.simulate(config, load_pulse(config, "gaussian(detuning=2 kHz)"))
    at, opposite = simulator.infidelities({"offset": [4000 * np.pi, -4000 * np.pi]})
    assert at < 1e-4 and opposite > 0.99


def test_a_shape_lies_between_zero_ends_and_before_the_dead_time():
    config = transmon(pulse={"zero_ends": True, "dead_time": "2 ns"})
    samples = load_pulse(config, "gaussian").controls["drive"]
    assert np.flatnonzero(samples).tolist() == list(range(1, 35))
    assert np.allclose(samples[1:35], samples[34:0:-1])
    assert load_pulse(config, "gaussian(duration=30 ns)").duration == pytest.approx(32e-9)


def test_commands_take_shapes_with_their_parameters(cli):
    shapes = ["gaussian(angle=pi/1)", "drag(sigma=8 ns, beta=0.3 ns)"]
    status, out, _ = cli("compare", "transmon", *shapes, "pulse.steps=20", "--json")
    assert status == 0 and list(json.loads(out)) == shapes
    _, alone, _ = cli("evaluate", "transmon", "pulse.steps=20", "--pulse", shapes[0], "--json")
    assert json.loads(alone)["fidelity"] == json.loads(out)[shapes[0]]["fidelity"]


@pytest.mark.parametrize(
    ("shape", "start"),
    [
        ("free", "drag(90)"),
        ("drag", "drag(90, sigma=3 ns, beta=-1 ns, phase=170 deg, detuning=9 MHz)"),
        ("sech", "sech(amplitude=50 MHz, sweep=600 MHz, truncation=3%)"),
    ],
)
def test_training_starts_from_a_shape(shape, start):
    config = transmon(pulse={"shape": shape, "start": start})
    design = design_for(config, None, None, None)
    first = design.pulse.shape(design._starting_points()[0])[:, 0] * 80 * MHZ
    assert np.allclose(first, load_pulse(config, start).controls["drive"], atol=1e-4 * MHZ)


def test_a_trained_drag_beats_the_textbook_and_is_written_as_text(tmp_path):
    config = transmon(pulse={"shape": "drag(sigma=5 ns)", "dead_time": "1 ns", "zero_ends": True})
    run = torchheng.train(config, tmp_path)
    textbook = torchheng.evaluate(config, load_pulse(config, "drag(sigma=5 ns)"))
    assert run.report.coherent_infidelity < textbook.coherent_infidelity / 2
    assert "sigma=5 ns" in (tmp_path / "report.html").read_text("utf-8").split("Trained shape")[1]
    again = load_pulse(config, tmp_path / "shape.txt").controls["drive"]
    assert np.allclose(again, run.waveform.controls["drive"], rtol=0, atol=1e-7 * MHZ)


@pytest.mark.parametrize("shape", ["gaussian", "sech", "gaussian(angle=-20 deg)"])
@pytest.mark.parametrize("dead_time", [None, "10 ns"])
def test_a_trained_shape_keeps_each_control_within_its_limits(shape, dead_time):
    controls = {
        "drive": {"x": "X1", "y": "Y1", "max": "20 MHz"},
        "flux": {"x": "Z1", "min": "-20 MHz", "max": "0 MHz"},
    }
    section = {"steps": 16, "duration": "80 ns", "slew": "0.5 MHz/ns", "dead_time": dead_time}
    config = qubit_config({"controls": controls}, pulse=section | {"shape": shape}, **FEW)
    pulse = config.pulse()
    generator = torch.Generator().manual_seed(0)
    raw = 5 * torch.randn(200, pulse.raw.shape[1], dtype=torch.float64, generator=generator)
    inputs = 20 * pulse.shape(raw).numpy()
    assert np.abs(inputs).max() <= 20 and np.abs(np.diff(inputs, axis=1)).max() <= 2.5
    assert inputs[..., 1].real.max() <= 0 and not inputs[..., 1].imag.any()

    waveform = designed(config, pulse)
    again = load_pulse(config, trained_shape_text(pulse, waveform))
    assert np.allclose(again.inputs(config.problem.system), waveform.inputs(config.problem.system))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gausian(90)", "did you mean 'gaussian'"),
        ("gaussian(width=3 ns)", "no parameter 'width'"),
        ("gaussian(sigma=3)", "sigma of gaussian.*no unit"),
        ("gaussian(sigma=-3 ns)", "positive"),
        ("gaussian(sigma=1e-20 s)", "too narrow"),
        ("gaussian(angle=90)", "90 deg or 90 rad"),
        ("gaussian(90, amplitude=1 MHz)", "either"),
        ("gaussian(90, angle=1 rad)", "twice"),
        ("gaussian(90", "expected a shape"),
        ("gaussian(steps=2.5)", "whole number"),
        ("gaussian(control=rf)", "one of the controls"),
        ("gaussian; sech", "one control"),
        ("sech(truncation=5)", "share of the peak"),
        ("drag", "no anharmonic ladder"),
    ],
)
def test_bad_shapes_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        load_pulse(qubit_config(), text)


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        ("lorentzian", "expected one of free"),
        ("drag", "needs a y operator"),
        ("gaussian(90, sigma=9 ns)", "every parameter is given"),
        ("gaussian(amplitude=21 MHz, steps=3)", "serves every control"),
        ("gaussian(angle=20 * pi)", "breaks the min, max or slew"),
    ],
)
def test_a_shape_that_cannot_be_trained_is_refused(shape, words):
    controls = {"drive": {"x": "X1", "max": "20 MHz"}}
    with pytest.raises(InputError, match=f"pulse.shape.*{words}"):
        qubit_config(
            {"controls": controls}, pulse={"steps": 8, "duration": "80 ns", "shape": shape}
        )
