import numpy as np
import pytest

from tests.physics import REFERENCE, qubit_config
from torchheng import check, load_config

COLLECTIVE = {"rf": {"x": "X1 + X2", "y": "Y1 + Y2", "max": "1 MHz"}}
LOCAL = {f"d{i}": {"x": f"X{i}", "y": f"Y{i}", "max": "1 MHz"} for i in (1, 2)}


def pair(target, drift=0, controls=COLLECTIVE, **parameters):
    return load_config(
        {
            "system": {
                "dims": [2, 2],
                "parameters": parameters,
                "drift": drift,
                "controls": controls,
            },
            "target": target,
        }
    )


def clusters(operator, d, offset):
    effective = {
        "d": {"operator": operator, "scale": d},
        "offset": {"operator": "Z[i]", "scale": offset},
    }
    return load_config("double_quantum", {"target.effective": effective})


@pytest.mark.parametrize(
    ("name", "algebra", "spaces", "edge"),
    [("hadamard", 3, {"eps": 3, "delta": 3}, 1), ("oscillator", 15, {"delta": 15}, 5**0.5 / 3)],
)
def test_bundled_ranges(name, algebra, spaces, edge):
    verdict = check(load_config(name))
    assert (verdict.achievable, verdict.algebra_dim, verdict.space_dims) == (True, algebra, spaces)
    assert verdict.scale_range == pytest.approx((-edge, edge), abs=1e-6)
    assert (
        verdict.scale_range[1] <= edge + 1e-8 <= verdict.scale_range[1] + verdict.scale_gap + 2e-8
    )


@pytest.mark.parametrize(
    ("operator", "low", "high"),
    [
        ("proj(1, 1) * dipolar(2, 3)", -(8**-0.5), 2**-0.5),
        ("proj(1, 0) * (X2*X3 - Y2*Y3) + proj(1, 1) * dipolar(2, 3)", -(6**-0.5), (2 / 3) ** 0.5),
        ("proj(1, 0) * (X2*Y3 + Y2*X3) + proj(1, 1) * (X2*Z3 + Z2*X3)", -(3**-0.5), 3**-0.5),
    ],
)
def test_amplifier_ranges(operator, low, high):
    overrides = {
        "system.parameters.w": "450 kHz",
        "target.effective.d.operator": operator,
        "system.network.size": None,
        "evaluation": {},
    }
    verdict = check(load_config("amplifier", overrides))
    assert (verdict.algebra_dim, verdict.space_dims) == (6, {"d": 10})
    assert verdict.scale_range == pytest.approx((low, high), abs=1e-5)


@pytest.mark.parametrize("eighths", range(5))
@pytest.mark.parametrize(
    ("name", "operator"), [("dq", "Y[i]*Y[j] - X[i]*X[j]"), ("recouple", "dipolar(i, j)")]
)
def test_joint_ranges_of_two_components(name, operator, eighths):
    weights = np.round(
        0.3 * np.array([np.sin(eighths * np.pi / 8), np.cos(eighths * np.pi / 8)]), 14
    ).tolist()
    found = check(clusters(operator, *weights)).scale_range
    assert found == pytest.approx(REFERENCE["two_cluster"][f"{name}_beta={eighths}pi/8"], abs=1e-5)


def test_regions_are_a_square_and_a_parabola():
    square = check(clusters("Y[i]*Y[j] - X[i]*X[j]", 0.1, 0.1), region=True).region.boundary
    assert np.abs(square).max(1) == pytest.approx(3**-0.5, abs=3e-4)
    assert np.abs(square).sum(1).max() == pytest.approx(2 * 3**-0.5, abs=1e-3)
    s1, s2 = check(clusters("dipolar(i, j)", 0.1, 0.1), region=True).region.boundary.T
    assert np.minimum(1 - s1, s1 - (3 * s2**2 - 1) / 2) == pytest.approx(0, abs=1e-3)


def test_ising_coupling_cannot_be_decoupled_collectively():
    verdict = check(pair({"gate": "I"}, "J * Z1 * Z2", J={"range": ["-1 kHz", "1 kHz"]}))
    assert not verdict.achievable and verdict.space_dims == {"J": 6}
    assert verdict.scale_range == pytest.approx((1, 1), abs=1e-5)
    assert "impossible to decouple" in verdict.missing[0] and "0.333 X1*X2" in verdict.missing[0]


def test_what_is_missing_is_named():
    local = check(pair({"gate": "CNOT"}, controls=LOCAL))
    assert (
        not local.achievable
        and local.best_fidelity == pytest.approx(0.6)
        and "lacks a rotation" in local.missing[0]
    )
    assert "X1" in check(clusters("X[i] + dipolar(i, j)", 0.1, 0)).missing[0]
    assert not check(clusters("dipolar(i, j)", 0, 0.59)).achievable
    assert check(clusters("dipolar(i, j)", 0, 0.57)).achievable


@pytest.mark.parametrize(
    ("gate", "achievable"),
    [("SWAP", True), ("i * exp(-i * 2.9 * heisenberg(1, 2)) * X1 * X2", True), ("CZ", False)],
)
def test_gates_are_found_up_to_phase_and_across_branches(gate, achievable):
    assert check(pair({"gate": gate}, "1 MHz * heisenberg(1, 2)")).achievable == achievable


def test_reachable_states():
    product = check(pair({"state": {"from": "00", "to": [1, 0, 0, 1]}}, controls=LOCAL))
    assert not product.achievable and product.best_fidelity == pytest.approx(0.5)
    disk = check(qubit_config(target={"state": {"from": "Z1", "to": "X1"}}), region=True)
    assert disk.achievable and np.hypot(*disk.region.boundary.T) == pytest.approx(1)


def test_a_state_only_needs_errors_that_commute_with_it():
    system = {
        "parameters": {"delta": {"range": ["-1 MHz", "1 MHz"]}},
        "drift": "delta * X1",
        "controls": {"d": {"x": "X1", "max": "1 MHz"}},
    }
    assert check(qubit_config(system, target={"state": {"from": "+", "to": "+"}})).achievable
    assert not check(qubit_config(system, target={"state": {"from": "0", "to": "1"}})).achievable


@pytest.mark.parametrize(
    ("matrix", "size"), [([[1, 0.1], [0.1, 1]], 6), ([[1, 1], [1, 1]], 3), ([[1, 0], [0, 0]], 3)]
)
def test_crosstalk_can_take_control_away(matrix, size):
    verdict = check(
        pair({"gate": "H1 * X2"}, controls=LOCAL).with_overrides(
            {"system.hardware": [{"crosstalk": matrix}]}
        )
    )
    assert (verdict.algebra_dim, verdict.achievable) == (size, size == 6)
