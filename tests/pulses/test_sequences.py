import numpy as np
import pytest

from tests.physics import PAIR, X, gate_infidelity, qubit_propagator
from torchheng import InputError, average_hamiltonian, load_config, load_pulse

PLAIN = {"system.parameters.eps": 0, **PAIR}


def leading(name, ideal=True, overrides=PLAIN):
    sequence = {"sequence": {"ideal": ideal, "tau": "5 us"}}
    config = load_config("search_suspension", overrides | sequence)
    terms = average_hamiltonian(config, load_pulse(config, name))
    return {term.parameters: term for term in terms}


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("WAHUHA", 3**-0.5),
        ("mrev8", 2**0.5 / 3),
        ("BR-24", 2 / 27**0.5),
        ("Cory-48", 0),
        ("DROID-60", 0),
        ("yxx24", 0),
        ("yxx48", 0),
    ],
)
def test_cycles_cancel_the_dipolar_term_and_scale_offsets(name, scale):
    terms = leading(name)
    assert terms["d[1,2]",].size == 0
    assert terms["d[1,2]", "d[1,2]"].size == 0
    # Sz1 has norm 1, so the norm of its average is the scale.
    assert float(terms["offset[1]",].operator.norm()) == pytest.approx(scale, abs=1e-7)


@pytest.mark.parametrize("name", ["XY8", "CPMG", "KDD"])
def test_echo_trains_cancel_offsets_and_keep_the_dipolar_term(name):
    terms = leading(name)
    assert terms["offset[1]",].size == 0
    assert float(terms["d[1,2]",].operator.norm()) == pytest.approx(24**0.5 / 4, abs=1e-7)


def test_finite_pulses_spoil_wahuha_but_not_yxx24():
    assert leading("WAHUHA", False)["d[1,2]",].size > 0
    terms = leading("yxx24", False, PAIR).values()
    assert not any(term.size for term in terms if term.order == 0)


@pytest.mark.parametrize(
    ("name", "error", "power"),
    [
        ("X", "eps", 2),
        ("BB1", "eps", 6),
        ("BB1(90)", "eps", 6),
        ("SCROFULOUS", "eps", 4),
        ("SCROFULOUS(90)", "eps", 4),
        ("CORPSE", "delta", 4),
        ("CORPSE(90)", "delta", 4),
    ],
)
def test_composite_pulses_show_their_known_orders(name, error, power):
    waveform = load_pulse(load_config("hadamard"), name)
    angle = np.pi / 2 if "90" in name else np.pi
    target = np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * X
    nominal = qubit_propagator(waveform)

    def squared_error(size):
        return np.linalg.norm(qubit_propagator(waveform, **{error: size}) - nominal) ** 2

    size = {"eps": 0.02, "delta": 1e4}[error]
    large = squared_error(size)
    small = squared_error(size / 2)
    assert gate_infidelity(nominal, target) < 1e-14
    assert np.log2(large / small) == pytest.approx(power, abs=0.1)


def test_a_cycle_lasts_as_long_as_its_delays():
    config = load_config("search_suspension", PAIR | {"sequence.tau": "5 us"})
    waveform = load_pulse(config, "t x t \u2212y 2t y t -x t")
    assert waveform.durations * 1e6 == pytest.approx([4, 2, 3, 2, 8, 2, 3, 2, 4])
    assert load_pulse(config, "yxx24*3").duration == pytest.approx(360e-6)
    with pytest.raises(InputError, match="do not fit"):
        load_pulse(config.with_overrides({"sequence.tau": "1 us"}), "WAHUHA")
    with pytest.raises(InputError, match="did you mean 'WAHUHA'"):
        load_pulse(config, "WAHUA")
