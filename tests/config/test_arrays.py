"""Arrays, tensors and QuTiP objects wherever a mapping takes an operator, gate or state."""

import numpy as np
import pytest
import qutip
import torch
from scipy import sparse

import torchheng
from tests.physics import HADAMARD, MHZ, X, Y, Z, evolve, gate_infidelity, random_waveform
from torchheng import InputError, InputWarning, load_config

KINDS = {
    "array": np.asfortranarray,
    "sparse": sparse.csr_array,
    "tensor": lambda matrix: (1 * torch.tensor(matrix.conj(), requires_grad=True)).conj(),
    "qobj": qutip.Qobj,
}
UP = np.array([[1], [0]], complex)
ALONG_Y = np.array([[1], [1j]]) / 2**0.5


def mapping(kind=np.array, **sections):
    controls = {"drive": {"x": kind(X), "y": kind(Y), "max": "20 MHz"}}
    return {
        "system": {"dims": [2], "drift": kind(3 * MHZ * Z), "controls": controls},
        "pulse": {"steps": 4, "duration": "80 ns"},
        "target": {"gate": kind(HADAMARD)},
        "training": {"restarts": 2},
    } | sections


def propagator(waveform):
    steps = [3 * MHZ * Z + a.real * X + a.imag * Y for a in waveform.controls["drive"]]
    return evolve(steps, waveform.durations)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_each_kind_of_array_gives_the_same_physics_and_the_same_files(kind):
    config = load_config(mapping(kind))
    waveform = random_waveform(config)
    unitary = propagator(waveform)
    found = torchheng.evaluate(config, waveform).coherent_infidelity
    assert found == pytest.approx(gate_infidelity(unitary, HADAMARD))
    assert config.to_dict() == load_config(mapping()).to_dict()

    for ends in ((UP, ALONG_Y), (UP @ UP.T, ALONG_Y @ ALONG_Y.conj().T)):
        state = {"from": kind(ends[0]), "to": kind(ends[1])}
        transfer = config.with_overrides({"target": {"state": state}})
        expected = abs(np.vdot(ALONG_Y, unitary @ UP)) ** 2
        assert torchheng.evaluate(transfer, waveform).fidelity == pytest.approx(expected)


def test_every_other_operator_key_takes_an_array():
    def overrides(z, lowering, up):
        return {
            "system.parameters.delta": {"range": ["-1 MHz", "1 MHz"]},
            "system.operators.M": z,
            "system.drift": "delta * M",
            "system.relaxation.lindblad": [{"operator": lowering, "rate": "1e6 1/s"}],
            "target": {"effective": {"delta": {"operator": z, "scale": 0.3}}},
            "evaluation": {"cycles": 2, "states": [up], "observables": [z]},
        }

    arrays = load_config(mapping(), overrides(qutip.sigmaz(), qutip.destroy(2), qutip.basis(2, 0)))
    text = load_config(mapping(), overrides("Z1", "a1", "0"))
    waveform = random_waveform(text)
    found, expected = (torchheng.evaluate(config, waveform) for config in (arrays, text))
    assert (found.fidelity, found.scales) == (expected.fidelity, expected.scales)
    assert np.allclose(arrays.watch.observables["observable 1"], Z)
    assert np.allclose(arrays.watch.states["state 1"], [1, 0])


def test_numbers_and_lists_may_come_from_numpy(tmp_path):
    overrides = {
        "system.dims": np.array([2]),
        "system.parameters.eps": {"range": (np.float32(-0.5), torch.tensor(0.5))},
        "system.controls.drive.x": "(1 + eps) * X1",
        "pulse.steps": np.int64(5),
        "target.gate": [[0, -1j], np.array([1j, 0])],
        "sweep.grid": {"seed": np.arange(2), "target.gate": np.stack([X, Y])},
    }
    load_config(mapping(), overrides).save(tmp_path)
    config = load_config(tmp_path)
    assert np.allclose(config.problem.goal.operation.unitary, Y)
    assert config.problem.system.parameters["eps"].range == (-0.5, 0.5)
    first_gate = config.settings.sweep.grid["target.gate"][0]
    point = config.with_overrides({"target.gate": first_gate, "sweep": {}})
    assert np.allclose(point.problem.goal.operation.unitary, X)


def test_a_run_reopens_and_resumes_without_the_arrays(tmp_path):
    given = mapping(qutip.Qobj)
    run = torchheng.train(load_config(given), tmp_path)
    assert isinstance(given["system"]["drift"], qutip.Qobj)
    assert gate_infidelity(propagator(run.waveform), HADAMARD) < 1e-10
    for config in (load_config(tmp_path), load_config(mapping())):
        again = torchheng.train(config, tmp_path, resume=True)
        assert again.report.fidelity == pytest.approx(run.report.fidelity, abs=1e-14)
    with pytest.raises(InputError, match="system.drift.*has changed"):
        torchheng.train(load_config(given, {"system.drift": MHZ * Z}), tmp_path, resume=True)


def qubit_and_qutrit(**overrides):
    system = {"dims": [2, 3], "truncated": [], "controls": {"drive": {"x": "X1", "max": "1 MHz"}}}
    return load_config({"system": system, "target": {"gate": "I"}}, overrides)


def test_the_dims_of_a_qobj_are_checked():
    right = qutip.tensor(qutip.sigmaz(), qutip.num(3))
    config = qubit_and_qutrit(**{"system.drift": right, "target.gate": qutip.gates.cnot()})
    with pytest.raises(InputError, match=r"dims \[2, 3\], but system.dims is \[3, 2\]"):
        config.with_overrides(["system.dims=[3, 2]"])
    with pytest.warns(InputWarning, match="site 1 slowest"):
        qubit_and_qutrit(**{"system.drift": qutip.Qobj(right.full())})
    on_site = qubit_and_qutrit(**{"system.operators.N": qutip.num(3), "system.drift": "1/s * N[2]"})
    assert np.allclose(on_site.problem.system.primary.drift.diagonal(), [-1, 0, 1] * 2)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("system.drift", qutip.tensor(qutip.num(3), qutip.sigmaz()), r"dims \[3, 2\]"),
        ("system.operators.M", qutip.tensor(qutip.num(3), qutip.sigmaz()), r"dims \[3, 2\]"),
        ("target.state", {"from": qutip.basis([3, 2]), "to": "11"}, r"dims \[3, 2\]"),
        ("target.gate", qutip.to_super(qutip.sigmax()), "type super"),
        ("target.gate", qutip.basis(2).dag(), "type bra"),
        ("system.drift", qutip.QobjEvo(qutip.sigmax()), "QobjEvo"),
        ("system.drift", Z, "6×6"),
        ("system.drift", np.ones(6), "6×6"),
        ("system.drift", np.ones((2, 6, 6)), "square matrix"),
        ("system.drift", np.full((6, 6), np.nan), "NaN"),
        ("system.controls.drive.x", np.tri(6), "not Hermitian"),
        ("system.controls.drive.max", qutip.sigmax(), "takes no operator"),
        ("system.controls.drive.max", np.ones(2), "expected a number"),
    ],
)
def test_bad_arrays_are_refused(key, value, words):
    with pytest.raises(InputError, match=f"{key}.*{words}"):
        qubit_and_qutrit(**{key: value})


def test_doubtful_arrays_are_warned_of():
    with pytest.warns(InputWarning, match="rad/ns"):
        load_config(mapping(), {"system.drift": 2 * np.pi * 0.003 * Z})
    with pytest.warns(InputWarning, match="system.drift.*cannot be extended"):
        qubit_and_qutrit(**{"system.drift": np.diag(np.arange(6)), "system.truncated": None})
