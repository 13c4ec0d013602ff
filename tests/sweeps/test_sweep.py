import csv
import shutil
import signal
import time

import numpy as np
import pytest

from tests.physics import QUICK, X, Z, designed, qubit_config, wait_for
from torchheng import InputError, load_config, load_pulse, sweep
from torchheng.config.examples import examples
from torchheng.sweeps.local import LocalBackend
from torchheng.sweeps.points import Point, SweepPoint
from torchheng.sweeps.shortest import Ladder, shortest


@pytest.mark.usefixtures("no_figures")
def test_a_grid_survives_a_failing_point_and_only_redoes_what_is_missing(tmp_path, points_here):
    section = {"grid": {"pulse.steps": [6, "=bad", 10]}, "workers": 2}
    config = load_config("hadamard_fast", QUICK | {"sweep": section})
    six, bad, ten = sweep(config, tmp_path).points
    assert "pulse.steps" in bad.error
    assert bad.report is None
    with (tmp_path / "sweep.csv").open() as file:
        column = [row["pulse.steps"] for row in csv.DictReader(file)]
    assert column == ["6", "'=bad", "10"]  # the quote keeps a spreadsheet from running a formula

    alone = designed(config.with_overrides({"pulse.steps": 10}))
    swept = load_pulse(config, ten.folder)
    assert np.array_equal(swept.controls["drive"], alone.controls["drive"])

    points_here()
    shutil.rmtree(six.folder)
    heard = []
    again = sweep(config.with_overrides({"sweep.workers": 1}), tmp_path, listener=heard.append)
    assert [point.overrides["pulse.steps"] for point in heard] == [6, "=bad"]
    assert again.points[0].report == six.report
    copy = (tmp_path / "best" / "pulse.json").read_text()
    assert copy == (again.best.folder / "pulse.json").read_text()

    with pytest.raises(InputError, match="config has changed"):
        sweep(config.with_overrides({"seed": 3}), tmp_path)


def test_the_shortest_pi_pulse_is_at_its_speed_limit(tmp_path, points_here, no_figures):
    points_here()
    section = {
        "shortest": {"low": "11 ns", "high": "14 ns", "resolution": "1 ns", "step": "4 ns"},
        "workers": 1,
    }
    config = qubit_config(target={"gate": "X"}, training={"restarts": 4}, sweep=section)
    result = sweep(config, tmp_path)
    # The limit is 12.5 ns.
    assert result.best.overrides == {"pulse.duration": "13 ns", "pulse.steps": 3}
    assert (tmp_path / "sweep.png").is_file()
    assert list((tmp_path / "summary").iterdir())


@pytest.mark.parametrize("limit", [40, 41, 57, 70, 99, 100, 101])
def test_the_search_recovers_from_cold_starts_that_miss(limit):
    rounds = shortest("", {}, Ladder(load_config("hadamard_sweep")))
    successes = []
    points = next(rounds)
    with pytest.raises(StopIteration):
        for _ in range(40):
            outcomes = []
            for point in points:
                nanoseconds = int(point.overrides["pulse.duration"].split()[0])
                # Only the longest pulse succeeds without a warm start.
                converges = nanoseconds == 100 or point.start is not None
                met = nanoseconds >= limit and converges
                if met:
                    successes.append(nanoseconds)
                outcomes.append(SweepPoint({}, None, {"met": met}, None))
            points = rounds.send(outcomes)
    assert min(successes, default=101) == limit


def test_a_file_in_the_grid_is_found_beside_the_config_and_named_by_its_content(tmp_path):
    example = examples()["hadamard_fast"].read_text()
    (tmp_path / "c.yaml").write_text(example + "sweep: {grid: {target.gate: [g.npy]}}")
    names = []
    for gate in (X, Z):
        np.save(tmp_path / "g.npy", gate)
        load_config(tmp_path / "c.yaml").save(tmp_path)
        saved = load_config(tmp_path)
        names += saved.settings.sweep.grid["target.gate"]
        target = saved.with_overrides({"target.gate": names[-1]}).problem.goal
        assert target.operation.unitary.numpy() == pytest.approx(gate)
    assert names[0] != names[1]


def test_a_users_own_folders_are_not_replaced(tmp_path):
    (tmp_path / "best").mkdir()
    with pytest.raises(InputError, match="holds best"):
        sweep(load_config("hadamard_sweep"), tmp_path)


def test_a_worker_that_is_stopped_in_a_point_runs_its_signal_handler(tmp_path):
    endless = {"training.finetune": 10**6, "training.tolerance": 0, "training.optimizer": "adam"}
    load_config("hadamard", QUICK | endless).save(tmp_path)
    point = Point(str(tmp_path), {"seed": 0})
    backend = LocalBackend(["cpu"], threads=1)
    (worker,) = backend.workers
    backend.pool.submit(worker.run, point)
    while worker.process is None:
        time.sleep(0.01)
    process = worker.process
    wait_for(lambda: list(point.folder.glob("events.*")), process)
    backend.close()
    # A process that a signal ends outright has a negative status.
    assert process.returncode == 128 + signal.SIGTERM
    assert not (point.folder / "report.json").exists()
