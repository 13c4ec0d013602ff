"""Points as Slurm job arrays, through submitit."""

import io
import json
import os
import re
import shutil
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr
from pathlib import Path

from torchheng.config.schema import Settings
from torchheng.errors import InputError, require_extra
from torchheng.runs.lock import forget_job
from torchheng.storage import make_folder, write_json
from torchheng.sweeps import sbatch
from torchheng.sweeps.cluster import Cluster, SlurmError
from torchheng.sweeps.local import THREAD_VARIABLES
from torchheng.sweeps.points import Point, run_point

# Each poll is a request to a controller that the whole cluster shares, and a point takes seconds.
_POLL_SECONDS = 3.0
# Failures in a row. A busy controller drops a request or two, and one that restarts takes minutes.
_FAILURES_TO_WARN = 3
_FAILURES_TO_STOP = 200
# sbatch's refusals that a smaller array may escape. The last also covers a time that is too long.
_TOO_MANY = re.compile(r"(Max|Grp)Submit|Invalid job array specification|job submit limit")
# Those that pass once other jobs have left the queue, such as QOSMaxSubmitJobPerUserLimit.
_QUEUE_FULL = re.compile(r"(Max|Grp)Submit")
# The files that submitit prepares for a job, and renames once sbatch has accepted it.
_UNSUBMITTED = ("[0-9a-f]" * 32 + ".pkl", ".submission_file_*.sh")
_REJOIN = "run the same command with --out {root} to go on, and to rejoin any jobs that are left"


class _Patience:
    """Counts the failures of one thing in a row: it warns after a few, and stops after many."""

    def __init__(self, what: str, root: Path) -> None:
        self.what = what
        self.root = root
        self.failures = 0

    def failed(self, error: Exception) -> None:
        self.failures += 1
        said = " ".join(str(error).split())
        if self.failures == _FAILURES_TO_WARN:
            warnings.warn(f"{self.what} ({said}); still trying", RuntimeWarning, stacklevel=2)
        if self.failures >= _FAILURES_TO_STOP:
            reason = f"{self.what} ({said}); {_REJOIN.format(root=self.root)}"
            raise InputError(reason, "sweep.backend") from error


class SlurmBackend:
    """A job for each point, with its logs in slurm/ under `root`.

    A cluster's accounting may be off, so a job counts as ended when it leaves the queue, and is
    judged by its folder. slurm/jobs.json lists the jobs not yet seen to end, so that a sweep that
    lost its terminal is rejoined, and its points are not submitted twice.
    """

    def __init__(self, settings: Settings, root: Path) -> None:
        submitit = require_extra("submitit", "slurm")
        self.options = sbatch.job_options(settings)
        for program in ("sbatch", "squeue", "srun"):
            if not shutil.which(program):
                reason = f"{program} is not on the PATH; run this on the cluster's login node"
                raise InputError(reason, "sweep.backend")
        # The log's path goes into an #SBATCH line, where % starts a pattern.
        if set(str(root)) & (sbatch.SPECIAL_CHARACTERS | {"%"}):
            reason = "Slurm cannot log to a path with a quote, a line break, %, # or \\"
            raise InputError(reason, place=str(root))

        self.root = root
        self.folder = root / "slurm"
        self.workers = settings.sweep.workers
        self.device = "cuda" if sbatch.asks_for_gpus(self.options) else "cpu"
        if settings.training.device not in (None, "auto"):
            self.device = str(settings.training.device)
        self.cluster = Cluster(self.options.get("clusters", os.environ.get("SBATCH_CLUSTERS")))
        # The name of its point by job id.
        self.jobs: dict[str, str] = {}
        self.array_size = 1
        self.asking = _Patience("squeue keeps failing, so the jobs cannot be followed", root)
        self.submitting = _Patience("Slurm's limit on submitted jobs leaves no room", root)

        self.executor = submitit.SlurmExecutor(self.folder)
        threads = settings.training.threads
        self.executor.update_parameters(
            time=self.options["time"],
            job_name=self.options["job-name"],
            additional_parameters={
                name: value
                for name, value in self.options.items()
                if name not in ("time", "job-name")
            },
            setup=[f"export {name}={threads}" for name in THREAD_VARIABLES],
            # By default submitit sends its own wckey, which a cluster that checks them refuses.
            wckey=None,
            # It also interrupts a job some time before its limit; a point gets all of it.
            signal_delay_s=0,
        )
        if self.workers:
            self.executor.update_parameters(array_parallelism=self.workers)

    def run(self, points: Sequence[Point], ended: Callable[[Point], None]) -> None:
        """Run the points, and call `ended` with each as it ends.

        Ctrl-C and SIGTERM cancel the jobs, which save a checkpoint. Any other end leaves them be.
        """
        by_name = {point.name: point for point in points}
        self.jobs = self._recorded_jobs()
        # Listed by an earlier sweep. Those that have ended since must not count as a try.
        for name in self._departures(patiently=True):
            if name in by_name and (by_name[name].folder / "report.json").is_file():
                ended(by_name.pop(name))
        waiting = [point for name, point in by_name.items() if name not in self.jobs.values()]
        self.array_size = self.cluster.largest_array()
        try:
            self._submit(waiting)
            while waiting or not by_name.keys().isdisjoint(self.jobs.values()):
                time.sleep(_POLL_SECONDS)
                names = self._departures(patiently=False)
                for name in names:
                    if name in by_name:
                        ended(by_name[name])
                if names or not self.jobs:
                    self.array_size = max(self.array_size, len(names))
                    self._submit(waiting)
        except (KeyboardInterrupt, SystemExit):
            self._cancel()
            raise

    def _submit(self, waiting: list[Point]) -> None:
        """Submit as many points as the cluster takes now, and remove those from `waiting`."""
        # Slurm holds each array to `workers` on its own, so then one array goes at a time.
        while waiting and not (self.workers and self.jobs):
            batch = waiting[: self.array_size]
            try:
                self._submit_array(batch)
            except SlurmError as error:
                # The submit limits are in the accounting database, which users may not read.
                if len(batch) > 1 and _TOO_MANY.search(str(error)):
                    self.array_size = len(batch) // 2
                    continue
                self._require_passing(error)
                return
            self.submitting.failures = 0
            del waiting[: len(batch)]

    def _require_passing(self, refusal: SlurmError) -> None:
        """Stop the sweep, unless the refusal will pass as jobs leave the queue."""
        if self.jobs and _TOO_MANY.search(str(refusal)):
            return
        if _QUEUE_FULL.search(str(refusal)):
            # The user's other jobs have taken all the room.
            self.submitting.failed(refusal)
            return
        reason = f"Slurm refused the job array: {refusal}"
        if self.jobs:
            reason += f"; {_REJOIN.format(root=self.root)}"
        raise InputError(reason, "sweep.slurm") from refusal

    def _submit_array(self, points: Sequence[Point]) -> None:
        devices = [self.device] * len(points)
        try:
            # submitit prints each refusal, also those that only probe a limit.
            with sbatch.without_rival_variables(self.options), redirect_stderr(io.StringIO()):
                jobs = self.executor.map_array(run_point, points, devices)
        except RuntimeError as error:
            for pattern in _UNSUBMITTED:
                for path in self.folder.glob(pattern):
                    path.unlink()
            raise SlurmError(str(error)) from error
        for job, point in zip(jobs, points, strict=True):
            self.jobs[job.job_id] = point.name
        self._record_jobs()

    def _departures(self, patiently: bool) -> list[str]:
        """The names of the points whose jobs have left the queue since the last call.

        If squeue fails there are none, or if `patiently`, it is asked until it answers.
        """
        while self.jobs:
            try:
                queued = self.cluster.queued(self.jobs)
            except SlurmError as error:
                self.asking.failed(error)
                if not patiently:
                    break
                time.sleep(_POLL_SECONDS)
            else:
                self.asking.failures = 0
                return self._forget(sorted(self.jobs.keys() - queued))
        return []

    def _forget(self, jobs: list[str]) -> list[str]:
        names = [self.jobs.pop(job) for job in jobs]
        for job, name in zip(jobs, names, strict=True):
            forget_job(self.root / "points" / name, job)
        if jobs:
            self._record_jobs()
        return names

    def _record_jobs(self) -> None:
        write_json(make_folder(self.folder) / "jobs.json", self.jobs)

    def _recorded_jobs(self) -> dict[str, str]:
        path = self.folder / "jobs.json"
        if not path.is_file():
            return {}
        try:
            return {str(job): str(name) for job, name in json.loads(path.read_bytes()).items()}
        except (ValueError, AttributeError) as error:
            reason = "the list of jobs is damaged; cancel any that still run, and delete this file"
            raise InputError(reason, place=str(path)) from error

    def _cancel(self) -> None:
        if not self.jobs:
            return
        try:
            self.cluster.cancel(self.jobs)
        except SlurmError as error:
            warnings.warn(f"some jobs may still be running: {error}", RuntimeWarning, stacklevel=2)

    def close(self) -> None:
        """Nothing is held between rounds."""
