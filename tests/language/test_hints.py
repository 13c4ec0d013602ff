"""No hint leads to other physics than was meant."""

import re

import pytest

from tests.physics import qubit_config
from torchheng import InputError, load_config, load_pulse
from torchheng.errors import suggestion


def complaint(**system):
    parameters = {"T": "1 us", "omega": "1 kHz", "omega1": "2 kHz", "detuning": "3 kHz"}
    with pytest.raises(InputError) as caught:
        qubit_config({"dims": [2, 2], "parameters": parameters, **system})
    return caught.value.reason


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("Ix1", "spin operator is Sx1"),
        ("I2z", "spin operator is Sz2"),
        ("Iy", "on site 1, the spin operator is Sy1"),
        ("sum(Iz[i])", "spin operator is Sz[…]"),
        ("Sz", "from Sz1 to Sz2"),
        ("sigmax2", "Pauli matrix is X2"),
        ("sx1", "spin operator is Sx1, and the Pauli matrix X1"),
        ("Sp1", "(Sx1 + 1i * Sy1)"),
        ("2 * pi * MHz", "as in 5 MHz, and includes 2π already"),
        ("ad1", "adag1"),
        ("X1X2", "X1 * X2"),
        ("Sz1Sz2", "Sz1 * Sz2"),
        ("detunnig", "did you mean 'detuning'"),
        ("ln(2)", "did you mean 'log'"),
    ],
)
def test_a_hint_names_the_same_operator(text, advice):
    assert advice in complaint(drift=f"1 kHz * {text}")


@pytest.mark.parametrize(
    "text",
    [
        "tau",
        "J1",
        "b1",
        "Omega",
        "omega2",
        "omegaS",
        "XX",
        "CX",
        "cosh(1)",
        "sinh(1)",
        "atan(1)",
        "log10(2)",
        "prod(1)",
        "sinc(1)",
    ],
)
def test_a_name_that_is_only_close_gets_no_hint(text):
    assert "did you mean" not in complaint(drift=f"1 kHz * {text}")


@pytest.mark.parametrize("key", ["T2*", "T2star", "T2_star"])
def test_t2_star_is_sent_to_an_offset(key):
    reason = complaint(relaxation={key: "1 us"})
    assert "static offsets" in reason
    assert "did you mean" not in reason


@pytest.mark.parametrize(
    "override",
    [
        "system.relaxation.T1rho=1us",
        "system.relaxation.dephasing=1us",
        "target.infidelity=1e-3",
        "target.worst_fidelity=0.999",
        "sweep.slurm.memory_mb=4000",
        "target.gate=CPHASE",
        "target.gate=FSWAP",
        "target.gate=ECR",
    ],
)
def test_a_key_or_gate_with_another_meaning_gets_the_list(override):
    with pytest.raises(InputError, match=r"the keys here are|gates are like"):
        load_config("hadamard", [override])


@pytest.mark.parametrize("name", ["XY4", "XY16", "MREV-16", "UDD", "CP", "BB2", "Cory-24"])
def test_another_sequence_is_not_offered(name):
    with pytest.raises(InputError) as caught:
        load_pulse(load_config("hadamard"), name)
    assert "did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    ("word", "wanted"),
    [
        ("stesp", "steps"),
        ("step", "steps"),
        ("duraton", "duration"),
        ("fidellity", "fidelity"),
        ("Zero-Ends", "zero_ends"),
        ("t1", "T1"),
        ("t", None),
        ("recoupling", None),
        ("Jyx", None),
        ("", None),
    ],
)
def test_only_a_slip_of_the_fingers_gets_a_suggestion(word, wanted):
    known = ["steps", "duration", "fidelity", "zero_ends", "T1", "T", "decoupling", "Jxy"]
    assert re.findall(r"'(.*)'", suggestion(word, known)) == ([wanted] if wanted else [])
