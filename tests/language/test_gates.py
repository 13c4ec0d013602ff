import numpy as np
import pytest
import torch
from scipy.linalg import block_diag, expm

from tests.physics import I2, X, Y, Z, kron, qubit_config
from torchheng import InputError, InputWarning, units

SQRT_X = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2
HADAMARD = (X + Z) / np.sqrt(2)
CX = block_diag(I2, X)


def turn(pauli, degrees):
    return expm(-0.5j * np.radians(degrees) * pauli)


def gate(text, dims=(2,), **system):
    config = qubit_config({"dims": list(dims), **system}, target={"gate": text})
    return config.problem.goal.operation


@pytest.mark.parametrize(
    ("texts", "wanted"),
    [
        ("X90; x90; X+90; X90p; X/2; 90x; 90°x; (90)_x; Rx(pi/2); rx(90 deg); X90[1]", turn(X, 90)),
        ("Y-90; Y−90; -Y90; Ym90; Y90m; -Y/2; 90-y; 90(-y); -90y; RY(-pi/2)", turn(Y, -90)),
        ("Z45; Z/4; Rz(pi/4, 1); Rz1(pi/4)", turn(Z, 45)),
        ("X180; Rx180; X_180", -1j * X),
        ("54.7y", turn(Y, 54.7)),
        ("SX; sx; √X; sqrt(X); sqrt(X1); X^0.5; X^(1/2); SqrtX; dag(SXdg)", SQRT_X),
        ("sqrt(Z); S; T^2; dag(Sdg)", np.diag([1, 1j])),
        ("h; Hadamard; (X + Z) / sqrt(2)", HADAMARD),
        ("I; i; id", I2),
        ("(I - i * X) / sqrt(2)", turn(X, 90)),
        ("-X90 * Y-90", turn(X, -90) @ turn(Y, -90)),
    ],
)
def test_one_qubit_gates_as_people_write_them(texts, wanted):
    for text in texts.split(";"):
        assert gate(text).unitary.numpy() == pytest.approx(wanted), text


@pytest.mark.parametrize(
    ("texts", "wanted"),
    [
        ("CX; cnot; CX[1, 2]; H2 * CZ * H2", CX),
        ("CX[2, 1]", np.eye(4)[[0, 3, 2, 1]]),
        ("CY", block_diag(I2, Y)),
        ("sqrt(CX); CSX", block_diag(I2, SQRT_X)),
        ("sqrt(SWAP); SQRTSWAP", block_diag(1, SQRT_X, 1)),
        ("sqrt(iSWAP); SQRTISWAP", block_diag(1, turn(X, -90), 1)),
        ("sqrt(X1 * Y2)", np.exp(0.25j * np.pi) * turn(kron(X, Y), 90)),
        ("Rx(pi/2, 2); Rx2(pi/2); X90[2]", kron(I2, turn(X, 90))),
        ("Y-90[1] * SX[2]", kron(turn(Y, -90), SQRT_X)),
        ("ZX90; Rzx(pi/2); Rxz(pi/2, 2, 1)", turn(kron(Z, X), 90)),
    ],
)
def test_two_qubit_gates(texts, wanted):
    for text in texts.split(";"):
        assert gate(text, [2, 2]).unitary.numpy() == pytest.approx(wanted), text


def test_three_qubit_gates():
    assert gate("Toffoli", [2] * 3).unitary.numpy() == pytest.approx(block_diag(np.eye(6), X))
    wanted = kron(np.diag([1, 0]), I2, I2) + kron(np.diag([0, 1]), I2, X)
    assert gate("CX[1, 3]", [2] * 3).unitary.numpy() == pytest.approx(wanted)


@pytest.mark.parametrize("text", ["X90", "Rx(pi/2, 1)", "exp(-i * pi/4) * sqrt(X1)"])
def test_on_a_qutrit_they_are_qubit_gates(text):
    operation = gate(text, [3])
    assert operation.levels == (0, 1)
    assert operation.unitary[:2, :2].numpy() == pytest.approx(turn(X, 90))


def test_a_reader_gives_a_gate_on_all_levels_and_follows_its_angle():
    reader = qubit_config({"dims": [3], "parameters": {"theta": 0.3}}).reader
    assert reader.matrix("SX", "target.gate").numpy() == pytest.approx(block_diag(SQRT_X, 0))
    operator = reader.value("Ry(theta)", "target.gate", units.PLAIN).operator()
    angle = torch.tensor(np.pi / 3, dtype=torch.float64)
    assert operator({"theta": angle}).numpy() == pytest.approx(turn(Y, 60))


def test_a_users_own_names_come_first():
    assert gate("SX", operators={"SX": "Z1"}).unitary.numpy() == pytest.approx(Z)
    assert gate("U", operators={"U": "-X90"}).unitary.numpy() == pytest.approx(turn(X, -90))


@pytest.mark.parametrize(
    ("text", "dims", "message"),
    [
        ("Rx(90)", [2], "90 deg"),
        ("Rx(1 MHz)", [2], "needs an angle"),
        ("2X", [2], "not a unit"),
        ("X12", [3], "no site 12"),
        ("X90", [2, 2], "wrong dimension"),
        ("X90 * Z2", [2, 2], "give each gate its sites"),
        ("CX[1, 1]", [2, 2], "2 different sites"),
        ("Rx(pi, 3)", [2, 2], "no site 3"),
        ("sqrt(a1)", [2], "Hermitian or unitary"),
        ("Sx", [2], "site number"),
    ],
)
def test_a_doubtful_gate_is_refused(text, dims, message):
    with pytest.raises(InputError, match=message):
        gate(text, dims)


@pytest.mark.parametrize("text", ["1 MHz * S^2", "1 MHz * H", "1 MHz * CZ", "1 MHz * Rx(2*pi)"])
def test_outside_a_gate_an_undeclared_name_is_no_gate(text):
    with pytest.raises(InputError, match="system.drift"):
        gate("X", drift=text)


def test_a_rotation_of_one_site_of_a_network_gets_a_warning():
    with pytest.warns(InputWarning, match="added sites get no gate"):
        gate("Rx(pi/2, 1)", [2, 2], network={"size": 3})
