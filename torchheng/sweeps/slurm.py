"""Points as a Slurm job array, through submitit."""

import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from torchheng.config.schema import Settings
from torchheng.errors import InputError, require_extra
from torchheng.formats.text import file_name, one_line
from torchheng.sweeps.local import THREAD_VARIABLES
from torchheng.sweeps.points import Point, run_point

# Each poll is a request to a controller that the whole cluster shares, and a point takes seconds.
_POLL_SECONDS = 3.0
# The log's path goes into an #SBATCH line, where these have a meaning of their own.
_SPECIAL_CHARACTERS = set("%\n\r\\'\"#")


def _job_options(settings: Settings) -> dict[str, Any]:
    """Each point's resources by submitit's names. Those not set are left to the cluster."""
    resources = settings.sweep.slurm
    threads = settings.training.threads
    options = {
        "job_name": file_name(one_line(settings.name)),
        "time": resources.minutes,
        "partition": resources.partition,
        "account": resources.account,
        "cpus_per_task": threads,
        "gpus_per_node": resources.gpus,
        "mem": f"{resources.memory_gb}G" if resources.memory_gb else None,
        "array_parallelism": settings.sweep.workers,
        "setup": [f"export {name}={threads}" for name in THREAD_VARIABLES],
    }
    return {key: value for key, value in options.items() if value}


def _queued_jobs() -> set[str] | None:
    """The ids of this user's waiting and running jobs, or None if Slurm does not answer."""
    command = ["squeue", "--me", "--array", "--noheader", "--format=%i"]
    queue = subprocess.run(command, capture_output=True, text=True)
    if queue.returncode != 0:
        return None
    return set(queue.stdout.split())


class SlurmBackend:
    """A job for each point, with its logs in slurm/ under `root`.

    A cluster's accounting may be off, so a job counts as ended when it leaves the queue, and is
    judged by its folder.
    """

    def __init__(self, settings: Settings, root: Path) -> None:
        submitit = require_extra("submitit", "slurm")
        if not shutil.which("sbatch"):
            reason = "sbatch is not on the PATH; run this on the cluster's login node"
            raise InputError(reason, "sweep.backend")
        if set(str(root)) & _SPECIAL_CHARACTERS:
            reason = "Slurm cannot log to a path with a quote, a line break, %, # or \\"
            raise InputError(reason, place=str(root))
        self.device = "cuda" if settings.sweep.slurm.gpus else "cpu"
        self.jobs: set[str] = set()
        self.executor = submitit.SlurmExecutor(root / "slurm")
        self.executor.update_parameters(**_job_options(settings))
        # By default submitit interrupts a job some time before its limit; a point gets all of it.
        self.executor.update_parameters(signal_delay_s=0)

    def run(self, points: Sequence[Point], ended: Callable[[Point], None]) -> None:
        """Run the points, and call `ended` with each as it ends."""
        devices = [self.device] * len(points)
        try:
            jobs = self.executor.map_array(run_point, points, devices)
        except RuntimeError as error:
            raise InputError(f"Slurm refused the job array: {error}", "sweep.slurm") from error
        point_of = {job.job_id: point for job, point in zip(jobs, points, strict=True)}
        self.jobs = set(point_of)
        while self.jobs:
            time.sleep(_POLL_SECONDS)
            queued = _queued_jobs()
            if queued is None:
                continue
            for job in sorted(self.jobs - queued):
                self.jobs.remove(job)
                ended(point_of[job])

    def close(self) -> None:
        """Cancel the jobs that are left. They save a checkpoint as they go."""
        if self.jobs:
            subprocess.run(["scancel", *sorted(self.jobs)], check=False)
