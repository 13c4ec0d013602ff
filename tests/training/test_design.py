import numpy as np
import pytest
import torch

from tests.physics import (
    HADAMARD,
    MHZ,
    PAIR,
    QUICK,
    designed,
    gate_infidelity,
    qubit_config,
    qubit_propagator,
    waveform_of,
)
from torchheng import (
    InputError,
    average_hamiltonian,
    evaluate,
    load_config,
    load_pulse,
    minimize,
    simulate,
)
from torchheng.objectives import perturbative_objective
from torchheng.training.design import Design


@pytest.mark.parametrize("condition", ["operator", "universal"])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_true_error_falls_with_the_power_k_plus_two(order, condition):
    overrides = {
        "target.order": order,
        "target.condition": condition,
        "training.restarts": 3,
        "pulse.steps": 40,
        "pulse.duration": "400 ns",
    }
    with_eps = condition == "operator" or order < 2
    config = load_config("hadamard", overrides | ({} if with_eps else {"system.parameters.eps": 0}))
    pulse = config.pulse()
    assert (
        minimize(perturbative_objective(config.problem, pulse, sizing="balanced"), tolerance=1e-22)[
            0
        ]
        < 1e-22
    )
    waveform = waveform_of(config, pulse()[0].detach().numpy())
    errors = [
        np.linalg.norm(
            qubit_propagator(waveform, 0.002 * f * with_eps, 0.05 * MHZ * f)
            - qubit_propagator(waveform)
        )
        for f in (1, 0.5)
    ]
    assert gate_infidelity(qubit_propagator(waveform), HADAMARD) < 1e-13
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 2, abs=0.15)


@pytest.mark.parametrize("optimizer", ["lm", "adam", "lbfgs", "annealing"])
def test_every_optimizer_finds_a_gate(optimizer):
    config = qubit_config(
        target={"gate": "H"},
        pulse={"steps": 3, "duration": "30 ns"},
        training={"optimizer": optimizer, "restarts": 3, "tolerance": 1e-8},
    )
    assert gate_infidelity(qubit_propagator(designed(config)), HADAMARD) < 2e-8


@pytest.mark.parametrize(
    ("name", "fidelity", "worst"), [("hadamard", 0.99982, 5e-5), ("hadamard_fast", 0.99995, 1e-3)]
)
def test_the_hadamards_beat_their_goals(name, fidelity, worst):
    config = load_config(
        name, {"training.restarts": 6, "training.keep": 2, "training.finetune": 40}
    )
    report = evaluate(config, designed(config))
    assert report.fidelity >= fidelity and report.worst_infidelity <= worst and report.peak <= 1


def test_a_seed_reproduces_a_run():
    first, second, other = (
        designed(load_config("hadamard_fast", QUICK | {"seed": seed})).controls["drive"]
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, second) and not np.allclose(first, other)


def test_a_users_cost_shapes_the_pulse_and_a_nan_restart_is_dropped():
    config = qubit_config(target={"gate": "X"}, training={"restarts": 3})
    pulse = config.pulse()
    pulse.raw.data[0] = torch.nan
    waveform = designed(config, pulse=pulse, costs={"y": lambda a: a.imag.square().mean((1, 2))})
    assert (
        evaluate(config, waveform).met
        and np.abs(waveform.controls["drive"].imag).max() < 1e-3 * 20 * MHZ
    )
    with pytest.raises(InputError, match="NaN"):
        designed(config, costs={"bad": lambda a: a.real.sum((1, 2)) * torch.nan})


def test_a_power_penalty_gives_the_weakest_rotation():
    config = qubit_config(
        target={"gate": "X"},
        pulse={"steps": 8, "duration": "80 ns", "power_penalty": 1e-3},
        training={"restarts": 4},
    )
    assert np.abs(designed(config).controls["drive"]) == pytest.approx(np.pi / 2 / 80e-9, rel=0.01)


def test_scale_max_reaches_the_known_limit():
    config = load_config(
        "decoupling",
        PAIR
        | QUICK
        | {
            "target.effective.offset.scale": "max",
            "target.order": 0,
            "pulse.steps": 24,
            "training.finetune": 0,
            "training.iterations": 120,
        },
    )
    report = evaluate(config, designed(config, largest_scale=3**-0.5))
    assert 0.56 < report.scales["offset"] <= 3**-0.5 + 1e-4 and report.met


def test_a_nominal_value_can_be_trained():
    system = {
        "parameters": {"w": {"nominal": "1 MHz", "trainable": ["0.5 MHz", "4 MHz"]}},
        "drift": "w * Z1",
        "controls": {"d": {"x": "X1", "max": "1 Hz"}},
    }
    config = qubit_config(system, target={"gate": "Z"}, training={"restarts": 2})
    waveform = designed(config)
    assert (
        waveform.nominal["w"] == pytest.approx(np.pi / 2 / 80e-9, rel=1e-5)
        and evaluate(config, waveform).met
    )


def test_a_state_transfer_cancels_only_what_harms_its_state():
    config = load_config(
        "hadamard",
        QUICK
        | {
            "target": {"state": {"from": "0", "to": "1"}, "order": 0},
            "training.finetune": 0,
            "pulse.duration": "60 ns",
        },
    )
    terms = torch.stack(
        [
            term.operator / term.operator.norm()
            for term in average_hamiltonian(config, designed(config), 0)
        ]
    )
    assert terms[:, 0, 1].abs().max() < 1e-3 and terms[:, 0, 0].abs().min() > 0.7


def test_robustness_to_any_perturbation_covers_one_that_was_not_named():
    waveform = designed(
        load_config("universal", QUICK | {"target.order": 0, "training.finetune": 0})
    )
    skewed = qubit_config(
        {"parameters": {"b": {"range": ["-1 MHz", "1 MHz"]}}, "drift": "b * (X1 - 2 * Y1 + Z1)"}
    )
    assert average_hamiltonian(skewed, waveform, 0)[0].operator.norm() < 1e-5


def test_several_nominal_points_are_all_met():
    points = {
        "target.nominal_points.offset": ["-10 kHz", "0 kHz", "10 kHz"],
        "training.finetune": 0,
    }
    config = load_config("inversion", QUICK | points)
    assert (
        simulate(config, designed(config))
        .landscape("offset", points=3, margin=0.8)
        .infidelity.max()
        < 1e-11
    )


def test_a_sequence_is_a_starting_point():
    config = load_config(
        "hadamard",
        {
            "target.gate": "X",
            "pulse": {"steps": 5, "duration": "62.5 ns"},
            "training": {"restarts": 1, "iterations": 0, "finetune": 0},
        },
    )
    start = load_pulse(config, "BB1")
    assert (
        gate_infidelity(
            qubit_propagator(designed(config, start=start), 0.05), qubit_propagator(start, 0.05)
        )
        < 1e-9
    )


@pytest.mark.parametrize(
    "overrides",
    [
        {"pulse.steps": 90_000, "training.restarts": 500},
        {
            "pulse.steps": 20_000,
            "training.optimizer": "lm",
            "target.order": 5,
            "training.restarts": 4000,
        },
    ],
)
def test_what_cannot_fit_is_refused_before_training(overrides):
    with pytest.raises(InputError, match="GB .* reduce"):
        config = load_config("hadamard", overrides)
        Design(config.problem, config.pulse(), config.training).validate()


@pytest.mark.parametrize(("text", "ideal"), [("t x t x t", True), ("X", False)])
def test_a_start_keeps_its_angles_when_it_is_widened_or_stretched(text, ideal):
    config = qubit_config(
        target={"gate": "X"}, sequence={"ideal": ideal}, training={"restarts": 1, "iterations": 0}
    )
    assert (
        evaluate(config, designed(config, start=load_pulse(config, text))).coherent_infidelity
        < 1e-10
    )
