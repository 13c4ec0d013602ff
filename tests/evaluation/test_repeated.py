"""Means over many cycles of an idle qubit, which turns by 2δt, against closed forms."""

import numpy as np
import pytest

from tests.physics import MHZ, qubit_config, waveform_of
from torchheng import evaluate, simulate
from torchheng.evaluation.cycles import ideal_stroboscope, stroboscope

CYCLE = 80e-9
RARE = {"nominal": "0 MHz", "values": ["0 MHz", "1 MHz"], "weights": [999, 1]}
BELL = {"nominal": "0 MHz", "std": "0.1 MHz"}


def idle(cycles, relaxation=(), **parameters):
    drift = f"({' + '.join(parameters)}) * Z1"
    system = {"parameters": parameters, "drift": drift, "relaxation": dict(relaxation)}
    config = qubit_config(system, evaluation={"cycles": cycles, "states": ["+"]})
    return config, waveform_of(config, np.zeros(8))


def coherence(time, rare, bell):
    """The mean of cos 2δt."""
    of_rare = 0.999 + 0.001 * np.cos(2 * MHZ * time)
    of_bell = np.exp(-2 * (0.1 * MHZ * time) ** 2)
    return of_rare**rare * of_bell**bell


@pytest.mark.parametrize("cycles", [1, 7, 60])
@pytest.mark.parametrize("laws", [{"a": RARE}, {"b": BELL}, {"a": RARE, "b": BELL}])
def test_the_infidelity_after_a_few_cycles_is_exact(laws, cycles):
    merit = evaluate(*idle(cycles, **laws)).merit
    wanted = (1 - coherence(cycles * CYCLE, "a" in laws, "b" in laws)) / 3
    assert merit["infidelity_after_cycles"] == pytest.approx(wanted, rel=1e-7)
    assert merit["standard_error_after_cycles"] is None


def test_after_very_many_cycles_draws_come_with_their_standard_error():
    merit = evaluate(*idle(10**6, b=BELL)).merit
    # The phase is then uniform, and (1 − cos)/3 has the spread 1/√18.
    assert merit["standard_error_after_cycles"] == pytest.approx((18 * 256) ** -0.5, rel=0.1)
    assert merit["infidelity_after_cycles"] == pytest.approx(1 / 3, abs=3 * (18 * 256) ** -0.5)


def test_a_rare_value_counts_in_the_error_of_the_energies():
    merit = evaluate(*idle(2, a=RARE)).merit
    assert merit["hamiltonian_error"] == pytest.approx(0.001**0.5 * MHZ)


@pytest.mark.parametrize("relaxation", [{}, {"T2": "2 us"}])
def test_a_rare_value_shows_in_the_survival(relaxation):
    config, waveform = idle(9, relaxation, a=RARE)
    simulator = simulate(config, waveform)
    found = stroboscope(simulator, config.watch)
    kept = np.exp(-found.times / 2e-6) if relaxation else 1
    (survival,) = found.survival.values()
    assert survival == pytest.approx((1 + kept * coherence(found.times, 1, 0)) / 2, abs=1e-12)
    (ideal,) = ideal_stroboscope(simulator, config.watch).survival.values()
    assert ideal == pytest.approx(1)


@pytest.mark.parametrize("goal", [None, 0.5])
def test_the_worst_of_too_many_listed_combinations_is_found(goal):
    parameters = {f"p{k}": {"values": ["-0.05 MHz", "0 MHz", "0.05 MHz"]} for k in range(14)}
    system = {"parameters": parameters, "drift": f"({' + '.join(parameters)}) * Z1"}
    config = qubit_config(system, target={"gate": "I", "worst_infidelity": goal})
    report = evaluate(config, waveform_of(config, [0], [CYCLE]))
    assert report.worst_infidelity == pytest.approx(2 / 3 * np.sin(0.7 * MHZ * CYCLE) ** 2)
    assert "worst_point" in report.audit


def test_rare_values_count_among_too_many_combinations():
    merit = evaluate(*idle(3, **{f"p{k}": RARE for k in range(13)})).merit
    wanted = (1 - ((0.999 + 0.001 * np.exp(2j * MHZ * 3 * CYCLE)) ** 13).real) / 3
    error = merit["standard_error_after_cycles"]
    assert 0 < error < wanted / 4
    assert merit["infidelity_after_cycles"] == pytest.approx(wanted, abs=2 * error)
    assert merit["hamiltonian_error"] == pytest.approx(0.013**0.5 * MHZ, rel=0.1)


@pytest.mark.parametrize(
    ("kilohertz", "weights"),
    [
        ([-10, 0, 10], [1, 2, 1]),
        ([0, 10], [51, 49]),
        ([1, 20], [1, 1]),
        ([1, 37], [6, 4]),
        ([0, 700], [1, 3]),
        ([0, 10], [7, 3]),
    ],
)
def test_the_decay_time_is_the_first_fall_of_an_overlap_that_comes_back(kilohertz, weights):
    law = {"nominal": "0 kHz", "values": [f"{f} kHz" for f in kilohertz], "weights": weights}
    found = evaluate(*idle(2, a=law)).merit["decay_time"]
    times = CYCLE * np.arange(20_000)
    cosines = np.cos(2e-3 * MHZ * np.outer(times, kilohertz))
    fallen = times[(1 + 2 * np.average(cosines, 1, weights)) / 3 < 1 / np.e]
    assert found == (pytest.approx(fallen[0], rel=0.01, abs=CYCLE) if len(fallen) else None)


def test_the_energies_of_a_subspace_are_shifted_by_other_levels():
    """With level 2 at Δ and coupled to level 1 by g, that is lowered by √(Δ²/4 + g²) − Δ/2."""
    system = {
        "dims": [3],
        "drift": "1 MHz * proj(1, 2) + 0.1 MHz * (proj(1, 1, 2) + proj(1, 2, 1))",
        "controls": {"drive": {"x": "proj(1, 0, 1) + proj(1, 1, 0)", "max": "20 MHz"}},
    }
    config = qubit_config(system, target={"gate": "I", "subspace": "qubit"})
    merit = evaluate(config, waveform_of(config, np.zeros(8))).merit
    shift = (0.26**0.5 - 0.5) * MHZ
    assert merit["hamiltonian_error"] == pytest.approx(shift / 2)


@pytest.mark.parametrize(("asked", "is_smaller"), [(0.5, False), (0, False), (-0.5, True)])
def test_a_smaller_scale_is_not_advised_to_a_pulse_that_overshoots(asked, is_smaller):
    system = {"parameters": {"a": {"range": ["-1 kHz", "1 kHz"]}}, "drift": "a * Z1"}
    effective = {"a": {"operator": "Z1", "scale": asked}}
    config = qubit_config(system, target={"gate": "I", "effective": effective})
    advice = " ".join(evaluate(config, waveform_of(config, np.zeros(8))).advice)
    assert "The scale of a is 1.0000" in advice
    assert ("smaller scale" in advice) == is_smaller
