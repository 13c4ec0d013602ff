"""Running one function on all of PyTorch's threads at once.

After each of its operations, PyTorch's OpenMP threads spin for some milliseconds. Threads of our
own would have to share the cores with them, so the kernels borrow PyTorch's wherever they can.
"""

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import torch

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def on_all_threads(work: Callable[[], None]) -> None:
    """Call `work` here and on the other threads, and wait for them all. Some may be left out."""
    threads = torch.get_num_threads()
    openmp = _openmp()
    if openmp is None:
        others = [_pool(os.getpid(), threads - 1).submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()
        return

    errors: list[Exception] = []

    @_Callback
    def elsewhere(_: int) -> None:
        try:
            work()
        except Exception as error:  # ctypes would only print it
            errors.append(error)

    try:
        openmp.GOMP_parallel_start(elsewhere, None, threads)
        work()
    finally:
        openmp.GOMP_parallel_end()
    if errors:
        raise errors[0]


@cache
def _openmp() -> ctypes.CDLL | None:
    """The OpenMP library that PyTorch is linked with, if it has GNU's interface, as on Linux."""
    try:
        library = ctypes.CDLL(torch._C.__file__)
        library.GOMP_parallel_start.argtypes = [_Callback, ctypes.c_void_p, ctypes.c_uint]
        library.GOMP_parallel_end.argtypes = []
    except (OSError, AttributeError):
        return None
    return library


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """A forked process inherits no threads, so each process has a pool of its own."""
    return ThreadPoolExecutor(threads, "torchheng-kernel")
