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

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def worker_devices(device: str, workers: int | None, threads: int) -> list[str]:
    """The device of each worker."""
    chosen = chosen_device(device)
    if chosen.type == "cuda":
        gpus = range(torch.cuda.device_count()) if chosen.index is None else [chosen.index]
        return [f"cuda:{gpus[i % len(gpus)]}" for i in range(workers or len(gpus))]
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return ["cpu"] * (workers or max(1, cores // threads))


class _Worker:
    """A process that lives from point to point, since imports take seconds. One that dies is replaced."""

    def __init__(self, device: str, threads: int) -> None:
        self.device, self.threads = device, threads
        self.process: subprocess.Popen[bytes] | None = None

    def run(self, point: Point) -> None:
        if self.process is None:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-W", "ignore", "-m", "torchheng.sweeps.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(THREAD_VARIABLES, str(self.threads)),
                start_new_session=True,  # Ctrl-C goes to the sweep, which then stops its workers
            )
        process = self.process
        assert process.stdin and process.stdout
        with suppress(OSError, ValueError):
            process.stdin.write(json.dumps([vars(point), self.device]).encode() + b"\n")
            process.stdin.flush()
            if process.stdout.readline():
                return
        self.stop()

    def stop(self) -> None:
        process, self.process = self.process, None
        if process and process.stdin:
            with suppress(OSError):
                process.stdin.close()
            process.wait()


class LocalBackend:
    """Workers start when first needed."""

    def __init__(self, devices: Sequence[str], threads: int) -> None:
        self.workers = [_Worker(device, threads) for device in devices]
        self.idle: LifoQueue[_Worker] = LifoQueue()
        self.pool = ThreadPoolExecutor(len(self.workers))
        for worker in self.workers:
            self.idle.put(worker)

    def _run(self, point: Point) -> Point:
        worker = self.idle.get()
        try:
            worker.run(point)
        finally:
            self.idle.put(worker)
        return point

    def run(self, points: Sequence[Point], ended: Callable[[Point], None]) -> None:
        """Run the points, and tell of each as it ends."""
        for future in as_completed([self.pool.submit(self._run, point) for point in points]):
            ended(future.result())

    def close(self) -> None:
        """Stop every worker, letting it save a checkpoint."""
        self.pool.shutdown(wait=False, cancel_futures=True)
        for worker in self.workers:
            worker.stop()
        self.pool.shutdown()
