import json
from pathlib import Path

import numpy as np
import pytest

from tests.physics import QUICK, qubit_config, random_waveform
from torchheng import InputError, InputWarning, export, load_config


def on(instrument, steps=7, duration="80 ns"):
    pulse = {"steps": steps, "duration": duration}
    system = {"drift": "3 MHz * Z1"}
    return qubit_config(system, pulse=pulse, target={"gate": "H"}, instrument=instrument)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("instrument", "name", "samples"),
    [
        ("zurich-hdawg", "zurich-hdawg", 192),
        ("zurich-shfsg", "iq", 160),
        ("Quantum-Machines", "quantum-machines", 80),
        ("qblox", "bruker", 80),
        ({"name": "qick", "sample_time": "0.25 ns"}, "qick", 320),
        ({"sample_time": "0.625 ns"}, "xepr", 128),
    ],
)
def test_nothing_is_lost_on_export(tmp_path, instrument, name, samples):
    config = on(instrument)
    waveform = random_waveform(config)
    counts = waveform.durations / 80e-9 * samples
    assert counts == pytest.approx(counts.round()) and np.ptp(counts.round()) == 1

    written = export(config, waveform, name, tmp_path / "p").waveform
    expected = np.repeat(waveform.controls["drive"], counts.round().astype(int))
    assert written.controls["drive"] == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())
    assert written.duration == pytest.approx(80e-9, rel=1e-8, abs=0)


def test_a_duration_off_the_grid_is_shortened_aloud():
    with pytest.warns(InputWarning, match="multiples of 4 ns, so the pulse lasts 80 ns"):
        config = on("qblox", duration="83 ns")
        assert [config.duration(), config.durations().sum()] == pytest.approx(
            [80e-9] * 2, rel=1e-8, abs=0
        )


@pytest.mark.parametrize(
    ("instrument", "pulse", "message"),
    [
        ("qblocks", {}, "did you mean 'qblox'"),
        ("qick", {}, "instrument.sample_time: this is required"),
        ({"name": "qblox", "sample_time": "2 ns"}, {}, "every 1 ns"),
        ("qblox", {"steps": 81}, "pulse.steps: .*at most 80"),
        ("pulser", {}, "pulse.steps: .*at least 16 ns; use at most 5"),
        ("qblox", {"duration": "9 us"}, "pulse.duration: .*holds 8,192"),
        ("pulseq", {}, "pulse.duration: .*nothing below 10 µs"),
    ],
)
def test_what_the_instrument_cannot_play_is_refused(instrument, pulse, message):
    with pytest.raises(InputError, match=message):
        on(instrument, **pulse)


def test_the_name_is_checked_without_a_pulse():
    with pytest.raises(InputError, match="unknown instrument"):
        load_config("hadamard", {"pulse": {}, "instrument": "qblocks"})


def test_a_run_is_trained_on_the_grid_and_exported_without_options(cli):
    quick = [f"{key}={value}" for key, value in QUICK.items()]
    cli("train", "hadamard", *quick, "instrument=qblox", "pulse.duration=352ns", "--out", "run")
    durations = json.loads(Path("run/pulse.json").read_text())["durations"]
    assert set(np.round(np.array(durations) * 1e9, 6)) == {29, 30}

    status, _, error = cli("export", "run", "--out", "p.json")
    assert (status, error) == (0, "")
    assert len(json.loads(Path("p.json").read_text())["waveforms"]["I"]["data"]) == 352
    assert cli("export", "hadamard", "--pulse", "X", "--out", "q")[0] == 2


@pytest.mark.parametrize(
    ("typed", "hint"),
    [("qblocks", "mean 'qblox'"), ("hdawg", "mean 'zurich-hdawg'"), ("zurich", "use one of")],
)
def test_a_hint_names_an_instrument_only_if_no_other_is_near(typed, hint):
    with pytest.raises(InputError, match=hint):
        on(typed)


@pytest.mark.filterwarnings("ignore::torchheng.InputWarning")
@pytest.mark.parametrize(
    ("pulse", "block", "order", "dead"),
    [
        ({"steps": 4, "symmetry": "mirror"}, 70, [1, -1], 0),
        ({"steps": 12, "symmetry": {"phases": [0, "120 deg", "240 deg"]}}, 44, [1, 1, 1], 0),
        ({"steps": 9, "symmetry": "mirror", "dead_time": "15 ns"}, 62, [1, -1], 16),
        ({"steps": 8, "symmetry": "mirror"}, 70, [1, -1], 0),
    ],
)
def test_the_copies_of_a_symmetry_have_the_same_samples(pulse, block, order, dead):
    config = qubit_config(pulse={"duration": "140 ns"} | pulse, instrument="qblox")
    counts = config.durations() * 1e9
    assert counts == pytest.approx(counts.round())
    live = counts[:-1] if dead else counts
    copies = [copy[::way] for copy, way in zip(np.split(live, len(order)), order, strict=True)]
    assert np.ptp(copies, axis=0).max() < 1e-6
    assert [copies[0].sum(), counts.sum() - live.sum()] == pytest.approx([block, dead])
