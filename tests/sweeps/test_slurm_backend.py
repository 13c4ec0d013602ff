"""The Slurm backend against stand-ins for Slurm's commands, with limits and faults."""

import json
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.physics import qubit_config
from torchheng import InputError, sweep
from torchheng.sweeps import slurm
from torchheng.sweeps.points import Point

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Slurm's commands are POSIX")


class FakeCluster:
    """Time passes only when the backend waits: then `tick` runs, and by default ends every job."""

    def __init__(self, folder):
        self.root = folder / "sweep"
        self.path = folder / "state.json"
        self.path.write_text("{}")
        self.set(queue=[], submitted=[], array_size=1001, submit_limit=1000)
        self.set(outage=0, refusal=None, shows_config=True)
        self.tick = lambda: self.set(queue=[])
        self.longest_queue = 0

    def __getitem__(self, name):
        return json.loads(self.path.read_text())[name]

    def set(self, **values):
        self.path.write_text(json.dumps(json.loads(self.path.read_text()) | values))

    def sleep(self, seconds):
        self.longest_queue = max(self.longest_queue, len(self["queue"]))
        self.tick()

    def script(self, *ticks):
        """What happens at each wait in turn: new values, or an exception."""
        remaining = iter(ticks)

        def tick():
            event = next(remaining)
            if isinstance(event, BaseException):
                raise event
            self.set(**event)

        self.tick = tick

    @property
    def sizes(self):
        return [array["size"] for array in self["submitted"]]

    def backend(self, **section):
        return slurm.SlurmBackend(qubit_config(sweep=section).settings, self.root)

    def run(self, count, **section):
        """The seeds of the points in the order in which they ended, each with the queue then."""
        ended = []
        points = [Point(str(self.root), {"seed": seed}) for seed in range(count)]
        self.backend(**section).run(
            points, lambda point: ended.append((point.overrides["seed"], self["queue"]))
        )
        return ended


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    fake = [sys.executable, "-IS", str(Path(__file__).with_name("fake_slurm.py")), str(tmp_path)]
    for program in ("sbatch", "squeue", "scontrol", "scancel", "srun"):
        (tmp_path / program).write_text(f'#!/bin/sh\nexec {shlex.join(fake)} {program} "$@"\n')
        (tmp_path / program).chmod(0o755)
    # No real command can be reached.
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("submitit.SlurmExecutor._throttle", lambda self: None)
    cluster = FakeCluster(tmp_path)
    monkeypatch.setattr(slurm, "time", SimpleNamespace(sleep=cluster.sleep))
    return cluster


def seeds(ended):
    return sorted(seed for seed, _ in ended)


def test_live_jobs_on_a_hidden_partition_do_not_look_gone(cluster, monkeypatch):
    monkeypatch.setenv("SQUEUE_STATES", "PENDING")
    cluster.script({}, {"queue": ["100_0"]}, {}, {"queue": []})
    assert cluster.run(2) == [(1, ["100_0"]), (0, [])]


def test_an_outage_is_reported_and_waited_out(cluster):
    cluster.script({"outage": 4}, {}, {}, {}, {}, {"queue": []})
    with pytest.warns(RuntimeWarning, match="squeue keeps failing.*Unable to contact"):
        assert cluster.run(1) == [(0, [])]


def test_a_long_outage_stops_the_sweep_and_leaves_its_jobs(cluster, monkeypatch):
    monkeypatch.setattr(slurm, "_FAILURES_TO_STOP", 2)
    cluster.script({"outage": 99}, {})
    with pytest.raises(InputError, match="squeue keeps failing.*rejoin"):
        cluster.run(2)
    assert cluster["queue"] == ["100_0", "100_1"]


@pytest.mark.parametrize(("size", "wanted"), [(3, [3, 3, 1]), (0, [1] * 7)])
def test_arrays_are_split_at_the_largest_size(cluster, size, wanted):
    cluster.set(array_size=size)
    assert seeds(cluster.run(7)) == list(range(7))
    assert cluster.sizes == wanted


def test_a_largest_size_that_is_not_shown_is_found(cluster):
    cluster.set(array_size=3, shows_config=False)
    assert seeds(cluster.run(7)) == list(range(7))
    assert sum(cluster.sizes) == 7


def test_points_beyond_the_submit_limit_follow_as_room_appears(cluster, capsys):
    cluster.set(submit_limit=3)
    assert seeds(cluster.run(8)) == list(range(8))
    assert (sum(cluster.sizes), cluster.longest_queue) == (8, 3)
    assert len(list(cluster.root.glob("slurm/*.pkl"))) == 8
    assert capsys.readouterr().err == ""


def test_a_queue_that_other_jobs_fill_is_waited_for(cluster):
    cluster.set(submit_limit=1, queue=["7"])
    cluster.script({}, {}, {"queue": []}, {"queue": []})
    with pytest.warns(RuntimeWarning, match="no room"):
        assert cluster.run(1) == [(0, [])]


def test_workers_holds_across_arrays(cluster):
    cluster.set(array_size=3)
    assert seeds(cluster.run(6, workers=2)) == list(range(6))
    assert [array["options"]["array"] for array in cluster["submitted"]] == ["0-2%2"] * 2
    assert cluster.longest_queue == 3


@pytest.mark.parametrize(
    "refusal",
    [
        "Invalid qos specification",
        "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)",
    ],
)
def test_a_refusal_that_will_not_pass_is_an_error(cluster, refusal):
    cluster.set(refusal=refusal)
    with pytest.raises(InputError) as caught:
        cluster.run(4)
    assert refusal in caught.value.reason


def test_options_reach_sbatch_and_win_over_the_environment(cluster, monkeypatch):
    monkeypatch.setenv("SBATCH_PARTITION", "debug")
    section = {"partition": "long", "qos": "high", "gres": "gpu:a100:1", "constraint": "a|b"}
    other = {"mail_type": "END", "--exclusive": True, "comment": "two words"}
    cluster.run(1, slurm=section | {"minutes": 90, "memory_gb": 4, "options": other})
    options = cluster["submitted"][0]["options"]
    wanted = {
        "time": "90",
        "mem": "4G",
        "mail-type": "END",
        "exclusive": "",
        "comment": "two words",
    }
    assert options.items() >= (section | wanted).items()
    assert cluster.backend(slurm=section).device == "cuda"
    assert cluster.backend().device == "cpu"


def test_a_wckey_is_sent_only_if_asked_for(cluster):
    cluster.run(2)
    cluster.run(2, slurm={"options": {"wckey": "lab"}})
    assert [array["options"].get("wckey") for array in cluster["submitted"]] == [None, "lab"]


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"options": {"time": 5}}, "sweep.slurm.minutes"),
        ({"options": {"array": "0-9"}}, "remove this"),
        ({"options": {"ntasks": 2}}, "remove this"),
        ({"options": {"-p": "long"}}, "long name"),
        ({"options": {"requeue": False}}, "true for a flag"),
        ({"qos": "two\nlines"}, "line break"),
    ],
)
def test_an_option_that_cannot_work_is_refused(cluster, section, message):
    with pytest.raises(InputError, match=message):
        cluster.backend(slurm=section)


def test_running_jobs_are_rejoined_after_a_dropped_connection(cluster):
    cluster.script(BrokenPipeError())
    with pytest.raises(BrokenPipeError):
        cluster.run(3)
    # Meanwhile the first job dies, so its point alone is submitted again.
    cluster.set(queue=["100_1", "100_2"])
    cluster.script({"queue": ["100_2"]}, {"queue": []})
    assert cluster.run(3) == [(1, ["100_2"]), (0, ["100_2"]), (2, [])]
    assert cluster.sizes == [3, 1]


def test_ctrl_c_cancels_our_jobs_alone(cluster):
    cluster.set(queue=["7"])
    cluster.script(KeyboardInterrupt())
    config = qubit_config(sweep={"backend": "slurm", "grid": {"seed": [0, 1]}})
    with pytest.raises(KeyboardInterrupt):
        sweep(config, cluster.root)
    assert (cluster.sizes, cluster["queue"]) == ([2], ["7"])


@pytest.mark.parametrize(("job", "is_cleared"), [("100", True), ("7", False)])
def test_the_lock_of_a_job_that_was_killed_is_cleared(cluster, job, is_cleared):
    folder = Point(str(cluster.root), {"seed": 0}).folder
    folder.mkdir(parents=True)
    (folder / ".lock.owner").write_text(json.dumps({"host": "node", "pid": 1, "job": job}))
    cluster.run(1)
    assert (folder / ".lock.owner").exists() != is_cleared
