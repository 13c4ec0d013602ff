"""Problems on which a verdict is easily wrong, each against a closed form or plain NumPy."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.special import fresnel

from tests.physics import I2, MHZ, X, Y, Z, designed, evolve, gate_infidelity, kron
from tests.physics import magnus_by_logarithm as magnus
from torchheng import (
    InputError,
    InputWarning,
    average_hamiltonian,
    check,
    evaluate,
    load_config,
    load_pulse,
    simulate,
    train,
)
from torchheng.hardware import Bandwidth

KHZ = MHZ / 1e3
FEW = {"training.restarts": 2, "training.keep": 1}


def case(name, overrides=()):
    return load_config(Path(__file__).parent / f"{name}.yaml", overrides)


def lowering(levels):
    return np.diag(np.sqrt(np.arange(1, levels)), 1)


def push(amplitude, a):
    return amplitude * a.T + np.conj(amplitude) * a


def block_infidelity(block, target):
    k = len(target)
    return 1 - (np.sum(np.abs(block) ** 2) + abs(np.vdot(target, block)) ** 2) / (k * k + k)


def bloch(waveform, offset):
    (drive,) = waveform.controls.values()
    steps = [(a.real * X + a.imag * Y + offset * Z) / 2 for a in drive]
    ket = evolve(steps, waveform.durations)[:, 0]
    return np.array([np.vdot(ket, pauli @ ket).real for pauli in (X, Y, Z)])


def transmon_infidelity(waveform, detuning, eps):
    a = lowering(9)
    drift = detuning * a.T @ a - 125 * MHZ * a.T @ a.T @ a @ a
    steps = [drift + (1 + eps) * push(x, a) / 2 for x in waveform.controls["drive"]]
    return block_infidelity(evolve(steps, waveform.durations)[:2, :2], X)


def test_a_transmon_pulse_holds_on_more_levels():
    config = load_config("transmon", FEW | {"training.finetune": 10})
    waveform = designed(config)
    corners = [(s * MHZ, e) for s in (-1, 1) for e in (-0.03, 0.03)]
    worst = max(transmon_infidelity(waveform, *corner) for corner in corners)
    assert evaluate(config, waveform).worst_infidelity == pytest.approx(worst, rel=0.05)
    assert worst < 1e-4


def test_a_pulse_that_uses_the_top_level_as_a_mirror_is_not_met():
    mirrored = designed(case("cavity", FEW | {"system.truncated": []}))
    q, a = kron(lowering(2), np.eye(60)), kron(I2, lowering(60))
    drift = -2.194 * MHZ * q.T @ q @ a.T @ a - 1.85 * KHZ * a.T @ a.T @ a @ a
    fields = zip(*mirrored.controls.values(), strict=True)
    steps = [drift + push(x, q) / 2 + push(y, a) for x, y in fields]
    report = evaluate(case("cavity"), mirrored)
    assert report.fidelity == pytest.approx(
        abs(evolve(steps, mirrored.durations)[4, 0]) ** 2, abs=0.01
    )
    assert not report.met and report.dims[1] > 12 and report.audit["levels"] < 0.01
    with pytest.warns(InputWarning, match="needs the levels"):
        simulate(case("cavity"), mirrored)


def test_training_keeps_a_cavity_away_from_its_top_level():
    smaller = {"system.dims": [2, 5], "target.state.to": "02", "pulse.steps": 25}
    config = case("cavity", FEW | smaller | {"training.iterations": 60})
    waveform = designed(config)
    q, a = kron(lowering(2), np.eye(30)), kron(I2, lowering(30))
    drift = -2.194 * MHZ * q.T @ q @ a.T @ a - 1.85 * KHZ * a.T @ a.T @ a @ a
    fields = zip(*waveform.controls.values(), strict=True)
    steps = [drift + push(x, q) / 2 + push(y, a) for x, y in fields]
    assert abs(evolve(steps, waveform.durations)[2, 0]) ** 2 > 0.999
    assert evaluate(config, waveform).met


def test_two_transmons_hold_on_more_levels():
    config = case("cross_resonance", {"training.restarts": 1})
    waveform = designed(config)
    a, b = kron(lowering(8), np.eye(7)), kron(np.eye(8), lowering(7))
    anharmonic = a.T @ a.T @ a @ a + b.T @ b.T @ b @ b
    drift = MHZ * (200 * a.T @ a - 165 * anharmonic + 3.8 * (a.T @ b + b.T @ a))
    fields = zip(*waveform.controls.values(), strict=True)
    total = evolve([drift + (push(x, a) + push(y, b)) / 2 for x, y in fields], waveform.durations)
    kept = [0, 1, 7, 8]
    true = block_infidelity(total[np.ix_(kept, kept)], np.eye(4)[[0, 1, 3, 2]])
    assert 1 - evaluate(config, waveform).fidelity == pytest.approx(true, rel=0.05, abs=1e-9)
    assert true < 1e-4


def test_levels_that_cannot_be_extended_leave_the_goal_open(tmp_path):
    np.save(tmp_path / "h.npy", np.diag([0, 0, -250.0]))
    written = {"system.operators.H": str(tmp_path / "h.npy"), "system.drift": "1 MHz * H"}
    fixed = {"system.parameters": {"eps": 0}, "system.relaxation": {}}
    with pytest.warns(InputWarning, match="cannot be extended"):
        config = load_config("transmon", written | fixed | FEW)
    waveform = designed(config.with_overrides({"system.truncated": []}))
    report = evaluate(config, waveform)
    assert report.fidelity > 0.9997 and not report.met and "top level" in report.advice[0]


def test_the_mean_converges_at_a_sweet_spot():
    """The mean of (1 + 2 cos²(θ a²)) / 3 over a from −1 to 1 is a Fresnel integral."""
    config = case("quadratic_mean")
    edge = np.sqrt(4 * 10 * MHZ * 400e-9 / np.pi)
    report = evaluate(config, load_pulse(config, "t"))
    assert report.fidelity == pytest.approx((2 + fresnel(edge)[1] / edge) / 3, abs=1e-6)
    assert not report.met and report.audit["quadrature"] < 1e-3


def test_few_draws_near_the_goal_do_not_count_as_met():
    config = load_config("search_suspension", {"evaluation.samples": 8, "system.network.size": 4})
    waveform = load_pulse(config, "WAHUHA")
    first = evaluate(config, waveform)
    near = config.with_overrides({"target.fidelity": first.fidelity - first.standard_error})
    assert "not certain" in evaluate(near, waveform).advice[0]


def test_a_target_follows_a_listed_parameter():
    waveform = designed(case("band_by_parameter", FEW | {"training.finetune": 30}))
    assert bloch(waveform, 1 * KHZ)[2] < -0.999 and bloch(waveform, 16 * KHZ)[2] > 0.999


def test_a_target_follows_a_range():
    waveform = designed(case("linear_phase", FEW | {"training.finetune": 30}))
    for offset in (-25 * KHZ, 3 * KHZ, 17 * KHZ):
        phase = offset * 50e-6
        assert bloch(waveform, offset) @ [np.cos(phase), np.sin(phase), 0] > 0.9999


def test_a_targets_own_parameter_is_trained():
    """The time-optimal gate of Jandura and Pupillo has the phase 2.166."""
    config = case("trained_phase", {"training.restarts": 4})
    waveform = designed(config)
    assert waveform.nominal["theta"] == pytest.approx(2.166, abs=0.05)
    assert evaluate(config, waveform).met


@pytest.mark.parametrize(
    "gate",
    [
        "exp(-i * (a * X1 + 0.3 * Z1))",
        "M",
        "Rx(2 * a)",
        [["cos(a)", "-i*sin(a)"], ["-i*sin(a)", "cos(a)"]],
    ],
)
def test_a_gate_follows_its_parameter_however_it_is_written(gate):
    rows = [["cos(a)", "-i*sin(a)"], ["-i*sin(a)", "cos(a)"]]
    system = {"system.parameters.a": {"range": [0, 1]}, "system.operators.M": rows}
    config = load_config("hadamard", system | {"target.gate": gate})
    found = simulate(config, load_pulse(config, "t")).infidelities({"a": [0.2, 0.9]})
    tilt = 0.3 * ("exp" in gate)
    wanted = [gate_infidelity(I2, evolve([a * X + tilt * Z], [1])) for a in (0.2, 0.9)]
    assert found.tolist() == pytest.approx(wanted)


def test_a_setting_that_cannot_follow_a_parameter_says_so():
    with pytest.warns(InputWarning, match="cannot follow eps"):
        load_config("hadamard", {"system.relaxation": {"T1": "(1 + eps) * 1 ms"}})


def test_a_mixed_derivative_is_cancelled():
    waveform = designed(case("mixed_term", FEW))
    primary = np.array([a.real * X + a.imag * Y for a in waveform.controls["drive"]])
    along_x = np.broadcast_to(MHZ * X, (1, *primary.shape))
    assert np.abs(magnus(primary, along_x, waveform.durations)[1]).max() < 1e-5


def test_t1_on_an_observable_warns_and_can_lead_to_the_mixed_state():
    with pytest.warns(InputWarning, match="equilibrium: mixed"):
        pumped = case("t1_transfer")
    assert evaluate(pumped, load_pulse(pumped, "t")).fidelity == pytest.approx(
        1 - 1 / np.e, abs=1e-4
    )
    mixed = case("t1_transfer", {"system.relaxation.equilibrium": "mixed"})
    assert evaluate(mixed, load_pulse(mixed, "t")).fidelity == pytest.approx(0, abs=1e-12)
    decay = mixed.with_overrides({"target.state": {"from": "Sz2", "to": "Sz2"}})
    assert evaluate(decay, load_pulse(decay, "t")).fidelity == pytest.approx(1 / np.e)


def test_every_member_of_a_family_has_its_scale_judged():
    config = case("family_scale")
    report = evaluate(config, load_pulse(config, "XY8"))
    assert report.scales["offset"] == pytest.approx(0, abs=1e-6)
    assert not report.met and "offset[2]" in report.advice[0]


def test_every_species_of_a_family_is_trained():
    waveform = designed(case("two_species", FEW | {"training.finetune": 0}))
    for drive in waveform.controls.values():
        steps = [(a.real * X + a.imag * Y + KHZ * Z) / 2 for a in drive]
        assert gate_infidelity(evolve(steps, waveform.durations), I2) < 1e-6


def test_a_nominal_coupling_is_cancelled_whole():
    waveform = designed(case("nominal_network", FEW | {"training.finetune": 0}))
    pairs = [(I2, 0, 0), (0, I2, 0), (0, 0, I2)]
    spins = [sum(kron(*(p if k == n else I2 for k in range(3))) for n in range(3)) for p in (X, Y)]
    dipolar = sum(
        weight * kron(*(pauli if np.isscalar(place) else place for place in pair))
        for pair in pairs
        for weight, pauli in ((-1, X), (-1, Y), (2, Z))
    )
    primary = np.array(
        [(a.real * spins[0] + a.imag * spins[1]) / 2 for a in waveform.controls["rf"]]
    )
    coupling = np.broadcast_to(5 * KHZ * dipolar / 4, (1, *primary.shape))
    assert np.abs(magnus(primary, coupling, waveform.durations)[1:3]).max() < 1e-5


def test_a_large_nominal_value_warns_and_can_be_engineered_whole():
    with pytest.warns(InputWarning, match="nominal: 0"):
        case("nominal_coupling")
    config = case(
        "nominal_coupling", FEW | {"system.parameters.J.nominal": 0, "training.finetune": 10}
    )
    waveform = designed(config)
    xx, yy, zz = (kron(pauli, pauli) for pauli in (X, Y, Z))
    drives = [(a.real * X + a.imag * Y) / 2 for a in waveform.controls["mw"]]
    steps = [930 * KHZ * (xx + yy) / 2 + kron(h, I2) + kron(I2, h) for h in drives]
    wanted = evolve([930 * KHZ * (0.5 * xx + 0.7 * yy + 0.8 * zz) / 2], [waveform.duration])
    assert gate_infidelity(evolve(steps, waveform.durations), wanted) < 1e-3


def test_an_engineered_term_must_point_the_right_way():
    """WAHUHA turns Z into (X + Y + Z) / 3."""
    ideal = {"sequence": {"tau": "4 us", "ideal": True}, "system.network.size": 3}
    ideal["evaluation"] = {"samples": 256}
    config = load_config("decoupling", ideal | {"target.effective.offset.scale": "max"})
    waveform = load_pulse(config, "WAHUHA")
    report = evaluate(config, waveform)
    assert not report.met and f"{2**0.5 / 3:.4f}" in report.advice[0]
    along = config.with_overrides({"target.effective.offset.operator": "Sx[i] + Sy[i] + Sz[i]"})
    assert evaluate(along, waveform).met


def test_an_engineered_term_must_stand_above_the_other_errors():
    system = {
        "system.parameters.delta.range": ["-1 kHz", "1 kHz"],
        "system.parameters.delta.std": None,
    }
    stray = {"system.drift": "delta * Z1 + 2 kHz * X1"}
    target = {"target": {"gate": "I", "effective": {"delta": {"operator": "Z1", "scale": 1}}}}
    config = load_config("hadamard", system | stray | target)
    report = evaluate(config, load_pulse(config, "t"))
    assert report.fidelity > 0.999 and "as large as the engineered" in report.advice[0]


def test_higher_orders_of_a_network_include_more_spins():
    config = load_config("search_wahuha")
    terms = average_hamiltonian(config, load_pulse(config, "WAHUHA"), 2)
    (three,) = (term for term in terms if term.size and len(term.operator) == 8)
    pairs = [(0, 1), (0, 2), (1, 2)]
    names = [f"d[{i + 1},{j + 1}]" for i, j in pairs]

    def dipolar(axis, pair):
        products = [kron(*(p if k in pair else I2 for k in range(3))) for p in (X, Y, Z)]
        return 2 * KHZ * (3 * products[axis] - sum(products)) / 4

    frames = [[dipolar(axis, pair) for axis in (2, 1, 0, 0, 1, 2)] for pair in pairs]
    series = magnus(np.zeros((6, 8, 8)), np.array(frames), [4e-6] * 6, points=6, radius=1)
    wanted = series[tuple(three.parameters.count(name) for name in names)] / 24e-6
    assert three.size == pytest.approx(np.linalg.norm(wanted) / 8**0.5, rel=1e-4)


def test_a_qudit_network_on_two_levels_warns():
    with pytest.warns(InputWarning, match="subspace: full"):
        case("spin_one")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        case("spin_one", {"target.subspace": "full"})


def test_the_check_respects_a_drift_that_cannot_be_switched_off():
    verdict = check(case("drift_limited"))
    assert not verdict.achievable and verdict.scale_range == pytest.approx((-0.1, 0.1), rel=0.02)
    assert check(case("drift_limited", {"target.effective.b.scale": 0.05})).achievable


def test_the_check_weighs_what_cannot_cancel_against_the_goal():
    assert check(case("weak_coupling")).achievable
    assert not check(case("weak_coupling", {"target.fidelity": 1 - 1e-8})).achievable


def test_the_check_leaves_to_training_what_relaxation_makes_possible():
    verdict = check(case("reset"))
    assert verdict.achievable and "relaxation" in verdict.notes[0]
    assert not check(case("reset", {"system.relaxation": {}})).achievable


def test_the_check_knows_a_large_cavity_to_be_controllable():
    verdict = check(case("cavity", {"system.dims": [2, 40]}))
    assert verdict.achievable and verdict.algebra_dim == 80**2 - 1 and verdict.notes


def test_a_run_never_loses_or_swaps_its_python_parts(tmp_path):
    quick = {"training": {"restarts": 1, "iterations": 2, "finetune": 0}, "pulse.steps": 4}
    plain = load_config("hadamard", quick | {"system.parameters": {"eps": 0, "delta": "0 Hz"}})

    def resumed(width=100 * MHZ, weight=1e-3):
        costs = {"y": lambda amplitudes: weight * amplitudes.imag.square().mean((1, 2))}
        return train(plain.with_hardware(Bandwidth(width)), tmp_path, resume=True, costs=costs)

    run = resumed()
    with pytest.raises(InputError, match="with_hardware"):
        evaluate(load_config(tmp_path), run.waveform)
    restored = load_config(tmp_path).with_hardware(Bandwidth(100 * MHZ))
    assert evaluate(restored, run.waveform).fidelity == run.report.fidelity
    with pytest.warns(InputWarning, match="not the hardware"):
        load_config(tmp_path).with_hardware(Bandwidth(90 * MHZ))
    with pytest.raises(InputError, match="hardware from Python has changed"):
        resumed(width=90 * MHZ)
    with pytest.raises(InputError, match="cost y from Python has changed"):
        resumed(weight=2e-3)
    assert torch.equal(*(torch.tensor(r.waveform.controls["drive"]) for r in (run, resumed())))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"evaluation.samples": 10**7}, "seconds of scoring"),
        ({"evaluation.time": "1e6 s"}, "cycles is beyond"),
    ],
)
def test_what_cannot_be_scored_is_refused_before_training(tmp_path, overrides, words):
    with pytest.raises(InputError, match=words):
        train(load_config("decoupling", overrides), tmp_path / "run")
    assert not (tmp_path / "run").exists()
