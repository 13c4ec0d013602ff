"""Tables of noise and of responses, in the forms that labs have, through a config."""

import pickle
import tracemalloc
import warnings
from contextlib import suppress
from itertools import cycle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.physics import MHZ, qubit_config
from torchheng import InputError, InputWarning, load_pulse
from torchheng.formats.noise_tables import read_noise_table

pytestmark = pytest.mark.filterwarnings("error")
F = np.linspace(-400, 400, 81)
H = 1 / (1 + 1j * F / 30) ** 2
DB = 20 * np.log10(np.abs(H))
DEGREES = np.angle(H, deg=True)
ABSOLUTE = 2870 + F
AT_CARRIER = {"carrier": "2.87 GHz"}


def table(header, *columns, delimiter=",", footer=""):
    rows = [delimiter.join(f"{value:.10g}" for value in row) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows, footer])


def respond(tmp_path, text, kind="frequency", name="h.csv", **keys):
    """The mean output over the first 5 ns after a unit step."""
    (tmp_path / name).write_text(text, "utf-8")
    config = qubit_config({"hardware": [{"response": {kind: str(tmp_path / name), **keys}}]})
    model, _ = config.problem.system.hardware.stages[0]
    step = torch.ones(1, 1, dtype=torch.complex128)
    return model(step, torch.tensor([5e-9], dtype=torch.float64), model.resolve({}, step)).item()


# The step response of the double pole is 1 − (1 + Wt) exp(−Wt).
X = 30 * MHZ * 5e-9
EXPECTED = pytest.approx(1 - (2 - (2 + X) * np.exp(-X)) / X, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (table("offset (MHz),real,imag", F, H.real, H.imag), {}),
        (table("offset (MHz),imag,real", F, H.imag, H.real), {}),
        (table("f/MHz,Re(feedback),Im(feedback)", F, H.real, H.imag), {}),
        (table("f (MHz),magnitude,angle (rad)", F, abs(H), np.angle(H)), {}),
        (table("f (MHz),Ang (°),Mag", F, DEGREES, abs(H)), {}),
        (table("freq_kHz,gain_dB,phase_deg", F * 1e3, DB, DEGREES), {}),
        (table("Frequency,Gain,Phase\nMHz,dB,deg", F, DB, DEGREES), {}),
        (table(",f (MHz),I,Q", range(81), F, H.real, H.imag), {}),
        (table("f (MHz),re,im", F[::-1], H.real[::-1], H.imag[::-1]), {}),
        (table("f (MHz),magnitude", F[40:], abs(H[40:])), {}),
        (table("f (GHz),nutation (MHz)", ABSOLUTE / 1e3, 25 * abs(H)), AT_CARRIER),
        (table("f (MHz),power", ABSOLUTE, abs(H) ** 2), AT_CARRIER),
        (table("f (MHz),S21 (dB)", ABSOLUTE, DB - 17), AT_CARRIER),
        (table("", F, F, DB, DEGREES), {"columns": ["skip", "f (MHz)", "dB", "phase (deg)"]}),
        (
            table(
                "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)",
                *(ABSOLUTE * 1e6, 0 * F, 0 * F, DB, DEGREES),
                footer="END\n",
            ),
            AT_CARRIER,
        ),
    ],
    ids=lambda value: value.partition("\n")[0] if isinstance(value, str) else "",
)
def test_every_form_of_a_frequency_response_gives_the_same_field(tmp_path, text, keys):
    assert respond(tmp_path, text, **keys) == EXPECTED


@pytest.mark.parametrize(
    ("form", "pair"), [("RI", (H.real, H.imag)), ("MA", (abs(H), DEGREES)), ("DB", (DB, DEGREES))]
)
def test_touchstone(tmp_path, form, pair):
    other = (np.ones(81), np.zeros(81))
    header = f"! an analyser\n# MHz S {form} R 50"
    two_ports = table(header, ABSOLUTE, *other, *pair, *other, *other, delimiter=" ")
    assert respond(tmp_path, two_ports, name="h.S2P", **AT_CARRIER) == EXPECTED
    one_port = table(header, ABSOLUTE, *pair, delimiter=" ")
    assert respond(tmp_path, one_port, name="h.s1p", trace="s11", **AT_CARRIER) == EXPECTED
    with pytest.warns(InputWarning, match="S11 is a reflection"):
        respond(tmp_path, one_port, name="h.s1p", **AT_CARRIER)


@pytest.mark.parametrize(
    "text",
    [
        "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Reference] 50",
        "# GHz S RI R 50\n1 2 3",
        "# GHz S RI R 50",
        pickle.dumps([1], protocol=0).decode(),
    ],
)
def test_a_damaged_touchstone_file_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="h.s2p"):
        respond(tmp_path, text, name="h.s2p", **AT_CARRIER)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("f (MHz),a,feedback", F, H.real, H.imag), "assumed to be real and imaginary"),
        (table("f,re,im", F * 1e6, H.real, H.imag), "Hz is assumed"),
        (table("f (MHz),mag,phase", F, abs(H), DEGREES), "deg is assumed"),
        (table("f (MHz),mag,phase", F, abs(H), np.angle(H)), "rad is assumed"),
        (table("f (MHz),H", F, abs(H)), "assumed to be a magnitude"),
    ],
    ids=range(5),
)
def test_what_is_assumed_is_said(tmp_path, text, message):
    with pytest.warns(InputWarning, match=message):
        assert respond(tmp_path, text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table("f (MHz),a,b", F, abs(H), DEGREES), {}, "not known"),
        (table("f (MHz),a,b", F, abs(H), np.angle(H)), {}, "not known"),
        (table("f (MHz),a,b", F, DB, DEGREES), {}, "not known"),
        (table("f (MHz),real,phase (deg)", F, H.real, DEGREES), {}, "not known"),
        (table("f (MHz),mag", F[::20], abs(H[::20])), {}, "8 or more rows"),
        (table("f (MHz),real", F, H.real), {}, "half of a response"),
        (table("f (MHz),mag", F, DB), {}, "h.csv:2: .*in dB"),
        (table("f (MHz),re,im", ABSOLUTE, H.real, H.imag), {}, "give the carrier"),
        (table("f (MHz),re,im", F, H.real, H.imag), AT_CARRIER, "needs no carrier"),
        (table("t (ns),re,im", F, H.real, H.imag), {}, "must be a frequency"),
        (table("f (MHz),re,im", F, H.real, H.imag), {"trace": "S21"}, "no trace"),
        (table("f (MHz),re,im", F, H.real, H.imag), {"columns": ["f"]}, "1 columns are stated"),
    ],
    ids=range(12),
)
def test_what_cannot_be_known_is_refused(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        respond(tmp_path, text, **keys)


def test_an_oscilloscope_counts_samples_from_its_start(tmp_path):
    counts = np.arange(1000)
    times = (-2e-8 + 1e-10 * counts).clip(0)
    impulse = times * np.exp(-30 * MHZ * times)
    headers = [
        "X,CH1,Start,Increment,\nSequence,Volt,-2.000000e-08,1.000000e-10",
        "Start (ns),-20\nSample Interval,1e-10\nsample,volts",
    ]
    for header in headers:
        assert respond(tmp_path, table(header, counts, impulse), "impulse") == EXPECTED
    with pytest.raises(InputError, match="counts the samples"):
        respond(tmp_path, table("n,h", counts, impulse), "impulse")


def noise(text):
    omegas, densities = read_noise_table(text, "s", None, [])
    return [*(omegas / MHZ), *densities]


@pytest.mark.parametrize(
    "text",
    [
        "f (MHz),S\n1,100\n2,1",
        "# f/MHz S\n1 100\n2 1",
        "# freq_MHz PSD\n1 100\n2 1",
        "FreqMHz;PSD\n1,0;100\n2,0;1",
        "FREQ_MHZ\tPSD\n1\t100\n2\t1",
        "% frequency in megahertz, density\n1 100\n2 1",
        "# f in MHz PSD\n1 100\n2 1",
        "Offset frequency [kHz] Noise density [1/Hz]\n1000 100\n2000 1",
        "S,f (MHz)\n100,1\n1,2",
        "f (10^6 Hz),S\n1,100\n2,1",
        "omega (rad/us),S\n6.283185307,100\n12.566370614,1",
        "Frequency,PSD\nMHz,1/Hz\n1,100\n2,1",
        "Span (GHz),2.87\nRBW,100 Hz\nf (MHz),PSD\n1,100\n2,1",
        "f (GHz),S\nf (MHz),S\n# taken on Monday\n1,100\n2,1",
        ",f (MHz),S,comment\n0,1,100,mains hum\n1,2,1,",
        "f (MHz),S (dB)\n1,20\n2,0",
        "f (MHz),ASD (1/√Hz)\n1,10\n2,1",
        "f (MHz),S (1/kHz)\n1,1e5\n2,1e3",
    ],
)
def test_a_unit_is_found_however_it_is_spelled(text):
    assert noise(text) == pytest.approx([1, 2, 100, 1])


@pytest.mark.parametrize(
    "header", ["", "Center Frequency (GHz),2.87\nFrequency,PSD", "Span (GHz),auto\nfoo,bar"]
)
def test_a_unit_is_never_taken_from_a_preamble(header):
    with pytest.warns(InputWarning, match="Hz is assumed"):
        assert noise(f"{header}\n1e6,100\n2e6,1") == pytest.approx([1, 2, 100, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f (cm-1),S\n1,1\n2,1", "must be a frequency"),
        ("f (Hz),L (dBc/Hz)\n1,-80\n2,-90", "sideband"),
        ("f (Hz),S\n1,-80\n2,-90", "s:2: .*in dB"),
        ("f (Hz),S\n1,1\n2,1\n2,1", "s:4: .*must rise"),
        ("f (Hz),S\n1,1\n2,1,7\n3,1", "s:3: expected 2 columns"),
        ("1 MHz 1\n2 MHz 1", "s:1: expected a number, got 'MHz'"),
    ],
)
def test_a_doubtful_spectrum_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        noise(text)


def test_a_spectrum_in_another_unit_than_its_amplitude_gets_a_warning(tmp_path):
    (tmp_path / "s").write_text("f (Hz),S (Hz^2/Hz)\n1,1\n2,1")
    source = {"parameter": "b", "spectrum": "table", "file": str(tmp_path / "s")}
    system = {"parameters": {"b": "0 MHz"}, "drift": "b * Z1"}
    qubit_config(system | {"noise": [source | {"amplitude": "1 Hz"}]})
    with pytest.warns(InputWarning, match="set amplitude to 1 Hz"):
        qubit_config(system | {"noise": [source | {"amplitude": "1 MHz"}]})


@pytest.mark.parametrize(
    ("start", "piece"), [("", "1,2\n"), ("", "1,"), ("", "1," * 99 + "1\n"), ('{"a": [', "[],")]
)
def test_a_huge_table_is_refused_before_it_is_unpacked(tmp_path, start, piece):
    size = 16_000_000
    (tmp_path / "p").write_text(start + piece * (size // len(piece)))
    config = qubit_config()
    tracemalloc.start()
    with pytest.raises(InputError, match="beyond the limit"):
        load_pulse(config, tmp_path / "p")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 6 * size


def test_an_oversized_matrix_is_called_that(tmp_path):
    np.save(tmp_path / "m.npy", np.zeros((600, 600), bool))
    with pytest.raises(InputError, match="^(?!.*not a .npy).*360,000 entries"):
        qubit_config({"operators": {"M": str(tmp_path / "m.npy")}, "drift": "1 MHz * M"})


HEADINGS = ["f (MHz)", "t (ns)", "re", "im", "dB", "phase", "S21", "mag", "", "n", "note", "x (2)"]
CELLS = ["0", "1", "2", "-1", "0.5", "-3", "1e-300", "1e300", "", "x"]


@given(
    header=st.lists(st.sampled_from(HEADINGS), max_size=4),
    axis=st.sampled_from([F[::8], F[40:49], np.arange(9), F[::8] * 1e290, F[::8] * 1e-290]),
    cells=st.lists(st.lists(st.sampled_from(CELLS), max_size=2), min_size=1, max_size=3),
    kind=st.sampled_from(["frequency", "impulse"]),
)
def test_any_table_gives_a_finite_response_or_our_error(tmp_path, header, axis, cells, kind):
    rows = [",".join([str(x), *row]) for x, row in zip(axis, cycle(cells))]
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
        assert np.isfinite(respond(tmp_path, "\n".join([",".join(header), *rows]), kind))


@pytest.mark.parametrize("heading", ["freqkHz", "fkHz", "f (1000 Hz)", "f/10³ Hz"])
def test_an_axis_in_kilohertz_is_not_taken_for_hertz(tmp_path, heading):
    assert respond(tmp_path, table(f"{heading},re,im", 1000 * F, H.real, H.imag)) == EXPECTED
