import re
from math import pi

import pytest

from torchheng import InputError, InputWarning, load_config

pytestmark = pytest.mark.filterwarnings("error::torchheng.InputWarning")

MAX = "system.controls.drive.max"
DRIFT = "system.drift"


def load(overrides):
    system = {
        "dims": [2, 2],
        "parameters": {"J": "140 Hz", "f": "5e6 1/s", "twopi": "2*pi", "T": "25 ns"},
        "operators": {"coupled": "J * Sz1 * Sz2"},
        "controls": {"drive": {"x": "Sx1", "max": "1 MHz"}},
    }
    pulse = {"steps": 2, "duration": "1 us"}
    return load_config({"system": system, "pulse": pulse, "target": {"gate": "I"}}, overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        *(
            {MAX: text}
            for text in [
                "2*pi*5 MHz",
                "5 MHz * 2 * pi",
                "pi * 10 MHz",
                "2×π×5 MHz",
                "(2*pi) * (4 MHz + 1 MHz)",
                "6.28 * 5 MHz",
                "6.283185 * 5e6 Hz",
                "360 deg * 5 MHz",
                "twopi * 5 MHz",
                "5 MHz / (1 / (2*pi))",
                "sqrt((2*pi*3 MHz)^2 + (2*pi*4 MHz)^2)",
                "2*pi * 28 MHz/mT * 1 mT",
            ]
        ),
        {DRIFT: "2*pi*J*Sz1*Sz2"},
        {DRIFT: "1 kHz * Z1 + pi * J / 2 * Z1 * Z2"},
        {DRIFT: "2*pi * coupled"},
        {DRIFT: "2*pi * sum(1 kHz * Z[i])"},
        {DRIFT: "coupling(1, 2, 0, 0, 2*pi*J)"},
        {DRIFT: "1 kHz * cos(2*pi * 20 kHz * T) * Z1"},
        {"system.parameters.J": "2*pi*140 Hz"},
        {"system.parameters.J": {"range": [0, "2*pi*140 Hz"]}, DRIFT: "coupled"},
        {"system.controls.drive.x": "2*pi * Sx1"},
        {"pulse.duration": "1 / (2*pi*5 MHz)"},
        {"pulse.slew": "2*pi * 2 MHz/ns"},
    ],
    ids=str,
)
def test_pi_times_hertz_gets_one_warning(overrides):
    with pytest.warns(InputWarning, match="counts twice") as caught:
        load(overrides)
    assert len({str(warning.message) for warning in caught}) == 1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({MAX: "1/(4*25 ns)"}, "one over a time"),
        ({MAX: "0.25 / 25 ns"}, "one over a time"),
        ({MAX: "(100 ns)^-1"}, "one over a time"),
        ({MAX: "1 / (4 * T)"}, "one over a time"),
        ({"system.parameters.J": "1 / 7 ms", DRIFT: "coupled"}, "one over a time"),
        ({MAX: "1e8 rad/s / (2*pi)"}, "no converting"),
        ({"pulse.duration": "1 / (2 * J)"}, "2π shorter"),
        ({"pulse.duration": "1 / (4 * 10 MHz)"}, "2π shorter"),
    ],
    ids=str,
)
def test_a_missing_two_pi_gets_a_warning(overrides, message):
    with pytest.warns(InputWarning, match=message):
        load(overrides)


@pytest.mark.parametrize(
    "text",
    [
        "10 MHz",
        "90 deg / 25 ns",
        "pi / (2 * T)",
        "2*pi / 100 ns",
        "2*pi * 1e7 rad/s",
        "2*pi * 2 * f",
        "20 MHz * cos(pi/3)",
        "2 MHz/ns * 5 ns",
        "10 MHz * pi / pi",
    ],
)
def test_a_right_frequency_gets_no_warning(text):
    assert load({MAX: text}).problem.system.controls[0].max == pytest.approx(2e7 * pi)


def test_rates_periods_and_angles_get_no_warning():
    config = load(
        {
            "pulse.duration": "180 deg / J",
            "system.parameters.tilt": {"range": ["-pi/8", "pi/8"]},
            "system.parameters.gamma": "1 / 20 us",
            DRIFT: "J * tilt * X1",
            "system.relaxation.lindblad": [{"operator": "a1", "rate": "gamma"}],
        }
    )
    assert config.duration() == pytest.approx(1 / 280)


@pytest.mark.parametrize(
    "text", ["2pi*5 MHz", "2π*5 MHz", "2 pi 5 MHz", "2π·5 MHz", "2πJ", "2*pi 5 MHz", "2*pi*5e6"]
)
def test_no_error_advises_the_double_two_pi(text):
    with pytest.raises(InputError, match="includes 2π already|in Hz without it") as caught:
        load({MAX: text})
    assert not re.search(r"write 2 ?\* ?pi", str(caught.value))


def test_a_rate_without_a_unit_is_not_sent_to_hertz():
    with pytest.raises(InputError, match="a rate such as 1e8 1/s"):
        load({"system.relaxation.lindblad": [{"operator": "a1", "rate": 1e4}]})


def test_a_faulty_max_is_reported_under_its_own_key():
    with pytest.raises(InputError, match="includes 2π already") as refusal:
        load({MAX: "2pi*5 MHz"})
    assert refusal.value.key == MAX
