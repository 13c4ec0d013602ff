import csv
import json
import re
from pathlib import Path

import jcamp
import numpy as np
import openpulse
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qctrlopencontrols import new_bb1_control

from tests.physics import HADAMARD, MHZ, qubit_config, random_waveform, waveform_of
from torchheng import (
    InputError,
    InputWarning,
    compare,
    evaluate,
    export,
    load_config,
    load_pulse,
    simulate,
    to_qutip,
)
from torchheng.formats.pulse_files import read_waveform
from torchheng.system.nutation import nutation_factor

SHAPES = Path(__file__).parents[3] / "shared" / "data" / "shapes"
READABLE = [
    ("bruker", "p"),
    ("varian", "p.RF"),
    ("simpson", "p"),
    ("xepr", "p.shp"),
    ("qctrl", "p.csv"),
    ("qctrl", "p.json"),
    ("iq", "p.csv"),
    ("iq", "p.npy"),
    ("iq", "p.mat"),
    ("csv", "p.csv"),
    ("json", "p.json"),
]
SPIN = {"controls": {"drive": {"x": "Sx1", "y": "Sy1", "max": "40 MHz"}}}
HOSTILE = '=1+1\n##END="<script>$x_{"; ../'


@pytest.fixture(scope="module")
def config():
    return qubit_config(target={"gate": "H"})


@pytest.mark.parametrize(("name", "file"), READABLE)
def test_every_format_round_trips_and_keeps_the_factor_of_two(config, tmp_path, name, file):
    waveform = random_waveform(config)
    result = export(config, waveform, name, tmp_path / file)
    again = load_pulse(config, tmp_path / file, format=name)
    assert again.durations == pytest.approx(waveform.durations, rel=1e-9, abs=0)
    assert np.abs(again.controls["drive"] - waveform.controls["drive"]).max() < 1e-6 * 20 * MHZ
    assert evaluate(config, again).fidelity == pytest.approx(result.report.fidelity, abs=1e-14)
    assert "80 ns" in result.settings[0]
    peak = 2 * np.abs(waveform.controls["drive"]).max() / MHZ
    quoted = float(re.search(r"([\d.]+) MHz nutation", result.settings[1])[1])
    assert quoted == pytest.approx(40 if name in ("varian", "xepr", "iq") else peak)
    if name not in ("csv", "json"):
        spin = qubit_config(SPIN, target={"gate": "H"})
        report = evaluate(spin, load_pulse(spin, tmp_path / file, format=name))
        assert report.fidelity == pytest.approx(result.report.fidelity)


@pytest.mark.parametrize(
    ("dims", "x", "factor"),
    [
        ([2], "X1", 2),
        ([3], "Sx1", 1),
        ([3], "X1", 2),
        ([3], "(a1 + adag1) / 2", 1),
        ([2, 2], "Sy1 + Sy2", 1),
        ([2, 4], "Sz2", 1),
        ([2, 2], "Sx1 * proj(2, 1) + 0.01 * Sx2", 1),
        ([3], "proj(1, 1, 2) + proj(1, 2, 1) + 0.01 * X1", 2),
    ],
)
def test_the_nutation_factor_comes_from_the_operator(dims, x, factor):
    config = qubit_config({"dims": dims, "controls": {"d": {"x": x, "max": "1 MHz"}}})
    system = config.problem.system
    assert nutation_factor(system, system.controls[0]) == pytest.approx(factor)


def test_hertz_are_hertz_and_shapes_are_normalised(config, tmp_path):
    waveform = waveform_of(config, [1, 0.5j], [1e-8, 1e-8])
    simpson = export(config, waveform, "simpson", tmp_path / "s").files[0]
    assert np.loadtxt(simpson) == pytest.approx(np.array([[40e6, 0], [20e6, 90]]))
    bruker = export(config, waveform, "bruker", tmp_path / "b").files[0]
    parsed = jcamp.readfile(str(bruker))
    assert list(parsed["x"]) == [100, 50]
    assert list(parsed["y"]) == [0, 90]
    assert parsed["$shape_integfac"] == pytest.approx(abs(1 + 0.5j) / 2)


def test_users_text_stays_text(tmp_path):
    controls = {HOSTILE: {"x": "X1", "y": "Y1", "max": "20 MHz"}}
    config = qubit_config({"controls": controls}, name=HOSTILE)
    waveform = random_waveform(config)
    for name, file in READABLE:
        written = export(config, waveform, name, tmp_path / file).waveform
        assert written.controls[HOSTILE] == pytest.approx(waveform.controls[HOSTILE], abs=200)

    qasm = export(config, waveform, "openpulse", tmp_path / "p.qasm", sample_time=1e-8).files[0]
    program = openpulse.parse(qasm.read_text())
    kinds = [type(statement).__name__ for statement in program.statements]
    assert kinds[-2:] == ["CalibrationStatement", "CalibrationDefinition"]
    assert len(program.statements[-2].body[-1].init_expression.values) == 8

    compare(config, {HOSTILE: waveform}, tmp_path)
    with (tmp_path / "comparison.csv").open(newline="") as table:
        rows = list(csv.reader(table))
    assert rows[1][0] == "'" + HOSTILE


@pytest.mark.parametrize("coordinates", ["cartesian", "cylindrical"])
@pytest.mark.parametrize("kind", ["CSV", "JSON"])
def test_we_read_what_open_controls_writes(tmp_path, kind, coordinates):
    bb1 = new_bb1_control(np.pi, 40 * MHZ, azimuthal_angle=np.pi / 2, name="bb1")
    bb1.export_to_file(str(tmp_path / "p"), file_type=kind, coordinates=coordinates)
    config = qubit_config(target={"gate": "Y"})
    report = evaluate(config, load_pulse(config, tmp_path / "p"))
    assert report.fidelity == pytest.approx(1)
    assert report.peak == pytest.approx(1)


def test_qutip_replays_an_export_from_a_zero_first_sample_to_its_very_end(config, tmp_path):
    waveform = random_waveform(config)
    waveform.controls["drive"][0] = 0
    result = export(config, waveform, "xepr", tmp_path / "p", bits=12)
    model = to_qutip(config, load_pulse(config, tmp_path / "p"))
    options = {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**5}
    unitary = qutip.propagator(model.hamiltonian, model.times, options=options)[-1]
    fidelity = qutip.average_gate_fidelity(unitary, qutip.Qobj(HADAMARD))
    assert fidelity == pytest.approx(result.report.fidelity, abs=1e-7)
    assert np.isfinite(model.hamiltonian(model.times[-1]).full()).all()


def test_a_gate_and_its_negative_score_alike(config):
    waveform = random_waveform(config)
    negated = config.with_overrides({"target.gate": "-H1"})
    expected = evaluate(config, waveform).fidelity
    assert evaluate(negated, waveform).fidelity == pytest.approx(expected)


def test_no_control_is_dropped_and_each_keeps_its_own_bound(tmp_path):
    config = load_config(
        "oscillator",
        {
            "system.controls.drive2.max": "5 MHz",
            "pulse.steps": 4,
            "target": {"gate": "I"},
            "system.parameters.delta": "0 Hz",
        },
    )
    waveform = random_waveform(config)
    files = export(config, waveform, "varian", tmp_path / "p.RF").files
    again = load_pulse(config, files)
    assert again.controls["drive2"] == pytest.approx(waveform.controls["drive2"], abs=1)
    with pytest.raises(InputError, match="one file for each"):
        load_pulse(config, files[0])


def test_the_instrument_grid_is_scored_as_written(tmp_path):
    config = qubit_config(target={"gate": "exp(-i * 0.3 * 2 * pi * X1)"})
    waveform = waveform_of(config, [0.6], [25e-9])
    with pytest.warns(InputWarning, match="rounding lowers"):
        result = export(config, waveform, "csv", tmp_path / "p.csv", sample_time=10e-9, bits=3)
    assert result.waveform.controls["drive"] / (20 * MHZ) == pytest.approx([2 / 3, 2 / 3, 1 / 3])
    infidelity = 2 / 3 * np.sin(2 * np.pi * (1 / 3 - 0.3)) ** 2
    assert result.report.coherent_infidelity == pytest.approx(infidelity)

    commensurate = waveform_of(config, [1, 1j], [2e-9, 3e-9])
    written = export(config, commensurate, "bruker", tmp_path / "b").waveform
    assert len(written.durations) == 5
    incommensurate = waveform_of(config, [1, 1j], [1e-9, np.pi * 1e-9])
    with pytest.raises(InputError, match="sample-time"):
        export(config, incommensurate, "bruker", tmp_path / "b")


@pytest.mark.parametrize(
    "content",
    [
        (
            "My pulse\r\n\r\n"
            "duration (ns);drive x (MHz);drive y (MHz)\r\n"
            "2,5;1,5;0\r\n"
            ";;\r\n"
            "2,5;0;\u22122\r\n"
        ).encode("utf-16"),
        b"# duration (ns),drive x (MHz),drive y (MHz)\nmeasured on Monday\n2.5,1.5,0\n2.5,0,-2",
        b"# duration (ns) drive x (MHz) drive y (MHz)\n2.5 1.5 0\n2.5 0 -2",
        (
            "\ufeffDrive Y [kHz]\tDuration [µs]\tdrive x [MHz]\n0\t0.0025\t1.5\n-2e3\t0.0025\t0"
        ).encode(),
    ],
)
def test_tables_as_people_save_them(config, tmp_path, content):
    (tmp_path / "p").write_bytes(content)
    waveform = load_pulse(config, tmp_path / "p")
    assert waveform.controls["drive"] / MHZ == pytest.approx([1.5, -2j])
    assert waveform.duration * 1e9 == pytest.approx(5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("##JCAMP-DX= 5\n##XYPOINTS=\n1, 2\n", "cut short"),
        ("begin shape1\n0,0\n7,0\nend shape1", "p:3: .*full scale"),
        ("#DIV/0!,1\n2,3", "p:1: expected a number"),
        ("n/a 90\n2e6 0", "p:1: expected a number"),
        ("duration (ns),drive x (MHz),drive y (MHz)\n1,2,", "numbers under .drive y"),
        ("amplitude (Hz),phase (rad)\n1e6,1.57", "may be the nutation"),
        ("# amplitude (rad/s) phase (deg)\n1e6 90", "may be the nutation"),
        ("amplitude_x,amplitude_y\n0,2", "needs a unit"),
        ("0 1 1\n0 x 1", "p:2: expected a number"),
        (json.dumps({"format": 2}), "newer"),
    ],
)
def test_damaged_files_are_refused(config, text, message):
    with pytest.raises(InputError, match=message):
        read_waveform([("p", text)], config.problem.system, config.duration)


# Fragments of every format. Joined at random, they reach further into the readers than noise does.
PIECES = [
    "##XYPOINTS=\n",
    "##END\n",
    "begin shape1\n",
    "end shape1\n",
    "duration (s),drive x (MHz),drive y (MHz)\n",
    "maximum_rabi_rate,duration\n",
    "1",
    "0",
    "-1",
    "1e999",
    "nan",
    " ",
    ",",
    ";",
    "\t",
    "\n",
    "\n",
    '"',
    "{",
    "}",
    "[",
    "]",
    ":",
    '"format": 1,',
    '"durations": [1],',
    '"controls":',
    "1 2 3\n",
    "1,0\n",
]
JOINED_PIECES = st.lists(st.sampled_from(PIECES), max_size=14).map("".join)


@pytest.mark.filterwarnings("ignore::torchheng.errors.InputWarning")
@given(text=st.one_of(st.text(max_size=40), JOINED_PIECES))
def test_any_text_gives_a_finite_pulse_or_our_error(config, text):
    try:
        waveform = read_waveform([("p", text)], config.problem.system, config.duration)
    except InputError as error:
        assert error.place.startswith("p")
    else:
        assert waveform.duration > 0
        assert np.isfinite(waveform.controls["drive"]).all()


@pytest.mark.skipif(
    not SHAPES.is_dir(), reason="the real shape files belong to other people, and are not shipped"
)
@pytest.mark.filterwarnings("error")
def test_real_shape_files():
    config = load_config("inversion")
    rows = {
        "q3_1000.pk": 1000,
        "sampleAFPpulse_HS2_R15.RF": 512,
        "bip60us.RF": 300,
        "bip192us.RF": 384,
        "sampleExcPulse.pta": 80,
    }
    for name, count in rows.items():
        assert len(load_pulse(config, SHAPES / name).durations) == count
    with pytest.warns(InputWarning, match="NPOINTS is 1001"):
        assert len(load_pulse(config, SHAPES / "gaussian_1000.pk").durations) == 1000

    # WALTZ-16 turns through 96 right angles in all, and ends where it began.
    waltz = load_pulse(config, SHAPES / "waltz16.DEC")
    assert waltz.duration == pytest.approx(96 / 4 / 15.5e3)
    assert abs(waltz.controls["rf"] @ waltz.durations) < 1e-9

    simulator = simulate(config, load_pulse(config, SHAPES / "bip125us.RF"))
    landscape = simulator.landscape("offset", points=3, margin=1)
    assert 2 * landscape.infidelity - 1 == pytest.approx([-0.99307, -0.99939, -0.99307], abs=1e-5)


@pytest.mark.parametrize("title", ["My pulse", "amplitude (Hz) phase (deg)", "# made by me (v2)"])
def test_a_title_or_a_matching_header_does_not_change_a_bare_table(config, title):
    with pytest.warns(InputWarning, match="guessed the format simpson"):
        files = [("p", f"{title}\n2e6 90")]
        waveform = read_waveform(files, config.problem.system, config.duration)
    assert waveform.controls["drive"] == pytest.approx([1j * MHZ])
