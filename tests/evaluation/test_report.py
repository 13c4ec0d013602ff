import numpy as np
import pytest
import qutip
import torch
from scipy.stats import norm

from tests.physics import (
    HADAMARD,
    MHZ,
    PAIR,
    gate_infidelity,
    qubit_config,
    qubit_propagator,
    random_waveform,
    waveform_of,
)
from torchheng import InputError, evaluate, load_config, load_pulse, simulate, to_qutip
from torchheng.evaluation.cycles import stroboscope
from torchheng.evaluation.frames import toggling_trajectory
from torchheng.evaluation.simulate import general_propagators, qubit_propagators

TIGHT = {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**6, "method": "dop853"}
IDLE = np.zeros(8)


def detuned(law, **sections):
    return qubit_config(
        {"parameters": {"delta": {"nominal": "0 MHz", **law}}, "drift": "delta * Z1"}, **sections
    )


def test_figures_match_brute_force():
    config = load_config("hadamard", {"pulse.steps": 5, "pulse.duration": "60 ns"})
    waveform, (nodes, weights) = random_waveform(config), np.polynomial.hermite_e.hermegauss(7)
    errors = [
        [
            gate_infidelity(qubit_propagator(waveform, 0.01 * a, 0.5 * MHZ * b), HADAMARD)
            for b in nodes
        ]
        for a in nodes
    ]
    edge = np.linspace(-1, 1, 9)
    worst = max(
        gate_infidelity(qubit_propagator(waveform, 0.05 * a, 2.5 * MHZ * b), HADAMARD)
        for a in edge
        for b in edge
    )
    report, mean, keep = (
        evaluate(config, waveform),
        weights @ np.array(errors) @ weights / (2 * np.pi),
        np.exp(-6e-5),
    )
    assert report.coherent_infidelity == pytest.approx(mean, abs=1e-10)
    assert report.fidelity == pytest.approx(keep * (1 - mean) + (1 - keep) / 2, abs=1e-10)
    assert worst - 1e-12 <= report.worst_infidelity < worst * 1.02
    assert report.longest_duration == pytest.approx(-1e-3 * np.log(0.998))


@pytest.mark.parametrize(
    ("law", "mean_cosine"),
    [
        ({"std": "1 MHz"}, lambda k: np.exp(-(k**2) / 2)),
        ({"std": "1 MHz", "distribution": "half-normal"}, lambda k: np.exp(-(k**2) / 2)),
        ({"range": ["-1 MHz", "1 MHz"]}, lambda k: np.sin(k) / k),
        ({"values": ["1 MHz", "0 MHz"], "weights": [1, 3]}, lambda k: (3 + np.cos(k)) / 4),
    ],
)
def test_each_law_gives_its_free_decay(law, mean_cosine):
    config = detuned(law)
    report, shrink = evaluate(config, waveform_of(config, IDLE)), mean_cosine(2 * MHZ * 80e-9)
    assert (
        report.fidelity == pytest.approx((2 + shrink) / 3, abs=1e-10)
        and report.dominant == "spread"
    )
    assert report.channel.transfer_matrix.diagonal() == pytest.approx([1, shrink, shrink, 1])
    assert np.einsum(
        "kai,kaj->ij", report.channel.kraus.conj(), report.channel.kraus
    ) == pytest.approx(np.eye(2))


def test_percentiles_and_orthogonality_of_a_normal_law():
    config = detuned({"std": "0.2 MHz"})
    report, angle = evaluate(config, waveform_of(config, IDLE)), 0.2 * MHZ * 80e-9
    wanted = [2 / 3 * np.sin(angle * norm.ppf(p)) ** 2 for p in (0.9, 0.6)]
    assert [1 - report.fidelity_20, 1 - report.fidelity_80] == pytest.approx(wanted, rel=0.01)
    assert report.channel.orthogonality == pytest.approx((1 + np.exp(-4 * angle**2)) / 2)


def test_strong_noise_dephases_as_its_closed_form():
    config = load_config("noise", {"pulse.steps": 8, "evaluation.samples": 3000})
    report, variance = (
        evaluate(config, waveform_of(config, IDLE)),
        2 * (1.6 * MHZ / 1e8) ** 2 * (19 + np.exp(-20)),
    )
    assert (
        abs(1 - report.fidelity - (1 - np.exp(-2 * variance)) / 3)
        < 3 * report.standard_error
        < 0.012
    )
    assert report.dominant == "noise"


def test_t1_and_t2_are_not_off_by_two():
    config = qubit_config({"relaxation": {"T1": "1 us", "T2": "0.4 us"}})
    report = evaluate(config, waveform_of(config, IDLE))
    assert report.channel.transfer_matrix.diagonal() == pytest.approx(
        np.exp([0, -0.2, -0.2, -0.08])
    )
    assert report.dominant == "relaxation" and "shorten" in report.advice[0]
    with pytest.raises(InputError, match="T2 cannot exceed"):
        qubit_config({"relaxation": {"T1": "1 us", "T2": "2.1 us"}})


def test_lindblad_scoring_matches_qutip():
    relaxation = {
        "T1": ["1 us", "2 us"],
        "T2": "1.5 us",
        "depolarizing": "5 us",
        "lindblad": [{"operator": "X1*Z2", "rate": "3e5 1/s"}],
    }
    config = load_config(
        "oscillator",
        {
            "system.relaxation": relaxation,
            "system.parameters.delta": "1 MHz",
            "target": {"gate": "CNOT"},
            "pulse": {"steps": 3, "duration": "30 ns"},
        },
    )
    waveform = random_waveform(config)
    model = to_qutip(config, waveform)
    channel = qutip.propagator(model.hamiltonian, model.times, c_ops=model.collapse, options=TIGHT)[
        -1
    ]
    assert evaluate(config, waveform).fidelity == pytest.approx(
        qutip.average_gate_fidelity(channel, qutip.gates.cnot()), abs=1e-7
    )


def test_leakage_counts_as_error():
    config = load_config(
        "transmon",
        {
            "system.parameters.eps": 0,
            "system.parameters.detuning": "0 Hz",
            "system.relaxation": {},
            "pulse": {"steps": 1, "duration": "6.25 ns"},
        },
    )
    a = qutip.destroy(12)  # the config has three levels, and the report must look beyond them
    block = (
        (-1j * 6.25e-9 * MHZ * (-125 * a.dag() ** 2 * a**2 + 40 * (a + a.dag())))
        .expm()
        .full()[:2, :2]
    )
    report, kept = evaluate(config, waveform_of(config, [1])), np.sum(np.abs(block) ** 2)
    assert report.leakage == pytest.approx(1 - kept / 2, rel=0.01) and report.dominant == "coherent"
    assert report.fidelity == pytest.approx(
        (kept + abs(block[0, 1] + block[1, 0]) ** 2) / 6, abs=1e-4
    )


@pytest.mark.parametrize(
    ("start", "end", "fidelity"),
    [
        ("0", "1", 0.5),
        ("Z1", "-Y1", 1),
        ("Z1", "Y1", -1),
        ([[0.9, 0], [0, 0.1]], "(I - 0.8 * Y1) / 2", 1),
    ],
)
def test_kets_density_matrices_and_observables_are_targets(start, end, fidelity):
    config = qubit_config(target={"state": {"from": start, "to": end}})
    assert evaluate(config, load_pulse(config, "x")).fidelity == pytest.approx(fidelity)


def test_fast_simulation_equals_the_general_one():
    config = load_config("hadamard")
    simulator = simulate(config, random_waveform(config))
    timeline = simulator.timeline(
        {"eps": torch.linspace(-1, 1, 5).double(), "delta": MHZ * torch.linspace(0, 9, 5).double()}
    )
    assert torch.allclose(
        *(
            method(simulator.system, timeline)
            for method in (qubit_propagators, general_propagators)
        ),
        atol=1e-12,
    )


def test_conserved_sectors_are_simulated_apart_with_their_phases():
    system = {
        "dims": [2] * 4,
        "drift": "1 MHz * (Z1 + 2 * Z1 * Z2 + Z3 * Z4)",
        "controls": {"d": {"x": "X2 + X3", "y": "Y2 + Y3", "max": "9 MHz"}},
    }
    config = qubit_config(system, pulse={"steps": 2, "duration": "30 ns"})
    waveform = random_waveform(config)
    model = to_qutip(config, waveform)
    wanted = qutip.propagator(model.hamiltonian, model.times, options=TIGHT)[-1].full()
    assert len(config.problem.system.sectors) == 4
    assert (
        abs(gate_infidelity(simulate(config, waveform).propagators({})[0].numpy(), wanted)) < 1e-8
    )


def test_cycles_and_figures_of_merit_of_free_precession():
    target = {"gate": "I", "effective": {"delta": {"operator": "Z1", "scale": 1}}}
    config = detuned(
        {"range": ["-1 MHz", "1 MHz"], "std": "0.3 MHz"},
        target=target,
        evaluation={"cycles": 9, "states": ["+"], "observables": ["X1"]},
    )
    waveform = waveform_of(config, IDLE)
    cycles = stroboscope(simulate(config, waveform), config.watch)
    decay = np.exp(-2 * (0.3 * MHZ * cycles.times) ** 2)
    assert cycles.observables["X1"]["+"] == pytest.approx(decay, abs=0.01)
    assert cycles.survival["+"] == pytest.approx((1 + decay) / 2, abs=0.01)
    assert evaluate(config, waveform).merit["fisher_information"]["delta"] == pytest.approx(
        (2 * 80e-9) ** 2, rel=1e-6, abs=0
    )
    idle = evaluate(config.with_overrides({"target.effective": {}}), waveform).merit
    assert idle["hamiltonian_error"] == pytest.approx(0.3 * MHZ, rel=0.02)
    assert idle["decay_time"] == pytest.approx(
        np.sqrt(-np.log((3 / np.e - 1) / 2) / 2) / (0.3 * MHZ), rel=0.03
    )


def test_the_toggling_frame_of_wahuha_ends_on_the_diagonal():
    config = load_config("search_suspension", PAIR | {"sequence.ideal": True})
    components = toggling_trajectory(
        simulate(config, load_pulse(config, "WAHUHA")), "offset[1]"
    ).components
    assert {name: abs(path[-1]) for name, path in components.items()} == pytest.approx(
        dict.fromkeys(["X1", "Y1", "Z1"], 1 / 3)
    )


def test_a_scale_on_a_qudit_is_measured_on_the_judged_levels():
    system = {"dims": [3], "parameters": {"b": {"range": ["-1 kHz", "1 kHz"]}}, "drift": "b * Sz1"}
    target = {"gate": "I", "effective": {"b": {"operator": "Sz1"}}}
    config = qubit_config(system, target=target, sequence={"ideal": True})
    echo = evaluate(config, load_pulse(config, "X t X t"))
    assert echo.scales["b"] == pytest.approx(0, abs=1e-6) and echo.fidelity == pytest.approx(1)
    assert not echo.met and "not positive" in echo.advice[0]
    assert evaluate(config, load_pulse(config, "t")).scales["b"] == pytest.approx(1)


def test_a_spectators_levels_can_all_be_judged():
    config = qubit_config({"dims": [2, 3], "drift": "3.125 MHz * Z1 * proj(2, 2)"})
    assert evaluate(config, load_pulse(config, "t")).fidelity == pytest.approx(1)
    config = config.with_overrides({"target.subspace": [2, 3]})
    assert evaluate(config, load_pulse(config, "t")).fidelity == pytest.approx((16 + 6) / 42)


def test_the_simulator_takes_plain_numbers_and_refuses_unknown_names():
    config = detuned({"std": "1 MHz"})
    simulator = simulate(config, waveform_of(config, IDLE))
    assert simulator.infidelities({"delta": [0, MHZ]}).numpy() == pytest.approx(
        [0, 2 / 3 * np.sin(MHZ * 80e-9) ** 2]
    )
    with pytest.raises(InputError, match="unknown parameter 'detla'"):
        simulator.infidelities({"detla": MHZ})


def test_rounding_is_not_blamed_for_a_miss():
    """The pulse is worst in the middle of the band, so the spread adds nothing to its error."""
    target = {"state": {"from": "Sz1", "to": "Sz1"}, "where": {"offset": ["-1 kHz", "1 kHz"]}}
    config = load_config("band", {"target.goals": [target]})
    report = evaluate(config, load_pulse(config, "X"))
    assert not report.met and "commutes" not in " ".join(report.advice)
