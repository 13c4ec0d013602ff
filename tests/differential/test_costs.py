"""Costs and stages that a report does not show, against integrals and simulations of their own."""

from itertools import product

import numpy as np
import pytest
import torch
from scipy.linalg import expm, toeplitz
from scipy.special import sici

import torchheng
from tests.physics import MHZ, X, Y, Z, gate_infidelity, magnus_by_logarithm, qubit_config
from torchheng.objectives import perturbative_objective
from torchheng.runs.preparation import design_for

DETUNED = {"parameters": {"d": {"range": ["-4 MHz", "4 MHz"]}}, "drift": "d * Z1"}


def _costs_and_hamiltonians(config):
    """The first restart's costs by name, and its Hamiltonian in each step."""
    pulse = config.pulse()
    with torch.no_grad():
        pulse.raw.copy_(torch.as_tensor(np.random.default_rng(0).normal(size=pulse.raw.shape)))
        costs = perturbative_objective(config.problem, pulse).costs(pulse.raw)
        fields = 20 * MHZ * pulse()[0, :, 0].numpy()[:, None, None]
    return {name: float(cost[0]) for name, cost in costs.items()}, fields.real * X + fields.imag * Y


def _ou(rate):
    return {"std": "1 MHz", "rate": f"{rate} 1/s"}, lambda lags: np.exp(-rate * lags)


def _one_over_f(lags):
    """∫ cos(2πf · lag) / f df from 1 to 150 MHz."""
    lags = lags.clip(1e-20)
    return sici(150 * MHZ * lags)[1] - sici(MHZ * lags)[1]


ONE_OVER_F = {"spectrum": "1/f", "amplitude": "1 MHz", "band": ["1 MHz", "150 MHz"]}, _one_over_f


@pytest.mark.parametrize(("noise", "shape"), [_ou(0), _ou(3e7), _ou(2e8), ONE_OVER_F])
@pytest.mark.parametrize("target", [{"gate": "I"}, {"state": {"from": "+", "to": "0"}}])
def test_noise_shift_is_the_error_of_the_mean_second_magnus_term(noise, shape, target, monkeypatch):
    """That term is E = −(i/2) ∫∫ C(t₁ − t₂) [V(t₁), V(t₂)] over t₂ < t₁."""
    monkeypatch.setattr("torchheng.engine.cumulant._BLOCK_NODES", 64)  # several blocks
    noise = {"parameter": "d"} | noise
    system = {"parameters": {"d": "0 MHz"}, "drift": "d * Z1", "noise": [noise]}
    costs, hamiltonians = _costs_and_hamiltonians(
        qubit_config(system, target=target, training={"restarts": 1})
    )

    dt = 10e-9 / 100
    evolution = np.eye(2)
    toggled = []
    for half_step in np.repeat(expm(-0.5j * dt * hamiltonians), 100, 0):
        evolution = half_step @ evolution
        toggled.append(evolution.conj().T @ Z @ evolution * dt)
        evolution = half_step @ evolution
    times = dt * np.arange(len(toggled))
    correlation = np.tril(MHZ**2 * toeplitz(shape(times)), -1)
    ordered = (toggled @ np.tensordot(correlation, toggled, 1)).sum(0)
    error = -0.5j * (ordered - ordered.conj().T)

    # To lowest order, a gate loses ‖E‖²/3, and a ket the variance of E.
    expected = np.linalg.norm(error) ** 2 / 3
    if "state" in target:
        expected = abs(np.array([1, -1]) @ error @ np.array([1, 1]) / 2) ** 2
    assert costs["noise_shift"] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("order", [4, 5])
def test_high_orders_are_the_taylor_series_of_the_logarithm(order):
    system = {
        "parameters": DETUNED["parameters"] | {"eps": {"range": [-0.1, 0.1]}},
        "drift": "d * Z1",
        "controls": {"drive": {"x": "(1 + eps) * X1", "y": "(1 + eps) * Y1", "max": "20 MHz"}},
    }
    target = {"gate": "I", "order": order}
    config = qubit_config(system, target=target, training={"restarts": 1})
    costs, hamiltonians = _costs_and_hamiltonians(config)
    # Each parameter is in units of its range.
    perturbations = np.stack([np.broadcast_to(4 * MHZ * Z, hamiltonians.shape), 0.1 * hamiltonians])
    series = magnus_by_logarithm(hamiltonians, perturbations, config.durations(), radius=0.3)

    powers = [each for each in product(range(order + 2), repeat=2) if sum(each) == order + 1]
    expected = sum(np.linalg.norm(series[each]) ** 2 / 3 for each in powers)
    assert costs[f"order{order}"] == pytest.approx(expected, rel=1e-5)

    samples = {"drive": hamiltonians[:, 1, 0]}
    waveform = torchheng.Waveform(config.durations(), samples, {"drive": "rad/s"})
    terms = [t for t in torchheng.average_hamiltonian(config, waveform, order) if t.order == order]
    assert len(terms) == len(powers)
    for term in terms:
        d, eps = map(term.parameters.count, ("d", "eps"))
        angle = np.asarray(term.operator) * 80e-9 * (4 * MHZ) ** d * 0.1**eps
        assert np.allclose(angle, series[d, eps], atol=1e-5 * expected**0.5)


def test_the_worst_stage_trades_mean_error_for_a_lower_worst_one():
    def errors(waveform):
        fields = waveform.controls["drive"][:, None, None]
        found = []
        for detuning in np.linspace(-4, 4, 41) * MHZ:
            steps = expm(-10e-9j * (fields.real * X + fields.imag * Y + detuning * Z))
            found.append(gate_infidelity(np.linalg.multi_dot(steps[::-1]), X))
        return np.array(found)

    target = {"gate": "X", "order": 0, "worst_infidelity": 1e-6}
    training = {"restarts": 2, "iterations": 30, "finetune": 80}
    design = design_for(qubit_config(DETUNED, target=target, training=training), None, None, None)
    after = {}
    while not design.finished:
        design.optimizer().step()
        after[design.stage.name] = design.waveform()

    exact, worst = errors(after["exact"]), errors(after["worst"])
    assert worst.max() < 0.8 * exact.max()
    assert worst.max() / worst.mean() < 0.7 * exact.max() / exact.mean()
