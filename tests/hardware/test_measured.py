"""Measured responses, against the closed forms from which their tables were made."""

import numpy as np
import pytest
import torch
from scipy import signal

from tests.physics import MHZ
from torchheng import InputError, InputWarning, evaluate, load_config, load_pulse
from torchheng.hardware import MeasuredResponse
from torchheng.hardware.minimum_phase import with_minimum_phase

pytestmark = pytest.mark.filterwarnings("error")
W = 55 * MHZ
CARRIERS = np.linspace(-30, 30, 7) * MHZ


def pole(omega, width=W, centre=0):
    return (1 - 1j * centre / width) / (1 + 1j * (omega - centre) / width)


def delay(omega, seconds):
    return np.exp(-1j * omega * seconds)


RESPONSES = {
    "pole": pole,
    "narrow": lambda omega: pole(omega, 8 * MHZ),
    "detuned": lambda omega: pole(omega, 30 * MHZ, 20 * MHZ),
    "double": lambda omega: pole(omega) ** 2,
    "cable": lambda omega: pole(omega) * delay(omega, 7e-9),
    "echo": lambda omega: pole(omega) * (1 + 0.2 * delay(omega, 9e-9)) / 1.2,
    "root": lambda omega: pole(omega) ** 0.5,
    "flat": lambda omega: np.ones(len(omega), complex),
}


def gains(model):
    """H at CARRIERS, from the model's answer to a unit area in one short cell."""
    cells = 1500
    width = model.memory({}).settling / (cells - 2)
    kick = torch.zeros(cells, 1, dtype=torch.complex128)
    kick[0] = 1
    durations = torch.full((cells,), width, dtype=torch.float64)
    answer = model(kick, durations, model.resolve({}, kick))[:, 0].numpy()
    return delay(CARRIERS[:, None], width * np.arange(cells)) @ answer


@pytest.mark.parametrize("name", ["pole", "narrow", "detuned", "double", "cable"])
@pytest.mark.parametrize("points", [9, 31])
def test_a_coarse_table_of_a_resonator_adds_no_delay(name, points):
    offsets = np.linspace(-150, 150, points) * MHZ
    model = MeasuredResponse.from_spectrum(offsets, RESPONSES[name](offsets))
    assert gains(model) == pytest.approx(RESPONSES[name](CARRIERS), abs=2e-4)


@pytest.mark.parametrize("name", ["echo", "root", "flat"])
@pytest.mark.parametrize("band", [(-400, 400), (-100, 500)])
def test_any_other_causal_table_adds_no_delay(name, band):
    offsets = np.linspace(*band, 161) * MHZ
    model = MeasuredResponse.from_spectrum(offsets, RESPONSES[name](offsets))
    assert gains(model) == pytest.approx(RESPONSES[name](CARRIERS), abs=5e-3)


@pytest.mark.parametrize("name", ["pole", "cable", "echo"])
def test_noise_adds_neither_a_delay_nor_a_tail(name):
    offsets = np.linspace(-400, 400, 801) * MHZ
    noise = np.random.default_rng(0).normal(0, 0.005, (801, 2)) @ [1, 1j]
    model = MeasuredResponse.from_spectrum(offsets, RESPONSES[name](offsets) + noise)
    assert gains(model) == pytest.approx(RESPONSES[name](CARRIERS), abs=0.01)
    assert model.memory({}).settling < 300e-9


def test_a_coarse_table_scores_as_its_pole_does(tmp_path):
    megahertz = np.linspace(-150, 150, 31)
    values = pole(megahertz * MHZ)
    columns = np.c_[megahertz, values.real, values.imag]
    np.savetxt(tmp_path / "h.csv", columns, "%.6f", ",", header="f (MHz),re,im")
    (tmp_path / "p.csv").write_text("duration (ns),mw x (MHz),mw y (MHz)\n10,25,0\n90,0,0")

    def score(hardware):
        controls = {"mw": {"x": "Sx1", "y": "Sy1", "max": "30 MHz"}}
        system = {"dims": [2], "drift": "10 MHz * Sz1", "controls": controls, "hardware": hardware}
        target = {"state": {"from": "Sz1", "to": "Sx1"}, "order": None}
        config = load_config({"system": system, "target": target})
        return evaluate(config, load_pulse(config, tmp_path / "p.csv")).fidelity

    expected = score([{"bandwidth": {"width": "55 MHz"}}])
    measured = score([{"response": {"frequency": str(tmp_path / "h.csv")}}])
    assert measured == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "tolerance"), [("pole", 1e-6), ("detuned", 1e-6), ("double", 1e-6), ("echo", 0.02)]
)
def test_a_magnitude_alone_gives_the_minimum_phase(name, tolerance):
    offsets = np.linspace(-400, 400, 161) * MHZ
    found = with_minimum_phase(offsets, np.abs(RESPONSES[name](offsets)))
    expected = RESPONSES[name](CARRIERS)
    assert np.interp(CARRIERS, offsets, found) == pytest.approx(expected, abs=tolerance)


def test_a_table_that_answers_before_its_input_gets_a_warning():
    offsets = np.linspace(-400, 400, 161) * MHZ
    with pytest.warns(InputWarning, match="delayed by .* ns; check the sign of its phase"):
        MeasuredResponse.from_spectrum(offsets, pole(offsets).conj())


def test_samples_before_the_trigger_add_no_delay():
    times = np.arange(-100, 400) * 2e-10
    impulse = times.clip(0) * np.exp(-W * times.clip(0))
    assert gains(MeasuredResponse(times, impulse)) == pytest.approx(pole(CARRIERS) ** 2, abs=1e-3)
    with pytest.warns(InputWarning, match="delayed by 2 ns"):
        early = MeasuredResponse(times - 2e-9, impulse)
    assert gains(early) == pytest.approx(pole(CARRIERS) ** 2, abs=1e-3)


@pytest.mark.parametrize("make", [MeasuredResponse, MeasuredResponse.from_spectrum])
@pytest.mark.parametrize(
    ("axis", "values"),
    [([], []), (range(9), [1]), (range(9), [0] * 9), (range(9), [np.nan] * 9), (1, 1)],
)
def test_unusable_arrays_are_refused(make, axis, values):
    with pytest.raises(InputError, match="response"):
        make(np.array(axis), np.array(values))


def butterworth(order, span):
    offsets = np.linspace(-span, span, 201)
    return offsets * W, signal.freqs(*signal.butter(order, 1, analog=True), offsets)[1]


def test_an_exact_magnitude_shows_poles_that_its_tails_do_not():
    offsets, values = butterworth(5, span=1.2)
    assert with_minimum_phase(offsets, np.abs(values)) == pytest.approx(values, abs=1e-4)


@pytest.mark.parametrize(("order", "span", "noise"), [(8, 4, 1e-3), (5, 2, 1e-2), (3, 1.2, 1e-3)])
def test_tails_that_leave_the_phase_open_get_a_warning(order, span, noise):
    offsets, values = butterworth(order, span)
    measured = values + np.random.default_rng(0).normal(0, noise, (201, 2)) @ [1, 1j]
    with pytest.warns(InputWarning, match="does not settle the phase"):
        with_minimum_phase(offsets, np.abs(measured))


def test_a_noisy_resonator_gets_its_phase_without_a_warning():
    offsets, values = butterworth(1, span=4)
    measured = np.abs(values) + np.random.default_rng(0).normal(0, 0.01, 201)
    assert with_minimum_phase(offsets, measured) == pytest.approx(values, abs=0.04)
