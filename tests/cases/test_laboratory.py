"""The everyday jobs of a lab, each against a closed form, a published figure or other code."""

import numpy as np
import pytest
import qutip
import torch
from scipy.integrate import solve_ivp
from scipy.linalg import expm, logm
from scipy.special import j0

from tests.cases.test_verdicts import FEW, KHZ, bloch
from tests.physics import (
    I2,
    MHZ,
    X,
    Y,
    Z,
    designed,
    evolve,
    gate_infidelity,
    kron,
    qubit_config,
    random_waveform,
    waveform_of,
)
from torchheng import (
    InputError,
    average_hamiltonian,
    check,
    evaluate,
    load_config,
    load_pulse,
    simulate,
    to_qutip,
)
from torchheng.objectives import perturbative_objective
from torchheng.objectives.exact import Ensembles, ensemble_objective
from torchheng.optimizers.gradient import LBFGS
from torchheng.optimizers.least_squares import LevenbergMarquardt
from torchheng.runs.preparation import design_for

DETUNED = {
    "parameters": {"phi": {"range": [-0.3, 0.5]}, "b": {"range": ["-1 MHz", "1 MHz"]}},
    "drift": "(2 MHz + b) * cos(30 MHz * t + phi) * Z1",
    "controls": {
        "d": {
            "x": "exp(i * 15 MHz * t) * a1 + exp(-i * 15 MHz * t) * adag1",
            "y": "Y1",
            "max": "9 MHz",
        }
    },
}


def test_each_goal_is_met_in_its_own_band():
    config = load_config(
        "band", {"training.restarts": 4, "pulse.steps": 30, "training.finetune": 30}
    )
    waveform = designed(config)
    worst = {
        "invert": max(1 + bloch(waveform, f * KHZ)[2] for f in np.linspace(-4, 4, 41)),
        "spare": max(1 - bloch(waveform, f * KHZ)[2] for f in np.linspace(10, 24, 71)),
    }
    report = evaluate(config, waveform)
    for name, goal in report.goals.items():
        assert goal["worst_infidelity"] == pytest.approx(worst[name], rel=0.02)
        assert goal["met"] == (worst[name] <= 0.0013 and goal["fidelity"] >= 0.999)
        assert worst[name] < 0.01


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"target.gate": "X"}, "belongs in a goal"),
        ({"target.goals.0.where": {"ofset": "1 kHz"}}, "did you mean 'offset'"),
        ({"target.goals.0.where.offset": ["4 kHz", "1 kHz"]}, "low below high"),
        ({"target.goals.1.name": "invert"}, "name of its own"),
        ({"target.goals.1.state": None}, "give either"),
    ],
)
def test_mistakes_in_goals_are_named(overrides, words):
    with pytest.raises(InputError, match=words):
        load_config("band", overrides)


def test_a_final_z_rotation_is_free_but_shared_by_the_ensemble():
    system = {"parameters": {"w": {"range": ["0.9 MHz", "1.1 MHz"]}}, "drift": "w * Sz1"}
    config = qubit_config(system, target={"gate": "I", "up_to": "Z"})
    report = evaluate(config, load_pulse(config, "t"))
    assert report.angles == {"Z1": pytest.approx(MHZ * 80e-9)}
    assert report.worst_infidelity == pytest.approx(2 / 3 * np.sin(0.05 * MHZ * 80e-9) ** 2)


def test_a_rydberg_gate_is_found_at_the_published_speed_limit():
    """Jandura and Pupillo: the shortest gate has TΩ = 7.612, and the one-qubit phase ±2.166."""
    config = load_config("rydberg", {"training.restarts": 6, "pulse.steps": 60})
    report = evaluate(config, designed(config))
    assert report.met and abs(report.angles["Z1"]) == pytest.approx(2.166, abs=0.03)
    assert report.nominal == {}


def test_the_dressed_states_do_not_swap():
    system = {"dims": [2, 2], "drift": "50 MHz * n1 + 10 MHz * (adag1 * a2 + adag2 * a1)"}
    transfer = {"state": {"from": "10", "to": "10"}}
    bare, dressed = (
        qubit_config(system, target=transfer | {"basis": b}) for b in ("bare", "dressed")
    )
    rabi = np.hypot(50, 20) * MHZ
    swapped = (20 * MHZ / rabi * np.sin(rabi * 40e-9)) ** 2
    assert evaluate(bare, load_pulse(bare, "t")).fidelity == pytest.approx(1 - swapped)
    assert evaluate(dressed, load_pulse(dressed, "t")).fidelity == pytest.approx(1)


def test_a_gate_acts_on_chosen_states_in_their_order():
    system = {"dims": [2, 2], "drift": "3.125 MHz * n1"}  # a quarter turn in 80 ns

    def fidelity(states):
        config = qubit_config(system, target={"gate": "S", "subspace": {"states": states}})
        return evaluate(config, load_pulse(config, "t")).fidelity

    assert (fidelity(["10", "01"]), fidelity(["01", "10"])) == pytest.approx((1, 1 / 3))


def test_time_in_the_drift_and_controls_matches_an_ode_solver():
    config = qubit_config(DETUNED)
    waveform = random_waveform(config)

    def slope(t, flat, a):
        turned = np.cos(15 * MHZ * t) * X - np.sin(15 * MHZ * t) * Y
        h = 2.5 * MHZ * np.cos(30 * MHZ * t + 0.4) * Z + a.real * turned + a.imag * Y
        return (-1j * h @ flat.reshape(2, 2)).ravel()

    total = I2.ravel()
    for step, a in enumerate(waveform.controls["d"]):
        span = (step * 1e-8, (step + 1) * 1e-8)
        total = solve_ivp(slope, span, total, args=(a,), rtol=1e-10, atol=1e-12).y[:, -1]
    values = {"phi": 0.4, "b": 0.5 * MHZ}
    assert (
        np.abs(simulate(config, waveform).propagators(values).numpy().ravel() - total).max() < 1e-4
    )
    model = to_qutip(config, waveform, values)
    options = {"max_step": model.times[1] / 2, "nsteps": 10**6}
    final = qutip.sesolve(model.hamiltonian, qutip.basis(2, 0), model.times, options=options)
    assert np.abs(final.final_state.full().ravel() - total[::2]).max() < 1e-3


def test_magnus_terms_follow_time_and_the_parameters_inside_it():
    config = qubit_config(DETUNED)
    waveform = random_waveform(config)
    terms = average_hamiltonian(config, waveform, 1)
    errors = []
    for size in (0.1, 0.05):
        shifts = {"phi": size, "b": size * MHZ}
        values = {"phi": [0.1, 0.1 + size], "b": [0, size * MHZ]}
        centre, moved = simulate(config, waveform).propagators(values).numpy()
        average = sum(
            t.operator.numpy() * np.prod([shifts[n] for n in t.parameters]) for t in terms
        )
        errors.append(np.linalg.norm(centre @ expm(-1j * 80e-9 * average) - moved))
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.1)


def test_a_parameter_named_t_stays_a_parameter():
    config = qubit_config(
        {"parameters": {"t": "3.125 MHz"}, "drift": "t * Z1"}, target={"gate": "Z"}
    )
    assert evaluate(config, load_pulse(config, "t")).fidelity == pytest.approx(1)


def test_a_powder_average_has_its_closed_form():
    """The mean of cos(x cos β) over a sphere is sin x / x, and that of cos(x cos γ) is J₀(x)."""
    angles = {
        "beta": {"range": ["0 deg", "180 deg"], "distribution": "sine"},
        "gamma": {"range": ["0 deg", "360 deg"]},
    }
    x = 5 * MHZ * 80e-9
    for name, wanted in (("beta", np.sin(x) / x), ("gamma", j0(x))):
        system = {"parameters": {name: angles[name]}, "drift": f"5 MHz * cos({name}) * Sz1"}
        config = qubit_config(system, target={"state": {"from": "Sx1", "to": "Sx1"}})
        assert evaluate(config, load_pulse(config, "t")).fidelity == pytest.approx(wanted, abs=1e-5)


def test_a_pulse_is_only_repeated_in_a_periodic_hamiltonian():
    with pytest.raises(InputError, match="periods divide"):
        qubit_config(DETUNED, evaluation={"cycles": 3})


def test_rope_beats_inept_and_stays_below_its_limit():
    """Khaneja, Reiss, Luy and Glaser: INEPT reaches 0.322 here, and no pulse passes √2 − 1."""
    config = load_config(
        "rope", {"training.restarts": 4, "pulse.steps": 30, "training.iterations": 200}
    )
    assert 0.39 < evaluate(config, designed(config)).fidelity < 2**0.5 - 1


def test_stirap_avoids_the_lossy_level():
    config = load_config("stirap", FEW | {"pulse.steps": 25, "training.iterations": 150})
    waveform = designed(config)
    steps = []
    for pump, stokes in zip(*waveform.controls.values(), strict=True):
        h = np.array([[0, pump, 0], [0, 0, stokes], [0, 0, 0]]) / -2
        steps.append(h + h.conj().T + np.diag([-0.5, -0.5j, -0.5]))
    population = abs(evolve(steps, waveform.durations)[2, 0]) ** 2
    report = evaluate(config, waveform)
    assert report.fidelity == pytest.approx(population) and population > 0.93
    assert report.longest_duration is None


@pytest.mark.parametrize(
    "target",
    [
        {"gate": "CZ"},
        {"state": {"from": "+1", "to": "1+"}},
        {"state": {"from": "cos(a) * X1 + sin(a) * Y1", "to": "X2"}},
    ],
)
def test_the_cost_with_relaxation_is_the_scored_infidelity(target):
    system = {
        "dims": [3, 2],
        "parameters": {"a": {"values": [0.2, 1.3]}},
        "drift": "3 MHz * a * n1 * n2",
        "relaxation": {"T1": "300 ns", "T2": "200 ns", "equilibrium": "ground"},
    }
    config = qubit_config(system, target=target, training={"restarts": 1})
    pulse = config.pulse()
    objective = ensemble_objective(config.problem, pulse, {}, {}, Ensembles(8, 0, relaxed=True))
    report = evaluate(config, waveform_of(config, pulse()[0].detach().numpy()))
    assert float(objective().detach()) == pytest.approx(1 - report.fidelity, rel=1e-9)
    assert torch.autograd.gradcheck(objective, pulse.raw, fast_mode=True)


def test_relaxation_is_scored_on_sixty_four_levels():
    """Six qubits that decay on their own all stay in level 1 with exp(−6 T/T1)."""
    system = {"dims": [2] * 6, "drift": "9 MHz * sum(Z[i])", "relaxation": {"T1": "1 us"}}
    config = qubit_config(system, target={"state": {"from": "1...", "to": "1..."}})
    assert evaluate(config, load_pulse(config, "t")).fidelity == pytest.approx(np.exp(-0.48))


def test_a_large_lindblad_equation_matches_qutip():
    system = {
        "dims": [2] * 4,
        "drift": "4 MHz * sum(dipolar(i, j))",
        "relaxation": {"T1": "400 ns", "T2": "300 ns"},
    }
    config = qubit_config(system, target={"state": {"from": "+011", "to": "1+01"}})
    waveform = random_waveform(config)
    model = to_qutip(config, waveform)
    zero, one = qutip.basis(2, 0), qutip.basis(2, 1)
    plus = (zero + one).unit()
    options = {"max_step": 1e-9, "atol": 1e-10, "rtol": 1e-9, "nsteps": 10**6}
    start = qutip.tensor(plus, zero, one, one)
    final = qutip.mesolve(model.hamiltonian, start, model.times, model.collapse, options=options)
    wanted = qutip.expect(final.final_state, qutip.tensor(one, plus, zero, one))
    assert evaluate(config, waveform).fidelity == pytest.approx(wanted, abs=1e-3)


def test_a_forbidden_level_stays_nearly_empty():
    avoid = {"middle": {"operator": "proj(1, 1)", "weight": 0.1, "most": 0.3}}
    free = {"system.relaxation": {}, "pulse.steps": 25, "training.iterations": 60}
    config = load_config("stirap", FEW | free | {"target.avoid": avoid})
    waveform = designed(config)
    ket, largest = np.eye(3)[0], 0
    for pump, stokes in zip(*waveform.controls.values(), strict=True):
        h = np.array([[0, pump, 0], [0, 0, stokes], [0, 0, 0]]) / -2
        step = expm(-1j * 0.02 * (h + h.conj().T + np.diag([-0.5, 0, -0.5])))
        for _ in range(10):
            ket = step @ ket
            largest = max(largest, abs(ket[1]) ** 2)
    report = evaluate(config, waveform)
    assert report.avoided["middle"] == pytest.approx(largest, rel=0.05) and report.met
    strict = config.with_overrides({"target.avoid.middle.most": largest / 2})
    assert "middle" in evaluate(strict, waveform).advice[0]


def test_a_wide_ensemble_gets_one_sign_throughout():
    smaller = {"pulse": {"steps": 50, "duration": "300 us"}, "training.finetune": 150}
    waveform = designed(load_config("rotation", FEW | smaller))
    signs = set()
    for offset in np.linspace(-25, 25, 21) * KHZ:
        steps = [(a.real * X + a.imag * Y + offset * Z) / 2 for a in waveform.controls["rf"]]
        total = evolve(steps, waveform.durations)
        signs.add(np.sign(total[0, 1].imag))
        assert gate_infidelity(total, X) < 0.15
    assert len(signs) == 1


def test_the_optimizer_follows_the_size_of_the_stage():
    def last_optimizer(steps):
        config = load_config("oscillator", {"pulse.steps": steps, "training.restarts": 1})
        return design_for(config, None, None, None).stages[-1].optimizer

    assert (last_optimizer(20), last_optimizer(1000)) == (LevenbergMarquardt, LBFGS)


@pytest.mark.parametrize(
    ("config", "ensembles"),
    [
        (lambda: qubit_config(DETUNED), None),
        (lambda: qubit_config(DETUNED, target={"gate": "X", "condition": "universal"}), None),
        (lambda: qubit_config(DETUNED, target={"gate": "H", "up_to": "Z"}), Ensembles(4, 8)),
        (lambda: load_config("oscillator", {"pulse.steps": 4}), Ensembles(2, 0, aligned=True)),
        (lambda: load_config("oscillator", {"pulse.steps": 4}), Ensembles(3, 0, cycles=5)),
        (lambda: load_config("cross_resonance", {"pulse": {"steps": 3, "duration": "6 ns"}}), None),
    ],
)
def test_jacobians_match_finite_differences(config, ensembles):
    config = config().with_overrides({"training.restarts": 2})
    arguments = (config.problem, config.pulse())
    if ensembles:
        objective = ensemble_objective(*arguments, {}, {}, ensembles)
    else:
        objective = perturbative_objective(*arguments)
    x = objective.variables.start().detach()
    step = 1e-5 * torch.randn(x.shape, dtype=x.dtype, generator=torch.Generator().manual_seed(0))
    at = objective.linearize(x)
    change = (objective.residuals(x + step) - objective.residuals(x - step)) / 2
    assert ((at.jacobian @ step[..., None])[..., 0] - change).norm() < 1e-4 * change.norm()
    gradient = 2 * (at.residuals[:, None] @ at.jacobian)[:, 0]
    assert torch.allclose(objective.value_and_gradient(x)[1], gradient, atol=1e-7)


def test_a_term_of_order_one_is_engineered_by_its_monomial():
    system = {"parameters": {"w": {"range": ["-0.1 MHz", "0.1 MHz"]}}, "drift": "w * Z1"}
    target = {"gate": "I", "effective": {"w^2": {"operator": "Y1", "scale": 0.05}}}
    config = qubit_config(system, target=target, pulse={"steps": 20, "duration": "400 ns"})
    config = config.with_overrides(FEW | {"training.finetune": 0})
    waveform = designed(config)
    steps = [a.real * X + a.imag * Y + 0.01 * MHZ * Z for a in waveform.controls["drive"]]
    total = evolve(steps, waveform.durations)
    angles = 1j * logm(total * np.sign(total[0, 0].real))
    assert angles / (0.01 * MHZ * 400e-9) ** 2 == pytest.approx(0.05 * Y, abs=2e-3)
    assert evaluate(config, waveform).scales["w^2"] == pytest.approx(0.05, rel=0.01)


def test_three_equal_stays_give_a_commutator_of_one_eighteenth():
    ideal = {"sequence": {"tau": "10 us", "ideal": True}, "system.network": {"size": 3}}
    config = load_config("three_body", ideal)
    # The coupling lies along z, y and x in turn. The last pulses only close the cycle.
    report = evaluate(config, load_pulse(config, "t x t -y t y -x"))
    assert abs(report.scales["d * d"]) == pytest.approx(1 / 18, rel=0.01)


def test_a_commutator_designed_on_two_spins_holds_on_three():
    fixed = {"target.effective.d * d.scale": 0.02, "training.finetune": 0}
    waveform = designed(load_config("three_body", FEW | fixed | {"system.network": {"size": 3}}))
    bonds = {(0, 1): 0.05 * KHZ, (1, 2): 0.03 * KHZ}

    def dipolar(axis):
        total = 0
        for pair, size in bonds.items():
            products = [kron(*(p if k in pair else I2 for k in range(3))) for p in (X, Y, Z)]
            total = total + size * (3 * products[axis] - sum(products)) / 4
        return total

    spins = [sum(kron(*(p if k == n else I2 for k in range(3))) for n in range(3)) for p in (X, Y)]
    steps = [
        dipolar(2) + (a.real * spins[0] + a.imag * spins[1]) / 2 for a in waveform.controls["rf"]
    ]
    total = evolve(steps, waveform.durations)
    found = 1j * logm(total * np.exp(-1j * np.angle(np.trace(total))))
    wanted = 0.02j * waveform.duration**2 * (dipolar(0) @ dipolar(1) - dipolar(1) @ dipolar(0))
    assert np.linalg.norm(found - wanted) < 0.05 * np.linalg.norm(wanted)


def test_the_check_tells_whether_a_term_lies_in_its_orders_span():
    assert check(load_config("three_body")).achievable
    outside = {"target.effective.d * d.commutator.0": "heisenberg(i, j)"}
    assert "No term of order 0" in check(load_config("three_body", outside)).missing[0]
    system = {
        "dims": [2, 2],
        "parameters": {"w": {"range": ["-1 MHz", "1 MHz"]}},
        "drift": "w * Z1",
    }
    for operator, achievable in (("Y1", True), ("Y1 * Z2", False)):
        target = {"gate": "I", "effective": {"w * w": {"operator": operator}}}
        assert check(qubit_config(system, target=target)).achievable == achievable


def test_an_echo_train_senses_two_over_pi_of_an_oscillating_field():
    system = {
        "parameters": {"b": {"range": ["-1 kHz", "1 kHz"]}},
        "drift": "b * cos(5 MHz * t) * Z1",
    }
    target = {"gate": "I", "effective": {"b": {"operator": "Z1"}}, "order": 0}
    config = qubit_config(system, target=target, sequence={"tau": "50 ns", "ideal": True})
    report = evaluate(config, load_pulse(config, "t X t t X t"))
    assert report.scales["b"] == pytest.approx(2 / np.pi, rel=1e-4) and report.met
