"""Laboratory problems that no bundled config describes, and keys in combination."""

import numpy as np
import pytest
import torch
from scipy.linalg import expm

from tests.cases.test_verdicts import FEW, KHZ, bloch
from tests.physics import MHZ, X, designed, qubit_config, waveform_of
from torchheng import InputWarning, evaluate, load_config, load_pulse
from torchheng.language.document import parse_document
from torchheng.pulses import Pulse

DRIFTING = {"parameters": {"w": "0 MHz"}, "drift": "w * Sz1"}
FLUX = {
    "dims": [2, 2],
    "drift": "30 MHz * n1 + 3 MHz * (adag1 * a2 + adag2 * a1)",
    "controls": {"flux": {"x": "-n1", "min": "0 MHz", "max": "1 GHz"}},
}
LADDER = {
    "dims": [3],
    "controls": {
        "pump": {"x": "(proj(1, 0, 1) + proj(1, 1, 0)) / 2", "max": "20 MHz"},
        "stokes": {"x": "(proj(1, 1, 2) + proj(1, 2, 1)) / 2", "max": "20 MHz"},
    },
}


def idle_report(config):
    shape = (len(config.durations()), len(config.problem.system.controls))
    return evaluate(config, waveform_of(config, np.zeros(shape)))


def test_a_goals_own_key_wins_even_if_it_is_the_default():
    system = {"dims": [2, 2], "drift": "50 MHz * n1 + 10 MHz * (adag1 * a2 + adag2 * a1)"}
    stay = {"state": {"from": "10", "to": "10"}}
    config = qubit_config(
        system, target={"basis": "dressed", "goals": [stay, stay | {"basis": "bare"}]}
    )
    rabi = np.hypot(50, 20) * MHZ
    swapped = (20 * MHZ / rabi * np.sin(rabi * 40e-9)) ** 2
    reread = load_config(parse_document(config.as_written(), "config").data)
    for each in (config, config.with_overrides({"seed": 1}), reread):
        fidelities = [goal["fidelity"] for goal in idle_report(each).goals.values()]
        assert fidelities == pytest.approx([1, 1 - swapped])


def test_a_gates_key_in_a_goal_for_a_state_is_not_ignored_in_silence():
    goal = {"state": {"from": "0", "to": "1"}, "up_to": "Z"}
    with pytest.warns(InputWarning, match="goals.0.up_to"):
        qubit_config(target={"goals": [goal]})


def test_goals_share_the_targets_free_rotation_and_not_their_own():
    goals = [{"gate": "I", "where": {"w": f"{w} MHz"}} for w in (1, 2)]
    shared = idle_report(qubit_config(DRIFTING, target={"goals": goals, "up_to": "Z"}))
    assert shared.angles == {"Z1": pytest.approx(1.5 * MHZ * 80e-9)}
    assert 1 - shared.fidelity == pytest.approx(2 / 3 * np.sin(0.25 * MHZ * 80e-9) ** 2)
    own = [goal | {"up_to": "Z"} for goal in goals]
    assert idle_report(qubit_config(DRIFTING, target={"goals": own})).fidelity == pytest.approx(1)


def test_two_state_pairs_over_a_wide_band_get_one_sign():
    system = {
        "parameters": {"w": {"range": ["-15 kHz", "15 kHz"]}},
        "drift": "w * Sz1",
        "controls": {"rf": {"x": "Sx1", "y": "Sy1", "max": "10 kHz"}},
    }
    pairs = [{"state": {"from": "Sz1", "to": "Sx1"}}, {"state": {"from": "Sy1", "to": "Sy1"}}]
    config = qubit_config(
        system,
        pulse={"steps": 30, "duration": "400 us"},
        target={"goals": pairs, "order": None},
        training={"restarts": 2, "finetune": 200},
    )
    waveform = designed(config)
    assert min(bloch(waveform, f * KHZ)[0] for f in np.linspace(-15, 15, 31)) > 0.9
    assert evaluate(config, waveform).worst_infidelity < 0.2  # on a wall it is nearly 2


def test_a_flux_finds_a_resonance_near_its_bound():
    config = qubit_config(
        FLUX,
        pulse={"steps": 20, "duration": "60 ns"},
        target={"gate": "SQRTISWAP", "up_to": "Z", "basis": "dressed"},
        training={"restarts": 12, "iterations": 20},
    )
    assert evaluate(config, designed(config)).fidelity > 1 - 1e-9


def test_a_flux_keeps_every_limit_and_can_ramp_as_steeply_as_allowed():
    frozen = [{"steps": [9, 10], "x": "300 MHz"}]
    pulse = {"steps": 20, "duration": "20 ns", "slew": "200 MHz/ns", "zero_ends": True}
    pulse = qubit_config(FLUX, pulse=pulse | {"frozen": frozen, "dead_time": "2 ns"}).pulse()
    raw = 3 * torch.randn(50, 20, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    values = pulse.shape(raw).real[..., 0]
    assert values.min() >= 0 and values.max() <= 1 and values.diff().abs().max() <= 0.2 + 1e-12
    assert not values[:, [0, 17, 18, 19]].any() and values[:, 8:10].numpy() == pytest.approx(0.3)

    steepest = [0, 2, 4, 6, 8, 9, 7, 5, 3, 3, 5, 7, 9, 8, 6, 4, 2, 0, 0, 0]
    wanted = torch.tensor(steepest, dtype=torch.complex128)[:, None] / 10
    assert (pulse.shape(pulse.invert(wanted)) - wanted).abs().max() < 1e-5
    jacobian = torch.ones(50, 2, 20, 1, 2, dtype=torch.float64).cumsum(1).cumsum(2).sin()
    assert torch.allclose(pulse.pullback(raw, jacobian), Pulse.pullback(pulse, raw, jacobian))


def test_training_holds_an_avoided_level_to_its_most():
    avoid = {"middle": {"operator": "proj(1, 1)", "weight": 1e-9, "most": 0.1}}
    config = qubit_config(
        LADDER,
        pulse={"steps": 12, "duration": "250 ns"},
        target={"state": {"from": "0", "to": "2"}, "avoid": avoid},
        training={"iterations": 30, "finetune": 150},
    ).with_overrides(FEW)
    waveform = designed(config)
    ket, largest = np.eye(3)[0], 0
    for pump, stokes in zip(*waveform.controls.values(), strict=True):
        h = np.diag([pump, stokes], 1) / 2
        step = expm(-1j * 250e-9 / 240 * (h + h.T))
        for _ in range(20):
            ket = step @ ket
            largest = max(largest, abs(ket[1]) ** 2)
    assert largest < 0.1 and abs(ket[2]) ** 2 > 0.999


def test_an_avoided_level_is_also_filled_by_decay():
    target = {"state": {"from": "1", "to": "1"}, "avoid": {"low": {"operator": "proj(1, 0)"}}}
    config = qubit_config({"relaxation": {"T1": "200 ns"}}, target=target)
    assert idle_report(config).avoided["low"] == pytest.approx(1 - np.exp(-0.4))


def test_an_avoided_operator_counts_the_levels_that_are_added():
    """A steady drive makes a coherent state, with |α|² photons."""
    system = {"dims": [3], "controls": {"d": {"x": "a1 + adag1", "max": "20 MHz"}}}
    target = {"state": {"from": "0", "to": "0"}, "avoid": {"photons": {"operator": "n1"}}}
    config = qubit_config(system, target=target)
    there_and_back = waveform_of(config, np.repeat([0.3, -0.3], 4))
    photons = (6 * MHZ * 40e-9) ** 2
    assert evaluate(config, there_and_back).avoided["photons"] == pytest.approx(photons, rel=0.01)


def test_an_avoided_level_is_watched_throughout_the_box():
    system = {"parameters": {"w": {"range": ["-10 MHz", "90 MHz"]}}, "drift": "w * Sz1"}
    system |= {"controls": {"drive": {"x": X / 2, "max": "6.25 MHz"}}}
    target = {"state": {"from": "0", "to": "0"}, "avoid": {"up": {"operator": "proj(1, 1)"}}}
    config = qubit_config(system, target=target)
    assert evaluate(config, load_pulse(config, "X")).avoided["up"] == pytest.approx(1, abs=0.01)


def test_avoiding_a_level_that_no_pulse_can_empty_gets_a_warning():
    with pytest.warns(InputWarning, match="no pulse changes"):
        qubit_config(target={"gate": "X", "avoid": {"up": {"operator": "proj(1, 1)"}}})


def test_the_states_of_a_subspace_may_be_arrays():
    system = {"dims": [2, 2], "drift": "3.125 MHz * n1"}  # a quarter turn in 80 ns
    states = [torch.eye(4)[2], np.eye(4)[:, [1]]]
    config = qubit_config(system, target={"gate": "S", "subspace": {"states": states}})
    assert idle_report(config).fidelity == pytest.approx(1)
