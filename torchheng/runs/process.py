"""The settings of the process during a run: its threads, its device and its signals."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from torchheng.errors import InputError


def chosen_device(name: str) -> torch.device:
    """The device that `training.device` names. Apple's MPS has no float64, so `auto` never picks it."""
    name = ("cuda" if torch.cuda.is_available() else "cpu") if name == "auto" else name
    kind, _, index = name.partition(":")
    if name != "cpu" and (kind != "cuda" or (name != "cuda" and not index.isdecimal())):
        raise InputError(f"expected cpu, cuda, cuda:N or auto, got {name!r}", "training.device")
    if kind == "cuda" and int(index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"{name} is not available: PyTorch sees {torch.cuda.device_count()} GPUs",
            "training.device",
        )
    return torch.device(name)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use this many CPU threads for a while. A fixed count makes the rounding the same on any machine of a kind."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """SIGINT and SIGTERM unwind the stack, so that checkpoints are written, and leave with status 128 + n.

    Lightning would leave with 1 and 0. SIGINT comes out as `KeyboardInterrupt`, as a notebook expects.
    """

    def leave(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    before = {number: signal.signal(number, leave) for number in numbers}
    try:
        yield
    except SystemExit as error:
        if error.code == 128 + signal.SIGINT:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
