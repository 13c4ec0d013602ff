"""Several goals, each on its own region."""

from dataclasses import replace

import pytest

from tests.physics import I2, MHZ, X, designed, gate_infidelity, qubit_config, qubit_propagator
from torchheng import evaluate

SYSTEM = {"parameters": {"delta": {"range": ["-5 MHz", "5 MHz"]}}, "drift": "delta * Z1"}


def test_one_pulse_meets_a_different_goal_in_each_region():
    sections = {"pulse": {"steps": 16, "duration": "160 ns"}, "training": {"restarts": 4}}
    flip, idle = (
        qubit_config(SYSTEM, target={"gate": gate, "order": 0}, **sections) for gate in "XI"
    )
    goals = (
        replace(flip.problem.goal, name="flip", region={"delta": (-0.1 * MHZ, 0.1 * MHZ)}),
        replace(idle.problem.goal, name="idle", region={"delta": (5 * MHZ, 5 * MHZ)}, weight=3),
    )
    both = replace(flip, problem=replace(flip.problem, goals=goals))
    waveform = designed(both)
    assert gate_infidelity(qubit_propagator(waveform, delta=0.1 * MHZ), X) < 1e-5
    assert gate_infidelity(qubit_propagator(waveform, delta=5 * MHZ), I2) < 1e-5
    assert evaluate(both, waveform).met

    # With the goals' operations swapped, each has the fidelity 1/3.
    swapped = (replace(goals[0], operation=goals[1].operation), goals[1])
    report = evaluate(replace(both, problem=replace(both.problem, goals=swapped)), waveform)
    assert report.fidelity == pytest.approx((1 / 3 + 3) / 4, abs=1e-4)
    assert [line.split(":")[0] for line in report.advice] == ["flip"]
