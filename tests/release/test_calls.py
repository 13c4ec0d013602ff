"""Calls written against the first release, with the arguments that its manual does not show."""

import json
from math import pi
from pathlib import Path

import numpy as np
import pytest
import torch

import torchheng
from tests.release.python_parts import SlowAttenuator, roughness
from torchheng import engine, hardware, objectives, pulses

MAX = 2 * pi * 20e6
X_GATE = {
    "system": {
        "dims": [2],
        "parameters": {"eps": {"range": [-0.1, 0.1]}},
        "controls": {"drive": {"x": "(1 + eps) * X1", "y": "(1 + eps) * Y1", "max": "20 MHz"}},
    },
    "pulse": {"steps": 8, "duration": "80 ns"},
    "target": {"gate": "X", "order": 0, "fidelity": 0.99},
    "training": {"restarts": 2, "keep": 1, "iterations": 30, "finetune": 2},
}
UNACHIEVABLE = {"system.controls.drive": {"x": "Z1", "max": "20 MHz"}, "system.parameters": {}}
RATE = 1e9
TIMES = np.linspace(0, 14 / RATE, 57)


@pytest.fixture
def config():
    return torchheng.load_config(source=X_GATE, overrides=["seed=1"])


@pytest.fixture
def pi_pulse():
    """A square pulse at a quarter of the max."""
    return torchheng.Waveform(
        durations=np.array([50e-9]),
        controls={"drive": np.array([MAX / 4 + 0j])},
        units={"drive": "rad/s"},
    )


def rotation_infidelity(relative_error):
    """That of a π rotation whose angle is off by this fraction."""
    return 2 / 3 * np.sin(pi / 2 * np.asarray(relative_error)) ** 2


def test_the_simulator_gives_the_error_of_a_square_pulse(config, pi_pulse):
    simulator = torchheng.simulate(config=config, waveform=pi_pulse)
    errors = [0.05, 0.1]
    infidelities = simulator.infidelities(values={"eps": errors})
    np.testing.assert_allclose(infidelities, rotation_infidelity(errors))
    propagators = simulator.propagators(values={"eps": 0})
    np.testing.assert_allclose(propagators, [[[0, -1j], [-1j, 0]]], atol=1e-12)
    landscape = simulator.landscape("eps", points=3, margin=1.0)
    np.testing.assert_allclose(landscape.axes["eps"], [-0.1, 0, 0.1], atol=1e-12)
    expected = rotation_infidelity([-0.1, 0, 0.1])
    np.testing.assert_allclose(landscape.infidelity, expected, atol=1e-12)


def test_the_average_hamiltonian_of_a_square_pulse(config, pi_pulse):
    (term,) = torchheng.average_hamiltonian(config, pi_pulse, order=0)
    assert (term.order, term.parameters) == (0, ("eps",))
    assert term.size == pytest.approx(0.1 * MAX / 4)
    np.testing.assert_allclose(term.operator / (MAX / 4), [[0, 1], [1, 0]], atol=1e-9)


def test_compare_repeats_cycles_to_fill_a_time(config, pi_pulse, tmp_path):
    cycle = config.with_overrides({"target.gate": "I"})
    reports = torchheng.compare(cycle, waveforms={"square": pi_pulse}, out=tmp_path, time=100e-9)
    assert reports["square"].worst_infidelity == pytest.approx(rotation_infidelity(0.2))
    assert (tmp_path / "comparison.csv").is_file()


@pytest.mark.parametrize(
    "format", ["bruker", "varian", "simpson", "xepr", "qctrl", "openpulse", "csv", "json"]
)
def test_export_writes_every_format(config, pi_pulse, tmp_path, format):
    path = tmp_path / "pulse.out"
    result = torchheng.export(config, pi_pulse, format=format, path=path, sample_time=1e-8, bits=14)
    assert result.files == [path] and path.is_file()
    np.testing.assert_allclose(result.waveform.durations, [1e-8] * 5)
    assert result.report.fidelity == pytest.approx(result.unrounded.fidelity, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "gain"),
    [
        (lambda: hardware.Bandwidth(bandwidth=RATE, transient=0.0), 1),
        (lambda: hardware.Crosstalk(matrix=[[0.9]]), 0.9),
        (lambda: hardware.Compression(saturation=MAX, sharpness=1, phase=0.0), 4 / 17**0.5),
        (lambda: hardware.MeasuredResponse(TIMES, impulse=np.exp(-RATE * TIMES), gain=0.9), 0.9),
        (lambda: SlowAttenuator(gain=0.9), 0.9),
        (
            lambda: hardware.StateSpace(
                derivative=lambda state, drive, settings: settings["rate"] * (drive - state),
                states=1,
                fastest=1 / RATE,
                settling=14 / RATE,
                output=lambda state, drive, settings: 0.9 * state,
                rate=RATE,
            ),
            0.9,
        ),
    ],
    ids=["Bandwidth", "Crosstalk", "Compression", "MeasuredResponse", "subclass", "StateSpace"],
)
def test_hardware_scales_the_angle_by_its_gain(config, pi_pulse, model, gain):
    simulator = torchheng.simulate(config.with_hardware(model()), pi_pulse)
    infidelity = float(simulator.infidelities({"eps": 0}))
    assert infidelity == pytest.approx(rotation_infidelity(1 - gain), abs=1e-5)


def test_a_resonator_from_python_rings_down():
    resonator = hardware.Resonator(
        source_resistance=50,
        resistance=0.01,
        matching_capacitance=11e-15,
        tuning_capacitance=1.479e-12,
        inductance=170e-12,
        carrier=2 * pi * 10e9,
        coupling=2 * pi * 40e6,
        nonlinearity=0.0,
    )
    config = torchheng.load_config(X_GATE).with_hardware(resonator)
    # One unit of input, and then the ring-down time that the manual gives for this circuit.
    fields = []
    for wait in (20e-9, 20e-9 + 26.7e-9):
        waveform = torchheng.Waveform(
            np.array([20e-9, wait]), {"drive": np.array([1 + 0j, 0])}, {"drive": "rad/s"}
        )
        fields.append(torchheng.evaluate(config, waveform).field_at_end)
    assert fields[1] / fields[0] == pytest.approx(np.exp(-1), rel=0.05)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (pulses.FreePulse, {}),
        (pulses.PhasePulse, {}),
        (pulses.SmoothPulse, {"bandwidth": 2 * pi * 30e6}),
    ],
)
def test_pulses_give_bounded_amplitudes(kind, options):
    pulse = kind(
        [1e-8] * 8, quadratures=[True, True], restarts=3, seed=1, zero_ends=True, **options
    )
    amplitudes = pulse().detach()
    assert isinstance(pulse, pulses.Pulse)
    assert amplitudes.shape == (3, 8, 2)
    assert 0 < amplitudes.abs().max() <= 1
    assert amplitudes[:, [0, -1]].abs().max() < 1e-12


@pytest.mark.parametrize(
    ("build", "options", "names"),
    [
        (objectives.perturbative_objective, {"sizing": "balanced"}, {"gate", "order0"}),
        (objectives.exact_objective, {"members": 8, "ceiling": None}, {"mean", "box"}),
    ],
)
def test_objectives_agree_with_autograd(config, build, options, names):
    pulse = config.pulse()
    costs = {"roughness": roughness}
    objective = build(config.problem, pulse, weights={"roughness": 2}, costs=costs, **options)
    assert set(objective.costs()) >= names | {"roughness"}
    total = objective()
    total.sum().backward()
    value, gradient = objective.value_and_gradient(pulse.raw.detach())
    torch.testing.assert_close(value, total.detach())
    torch.testing.assert_close(gradient, pulse.raw.grad)
    linear = objective.linearize(pulse.raw.detach())
    of_residuals = 2 * torch.einsum("br,brv->bv", linear.residuals, linear.jacobian)
    torch.testing.assert_close(linear.cost, total.detach())
    torch.testing.assert_close(of_residuals + linear.gradient, pulse.raw.grad)


def test_minimize_leaves_the_best_restart_first(config):
    objective = objectives.perturbative_objective(config.problem, config.pulse())
    costs = torchheng.minimize(objective, iterations=100, tolerance=1e-10)
    assert costs[0] <= 1e-10
    assert objective()[0] <= 1e-10


def test_segments_join_into_the_signature_of_a_path():
    """Along x and then along y. The first index belongs to the latest time."""
    generators = torch.zeros(2, 2, 2, dtype=torch.float64)
    vectors = torch.eye(2, dtype=torch.float64)
    whole = engine.c_integrals(generators=generators, vectors=vectors, degree=2)
    first = engine.c_integrals(generators[:1], vectors[:1], 2)
    second = engine.c_integrals(generators[1:], vectors[1:], 2)
    for segment in (whole, first.then(later=second)):
        np.testing.assert_allclose(segment.integrals[1], [0.5, 0, 1, 0.5], atol=1e-12)
        np.testing.assert_allclose(segment.logarithm()[1], [0, -0.5, 0.5, 0], atol=1e-12)


def test_a_policy_of_ones_own_plays_wahuha(release):
    config = torchheng.load_config(release / "configs" / "search_wahuha.yaml")
    environment = torchheng.SequenceEnvironment(config=config, size=1)
    environment.reset()
    alphabet = ["t", "x", "-x", "y", "-y"]
    for word in ["t", "x", "-y", "t", "y", "-x"]:
        action = alphabet.index(word)
        assert not environment.done
        assert environment.mask[0, action]
        assert len(environment.observation()) == 1
        environment.step(actions=torch.tensor([action]))
    assert environment.done
    assert environment.costs()["total"] < 1e-12
    assert isinstance(environment.integrals, engine.Segment)


def test_errors_keep_their_classes(config, tmp_path):
    with pytest.raises(torchheng.InputError):
        config.with_overrides({"pulse.steps": 0})
    with pytest.raises(torchheng.UnachievableError):
        torchheng.train(config.with_overrides(UNACHIEVABLE), tmp_path)
    assert issubclass(torchheng.InputError, ValueError)
    assert issubclass(torchheng.UnachievableError, RuntimeError)
    assert issubclass(torchheng.InputWarning, UserWarning)


def test_search_tells_its_listener(recipe, tmp_path):
    config = torchheng.load_config(recipe("search_annealing"), {"search.method": "random"})
    heard = []
    run = torchheng.search(config, out=tmp_path, listener=lambda count, cost: heard.append(count))
    assert heard == list(range(8, 97, 8))
    assert (run.folder / "sequence.txt").is_file()


@pytest.fixture
def config_file(cli):
    Path("gate.yaml").write_text(json.dumps(X_GATE))
    return "gate.yaml"


def test_exit_statuses(cli, config_file):
    assert cli("evaluate", config_file, "--pulse", "BB1")[0] == 0
    assert cli("evaluate", config_file, "--pulse", "x")[0] == 3
    assert cli("check", config_file, "pulse.steps=0")[0] == 2
    overrides = [f"{key}={json.dumps(value)}" for key, value in UNACHIEVABLE.items()]
    assert cli("check", config_file, *overrides)[0] == 3


def test_check_plots_a_region(cli, config_file):
    transfer = 'target={state: {from: "0", to: "1"}}'
    status, out, error = cli("check", config_file, transfer, "--json", "--plot", "region.png")
    assert status == 0, error
    assert set(json.loads(out)["region"]) >= {"axes", "boundary"}
    assert Path("region.png").read_bytes().startswith(b"\x89PNG")


def test_compare_takes_overrides_and_a_time(cli, config_file):
    status, out, error = cli(
        "compare", config_file, "X", "target.gate=I", "--time", "50ns", "--json"
    )
    assert status == 0, error
    assert json.loads(out)["X"]["duration"] == pytest.approx(50e-9, abs=1e-15)


def test_export_takes_a_config_with_a_pulse(cli, config_file):
    status, _, error = cli(
        "export", config_file, "--pulse", "X", "--format", "json", "--out", "x.json"
    )
    assert status == 0, error
    assert json.loads(Path("x.json").read_text())["controls"]["drive"]["x"] == pytest.approx([MAX])


def test_train_takes_overrides_and_resumes_the_latest_folder(cli, config_file):
    assert cli("train", config_file, "pulse.steps=6", "pulse.start=BB1")[0] == 0
    assert cli("train", config_file, "pulse.steps=6", "pulse.start=BB1", "--resume")[0] == 0
    (folder,) = Path("logs").iterdir()
    assert len(json.loads((folder / "pulse.json").read_text())["durations"]) == 6
    files = ["config.yaml", "pulse.json", "report.json", "report.html", "checkpoint.pt", "run.json"]
    assert set(files) <= {file.name for file in folder.iterdir()}


def test_search_writes_to_the_folder_it_is_given(cli, recipe):
    status, out, error = cli("search", recipe("search_annealing"), "seed=1", "--out", "found")
    assert status == 0, error
    assert Path("found/sequence.txt").read_text() in out
