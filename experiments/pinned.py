"""Processes on a fixed number of cores, so that both sides of a benchmark get the same."""

import os
import subprocess
from collections.abc import Mapping, Sequence

from experiments.manual import ROOT
from torchheng.sweeps.local import THREAD_VARIABLES


def start(
    python: str,
    module: str,
    arguments: Sequence[object],
    cores: int = 1,
    variables: Mapping[str, str] | None = None,
) -> subprocess.Popen[str]:
    """`python -m module arguments` in a new process, with pipes to its input and output."""
    threads = dict.fromkeys((*THREAD_VARIABLES, "NUMBA_NUM_THREADS"), str(cores))
    chosen = sorted(os.sched_getaffinity(0))[-cores:]
    return subprocess.Popen(
        # Not resolved: a virtual environment's Python is a link, and following it would leave it.
        [os.path.abspath(python), "-W", "ignore", "-m", module, *map(str, arguments)],
        cwd=ROOT,
        env={**os.environ, **threads, **(variables or {})},
        preexec_fn=lambda: os.sched_setaffinity(0, chosen),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def output(process: subprocess.Popen[str]) -> list[str]:
    """The lines that a process prints until it ends. If it fails, so does the benchmark."""
    text, _ = process.communicate()
    if process.returncode:
        raise SystemExit(f"{process.args} failed")
    return text.splitlines()
