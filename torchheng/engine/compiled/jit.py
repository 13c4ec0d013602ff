"""Compiling kernels, keeping them on disk, and running them on several cores."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import torch
from filelock import FileLock
from llvmlite import binding
from numba.core import event

from torchheng.engine.compiled.threads import on_openmp, on_python_threads, openmp_address

_SOURCES = Path(__file__).parent
# Division by zero gives inf, as in PyTorch. Products may fuse with sums, but nothing is reordered.
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_FROM_PYTHON = {**_ARITHMETIC, "nogil": True, "no_cfunc_wrapper": True}
_NOT_FROM_PYTHON = {**_ARITHMETIC, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# A function that makes no arrays need not count references to them, which is slow.
_INNER = {**_NOT_FROM_PYTHON, "_nrt": False}
# Handing out a share of a kernel's tasks pays from about this many multiplications in it.
_WORK_FOR_A_SHARE = 20_000
# With several shares each, threads of unequal speed still end together.
_SHARES_FOR_A_THREAD = 4
# Seconds to wait for another process, which may have been stopped while it compiled.
_LONGEST_WAIT = 120

Function = Callable[..., Any]


def inline(function: Function) -> Function:
    """A few lines of a kernel, which are copied into their caller."""
    return numba.njit(forceinline=True, **_INNER)(function)


def routine(function: Function) -> Function:
    """A larger part of a kernel. Like an `inline` one, it must neither make nor return arrays."""
    return numba.njit(**_INNER)(function)


def regrouping(function: Function) -> Function:
    """A part of a kernel that returns arrays which it was given. It becomes its caller's source."""
    return numba.njit(inline="always")(function)


def allocating(function: Function) -> Function:
    """A part of a kernel that makes new arrays."""
    return numba.njit(**_NOT_FROM_PYTHON)(function)


class Kernel:
    """A function `(first, last, *arguments)` that does the tasks from `first` up to `last`.

    Tasks write to separate places, so the result does not depend on which thread does which.
    It returns nothing. Arrays must be contiguous, and each argument keeps its type in every call.
    """

    def __init__(self, function: Function) -> None:
        self._function = function
        self._compiled: Any = None
        self._on_openmp: Any = None
        self._address = 0
        self.__doc__ = function.__doc__

    def __call__(self, tasks: int, work: float, *arguments: Any) -> None:
        """Do all `tasks`, each of roughly `work` multiplications, on PyTorch's count of threads."""
        if self._compiled is None:
            signature = tuple(map(numba.typeof, (0, 0, *arguments)))
            self._compiled = _compile(self._function, signature)
        worthwhile = int(tasks * work / _WORK_FOR_A_SHARE)
        if worthwhile < 2 or tasks < 2 or (threads := torch.get_num_threads()) < 2:
            self._compiled(0, tasks, *arguments)
            return
        rounds = min(max(worthwhile // threads, 1), _SHARES_FOR_A_THREAD)
        shares = min(tasks, worthwhile, rounds * threads)
        openmp = openmp_address()
        if openmp is None:
            on_python_threads(threads, self._compiled, tasks, shares, arguments)
            return
        if self._on_openmp is None:
            self._prepare_for_openmp()
        self._on_openmp(openmp, threads, self._address, tasks, shares, arguments)

    def _prepare_for_openmp(self) -> None:
        """Compile `on_openmp` for the very types that the kernel's machine code expects."""
        (code,) = self._compiled.overloads.values()
        self._address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        # A copy with a name of its own has files of its own in the cache.
        name = f"{self._function.__name__}_on_openmp"
        copy = FunctionType(on_openmp.__code__, on_openmp.__globals__, name)
        copy.__qualname__ = name
        numbers = (numba.int64,) * 5
        self._on_openmp = _compile(copy, (*numbers, numba.types.Tuple(code.signature.args[2:])))


def _compile(function: Function, signature: tuple[Any, ...]) -> Function:
    """The machine code for arguments of these types, from the disk if it is there."""
    compiled = numba.njit(**_FROM_PYTHON)(function)
    folder = cache_folder()
    if folder:
        # Numba reads this setting once for each function, and other libraries' must not move.
        theirs = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = theirs  # type: ignore[attr-defined]

    try:
        with _in_turn(folder, function), event.install_listener("numba:compile", _Announcer()):
            compiled.compile(signature)
    except Exception:
        if not folder:
            raise
        # A full disk or a damaged file costs only time. A fault in the kernel itself comes again.
        _discard(folder, function)
        compiled = numba.njit(**_FROM_PYTHON)(function)
        _announce()
        compiled.compile(signature)
    compiled.disable_compile()
    return compiled


def _in_turn(folder: Path | None, function: Function) -> Any:
    """A second process waits for the first one's code, and so does not compile it again.

    Where files cannot be locked, both compile. That is safe, since Numba replaces files whole.
    """
    with suppress(OSError, NotImplementedError):
        if folder:
            return FileLock(folder / f"{function.__name__}.lock").acquire(_LONGEST_WAIT)
    return nullcontext()


def _discard(folder: Path, function: Function) -> None:
    for path in folder.glob(f"*/*.{function.__name__}-*"):
        path.unlink(missing_ok=True)


class _Announcer(event.Listener):
    def on_start(self, event: event.Event) -> None:
        _announce()

    def on_end(self, event: event.Event) -> None:
        pass


@cache
def _announce() -> None:
    if cache_folder():
        future = "They are kept for later runs."
    else:
        future = "To keep them for later runs, set NUMBA_CACHE_DIR to a folder that is writable."
    print(f"Compiling kernels for this processor. {future}", file=sys.stderr, flush=True)


@cache
def cache_folder() -> Path | None:
    """The first writable one of NUMBA_CACHE_DIR, the package's `__pycache__` and the user's cache.

    Numba notices a change only in a kernel's own file, and not in what that calls. So the folder
    is named after all the sources, and after the processor, since a cluster's nodes may differ.
    """
    digest = hashlib.sha256(f"{numba.__version__} {binding.get_host_cpu_name()}".encode())
    for source in sorted(_SOURCES.glob("*.py")):
        digest.update(source.read_bytes())
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), _SOURCES / "__pycache__", users):
        if not parent:
            continue
        folder = Path(parent, "torchheng-kernels", digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
