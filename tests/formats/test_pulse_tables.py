"""Pulses that other programs wrote: each is read right, or refused with what to state."""

import numpy as np
import pytest
from scipy.io import savemat

from tests.physics import MHZ, qubit_config
from torchheng import InputError, InputWarning, load_pulse

pytestmark = pytest.mark.filterwarnings("error")
# Every table below holds this pulse: x + iy in MHz, on a control X, Y with a max of 20 MHz.
PULSE = np.array([10, 5j, -20])


@pytest.fixture(scope="module")
def config():
    return qubit_config(pulse={"steps": 3, "duration": "30 ns"})


@pytest.fixture
def read(config, tmp_path):
    def call(text, name="p", **stated):
        (tmp_path / name).write_text(text, "utf-8")
        return load_pulse(config, tmp_path / name, **stated)

    return call


def assert_is_the_pulse(waveform, nanoseconds=(10, 10, 10)):
    assert waveform.controls["drive"] / MHZ == pytest.approx(PULSE, abs=1e-3)
    assert waveform.durations * 1e9 == pytest.approx(nanoseconds)


@pytest.mark.parametrize(
    "text",
    [
        ",duration (ns),drive x (MHz),drive y (MHz)\n0,10,10,0\n1,10,0,5\n2,10,-20,0",
        "\tduration (ns)\tdrive x (MHz)\tdrive y (MHz)\n0\t10\t10\t0\n1\t10\t0\t5\n2\t10\t-20\t0",
        '"dt_ns","drive_x_MHz","drive_y_MHz"\n"1",10,10,0\n"2",10,0,5\n"3",10,-20,0',
        "duration (ns),drive x (MHz),drive y (MHz),note\n10,10,0,ramp 1 2\n10,0,5,\n10,-20,0,7",
        "label;duration (ns);drive x (MHz);drive y (MHz)\nup;10;10;0\nflat;10;0;5\n;10;-20;0",
        "# drive x (MHz) drive y (MHz) comment\n10 0 the first step\n0 5\n-20 0",
        "t_ns,drive_amplitude_MHz,phi_deg\n0,10,0\n10,5,90\n20,20,180",
        "time (us),nutation (kHz),phase (rad)\n0.005,2e4,0\n0.015,1e4,1.570796\n0.025,4e4,3.141593",
        "nutation x (Hz),nutation y (Hz)\n2e7,0\n0,1e7\n-4e7,0",
        "Q (fraction),I (fraction)\n0,0.5\n0.25,0\n0,-1",
        "amplitude (%),phase (turns)\n50,0\n25,0.25\n100,0.5",
        "PULSENAME: p\nREFGRAD: 4.1\n\n0.5 0 ; (0)\n0.25 1.570796 ; (1)\n1 3.141593 ; (2)",
    ],
)
def test_named_columns(read, text):
    assert_is_the_pulse(read(text))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("1e7,0\n0,5e6\n-2e7,0", "drive x (Hz), drive y (Hz)"),
        ("# I Q\n62831853 0\n0 31415927\n-125663706 0", "drive x (rad/s), drive y (rad/s)"),
        ("0.5 0\n0.25 1.570796\n1 3.141593", "amplitude (fraction), phase (rad)"),
        ("2e7 0\n1e7 1.570796\n4e7 3.141593", "nutation (Hz), phase (rad)"),
        ("20 0\n10 90\n40 180", "nutation (MHz), phase (deg)"),
        ("Omega_Hz,phi_deg\n2e7,0\n1e7,90\n4e7,180", "nutation (Hz), phase (deg)"),
        ("t_ns,rabi_MHz,phi_deg\n0,10,0\n10,5,90\n20,20,180", "t (ns), drive (MHz), phase (deg)"),
        ("10,10,0\n10,0,5\n10,-20,0", "duration (ns), drive x (MHz), drive y (MHz)"),
        ("drive x (MHz),drive y (MHz),z\n10,0,0\n0,5,0\n-20,0,0", "drive x/MHz, drive y/MHz, skip"),
    ],
)
def test_unknown_columns_are_refused_until_they_are_stated(read, text, columns):
    with pytest.raises(InputError, match="--columns"):
        read(text)
    assert_is_the_pulse(read(text, columns=columns))


@pytest.mark.parametrize(
    ("text", "name"),
    [("2e7 0\n1e7 90\n4e7 180", "simpson"), ("0 511.5 1\n90 255.75 1\n180 1023 1", "varian")],
)
def test_a_guessed_format_is_named(read, text, name):
    with pytest.warns(InputWarning, match=f"guessed the format {name}"):
        assert_is_the_pulse(read(text))
    assert_is_the_pulse(read(text, format=name))
    assert_is_the_pulse(read(text, format=name, step=2e-9), [2, 2, 2])


@pytest.mark.parametrize("row", ["about 0.5,0", "None,0", ",0", "0.5,", "n/a,0"])
def test_a_damaged_first_row_is_not_taken_for_a_title(read, row):
    with pytest.raises(InputError, match="p:2: "):
        read(f"I (fraction),Q (fraction)\n{row}\n0,0.25\n-1,0")


def test_a_missing_quadrature_is_pointed_out(read):
    with pytest.warns(InputWarning, match="y is taken as zero"):
        read("duration (ns),drive x (MHz)\n1,2")


def test_numbered_columns_are_no_sample(read):
    with pytest.warns(InputWarning, match="numbers the columns"):
        assert_is_the_pulse(read("0,1\n2e7,0\n1e7,90\n4e7,180", format="simpson"))


def test_uneven_times_need_an_end(read):
    text = "t (ns),drive x (MHz),drive y (MHz)\n0,10,0\n5,0,5\n20,-20,0"
    assert_is_the_pulse(read(text + "\n30,0,0"), [5, 15, 10])
    with pytest.raises(InputError, match="mark the end"):
        read(text)


def test_a_time_axis_that_includes_the_end_is_pointed_out(read):
    with pytest.warns(InputWarning, match="the last row is played too"):
        waveform = read("t (ns),drive (MHz)\n0,1\n10,2\n20,3\n30,4")
    assert waveform.duration == pytest.approx(40e-9, rel=1e-8, abs=0)


def test_varian_rows_follow_the_consoles_rules(read):
    text = "0 4000 0\n\t 360\t 2000.0  1.0\t 1\n90 1000 2\n7 9 0 0\n180 4000 3 3"
    assert_is_the_pulse(read(text, "p.RF"), [5, 10, 15])
    assert read("0 1023 1 1\n0 1023 1 0", "p.RF").controls["drive"] / MHZ == pytest.approx([20, 0])
    with pytest.warns(InputWarning, match="beyond 1023"):
        assert_is_the_pulse(read("0 2047.5\n90 1023.75\n180 4095", "p.RF"))
    with pytest.warns(InputWarning, match="Inova"):
        read("0 500 1", "p.RF")
    with pytest.warns(InputWarning, match="whole durations"):
        read("0 1023 1.5", "p.RF")


def test_a_decoupling_pattern_turns_by_its_tip_angles(read):
    waveform = read("90 0\n360 180", "p.DEC")
    assert waveform.controls["drive"] / MHZ == pytest.approx([20, -20])
    assert waveform.durations * 40e6 == pytest.approx([0.25, 1])
    assert_is_the_pulse(read("9 0 511.5\n9 90 255.75\n9 180 1023", "p.DEC"))


def test_a_wrong_count_of_points_is_a_warning(read):
    with pytest.warns(InputWarning, match="NPOINTS is 4"):
        assert_is_the_pulse(read("##NPOINTS= 4\n##XYPOINTS=\n50, 0\n25, 90 $$ a\n100, 180\n##END"))


def test_arrays(config, tmp_path):
    fractions = PULSE / 20
    pairs = np.c_[fractions.real, fractions.imag]
    for array in (fractions, pairs, pairs.T):
        np.save(tmp_path / "p.npy", array)
        with pytest.warns(InputWarning, match="read as I and Q"):
            assert_is_the_pulse(load_pulse(config, tmp_path / "p.npy"))
    started = config.with_overrides({"pulse.start": str(tmp_path / "p.npy")})
    assert len(started.reader.assets) == 1

    np.save(tmp_path / "p.npy", PULSE)
    with pytest.raises(InputError, match="--columns"):
        load_pulse(config, tmp_path / "p.npy")
    columns = ["drive x (MHz)", "drive y (MHz)"]
    assert_is_the_pulse(load_pulse(config, tmp_path / "p.npy", columns=columns))

    savemat(tmp_path / "p.mat", {"I": fractions.real, "Q": fractions.imag, "fs": 1e9})
    assert_is_the_pulse(load_pulse(config, tmp_path / "p.mat"), [1, 1, 1])
    for name in ("p.mat", "p.npy"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-30])
        with pytest.raises(InputError, match=name):
            load_pulse(config, tmp_path / name)


def test_each_control_takes_its_own_columns(tmp_path):
    controls = {"a": {"x": "X1", "y": "Y1", "max": "9 MHz"}, "flux": {"x": "Z1", "max": "9 MHz"}}
    config = qubit_config({"controls": controls})
    (tmp_path / "p").write_text("dt (ns),flux (MHz),a amp (MHz),a phase (deg)\n1,-3,2,90")
    waveform = load_pulse(config, tmp_path / "p")
    assert waveform.inputs(config.problem.system)[0] / MHZ == pytest.approx([2j, -3])


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"format": "simson"}, "did you mean 'simpson'"),
        ({"format": "simpson", "columns": "a, b"}, "columns of its own"),
        ({"columns": "a, b"}, "2 columns are stated"),
        ({"step": 1e-9}, "its own times"),
        ({"step": -1}, "positive"),
    ],
)
def test_a_statement_is_used_or_refused(read, stated, message):
    with pytest.raises(InputError, match=message):
        read("duration (ns),drive x (MHz),drive y (MHz)\n1,2,3", **stated)


def test_the_commands_take_the_statements(cli, tmp_path):
    (tmp_path / "p").write_text("40,0\n-40,0\n40,0")
    stated = ["--columns", "nutation (MHz), phase (deg)", "--pulse-step", "12.5ns"]
    target = ["target.gate=X", "target.fidelity=0.9"]
    assert cli("evaluate", "hadamard", *target, "--pulse", "p")[0] == 2
    assert cli("evaluate", "hadamard", *target, "--pulse", "p", *stated)[0] == 0
    assert cli("compare", "hadamard", *target, "p", "X", "--json", *stated)[0] == 0


@pytest.mark.parametrize(
    ("time", "seconds", "unit", "megahertz"),
    [
        (" (\N{GREEK SMALL LETTER MU}s)", 1e-6, " (RAD/S)", 1 / MHZ),
        (" (10 ns)", 1e-8, " (100 kHz)", 0.1),
        (" (10⁻⁹ s)", 1e-9, "/2π (MHz)", 1),
        ("/0.1 us", 1e-7, "/10^6 Hz", 1),
        (" (ns)", 1e-9, " (mrad/s)", 1e-3 / MHZ),
    ],
)
def test_a_unit_keeps_its_factor_however_it_is_spelled(read, time, seconds, unit, megahertz):
    rows = [f"{1e-8 / seconds},{z.real},{z.imag}" for z in PULSE / megahertz]
    assert_is_the_pulse(read("\n".join([f"dt{time},drive x{unit},drive y{unit}", *rows])))
