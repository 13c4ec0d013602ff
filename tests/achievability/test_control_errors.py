"""Errors that vary with the controls, against closed forms and against training."""

import re

import numpy as np
import pytest

import torchheng
from torchheng.objectives import perturbative_objective

ERROR = {"range": [-0.1, 0.1]}
DETUNING = {"range": ["-0.1 MHz", "0.1 MHz"]}
GAIN = {"x": "(1 + e) * Sx1", "y": "(1 + e) * Sy1"}
PHASE = {"x": "cos(e) * Sx1 + sin(e) * Sy1", "y": "cos(e) * Sy1 - sin(e) * Sx1"}
PLAIN = {"x": "Sx1", "y": "Sy1"}
ONE_AXIS = {"x": "(1 + e) * Sx1"}
X_GATE = {"gate": "X"}
# The variance of e, uniform on its range.
VARIANCE = 0.01 / 3


def config_with(control, target, drift=0, hardware=(), dims=(2,), **parameters):
    system = {
        "dims": list(dims),
        "parameters": {"e": ERROR} | parameters,
        "drift": drift,
        "controls": {"rf": control | {"max": "1 MHz"}},
        "hardware": list(hardware),
    }
    return torchheng.load_config(
        {
            "system": system,
            "target": {"fidelity": 0.9999, "order": 0} | target,
            "pulse": {"steps": 12, "duration": "6 us"},
            "training": {"restarts": 2, "keep": 1},
        }
    )


def quoted_cost(line):
    return float(re.search(r"about (\S+),", line)[1])


CANCELLED = {
    "gain": (GAIN, X_GATE),
    "one axis and a drift": (ONE_AXIS, X_GATE, "0.3 MHz * Sz1"),
    "one axis and no rotation": (ONE_AXIS, {"gate": "I"}),
    "phase and a Z gate": (PHASE, {"gate": "S"}),
    "phase and an inversion": (PHASE, {"state": {"from": "0", "to": "1"}}),
    "phase against a drift": (PHASE, X_GATE, "0.3 MHz * Sx1"),
    "skew": ({"x": "Sx1", "y": "Sy1 + e * Sx1"}, X_GATE),
    "saturation": (PLAIN, X_GATE, 0, [{"compression": {"saturation": "(2 + e) * 1 MHz"}}]),
    "kick": (PLAIN, X_GATE, 0, [{"kick": "e * 100 ns"}]),
    "bandwidth": (PLAIN, X_GATE, 0, [{"bandwidth": {"width": "(1 + e) * 1 MHz"}}]),
}


@pytest.mark.parametrize("case", CANCELLED)
def test_what_check_can_cancel_training_does(case):
    config = config_with(*CANCELLED[case])
    verdict = torchheng.check(config)
    assert verdict.achievable and not verdict.unchecked
    assert verdict.notes == ["Errors that vary with the controls can cancel at order 0: e."]
    objective = perturbative_objective(config.problem, config.pulse(), weights={"ring_down": 0})
    assert torchheng.minimize(objective).min() < 1e-10


@pytest.mark.parametrize(
    ("arguments", "cost"),
    [
        # Each is the infidelity of a square pulse, to second order in e.
        ((PHASE, X_GATE), 2 / 3 * VARIANCE),
        ((PLAIN, X_GATE, 0, [{"crosstalk": [["exp(1i * e)"]]}]), 2 / 3 * VARIANCE),
        ((PHASE, X_GATE, 0, [{"bandwidth": {"width": "1 MHz"}}]), 2 / 3 * VARIANCE),
        ((PHASE, {"state": {"from": "0", "to": "+"}}), VARIANCE / 4),
        ((PHASE, X_GATE | {"basis": "dressed"}, "-0.1 MHz * Sz1"), 2 / 3 * VARIANCE),
        ((ONE_AXIS, X_GATE), np.pi**2 / 6 * VARIANCE),
        ((ONE_AXIS, {"gate": "Rx(3 * pi / 2)"}), np.pi**2 / 24 * VARIANCE),
    ],
)
def test_what_no_pulse_cancels_is_refused_with_its_cost(arguments, cost):
    verdict = torchheng.check(config_with(*arguments))
    assert not verdict.achievable and not verdict.unchecked
    assert quoted_cost(verdict.missing[0]) == pytest.approx(cost, rel=0.04)


def test_only_the_parameter_that_is_stuck_is_blamed():
    control = {axis: f"(1 + g) * ({text})" for axis, text in PHASE.items()}
    verdict = torchheng.check(config_with(control, X_GATE, "d * Sz1", g=ERROR, d=DETUNING))
    assert verdict.notes[0].endswith("order 0: g.") and "cancels e:" in verdict.missing[0]
    assert quoted_cost(verdict.missing[0]) == pytest.approx(2 / 3 * VARIANCE, rel=0.04)


def test_two_errors_may_be_stuck_only_together():
    """With x turned by e and y by f, a pulse can cancel e − f, and then follows their mean."""
    control = {"x": PHASE["x"], "y": "cos(f) * Sy1 - sin(f) * Sx1"}
    verdict = torchheng.check(config_with(control, X_GATE, f=ERROR))
    assert "cancels e, f:" in verdict.missing[0]
    assert quoted_cost(verdict.missing[0]) == pytest.approx(VARIANCE / 3, rel=0.04)


@pytest.mark.parametrize(
    "config",
    [
        lambda: config_with(PHASE, X_GATE | {"fidelity": 0.997}),
        lambda: config_with(PHASE, X_GATE | {"order": None}),
        # Off resonance, a drive about one axis has a second one.
        lambda: config_with(ONE_AXIS, X_GATE, "d * Sz1", d={"std": "1 MHz", "nominal": 0}),
    ],
)
def test_what_training_might_meet_is_not_refused(config):
    verdict = torchheng.check(config())
    assert verdict.achievable and verdict.notes[0].startswith("No pulse for this target cancels e")


def test_larger_systems_are_settled():
    collective = {axis: f"(1 + e) * (S{axis}1 + S{axis}2)" for axis in "xy"}
    pair = config_with(collective, {"gate": "I"}, "d * dipolar(1, 2)", dims=(2, 2), d=DETUNING)
    ladder = {"x": "(1 + e) * (a1 + adag1)", "y": "(1 + e) * 1i * (adag1 - a1)"}
    transmon = config_with(ladder, X_GATE, "-2 MHz * n1 * (n1 - 1)", dims=(14,))
    for config in (pair, transmon):
        verdict = torchheng.check(config)
        assert verdict.achievable and not verdict.unchecked


@pytest.mark.parametrize("levels", [3, 13])
def test_a_transmons_phase_error_is_refused(levels):
    """Its qubit turns with the drive's phase as any other does, whatever the other levels do."""
    x, y = "(a1 + adag1)", "1i * (adag1 - a1)"
    control = {"x": f"cos(e) * {x} + sin(e) * {y}", "y": f"cos(e) * {y} - sin(e) * {x}"}
    drift = "d * n1 - 3 MHz * n1 * (n1 - 1)"
    verdict = torchheng.check(config_with(control, X_GATE, drift, dims=(levels,), d=DETUNING))
    assert quoted_cost(verdict.missing[0]) == pytest.approx(2 / 3 * VARIANCE, rel=0.04)


def test_a_drift_that_changes_in_time_is_left_to_training():
    verdict = torchheng.check(config_with(PHASE, X_GATE, "1 MHz * cos(1 MHz * t) * Sx1"))
    assert verdict.achievable and verdict.unchecked == ["e"]
