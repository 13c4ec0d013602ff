import numpy as np
import pytest

from tests.physics import I2, X, Y, Z, kron, qubit_config
from torchheng import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::torchheng.InputWarning")


def on(operator, site):
    return kron(*[operator if other == site else I2 for other in (1, 2, 3)])


def reader(**system):
    return qubit_config({"dims": [2, 2, 2], "parameters": {"g": 2, "zero": 0}, **system}).reader


def matrix(text, indices=None):
    return reader().matrix(text, "key", indices).numpy()


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("g * i^2 * Z[i]", [2, 8, 18]),
        ("i * i * Z[i]", [1, 4, 9]),
        ("-(Z[i] * (i - 2)) / g", [0.5, 0, -0.5]),
        ("cos(pi * i) * Z[i]", [-1, 1, -1]),
        ("Z[i] / i", [1, 1 / 2, 1 / 3]),
        ("Z[i] + site(i) * Z[i]", [2, 3, 4]),
        ("1i * Z[i]", [1j, 1j, 1j]),
        ("i * (proj(i, 0) - proj(i, 1))", [1, 2, 3]),
    ],
)
def test_an_index_in_a_weight_is_the_sites_number(text, weights):
    wanted = sum(weight * on(Z, site) for site, weight in enumerate(weights, 1))
    assert matrix(f"sum({text})") == pytest.approx(wanted)


def test_a_chain_with_couplings_that_fall_with_distance():
    wanted = on(Z, 1) @ on(Z, 2) + on(Z, 2) @ on(Z, 3) + on(Z, 1) @ on(Z, 3) / 8
    assert matrix("sum(ising(i, j) / (j - i)^3)") == pytest.approx(wanted)


def test_the_drift_follows_a_gradient_whose_nominal_value_is_zero():
    system = {"dims": [2, 2, 2], "parameters": {"g": {"range": ["-1 kHz", "1 kHz"]}}}
    config = qubit_config(system | {"drift": "sum(g * i^2 * Z[i])"})
    wanted = on(Z, 1) + 4 * on(Z, 2) + 9 * on(Z, 3)
    assert config.problem.system.perturbation("g").drift.numpy() == pytest.approx(wanted)


def test_the_sites_of_a_familys_member_are_numbers_too():
    assert matrix("i^2 * Z[i]", {"i": 3}) == pytest.approx(9 * on(Z, 3))


@pytest.mark.parametrize(
    "text",
    [
        "sum(X[i] + i * Z[i])",
        "sum(exp(i^2 * g) * a[i])",
        "sum(i^2 * Z[i] + X[i])",
        "sum(i^2 * a[i])",
        "sum(zero * i * a[i] + i^2 * Z[i])",
        "exp(sum(i^2 * X[i]))",
    ],
)
def test_an_i_that_could_be_either_is_refused(text):
    with pytest.raises(InputError, match=r"site\(i\) .* or 1i"):
        matrix(text)


@pytest.mark.parametrize(
    ("text", "operator"),
    [
        ("i * (adag[i] - a[i])", Y),
        ("exp(-i * g) * a[i] + exp(i * g) * adag[i]", np.cos(2) * X + np.sin(2) * Y),
        ("exp(-i * g) * a[i] + dag(exp(-i * g) * a[i])", np.cos(2) * X + np.sin(2) * Y),
        ("X[i] + i * Y[i]", X + 1j * Y),
    ],
)
def test_an_i_that_can_only_be_imaginary_is_read_so_with_a_warning(text, operator):
    with pytest.warns(InputWarning, match="write 1i"):
        assert matrix(f"sum({text})") == pytest.approx(sum(on(operator, k) for k in (1, 2, 3)))


def test_an_exponent_is_read_as_a_rotation():
    with pytest.warns(InputWarning, match="write 1i"):
        assert matrix("exp(sum(-i * pi/2 * X[i]))") == pytest.approx(1j * kron(X, X, X))
    assert matrix("exp(-i * pi/2 * sum(i * Z[i]))") == pytest.approx(-kron(Z, I2, Z))


def test_outside_a_sum_i_is_imaginary():
    assert matrix("exp(-i * pi/2 * sum(X[i]))") == pytest.approx(1j * kron(X, X, X))
    with pytest.warns(InputWarning, match="only within sum"):
        reader(operators={"weight": "i^2"}).matrix("sum(weight * Z[i])", "key")
