"""One process at a time in a folder, also on file systems that have no locks.

The system's lock ends with its process. Lustre and NFS are often mounted without it, and there a
file that names its owner stands in. That file outlives a process that is killed outright.
"""

import errno
import json
import os
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from torchheng.errors import InputError
from torchheng.storage import make_folder

_LOCK = ".lock"
_OWNER = ".lock.owner"
_BUSY = "another process is using this folder"
# What flock answers where there is none. 524 is the Linux kernel's own "not supported".
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and hold it. If another process does, raise `InputError` without waiting."""
    make_folder(folder)
    try:
        release = _system_lock(folder) if _has_locks(folder) else _owner_file(folder)
    except OSError as error:
        cause = error.strerror if error.strerror else error
        raise InputError(f"cannot write to this folder: {cause}", place=str(folder)) from error
    try:
        yield
    finally:
        release()


def forget_job(folder: Path, job: str) -> None:
    """Free a folder that a Slurm job held, once that job is known to have ended."""
    if _read_owner(folder).get("job") == job:
        (folder / _OWNER).unlink(missing_ok=True)


def _has_locks(folder: Path) -> bool:
    # filelock's versions differ here: some take a missing flock for a busy one, and some raise.
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _NO_LOCKS
    return True


def _system_lock(folder: Path) -> Callable[[], None]:
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        # A file server may keep the lock of a machine that has crashed.
        reason = f"{_BUSY}; if none is running, delete {folder / _LOCK}"
        raise InputError(reason, place=str(folder)) from None
    return lock.release


def _owner_file(folder: Path) -> Callable[[], None]:
    path = folder / _OWNER
    if _has_died(_read_owner(folder)):
        path.unlink(missing_ok=True)
    try:
        # Creating a file only if it is absent is atomic, on network file systems too.
        file = path.open("x", encoding="utf-8")
    except FileExistsError:
        raise InputError(_held_reason(folder), place=str(folder)) from None
    try:
        with file:
            json.dump({"host": socket.gethostname(), "pid": os.getpid(), "job": _job()}, file)
    except OSError:
        path.unlink()
        raise
    return lambda: path.unlink(missing_ok=True)


def _job() -> str | None:
    """The Slurm job of this process, as squeue writes it."""
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ.get('SLURM_ARRAY_TASK_ID')}"
    return os.environ.get("SLURM_JOB_ID")


def _read_owner(folder: Path) -> dict[str, Any]:
    """The owner's `host`, `pid` and `job`, or nothing if the file is absent or half written."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / _OWNER).read_bytes()))
    return {}


def _has_died(owner: dict[str, Any]) -> bool:
    """Only a process of this machine can be known to have died."""
    pid = owner.get("pid")
    is_here = owner.get("host") == socket.gethostname()
    return is_here and isinstance(pid, int) and not psutil.pid_exists(pid)


def _held_reason(folder: Path) -> str:
    owner = _read_owner(folder)
    reason = _BUSY
    if owner:
        reason += f": process {owner.get('pid')} on {owner.get('host')}"
    return f"{reason}; if it is no longer running, the lock is stale: delete {folder / _OWNER}"
