"""The settings of the process during a run: its threads, its device and its signals."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import nn

from torchheng.errors import InputError

_SIGNAL_STATUS = 128  # a shell reports a process that signal n ended as 128 + n


def chosen_device(name: str) -> torch.device:
    """The device that `training.device` names: cpu, cuda, cuda:N or auto."""
    if name == "auto":
        # Apple's MPS has no float64, so it is never picked.
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name == "cpu":
        return torch.device(name)

    kind, _, index = name.partition(":")
    numbered_gpu = kind == "cuda" and index.isdecimal()
    if name != "cuda" and not numbered_gpu:
        raise InputError(f"expected cpu, cuda, cuda:N or auto, got {name!r}", "training.device")
    gpu = int(index) if numbered_gpu else 0
    gpu_count = torch.cuda.device_count()
    if gpu >= gpu_count:
        reason = f"{name} is not available: PyTorch sees {gpu_count} GPUs"
        raise InputError(reason, "training.device")
    return torch.device("cuda", gpu)


@contextmanager
def on_device(module: nn.Module, device: torch.device) -> Iterator[None]:
    """Keep a module on a device for a while, and give advice if that runs out of memory.

    It ends on the CPU, where Lightning leaves it too.
    """
    try:
        module.to(device)
        yield
    except torch.OutOfMemoryError as error:
        smaller = "reduce training.restarts, training.ensemble or pulse.steps in a new run"
        elsewhere = "or go on with training.device=cpu, and --resume if the run had begun"
        reason = f"{device} ran out of memory; stop other programs on it, {smaller}, {elsewhere}"
        raise InputError(reason, "training.device") from error
    finally:
        module.cpu()


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use this many CPU threads for a while.

    A fixed count makes the rounding the same on any CPU of a kind.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Let SIGINT and SIGTERM unwind the stack, so that checkpoints are written.

    The exit status is 128 + n, where Lightning would leave with 1 and 0. SIGINT comes out as
    `KeyboardInterrupt`, as a notebook expects.
    """

    def leave(number: int, frame: object) -> None:
        raise SystemExit(_SIGNAL_STATUS + number)

    previous_handlers = {}
    # Python lets only the main thread set a handler.
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            previous_handlers[number] = signal.signal(number, leave)
    try:
        yield
    except SystemExit as error:
        if error.code == _SIGNAL_STATUS + signal.SIGINT:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
