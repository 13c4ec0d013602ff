"""A sweep on a real two-node Slurm on loopback.

It needs Debian's slurmctld, slurmd, slurm-client and munge.
"""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.physics import QUICK, wait_for, words
from torchheng import load_config, sweep

pytestmark = pytest.mark.slurm

CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={root}/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
MpiDefault=none
MaxArraySize=3
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/spool-%n
SlurmctldPidFile={root}/controller.pid
SlurmdPidFile={root}/%n.pid
SlurmctldLogFile={root}/controller.log
SlurmdLogFile={root}/%n.log
NodeName=one NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=1
NodeName=two NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=1
PartitionName=main Nodes=one,two Default=YES State=UP
PartitionName=secret Nodes=one,two Hidden=YES State=UP
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin")
    assert shutil.which("slurmctld"), "install slurmctld, slurmd, slurm-client and munge"
    root = Path(tempfile.mkdtemp())
    root.chmod(0o755)
    (root / "key").write_bytes(os.urandom(256))
    (root / "key").chmod(0o600)
    host = socket.gethostname().partition(".")[0]
    ports = [free_port() for _ in range(3)]
    conf = CONF.format(root=root, host=host, user=getpass.getuser(), ports=ports)
    (root / "slurm.conf").write_text(conf)
    monkeypatch.setenv("SLURM_CONF", str(root / "slurm.conf"))
    daemons = []

    def start(*command):
        daemon = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        daemons.append(daemon)
        return daemon

    try:
        munge = start(
            "munged",
            "--foreground",
            f"--socket={root}/munge.socket",
            f"--key-file={root}/key",
            f"--pid-file={root}/munge.pid",
            f"--seed-file={root}/seed",
        )
        wait_for((root / "munge.socket").exists, munge)
        controller = start("slurmctld", "-D")
        for node in ("one", "two"):
            start("slurmd", "-D", "-N", node)
        wait_for(lambda: output("sinfo", "-hN", "-pmain", "-o%t") == ["idle", "idle"], controller)
        yield root
    finally:
        output("scancel", "--me")
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait()
        shutil.rmtree(root)


def test_a_job_array_survives_a_cancelled_job_and_matches_a_local_sweep(cluster, tmp_path):
    overrides = QUICK | {
        "training.finetune": 400,
        "name": "a\n#SBATCH $(touch x) '",
        "sweep.grid": {"seed": [0, 1, 2]},
    }
    out = tmp_path / "on the cluster"
    arguments = ["sweep", "hadamard", *words(overrides), "sweep.backend=slurm", "--out", out]
    command = [sys.executable, "-m", "torchheng", *arguments]
    process = subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    wait_for(lambda: list(out.glob("points/*/checkpoint.pt")), process)
    running = dict(job.split(",") for job in output("squeue", "-h", "-t", "RUNNING", "-o", "%i,%N"))
    assert sorted(running.values()) == ["one", "two"]
    output("scancel", min(running))
    assert process.wait() == 0, process.communicate()

    # The cancelled job was submitted again, in a second array.
    arrays = {path.name.partition("_")[0] for path in (out / "slurm").glob("*_log.out")}
    assert len(arrays) == 2

    local = sweep(load_config("hadamard", overrides), tmp_path / "local")
    for point in local.points:
        on_cluster = out / "points" / point.folder.name
        for name in ("pulse.json", "report.json"):
            assert (on_cluster / name).read_text() == (point.folder / name).read_text()
    # The command in the config's name was not run.
    assert not list(tmp_path.rglob("x"))


def test_a_sweep_is_split_and_rejoined_on_a_hidden_partition(cluster, tmp_path):
    section = {"partition": "secret", "options": {"comment": "two words", "hold": True}}
    overrides = QUICK | {"sweep.grid": {"seed": [0, 1, 2, 3]}, "sweep.slurm": section}
    out = tmp_path / "sweep"
    arguments = ["sweep", "hadamard", *words(overrides), "sweep.backend=slurm", "--out", out]
    habits = {"SQUEUE_STATES": "FAILED", "SQUEUE_PARTITION": "main", "SBATCH_PARTITION": "main"}

    def start():
        command = [sys.executable, "-m", "torchheng", *arguments]
        return subprocess.Popen(command, env=os.environ | habits, stderr=subprocess.PIPE)

    first = start()
    listed = out / "slurm" / "jobs.json"
    wait_for(lambda: listed.exists() and len(json.loads(listed.read_text())) == 4, first)
    # What a process gets when its connection drops.
    first.send_signal(signal.SIGHUP)
    first.communicate()
    jobs = output("squeue", "--all", "--array", "-h", "-o", "%i")
    assert (
        output("squeue", "--all", "--array", "-h", "-o", "%P %k") == ["secret", "two", "words"] * 4
    )

    saved = (out / "config.yaml").stat().st_mtime_ns
    second = start()
    wait_for(lambda: (out / "config.yaml").stat().st_mtime_ns != saved, second)
    output("scontrol", "release", ",".join(jobs))
    _, notes = second.communicate()
    assert len(list(out.glob("points/*/report.json"))) == 4, notes
    # No point was submitted twice.
    assert len(list(out.glob("slurm/*_submitted.pkl"))) == 4
    assert (out / "sweep.csv").is_file()
