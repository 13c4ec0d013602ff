"""Questions to Slurm's controller, through squeue, scontrol and scancel."""

import os
import re
import subprocess
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

# Well beyond the ten seconds after which Slurm's own commands give up on the controller.
_COMMAND_SECONDS = 120
# Slurm's default for MaxArraySize.
_DEFAULT_ARRAY_SIZE = 1001
_ARRAY_LIMIT = re.compile(r"(?:MaxArraySize|max_array_tasks)\s*=\s*([0-9]+)")
# How squeue fails when asked for one job that the controller has already forgotten.
_FORGOTTEN = "Invalid job id"
# Users set these to filter by state, partition or name, which would hide our jobs too.
_FILTERS = ("SQUEUE_", "SCANCEL_")


class SlurmError(RuntimeError):
    """Slurm did not do as asked. The text is what it said."""


@dataclass(frozen=True)
class Cluster:
    """The local cluster, or with `names`, those that the jobs were sent to."""

    names: str | None = None

    def _ask(self, program: str, *arguments: str) -> str:
        command = [program, *arguments]
        if self.names:
            command.insert(1, f"--clusters={self.names}")
        unfiltered = {
            name: value for name, value in os.environ.items() if not name.startswith(_FILTERS)
        }
        try:
            answer = subprocess.run(
                command,
                capture_output=True,
                text=True,
                errors="replace",
                env=unfiltered,
                timeout=_COMMAND_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise SlurmError(str(error)) from error
        if answer.returncode != 0:
            raise SlurmError(answer.stderr.strip() or f"exit status {answer.returncode}")
        return answer.stdout

    def queued(self, jobs: Collection[str]) -> set[str]:
        """Those of `jobs`, such as 71 or 72_0, that wait or run.

        They are asked for by id, since a plain listing leaves out hidden partitions.
        """
        arrays = sorted({job.partition("_")[0] for job in jobs})
        listing = ["--me", "--array", "--noheader", "--format=%i", f"--jobs={','.join(arrays)}"]
        try:
            return set(self._ask("squeue", *listing).split()) & set(jobs)
        except SlurmError as error:
            if _FORGOTTEN not in str(error):
                raise
        # The error does not say which array is gone, so with several, each is asked for alone.
        alive: set[str] = set()
        if len(arrays) > 1:
            for array in arrays:
                alive |= self.queued([job for job in jobs if job.partition("_")[0] == array])
        return alive

    def largest_array(self) -> int:
        """The most jobs in one array. It is 1 where arrays are switched off."""
        sizes = []
        with suppress(SlurmError):
            sizes = [
                int(size) for size in _ARRAY_LIMIT.findall(self._ask("scontrol", "show", "config"))
            ]
        return max(1, min(sizes, default=_DEFAULT_ARRAY_SIZE))

    def cancel(self, jobs: Collection[str]) -> None:
        """Send the jobs SIGTERM, or take them off the queue if they wait."""
        self._ask("scancel", *sorted(jobs))
