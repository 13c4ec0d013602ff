import numpy as np
import pytest
import torch

from tests.physics import MHZ, PAIR, qubit_config, random_waveform, waveform_of
from torchheng import average_hamiltonian, evaluate, load_config, simulate
from torchheng.objectives import exact_objective, perturbative_objective
from torchheng.objectives.residuals import Candidates

SMALL = {"pulse.steps": 4, "training.restarts": 2, "evaluation": {}}
CASES = {
    "qubit": ("hadamard", {"target.order": 2, "pulse.power_penalty": 0.1}),
    "two qubits": ("oscillator", {}),
    "trainable": (
        "oscillator",
        {"system.parameters.J": {"nominal": "1 MHz", "trainable": ["0.5 MHz", "2 MHz"]}},
    ),
    "network": ("decoupling", PAIR),
    "qutrit": ("transmon", {"pulse.duration": "5 ns"}),
    "state": (
        "inversion",
        {"target.order": 1, "target.nominal_points.offset": ["-5 kHz", "5 kHz"]},
    ),
    "bandwidth": ("bandwidth", {"pulse.duration": "20 ns"}),
    "resonator": ("resonator", {"pulse.duration": "20 ns"}),
}


def objective_for(case, build=perturbative_objective):
    name, overrides = CASES[case]
    config = load_config(name, SMALL | overrides)
    options = {"members": 6, "ceiling": 0.5} if build is exact_objective else {}
    return build(config.problem, config.pulse(), weights={"gate": 3.0, "power": 0.1}, **options)


@pytest.mark.parametrize("size", [0.0, 1.0])
@pytest.mark.parametrize("build", [perturbative_objective, exact_objective])
@pytest.mark.parametrize("case", CASES)
def test_jacobians_and_gradients_match_finite_differences(case, build, size):
    objective = objective_for(case, build)
    x = size * objective.variables.start().detach()
    step = 1e-4 * torch.randn(x.shape, dtype=x.dtype, generator=torch.Generator().manual_seed(0))
    at, (value, gradient) = objective.linearize(x), objective.value_and_gradient(x)
    with torch.no_grad():
        change = (objective.residuals(x + step) - objective.residuals(x - step)) / 2
    assert torch.allclose(at.cost, value) and torch.allclose(objective.values(x[1:]), value[1:])
    assert ((at.jacobian @ step[..., None])[..., 0] - change).norm() < 1e-4 * change.norm() + 1e-11
    assert torch.allclose(
        2 * (at.residuals[:, None] @ at.jacobian)[:, 0], gradient, atol=1e-7, rtol=1e-5
    )


def test_a_nonlinear_parameter_brings_its_second_derivative():
    config = qubit_config(
        {"parameters": {"a": {"nominal": 0.3, "range": [0.2, 0.4]}}, "drift": "1 MHz * sin(a) * Z1"}
    )
    waveform = random_waveform(config)
    terms, simulator = average_hamiltonian(config, waveform, 1), simulate(config, waveform)
    errors = []
    for shift in (0.02, 0.01):
        centre, moved = simulator.propagators(
            {"a": torch.tensor([0.3, 0.3 + shift], dtype=torch.float64)}
        )
        average = sum(term.operator * shift ** len(term.parameters) for term in terms)
        errors.append(
            float(
                (centre @ torch.linalg.matrix_exp(-1j * waveform.duration * average) - moved).norm()
            )
        )
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.05)


def noisy(*entries, **parameters):
    return qubit_config(
        {
            "parameters": {"b": "0 Hz", **parameters},
            "drift": "(b" + " + c" * bool(parameters) + ") * Z1",
            "noise": list(entries),
        },
        pulse={"steps": 3, "duration": "100 ns"},
    )


def noise_cost(config, amplitudes=(0, 0, 0)):
    candidates = Candidates(torch.tensor(amplitudes, dtype=torch.complex128).view(1, -1, 1), {})
    return float(
        perturbative_objective(config.problem, config.pulse()).costs_of(candidates)["noise"]
    )


@pytest.mark.parametrize("rate", [0, 1e6, 1e8, 3e11])
def test_free_decay_has_its_closed_form(rate):
    x = rate * 1e-7
    variance = (0.1 * MHZ * 1e-7) ** 2 * (2 * (x + np.expm1(-x)) / x**2 if x else 1)
    assert noise_cost(
        noisy({"parameter": "b", "std": "0.1 MHz", "rate": f"{rate} 1/s"})
    ) == pytest.approx(2 / 3 * variance, rel=1e-9)


def test_a_spin_echo_has_its_closed_form():
    config = noisy({"parameter": "b", "std": "0.1 MHz", "rate": "2e7 1/s"})
    config = config.with_overrides({"pulse.steps": 401, "system.controls.drive.max": "1 GHz"})
    variance = 2 * (0.1 * MHZ / 2e7) ** 2 * (2 - 3 + 4 * np.exp(-1) - np.exp(-2))
    assert noise_cost(config, [0] * 200 + [1] + [0] * 200) == pytest.approx(
        2 / 3 * variance, rel=0.01
    )


def test_white_noise_and_tables_follow_the_one_sided_convention(tmp_path):
    white = noisy({"parameter": "b", "spectrum": "white", "amplitude": "10 Hz"})
    assert noise_cost(white) == pytest.approx(2 / 3 * (20 * np.pi) ** 2 / 2 * 1e-7, rel=1e-6)
    hertz = np.geomspace(1e2, 1e10, 400)
    np.savetxt(
        tmp_path / "s.txt",
        np.c_[hertz / 1e6, 4e10 * 3e7 / (9e14 + (2 * np.pi * hertz) ** 2)],
        header="f (MHz),S",
    )
    table = noisy(
        {
            "parameter": "b",
            "spectrum": "table",
            "amplitude": "1 Hz",
            "file": str(tmp_path / "s.txt"),
        }
    )
    process = noisy({"parameter": "b", "std": "0.1 MHz", "rate": "3e7 1/s"})
    assert noise_cost(table, (1, 0.3j, -0.5)) == pytest.approx(
        noise_cost(process, (1, 0.3j, -0.5)), rel=1e-3
    )


@pytest.mark.parametrize("correlation", [-1, 0, 0.5])
def test_correlated_sources_add_by_their_covariance(correlation):
    entry = {"std": "0.1 MHz", "rate": "1e7 1/s"}
    both = noisy(
        entry | {"parameter": ["b", "c"], "correlation": [[1, correlation], [correlation, 1]]},
        c="0 Hz",
    )
    assert noise_cost(both) == pytest.approx(
        (2 + 2 * correlation) * noise_cost(noisy(entry | {"parameter": "b"})), abs=1e-12
    )


@pytest.mark.parametrize(
    "entry",
    [
        {"parameter": "eps", "std": 0.01, "rate": "3e7 1/s"},
        {
            "parameter": "delta",
            "spectrum": "1/f",
            "amplitude": "30 kHz",
            "band": ["1 kHz", "100 MHz"],
        },
    ],
)
def test_the_cumulant_cost_predicts_simulated_trajectories(entry):
    system = {
        "parameters": {"eps": 0, "delta": "0 Hz"},
        "drift": "delta * Z1",
        "controls": {"d": {"x": "(1 + eps) * X1", "y": "(1 + eps) * Y1", "max": "10 MHz"}},
        "noise": [entry],
    }
    config = qubit_config(
        system, pulse={"steps": 2, "duration": "100 ns"}, evaluation={"samples": 4000}
    )
    report = evaluate(config, waveform_of(config, [1, 1j]))
    assert (
        abs(report.coherent_infidelity - noise_cost(config, (1, 1j)))
        < 4 * report.standard_error
        < 0.1 * report.coherent_infidelity
    )


def test_the_noise_gradient_is_right_at_zero_amplitude():
    config = noisy({"parameter": "b", "std": "1 MHz", "rate": "1e8 1/s"}).with_overrides(
        {"training.restarts": 1}
    )
    objective = perturbative_objective(config.problem, config.pulse())
    for size in (0, 1):
        assert torch.autograd.gradcheck(
            objective, (size * objective.variables.start().detach()).requires_grad_()
        )
