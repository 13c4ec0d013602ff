"""An export plays, by the instrument's rules and the printed settings, as it was scored."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.formats import consoles
from tests.physics import (
    HADAMARD,
    MHZ,
    X,
    Y,
    Z,
    evolve,
    gate_infidelity,
    qubit_config,
    random_waveform,
    waveform_of,
)
from torchheng import InputError, InputWarning, export, load_pulse, to_pulser

pytestmark = pytest.mark.filterwarnings("ignore:rounding lowers")
PREFIXES = {"": 1, "n": 1e-9, "µ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}


def setting(result, pattern):
    number, prefix = re.search(
        pattern.format(r"([\d.]+) (\w?)"), "\n".join(result.settings)
    ).groups()
    return float(number) * PREFIXES[prefix]


def fidelity(hertz, seconds, drift):
    hamiltonians = [np.pi * (value.real * X + value.imag * Y) + drift * Z for value in hertz]
    return 1 - gate_infidelity(evolve(hamiltonians, seconds), HADAMARD)


def bench_fidelity(result, console, drift=MHZ):
    samples, lengths = console(result.files[0])
    seconds = lengths / lengths.sum() * setting(result, "duration: {}s")
    return fidelity(samples * setting(result, "{}Hz nutation"), seconds, drift)


@pytest.fixture(scope="module")
def config():
    pulse = {"steps": 7, "duration": "70 ns"}
    return qubit_config({"drift": "1 MHz * Z1"}, pulse=pulse, target={"gate": "H"})


@pytest.fixture(scope="module")
def weak(config):
    """A pulse that stays well below full scale, so that any rescaling shows."""
    return waveform_of(config, 0.6 * random_waveform(config).controls["drive"] / (20 * MHZ))


@pytest.mark.parametrize(
    ("name", "file", "console", "sample_time", "rate"),
    [
        ("varian", "p.RF", consoles.vnmrs, None, None),
        ("varian-inova", "p.RF", consoles.inova, None, None),
        ("varian-inova", "p.RF", consoles.vnmrs, None, None),
        ("bruker", "p", consoles.bruker_as_written, None, None),
        ("bruker", "p", consoles.bruker_to_its_peak, None, None),
        ("xepr", "p.shp", consoles.xepr, 0.625e-9, 1.6e9),
        ("openpulse", "p.qasm", consoles.openpulse_port, 3e-9, 1 / 3e-9),
        ("iq", "p.csv", consoles.iq, None, None),
        ("iq", "p.npy", consoles.iq, 3e-9, 1 / 3e-9),
        ("iq", "p.mat", consoles.iq, 3e-9, 1 / 3e-9),
        ("zurich-hdawg", "p.csv", consoles.zurich, None, 2.4e9),
        ("zurich-shfsg", "p.csv", consoles.zurich, None, 2e9),
        ("quantum-machines", "p.json", consoles.quantum_machines, None, 1e9),
        ("qblox", "p.json", consoles.qblox, None, 1e9),
        ("qick", "p.npy", consoles.qick, 1 / 6.144e9, 6.144e9),
    ],
)
def test_the_bench_gets_the_reported_fidelity(
    config, weak, tmp_path, name, file, console, sample_time, rate
):
    result = export(config, weak, name, tmp_path / file, sample_time=sample_time)
    assert bench_fidelity(result, console) == pytest.approx(result.report.fidelity, abs=1e-7)
    if rate:
        samples, _ = console(result.files[0])
        assert len(samples) / rate == pytest.approx(
            setting(result, "duration: {}s"), rel=1e-8, abs=0
        )
    if name != "openpulse":
        step = sample_time if file.endswith((".npy", ".shp")) else None
        again = load_pulse(config, result.files, format=name, step=step)
        assert again.controls["drive"] == pytest.approx(result.waveform.controls["drive"])
        assert again.durations == pytest.approx(result.waveform.durations, rel=1e-8, abs=0)


@pytest.mark.parametrize("lengths", [[115.2, 180, 115.2], [1, np.pi, 2**0.5], [1, 256, 700]])
@pytest.mark.parametrize(("name", "console"), [("varian", "vnmrs"), ("varian-inova", "inova")])
def test_varian_takes_any_durations(config, tmp_path, lengths, name, console):
    waveform = waveform_of(config, [0.5, 0.3j, -0.6], np.array(lengths) / sum(lengths) * 70e-9)
    result = export(config, waveform, name, tmp_path / "p.RF")
    played = bench_fidelity(result, getattr(consoles, console))
    assert played == pytest.approx(result.report.fidelity, abs=1e-7)
    assert played == pytest.approx(
        result.unrounded.fidelity, abs=1e-4 if name == "varian" else 5e-3
    )


def test_pulseq_holds_hertz_on_its_raster(tmp_path):
    system = {"drift": "100 Hz * Z1", "controls": {"rf": {"x": "Sx1", "y": "Sy1", "max": "2 kHz"}}}
    config = qubit_config(system, pulse={"steps": 5, "duration": "333 us"}, target={"gate": "H"})
    result = export(config, random_waveform(config), "pulseq", tmp_path / "p.seq")
    played = fidelity(consoles.pulseq(result.files[0]), [1e-6] * 340, 2 * np.pi * 100)
    assert played == pytest.approx(result.report.fidelity, abs=1e-7)
    assert "The last 7 µs are zeros" in result.settings[-1]


def test_what_is_said_of_each_format(config, weak, tmp_path):
    half = waveform_of(config, [0.5] * 7)
    line = export(config, half, "csv", tmp_path / "p").settings[1]
    assert "peaks at 10 MHz, which gives 20 MHz nutation" in line

    result = export(config, weak, "xepr", tmp_path / "p", shape_number=27)
    assert result.files[0].read_text().startswith("begin shape27\n")
    assert "shape number: 27" in result.settings

    with pytest.warns(InputWarning, match="one every 10 ns; give the port's"):
        result = export(config, weak, "openpulse-spec", tmp_path / "p")
    assert "sample rate: 100 MS/s" in result.settings
    assert re.search(r"(?s)extern port port0;.*samples0 = \[.*\];", result.files[0].read_text())


@pytest.mark.parametrize(
    ("name", "file", "options", "message"),
    [
        ("qick", "p", {}, "--sample-time: this is required"),
        ("qblox", "p", {"sample_time": 2e-9}, "one sample every 1 ns"),
        ("qblox", "p", {"bits": 8}, "its own resolution"),
        ("bruker", "p", {"shape_number": 1}, "only xepr"),
        ("bruker", "p", {"sample_time": -1}, "positive"),
        ("varian", "p.DEC", {}, "marks a file as varian-dec"),
        ("csv", "p.npy", {}, "marks a file as iq"),
        ("pulser", "p", {}, "to_pulser"),
    ],
)
def test_an_option_is_used_or_refused(config, weak, tmp_path, name, file, options, message):
    with pytest.raises(InputError, match=message):
        export(config, weak, name, tmp_path / file, **options)
    assert not list(tmp_path.iterdir())


def test_limits_are_checked(config, tmp_path):
    with pytest.raises(InputError, match="qblox holds 8,192"):
        export(config, waveform_of(config, [0.1], [8193e-9]), "qblox", tmp_path / "p")
    # Just past full scale by a file's rounding, and shorter than the shortest pulse.
    brief = waveform_of(config, [1.00009], [1e-9])
    samples, _ = consoles.zurich(export(config, brief, "zurich-shfsg", tmp_path / "p").files[0])
    assert list(samples) == [1, 1] + [0] * 30
    with pytest.raises(InputError, match="instrument: pulser"):
        to_pulser(config, random_waveform(config))


def test_an_export_overwrites_no_input_and_no_run(cli):
    assert cli("evaluate", "hadamard", "--pulse", "X", "--out", "run")[0] == 3
    kept = Path("run/pulse.json").read_bytes()
    for pulse, out in [("run", "run/pulse.json"), ("Y", "run/../run/pulse.json")]:
        status, _, error = cli(
            "export", "hadamard", "--pulse", pulse, "--format", "json", "--out", out
        )
        assert status == 2 and "overwrite" in error
    assert Path("run/pulse.json").read_bytes() == kept

    two = ["hadamard", "system.controls.z={x: Z1, max: 1 MHz}", "sequence.control=drive"]
    options = ["--format", "varian", "--out", "p.RF"]
    assert cli("export", *two, "--pulse", "X", *options)[0] == 0
    status, _, error = cli(
        "export", *two, "--pulse", "p-1-drive.RF", "--pulse", "p-2-z.RF", *options
    )
    assert status == 2 and "overwrite" in error


def test_a_simpson_file_may_end_in_rf(config, weak, tmp_path):
    result = export(config, weak, "simpson", tmp_path / "p.rf")
    with pytest.warns(InputWarning, match="guessed the format simpson"):
        read = load_pulse(config, result.files[0])
    assert read.controls["drive"] == pytest.approx(weak.controls["drive"], rel=1e-6)


def test_a_bruker_file_below_full_scale_is_read_as_written_with_a_warning(config, tmp_path):
    (tmp_path / "p").write_text("##XYPOINTS= (XY..XY)\n50, 0\n25, 90\n##END=")
    with pytest.warns(InputWarning, match="may take the file's peak of 50"):
        read = load_pulse(config, tmp_path / "p")
    assert read.controls["drive"] / MHZ == pytest.approx([10, 5j])


def test_a_loss_comes_with_its_cause_and_only_with_remedies_that_apply(tmp_path):
    # The frozen value lies between two of an Inova's levels, at 307.3.
    frozen = [{"steps": [1, 1], "x": "6.008 MHz"}]
    pulse = {"steps": 2, "duration": "20 ns", "frozen": frozen}
    config = qubit_config({"drift": 0}, pulse=pulse, target={"gate": "X", "fidelity": 0.9})
    waveform = waveform_of(config, [0.3004, 0.8], [1e-8, 1e-8])
    with pytest.warns(InputWarning, match="off its frozen value.*; lower the controls' max"):
        export(config, waveform, "varian-inova", tmp_path / "p.RF")
