"""The budgets of large problems. Only their plans are made, apart from one short fine-tuning."""

import numpy as np

from torchheng import evaluate, load_config
from torchheng.optimizers.gradient import LBFGS
from torchheng.optimizers.least_squares import LevenbergMarquardt
from torchheng.training import slow
from torchheng.training.design import Design

TOFFOLI = {
    "system": {
        "dims": [2, 2, 2],
        "parameters": {"d": {"range": ["-0.5 MHz", "0.5 MHz"]}, "e": {"range": [-0.02, 0.02]}},
        "drift": "d * (Z1 + Z2 + Z3) + 4 MHz * (Z1*Z2 + Z2*Z3)",
        "controls": {
            f"q{k}": {"x": f"(1 + e) * X{k}", "y": f"(1 + e) * Y{k}", "max": "20 MHz"}
            for k in (1, 2, 3)
        },
    },
    "pulse": {"steps": 200, "duration": "800 ns"},
    "target": {"gate": "CCX", "order": 1, "fidelity": 0.999},
}


def design_of(source, overrides=None):
    config = load_config(source, overrides or {})
    return Design(config.problem, config.pulse(), config.training)


def test_three_qubits_get_few_restarts_and_stop_at_a_tenth_of_the_allowed_error():
    conditions, exact = design_of(TOFFOLI).stages
    assert conditions.optimizer is LevenbergMarquardt
    assert 2 <= conditions.restarts <= 8
    assert exact.restarts == 1
    assert exact.stopping.iterations < 200
    assert np.isclose(exact.stopping.tolerance, 1e-4)


def test_a_slow_problem_keeps_the_budgets_that_were_asked_for():
    asked = {"restarts": 12, "keep": 3, "finetune": 700, "ensemble": 90}
    conditions, exact = design_of(TOFFOLI, {"training": asked}).stages
    assert conditions.restarts is None
    assert (exact.restarts, exact.stopping.iterations, exact.ensembles.total) == (3, 700, 90)
    assert exact.stopping.tolerance == 1e-12


def test_relaxation_leaves_no_known_margin_to_stop_at():
    _, exact = design_of(TOFFOLI, {"system.relaxation.depolarizing": "1 ms"}).stages
    assert exact.stopping.tolerance == 1e-12


def test_a_shortened_course_still_presses_down_the_worst_point(monkeypatch):
    monkeypatch.setattr(slow, "_REFINING_SECONDS", 1e-6)  # which makes a qubit slow
    overrides = {"target.order": 0, "target.worst_infidelity": 1e-4, "training.restarts": 4}
    design = design_of("hadamard", overrides)
    while not design.finished:
        design.optimizer().step()
    assert evaluate(load_config("hadamard", overrides), design.waveform()).worst_infidelity < 1e-4


def test_one_ket_of_many_levels_is_trained_by_gradients():
    oscillator = {
        "system": {
            "dims": [120],
            "truncated": [],
            "controls": {"drive": {"x": "a1 + adag1", "max": "1 MHz"}},
        },
        "pulse": {"steps": 10, "duration": "100 ns"},
        "target": {"state": {"from": "0", "to": "1"}},
    }
    assert [stage.optimizer for stage in design_of(oscillator).stages] == [LBFGS]


def test_a_powder_that_affords_one_restart_first_scouts_several():
    scouting, following, *_ = design_of("recoupling").stages
    assert (scouting.restarts, following.restarts) == (8, 1)
    # Weak starts lead at first, so none may be dropped for being slow.
    assert not scouting.stopping.halves
    assert design_of("recoupling", {"training.finetune": 50}).stages[0].restarts == 1
    assert all(stage.stopping.halves for stage in design_of("rotation").stages)
