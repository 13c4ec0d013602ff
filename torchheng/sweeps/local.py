"""Points on this machine: a process for each GPU, or else for each core."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from queue import LifoQueue

import torch

from torchheng.runs.process import chosen_device
from torchheng.sweeps.points import Point

# The numerical libraries read these as they load, so they are set before a worker starts.
THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def _usable_cores() -> int:
    # Where the system tells it, count only the cores that this process may run on.
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    cores = os.cpu_count()
    return 1 if cores is None else cores


def worker_devices(device: str, workers: int | None, threads: int) -> list[str]:
    """The name of each worker's device. Workers share the GPUs in turn.

    Without `workers`, there is one for each GPU, or as many as the cores allow at `threads` each.
    """
    chosen = chosen_device(device)
    if chosen.type != "cuda":
        if not workers:
            workers = max(1, _usable_cores() // threads)
        return ["cpu"] * workers

    gpus = range(torch.cuda.device_count()) if chosen.index is None else [chosen.index]
    if not workers:
        workers = len(gpus)
    return [f"cuda:{gpus[worker % len(gpus)]}" for worker in range(workers)]


class _Worker:
    """A process that lives from point to point, since imports take seconds.

    One that dies is replaced at the next point. `torchheng.sweeps.worker` is its other end.
    """

    def __init__(self, device: str, threads: int) -> None:
        self.device = device
        self.threads = threads
        self.process: subprocess.Popen[bytes] | None = None

    def _start(self) -> subprocess.Popen[bytes]:
        thread_counts = dict.fromkeys(THREAD_VARIABLES, str(self.threads))
        # -P keeps the user's own files, in the working folder, from shadowing a module.
        command = [sys.executable, "-P", "-W", "ignore", "-m", "torchheng.sweeps.worker"]
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | thread_counts,
            start_new_session=True,  # Ctrl-C goes to the sweep, which then stops its workers
        )

    def run(self, point: Point) -> None:
        """Wait until the point has ended or the process has died."""
        if self.process is None:
            self.process = self._start()
        process = self.process
        assert process.stdin and process.stdout
        # The pipe breaks if the process dies, and is closed if another thread calls `stop`.
        with suppress(OSError, ValueError):
            request = json.dumps([vars(point), self.device])
            process.stdin.write(request.encode() + b"\n")
            process.stdin.flush()
            answer = process.stdout.readline()
            if answer:
                return
        self.stop()

    def stop(self) -> None:
        """Close the process's input, which tells it to save a checkpoint and leave."""
        process = self.process
        self.process = None
        if process and process.stdin:
            with suppress(OSError):
                process.stdin.close()
            process.wait()


class LocalBackend:
    """A worker on each of `devices`, with `threads` CPU threads. Each starts when first needed."""

    def __init__(self, devices: Sequence[str], threads: int) -> None:
        self.workers = [_Worker(device, threads) for device in devices]
        # Last in, first out: a worker that has done its imports is preferred to a new one.
        self.idle: LifoQueue[_Worker] = LifoQueue()
        for worker in self.workers:
            self.idle.put(worker)
        # These threads only wait for the processes.
        self.pool = ThreadPoolExecutor(len(self.workers))

    def _run(self, point: Point) -> Point:
        worker = self.idle.get()
        try:
            worker.run(point)
        finally:
            self.idle.put(worker)
        return point

    def run(self, points: Sequence[Point], ended: Callable[[Point], None]) -> None:
        """Run the points, and call `ended` with each as it ends."""
        futures = [self.pool.submit(self._run, point) for point in points]
        for future in as_completed(futures):
            ended(future.result())

    def close(self) -> None:
        """Stop every worker, letting it save a checkpoint."""
        # Drop the waiting points first, or they would start the stopped workers again.
        self.pool.shutdown(wait=False, cancel_futures=True)
        for worker in self.workers:
            worker.stop()
        self.pool.shutdown()
