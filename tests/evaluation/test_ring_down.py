"""The field that outlasts a pulse, beside a drift that changes with time."""

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

from tests.physics import I2, MHZ, X, Z, gate_infidelity, qubit_config, waveform_of
from torchheng import simulate
from torchheng.objectives import perturbative_objective

WIDTH = 5e7  # 1/s, so slow that much of the turn comes after the input has ended
LENGTH = 20e-9
DRIFTS = {
    "8 MHz * cos(10 MHz * t) * Z1": lambda t: 8 * MHZ * np.cos(10 * MHZ * t),
    "8 MHz * sqrt(1 - t / 20 ns) * Z1": lambda t: 8 * MHZ * np.sqrt(max(1 - t / LENGTH, 0)),
}


def config_with(drift):
    system = {"drift": drift, "hardware": [{"bandwidth": {"width": f"{WIDTH} 1/s"}}]}
    pulse = {"steps": 1, "duration": "20 ns"}
    training = {"restarts": 1}
    return qubit_config(system, pulse=pulse, target={"gate": "X"}, training=training)


def solved(hamiltonian, start, end):
    def slope(t, flat):
        return (-1j * hamiltonian(t) @ flat.reshape(2, 2)).ravel()

    solution = solve_ivp(slope, (start, end), I2.ravel(), rtol=1e-10, atol=1e-12)
    return solution.y[:, -1].reshape(2, 2)


def expected(offset, amplitude):
    def driven(t):
        field = amplitude * (np.exp(-WIDTH * max(t - LENGTH, 0)) - np.exp(-WIDTH * t))
        return offset(t) * Z + field * X

    end = LENGTH + 20 / WIDTH
    undone = solved(lambda t: offset(t) * Z, end, LENGTH)
    return undone @ solved(driven, LENGTH, end) @ solved(driven, 0, LENGTH)


@pytest.mark.parametrize("drift", DRIFTS)
def test_the_leftover_field_acts_beside_the_drift_which_is_then_undone(drift):
    config = config_with(drift)
    found = simulate(config, waveform_of(config, [0.5])).propagators({})[0].numpy()
    assert np.abs(found - expected(DRIFTS[drift], 10 * MHZ)).max() < 1e-3


@pytest.mark.parametrize("drift", DRIFTS)
def test_training_sees_the_same_ring_down(drift):
    config = config_with(drift)
    pulse = config.pulse()
    pulse.raw.data[0] = pulse.invert(torch.full((1, 1), 0.5, dtype=torch.complex128))
    cost = perturbative_objective(config.problem, pulse).costs()["gate"].item()
    infidelity = gate_infidelity(expected(DRIFTS[drift], 10 * MHZ), X)
    assert cost == pytest.approx(infidelity, rel=0.02)
