"""Points as a Slurm job array, through submitit."""

import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from torchheng.config.schema import Settings
from torchheng.errors import InputError, require_extra
from torchheng.formats.text import file_name, one_line
from torchheng.sweeps.local import THREAD_VARIABLES
from torchheng.sweeps.points import Point, run_point

_POLL_SECONDS = 3.0


class SlurmBackend:
    """A job counts as ended when it leaves the queue, and is judged by its folder: accounting may be off."""

    def __init__(self, settings: Settings, root: Path) -> None:
        submitit, resources = require_extra("submitit", "slurm"), settings.sweep.slurm
        if not shutil.which("sbatch"):
            raise InputError(
                "sbatch is not on the PATH; run this on the cluster's login node", "sweep.backend"
            )
        if set(str(root)) & set("%\n\r\\'\"#"):
            raise InputError(
                "Slurm cannot log to a path with a quote, a line break, %, # or \\", place=str(root)
            )
        self.device, self.jobs = "cuda" if resources.gpus else "cpu", set[str]()
        self.executor = submitit.SlurmExecutor(root / "slurm")
        options = {
            "job_name": file_name(one_line(settings.name)),
            "time": resources.minutes,
            "partition": resources.partition,
            "account": resources.account,
            "cpus_per_task": settings.training.threads,
            "gpus_per_node": resources.gpus,
            "mem": resources.memory_gb and f"{resources.memory_gb}G",
            "array_parallelism": settings.sweep.workers,
            "setup": [f"export {name}={settings.training.threads}" for name in THREAD_VARIABLES],
        }
        self.executor.update_parameters(**{key: value for key, value in options.items() if value})
        self.executor.update_parameters(signal_delay_s=0)

    def run(self, points: Sequence[Point], ended: Callable[[Point], None]) -> None:
        """Run the points, and tell of each as it ends."""
        try:
            jobs = self.executor.map_array(run_point, points, [self.device] * len(points))
        except RuntimeError as error:
            raise InputError(f"Slurm refused the job array: {error}", "sweep.slurm") from error
        waiting = {job.job_id: point for job, point in zip(jobs, points, strict=True)}
        self.jobs = set(waiting)
        while self.jobs:
            time.sleep(_POLL_SECONDS)
            queue = subprocess.run(
                ["squeue", "--me", "--array", "--noheader", "--format=%i"],
                capture_output=True,
                text=True,
            )
            for job in (
                sorted(self.jobs - set(queue.stdout.split())) if queue.returncode == 0 else ()
            ):
                self.jobs.remove(job)
                ended(waiting[job])

    def close(self) -> None:
        """Cancel the jobs that are left. They save a checkpoint as they go."""
        if self.jobs:
            subprocess.run(["scancel", *sorted(self.jobs)], check=False)
