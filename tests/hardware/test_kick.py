"""Phase transients as kicks, against products of matrix exponentials."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.linalg import logm

import torchheng
from tests.physics import MHZ, X, Y, Z, evolve, gate_infidelity
from torchheng.errors import InputError
from torchheng.evaluation.simulator import Simulator
from torchheng.objectives import exact_objective, perturbative_objective

STEP = 2e-7
REACH = 4e-9


def config_with(hardware=({"kick": "k"},), **overrides):
    system = {
        "dims": [2],
        "parameters": {"k": {"range": ["-4 ns", "4 ns"]}},
        "drift": "0.1 MHz * Sz1",
        "controls": {"rf": {"x": "Sx1", "y": "Sy1", "max": "1 MHz"}},
        "hardware": list(hardware),
    }
    config = {
        "system": system,
        "target": {"gate": "X", "order": 0},
        "pulse": {"steps": 5, "duration": "1 us"},
        "training": {"restarts": 1, "keep": 1},
    }
    return torchheng.load_config(config, overrides)


def kicked(drive, durations, kick, detuning=0.1 * MHZ):
    def spin(field):
        return (field.real * X + field.imag * Y) / 2

    kicks = [spin(1j * kick * jump) for jump in np.diff(drive, prepend=0, append=0)]
    angles = kicks[:1]
    detunings = np.broadcast_to(detuning, len(drive))
    for field, offset, duration, after in zip(drive, detunings, durations, kicks[1:], strict=True):
        angles += [(spin(field) + offset * Z / 2) * duration, after]
    return evolve(angles, np.ones(len(angles)))


def random_drive(pulse):
    with torch.no_grad():
        pulse.raw.copy_(torch.as_tensor(np.random.default_rng(0).normal(size=pulse.raw.shape)))
    return pulse()[0, :, 0].detach().numpy() * MHZ


def test_a_typed_sequence_is_kicked_at_each_edge():
    config = config_with(**{"sequence.tau": "1 us"})
    waveform = torchheng.load_pulse(config, "x y t -y t X")
    simulator = Simulator(config.problem, waveform)
    found = simulator.propagators({"k": [-3e-8, 5e-8]}).numpy()
    for unitary, kick in zip(found, [-3e-8, 5e-8], strict=True):
        expected = kicked(waveform.controls["rf"], waveform.durations, kick)
        assert np.allclose(unitary, expected, atol=1e-8)
    assert len(simulator.grid.durations) == 2 * len(waveform.durations) + 1
    assert config.problem.system.full_fields == pytest.approx([MHZ])


@pytest.mark.parametrize("condition", ["operator", "universal"])
def test_the_magnus_term_is_the_slope_in_the_kick(condition):
    config = config_with(**{"target.condition": condition})
    pulse = config.pulse()
    drive = random_drive(pulse)
    below, above = (kicked(drive, [STEP] * 5, share * REACH) for share in (-1e-3, 1e-3))
    term = logm(below.conj().T @ above) / 2e-3
    costs = perturbative_objective(config.problem, pulse).costs(pulse.raw.detach())
    assert float(costs["order0"]) == pytest.approx(np.linalg.norm(term) ** 2 / 3, rel=1e-5)


def test_the_exact_ensemble_holds_each_members_kick():
    config = config_with(**{"system.parameters.k": {"values": ["-20 ns", "50 ns"]}})
    pulse = config.pulse()
    drive = random_drive(pulse)
    errors = [gate_infidelity(kicked(drive, [STEP] * 5, kick), X) for kick in (-2e-8, 5e-8)]
    costs = exact_objective(config.problem, pulse).costs(pulse.raw.detach())
    assert float(costs["mean"]) == pytest.approx(np.mean(errors), rel=1e-6)


def test_kicks_go_with_a_drift_that_changes_in_time():
    config = config_with(**{"system.drift": "0.5 MHz * cos(2 MHz * t) * Sz1"})
    waveform = torchheng.load_pulse(config, "x y")
    dt = waveform.duration / 2000
    drive = waveform.controls["rf"].repeat(1000)
    detunings = 0.5 * MHZ * np.cos(2 * MHZ * dt * np.arange(0.5, 2000))
    found = Simulator(config.problem, waveform).propagators({"k": 3e-8})[0].numpy()
    assert np.allclose(found, kicked(drive, [dt] * 2000, 3e-8, detunings), atol=5e-5)


def test_a_kick_passes_through_a_filter():
    """A step comes out of both as 1 − (1 − i · kick · W) exp(−Wt)."""
    width = 2e7
    config = config_with([{"kick": "k"}, {"bandwidth": {"width": "2e7 1/s"}}])
    waveform = torchheng.load_pulse(config, "x")
    waveform = replace(waveform, durations=np.array([STEP]))
    times = (np.arange(4000) + 0.5) * STEP / 800

    def step(times):
        return (times > 0) * (1 - (1 - 1j * REACH * width) * np.exp(-width * times))

    fields = MHZ * (step(times) - step(times - STEP))
    hamiltonians = [(a.real * X + a.imag * Y + 0.1 * MHZ * Z) / 2 for a in fields]
    expected = evolve([*hamiltonians, 0.05 * MHZ * Z], [STEP / 800] * 4000 + [-4 * STEP])
    found = Simulator(config.problem, waveform).propagators({"k": REACH})[0].numpy()
    assert np.allclose(found, expected, atol=3e-5)


@pytest.mark.parametrize(
    ("hardware", "overrides", "message"),
    [
        ([{"bandwidth": {"width": "9 MHz"}}, {"kick": "k"}], {}, "sharp edges"),
        ([{"kick": "k"}, {"compression": {"saturation": "2 MHz"}}], {}, "only a linear"),
        ([{"kick": "k"}, {"kick": "1 ns"}], {}, "already"),
        ([{"kick": "k"}], {"system.controls.rf.y": None}, "no y operator"),
        ([{"kick": 0.01}], {}, "unit"),
    ],
)
def test_a_kick_without_meaning_is_refused(hardware, overrides, message):
    with pytest.raises(InputError, match=message):
        config_with(hardware, **overrides)


def test_a_search_counts_the_kicks():
    """WAHUHA's pulses return every spin, but the kicks at their edges leave a rotation."""
    overrides = {"sequence.ideal": False, "system.hardware": [{"kick": "30 ns"}]}
    config = torchheng.load_config("search_wahuha", overrides)
    environment = torchheng.SequenceEnvironment(config, 1)
    for action in [0, 1, 4, 0, 3, 2]:
        environment.step(torch.tensor([action]))
    waveform = torchheng.load_pulse(config, environment.cycle.text(environment.actions[0]))
    (drive,) = waveform.controls.values()
    one_spin = kicked(drive, waveform.durations, 3e-8, detuning=0)
    expected = gate_infidelity(np.kron(one_spin, one_spin), np.eye(4))
    assert expected > 1e-9
    assert float(environment.costs()["gate"]) == pytest.approx(expected, rel=1e-3)
