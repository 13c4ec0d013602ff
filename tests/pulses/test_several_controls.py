import numpy as np
import pytest
from scipy.linalg import expm

from torchheng import InputError, average_hamiltonian, load_config, load_pulse, search
from torchheng.pulses.classics import NAMES
from torchheng.pulses.notation import parse_sequence, sequence_text
from torchheng.pulses.sequences import with_finite_pulses

TWO_SPECIES = {
    "system": {
        "dims": [2, 2],
        "parameters": {
            "offset": {"range": ["-1 kHz", "1 kHz"]},
            "J": {"range": ["-1 kHz", "1 kHz"]},
        },
        "drift": "sum(offset[i] * Sz[i]) + J * Sz1 * Sz2",
        "controls": {
            "C": {"x": "Sx1", "y": "Sy1", "max": "50 kHz"},
            "H": {"x": "X2", "y": "Y2", "max": "125 kHz"},
        },
    },
    "sequence": {"tau": "20 us"},
    "target": {"gate": "I", "order": 0},
}
SPIN_ONE = {
    "system": {
        "dims": [3],
        "parameters": {"b": {"range": ["-1 kHz", "1 kHz"]}, "q": {"range": ["-1 kHz", "1 kHz"]}},
        "drift": "b * Sz1 + q * Sz1^2",
        "controls": {
            "plus": {"x": "(proj(1, 0, 1) + proj(1, 1, 0)) / 2", "max": "25 MHz"},
            "minus": {"x": "(proj(1, 1, 2) + proj(1, 2, 1)) / 2", "max": "10 MHz"},
        },
    },
    "sequence": {"tau": "1 us", "ideal": True},
    "target": {"gate": "I", "subspace": "full", "order": 0},
}
KHZ = 2e3 * np.pi


def surviving(config, waveform):
    return {term.parameters for term in average_hamiltonian(config, waveform) if term.size}


def test_simultaneous_rotations_last_as_long_as_the_slowest():
    # 180° at a nutation of 50 kHz takes 10 us, and 90° at 250 kHz takes 1 us.
    waveform = load_pulse(load_config(TWO_SPECIES), "t C:X+H:-y t H:+x t")
    assert waveform.durations * 1e6 == pytest.approx([15, 10, 14.5, 1, 19.5])
    assert waveform.controls["C"] / KHZ == pytest.approx([0, 50, 0, 0, 0])
    assert waveform.controls["H"] / KHZ == pytest.approx([0, -12.5j, 0, 125, 0])


def test_ideal_rotations_widen_to_the_finite_ones():
    config = load_config(TWO_SPECIES)
    text = "t C:X+H:-y t H:x C:y t"
    ideal = load_pulse(config.with_overrides({"sequence.ideal": True}), text)
    widened = with_finite_pulses(ideal, config.problem.system)
    finite = load_pulse(config, text)
    assert widened.durations == pytest.approx(finite.durations)
    assert np.allclose(widened.inputs(config.problem.system), finite.inputs(config.problem.system))


def test_an_echo_on_both_species_keeps_their_coupling_and_on_one_removes_it():
    config = load_config(TWO_SPECIES, {"sequence.ideal": True, "sequence.control": ["C", "H"]})
    assert surviving(config, load_pulse(config, "CPMG")) == {("J",)}
    assert surviving(config, load_pulse(config, "t H:X t H:X")) == {("offset[1]",)}


@pytest.mark.parametrize(
    "text, words",
    [
        ("t x t", "as in C:x"),
        ("t N:x t", "names 'N'"),
        ("t C:x+C:y t", "two rotations at once"),
        ("t C:x+y t", "part of a typed one"),
        ("t C:t", "part of a typed one"),
    ],
)
def test_an_unclear_rotation_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        load_pulse(load_config(TWO_SPECIES), text)


@pytest.mark.parametrize("name", NAMES)
def test_written_text_reads_back(name):
    config = load_config(TWO_SPECIES, {"sequence.control": "H"})
    written = load_pulse(config, sequence_text(parse_sequence(name)))
    named = load_pulse(config, name)
    assert written.durations == pytest.approx(named.durations, rel=1e-10, abs=0)
    assert np.allclose(written.controls["H"], named.controls["H"])


def test_a_search_decouples_two_species(tmp_path):
    section = {"slots": 4, "alphabet": ["t", "X"], "method": "random", "evaluations": 256}
    config = load_config(TWO_SPECIES, {"search": section, "sequence.ideal": True})
    search(config, tmp_path)
    assert not surviving(config, load_pulse(config, tmp_path / "sequence.txt"))


def test_a_search_visits_all_levels_of_a_spin_one(tmp_path):
    section = {"slots": 6, "alphabet": ["plus:X", "minus:X", "plus:-X", "minus:-X"]}
    config = load_config(SPIN_ONE, {"search": section | {"method": "random", "evaluations": 256}})
    search(config, tmp_path)
    waveform = load_pulse(config, tmp_path / "sequence.txt")
    u = np.eye(3)
    for dt, plus, minus in zip(waveform.durations, *waveform.controls.values(), strict=True):
        drive = np.diag([plus, minus], 1) / 2
        u = expm(-1j * dt * (drive + drive.conj().T + KHZ * np.diag([1, 0, 0.3]))) @ u
    assert abs(np.trace(u)) == pytest.approx(3, abs=1e-9)
