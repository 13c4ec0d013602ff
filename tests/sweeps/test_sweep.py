import csv
import shutil

import numpy as np
import pytest

from tests.physics import QUICK, X, Z, designed, qubit_config
from torchheng import InputError, load_config, load_pulse, sweep
from torchheng.config.examples import examples
from torchheng.sweeps.points import SweepPoint
from torchheng.sweeps.shortest import Ladder, shortest


def test_a_grid_survives_a_failing_point_and_only_redoes_what_is_missing(tmp_path):
    config = load_config(
        "hadamard_fast", QUICK | {"sweep": {"grid": {"pulse.steps": [6, "=bad", 10]}, "workers": 2}}
    )
    six, bad, ten = sweep(config, tmp_path).points
    assert "pulse.steps" in bad.error and bad.report is None
    assert [row["pulse.steps"] for row in csv.DictReader((tmp_path / "sweep.csv").open())] == [
        "6",
        "'=bad",
        "10",
    ]
    alone = designed(config.with_overrides({"pulse.steps": 10}))
    assert np.array_equal(load_pulse(config, ten.folder).controls["drive"], alone.controls["drive"])
    shutil.rmtree(six.folder)
    heard = []
    again = sweep(config.with_overrides({"sweep.workers": 1}), tmp_path, listener=heard.append)
    assert [point.overrides["pulse.steps"] for point in heard] == [6, "=bad"] and again.points[
        0
    ].report == six.report
    assert (tmp_path / "best" / "pulse.json").read_text() == (
        again.best.folder / "pulse.json"
    ).read_text()
    with pytest.raises(InputError, match="config has changed"):
        sweep(config.with_overrides({"seed": 3}), tmp_path)


def test_the_shortest_pi_pulse_is_at_its_speed_limit(tmp_path):
    section = {
        "shortest": {"low": "11 ns", "high": "14 ns", "resolution": "1 ns", "step": "4 ns"},
        "workers": 1,
    }
    result = sweep(
        qubit_config(target={"gate": "X"}, training={"restarts": 4}, sweep=section), tmp_path
    )
    assert result.best.overrides == {
        "pulse.duration": "13 ns",
        "pulse.steps": 3,
    }  # the limit is 12.5 ns
    assert (tmp_path / "sweep.png").is_file() and list((tmp_path / "summary").iterdir())


@pytest.mark.parametrize("limit", [40, 41, 57, 70, 99, 100, 101])
def test_the_search_recovers_from_cold_starts_that_miss(limit):
    course, met = shortest("", {}, Ladder(load_config("hadamard_sweep"))), []
    points = next(course)
    with pytest.raises(StopIteration):
        for _ in range(40):
            lengths = [int(point.overrides["pulse.duration"].split()[0]) for point in points]
            good = [
                n >= limit and (n == 100 or point.start is not None)
                for n, point in zip(lengths, points, strict=True)
            ]
            met += [n for n, ok in zip(lengths, good, strict=True) if ok]
            points = course.send([SweepPoint({}, None, {"met": ok}, None) for ok in good])
    assert min(met, default=101) == limit


def test_a_file_in_the_grid_is_found_beside_the_config_and_named_by_its_content(tmp_path):
    (tmp_path / "c.yaml").write_text(
        examples()["hadamard_fast"].read_text() + "sweep: {grid: {target.gate: [g.npy]}}"
    )
    names = []
    for gate in (X, Z):
        np.save(tmp_path / "g.npy", gate)
        load_config(tmp_path / "c.yaml").save(tmp_path)
        saved = load_config(tmp_path)
        names += saved.settings.sweep.grid["target.gate"]
        assert saved.with_overrides(
            {"target.gate": names[-1]}
        ).problem.target.operation.unitary.numpy() == pytest.approx(gate)
    assert names[0] != names[1]


def test_a_users_own_folders_are_not_replaced(tmp_path):
    (tmp_path / "best").mkdir()
    with pytest.raises(InputError, match="holds best"):
        sweep(load_config("hadamard_sweep"), tmp_path)
