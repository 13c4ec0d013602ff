import json

import jsonschema
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from ruamel.yaml import YAML

from tests.physics import I2, MHZ, X, Y, Z, kron, qubit_config
from torchheng import InputError, InputWarning, load_config
from torchheng.config.examples import examples
from torchheng.units import parse_unit

TEXT = examples()["hadamard"].read_text()
WORDS = [
    "X1",
    "Z2",
    "Sx1",
    "a1",
    "n2",
    "I",
    "i",
    "j",
    "pi",
    "w",
    "1",
    "0",
    "2.5",
    "1e400",
    "9" * 30,
    "MHz",
    "ns",
    "+",
    "-",
    "*",
    "/",
    "^",
    "**",
    "(",
    ")",
    ",",
    "[",
    "]",
    " ",
    "exp(",
    "sqrt(",
    "sum(",
    "dag(",
    "proj(",
    "dipolar(",
    "X[",
    "\u2212",
    "__import__",
]


def meaning(config):
    problem = config.problem
    return (
        problem.system.primary.matrices.tolist(),
        problem.system.parameters,
        problem.goal.operation.unitary.tolist(),
        config.durations().round(20).tolist(),
    )


def drift(text, dims=(2, 2), **system):
    config = qubit_config(
        {
            "dims": list(dims),
            "drift": text,
            "controls": {"d": {"x": "Sx1", "max": "1 MHz"}},
            **system,
        }
    )
    return config.problem.system.terms[0].operator(config.problem.system.nominal()).numpy()


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("1 MHz * X1 * Z2", MHZ * kron(X, Z)),
        ("3 rad/s * Sy2", 1.5 * kron(I2, Y)),
        ("-2^2 * 1 rad/s * sum(Z[i])", -4 * (kron(Z, I2) + kron(I2, Z))),
        ("1 Hz * dipolar(1, 2)", 2 * np.pi * (2 * kron(Z, Z) - kron(X, X) - kron(Y, Y))),
        ("1 rad/s * (proj(1, 1) + a2 + dag(a2))", kron(np.diag([0, 1]), I2) + kron(I2, X)),
    ],
)
def test_expressions(text, wanted):
    assert drift(text) == pytest.approx(wanted)


def test_spin_operators_of_any_dimension_and_npy_files(tmp_path):
    assert drift("1 rad/s * (Sx1^2 + Sy1^2 + Sz1^2)", [4]) == pytest.approx(3.75 * np.eye(4))
    np.save(tmp_path / "h.npy", kron(Y, Z))
    config = qubit_config(
        {"dims": [2, 2], "operators": {"M": str(tmp_path / "h.npy")}, "drift": "1 MHz * M"}
    )
    config.save(tmp_path)
    (tmp_path / "h.npy").unlink()
    assert load_config(tmp_path).problem.system.primary.drift.numpy() == pytest.approx(
        MHZ * kron(Y, Z)
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("duration", ["350ns", "0.35 µs", "0.35 us"])
def test_configs_as_people_save_them(tmp_path, encoding, duration):
    text = (
        TEXT.replace("350 ns", duration)
        .replace("0.01}", "1e-2}")
        .replace("gate: H", "gate: h")
        .replace("\n", "\r\n")
    )
    (tmp_path / "c.yaml").write_bytes(
        text.replace("[-", "[-" if encoding == "cp1252" else "[\u2212").encode(encoding)
    )
    assert meaning(load_config(tmp_path / "c.yaml")) == meaning(load_config("hadamard"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps", "stesp", r"c.yaml:13: pulse.stesp: unknown key; did you mean 'steps'"),
        ("350 ns", "350", r"c.yaml:13: pulse.duration: .*no unit"),
        ("delta * Z1", "delta * a1", r"c.yaml:9: system.drift: .*not Hermitian"),
        ("gate: H", "gate: [[1, 1], [0, 1]]", "target.gate: .*not unitary"),
        ("gate: H", "gate: CNOT", "target.gate: wrong dimension"),
        ("std: 0.01", "std: .nan", "system.parameters.eps.std: .*NaN"),
        ("seed: 0", "seed: 0\nseed: 1", r"c.yaml:4: seed: duplicate key"),
        ("delta * Z1", "__import__('os').getcwd()", "system.drift"),
        ("seed: 0", "seed: !!python/object:os.getcwd []", "tags"),
        ("seed: 0", "seed: " + "[" * 99 + "]" * 99, "beyond the limits"),
        (
            "seed: 0",
            "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)),
            "aliases",
        ),
        ("delta * Z1", "delta * Z1" + " + 0" * 9000, "limit"),
        ("dims: [2] ", "dims: [2, 9999] ", "system.dims: .*limit"),
        ("steps: 35", "steps: 99999999", "pulse.steps"),
        ("order: 1 ", "order: 40 ", "target.order"),
        ("seed: 0", "#" * 300_000, "limit"),
    ],
    ids=range(16),
)
def test_bad_configs_exit_2_and_name_the_cause(cli, tmp_path, old, new, message):
    (tmp_path / "c.yaml").write_text(TEXT.replace(old, new))
    status, out, error = cli("train", "c.yaml")
    assert (status, out) == (2, "") and not (tmp_path / "logs").exists()
    with pytest.raises(InputError, match=message) as caught:
        load_config("c.yaml")
    assert str(caught.value) in error


def test_ambiguous_input_gets_a_warning():
    with pytest.warns(InputWarning, match="MHz"):
        load_config("hadamard", ["system.controls.drive.max=20 mHz"])
    with pytest.warns(InputWarning, match="leading zero"):
        config = load_config("oscillator", ['target={state: {from: 01, to: "10"}}'])
    assert torch.equal(
        config.problem.goal.operation.initial.diagonal().real,
        torch.tensor([0.0, 1, 0, 0]).double(),
    )


@pytest.mark.filterwarnings("ignore::torchheng.errors.InputWarning")
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(WORDS), max_size=12).map("".join)))
def test_any_expression_gives_a_hermitian_operator_or_our_error(text):
    try:
        matrix = drift(f"1 MHz * ({text})", parameters={"w": 0.5})
    except InputError as error:
        assert error.key == "system.drift"
    else:
        assert np.isfinite(matrix).all() and np.allclose(matrix, matrix.conj().T)


@given(
    st.one_of(
        st.text(max_size=12),
        st.lists(
            st.sampled_from(["GHz", "fs", "/", "^", "9", "-", "rad", "1", "V"]), max_size=14
        ).map("".join),
    )
)
def test_any_unit_gives_a_positive_factor_or_our_error(text):
    try:
        assert 0 < parse_unit(text).factor < np.inf
    except InputError as error:
        assert "unit" in str(error)


def test_the_json_schema_accepts_every_example_and_refuses_a_typo(cli):
    schema = json.loads(cli("schema")[1])
    validator = jsonschema.Draft202012Validator(schema)
    for path in examples().values():
        validator.validate(YAML(typ="safe").load(path))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(YAML(typ="safe").load(TEXT.replace("steps", "stesp")), schema)
