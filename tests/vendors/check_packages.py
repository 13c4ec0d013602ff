"""Exports, as each vendor's own package takes them. Run by `make test-vendors`.

Nothing here connects to an instrument: these are validators, compilers and simulators.
"""

import json

import numpy as np
import pytest

from tests.physics import MHZ, qubit_config, random_waveform, waveform_of
from torchheng import InputError, export, load_config, load_pulse, simulate, to_pulser

pytestmark = pytest.mark.filterwarnings("ignore:rounding lowers")


@pytest.fixture
def written(tmp_path):
    """A pulse that is off every grid: its file, and the fractions that were scored."""

    def call(name, file, **options):
        config = qubit_config(pulse={"steps": 7, "duration": "73 ns"})
        result = export(config, random_waveform(config), name, tmp_path / file, **options)
        return result.files[0], result.waveform.controls["drive"] / (20 * MHZ)

    return call


@pytest.mark.parametrize(
    ("name", "device", "rate"),
    [
        ("zurich-hdawg", "HDAWG8", {"samplerate": 2.4e9}),
        ("zurich-shfsg", "SHFSG8", {}),
    ],
)
def test_zurichs_compiler_takes_the_file_without_padding(written, name, device, rate):
    from zhinst.core import compile_seqc

    path, _ = written(name, "wave.csv")

    def messages():
        code = 'wave w = "wave"; playWave(w);'
        _, details = compile_seqc(
            code, device, [], 0, wavepath=str(path.parent), waveforms=None, **rate
        )
        return details["messages"]

    assert messages() == ""
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    assert "16" in messages()


def test_labone_q_keeps_the_samples(written):
    from laboneq.dsl.experiment.pulse_library import sampled_pulse
    from laboneq.simulator.seqc_parser import get_frequency

    for name, device in [("zurich-hdawg", "HDAWG"), ("zurich-shfsg", "SHFSG")]:
        path, scored = written(name, "wave.npy")
        assert sampled_pulse(np.load(path)).samples == pytest.approx(scored)
        assert 0 <= len(scored) - 73e-9 * get_frequency(device) < 16


def test_qua_takes_the_configuration(written):
    from qm import QuantumMachinesManager
    from qm.program._qua_config_schema import load_config as load_qua_config

    path, scored = written("quantum-machines", "p.json")
    QuantumMachinesManager.set_capabilities_offline(())
    loaded = load_qua_config({"version": 1} | json.loads(path.read_text())).v1beta
    real, imaginary = (np.array(loaded.waveforms[f"pulse_{a}"].arbitrary.samples) for a in "IQ")
    assert real + 1j * imaginary == pytest.approx(scored * (0.5 - 2**-16))
    assert loaded.pulses["pulse"].length == len(scored) == 76


def test_a_simulated_qblox_sequencer_plays_what_was_scored(written):
    from q1simulator import Q1Simulator
    from qblox_instruments.native import helpers

    path, scored = written("qblox", "p.json")
    sequence = json.loads(path.read_text())
    helpers.validate_qcm_sequence(sequence)
    packed = helpers.pack_samples_to_int16_encoded_bytes(sequence["waveforms"]["I"]["data"])
    assert np.frombuffer(packed, np.int16) / 32767 == pytest.approx(scored.real)

    module = Q1Simulator("module", sim_type="QCM")
    sequencer = module.sequencers[0]
    sequencer.sync_en(True)
    sequencer.connect_out0("I")
    sequencer.connect_out1("Q")
    sequencer.sequence(sequence)
    module.arm_sequencer(0)
    module.start_sequencer()
    assert not module.get_sequencer_status(0, timeout=1).err_flags
    real, imaginary = (output.data for output in sequencer.get_output().values())
    # A QCM's full scale is 2.5 V.
    assert (real + 1j * imaginary)[-len(scored) :] / 2.5 == pytest.approx(scored, abs=1e-4)
    module.close()


def test_qick_takes_the_envelope(written):
    from qick.qick_asm import AbsQickProgram

    class Envelopes(AbsQickProgram):
        compile = None

    path, scored = written("qick", "p.npy", sample_time=1 / 6.144e9)
    generator = {"samps_per_clk": 16, "maxv": 32766, "complex_env": True}
    program = Envelopes({"gens": [generator], "tprocs": [{}], "readouts": []})
    program.add_envelope(0, "pulse", *np.load(path).T)
    assert program.envelopes[0]["envs"]["pulse"]["data"] @ [1, 1j] / 32766 == pytest.approx(scored)


def test_pypulseq_reads_our_file_and_we_read_its(tmp_path):
    import pypulseq

    config = qubit_config(
        {"controls": {"rf": {"x": "Sx1", "y": "Sy1", "max": "500 Hz"}}},
        pulse={"steps": 7, "duration": "1003 us"},
    )
    result = export(config, random_waveform(config), "pulseq", tmp_path / "ours.seq")
    hertz = result.waveform.controls["rf"] / (2 * np.pi)
    sequence = pypulseq.Sequence()
    sequence.read(str(tmp_path / "ours.seq"))
    assert sequence.check_timing()[0]
    rf = sequence.get_block(1).rf
    assert rf.signal == pytest.approx(hertz, abs=1e-2)
    assert np.diff(rf.t) == pytest.approx(1e-6)

    theirs = pypulseq.Sequence()
    theirs.add_block(pypulseq.make_arbitrary_rf(hertz, 1, no_signal_scaling=True, phase_offset=1))
    theirs.write(str(tmp_path / "theirs.seq"))
    again = load_pulse(config, tmp_path / "theirs.seq").controls["rf"] / (2 * np.pi)
    assert again == pytest.approx(hertz * np.exp(1j), abs=1e-2)


def test_pulsers_emulator_ends_in_our_state():
    import pulser
    from pulser_simulation import QutipEmulator

    controls = {
        "laser": {"x": "X1 / 2", "y": "Y1 / 2", "max": "1.5 MHz"},
        "detuning": {"x": "-n1", "max": "1 MHz"},
    }
    document = {
        "system": {"dims": [2], "controls": controls},
        "pulse": {"steps": 5, "duration": "1 us"},
        "target": {"gate": "X"},
        "instrument": "pulser",
    }
    config = load_config(document)
    fractions = [[0.9, 0.3], [0.5j, -1], [0.7j, 0], [0, 0.8], [-0.6 - 0.3j, -0.2]]
    waveform = waveform_of(config, fractions)

    sequence = pulser.Sequence(pulser.Register({"atom": (0, 0)}), pulser.DigitalAnalogDevice)
    sequence.declare_channel("laser", "rydberg_global")
    for pulse in to_pulser(config, waveform):
        sequence.add(pulse, "laser", protocol="no-delay")
    assert sequence.get_duration() == 1000

    # Pulser lists the Rydberg state first.
    theirs = QutipEmulator.from_sequence(sequence).run().get_final_state().full()[::-1, 0]
    ours = simulate(config, waveform).propagators({})[0].numpy()[:, 0]
    assert abs(np.vdot(theirs, ours)) ** 2 == pytest.approx(1, abs=1e-4)

    two_atoms = config.with_overrides({"system.dims": [2, 2], "target.gate": "I"})
    with pytest.raises(InputError, match="alike on every atom"):
        to_pulser(two_atoms, waveform)
