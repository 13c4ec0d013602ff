"""Sharing a kernel's tasks among PyTorch's threads.

After each of its operations, PyTorch's OpenMP threads spin for some milliseconds. Threads of our
own would have to share the cores with them, so the kernels borrow PyTorch's wherever they can.

Those threads enter the kernel from machine code. Through Python they would queue for its lock,
which takes as long as the whole kernel does for a batch of qubits.
"""

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import torch
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

_FLAG = ir.IntType(8)
_BYTES = _FLAG.as_pointer()
_INT = ir.IntType(32)
_LONG = ir.IntType(64)
# void work(void *job), and void GOMP_parallel(work, void *job, unsigned threads, unsigned flags)
_WORK = ir.FunctionType(ir.VoidType(), [_BYTES])
_PARALLEL = ir.FunctionType(ir.VoidType(), [_WORK.as_pointer(), _BYTES, _INT, _INT])


class _Job(NamedTuple):
    """What the threads share, as the fields of one structure in memory."""

    kernel: Any  # the address of its machine code
    threads: Any
    tasks: Any
    shares: Any
    arguments: Any
    joined: Any  # the threads that have come
    is_taken: Any  # points to a flag for each share
    failed: Any  # the shares that ended in an error


@cache
def openmp_address() -> int | None:
    """GOMP_parallel in the library that PyTorch is linked with, if it has one, as on Linux."""
    try:
        return ctypes.cast(ctypes.CDLL(torch._C.__file__).GOMP_parallel, ctypes.c_void_p).value
    except (OSError, AttributeError):
        return None


def on_openmp(
    openmp: int, threads: int, kernel: int, tasks: int, shares: int, arguments: tuple[Any, ...]
) -> None:
    """Run the kernel at an address in so many `shares`. Compile this for each kernel's arguments.

    A thread begins with its own part of the shares, whose arrays are likely to be in its cache
    from the kernel before. It then takes those that are left, so a slow core holds up no other.
    """
    if _failed_shares(openmp, threads, kernel, tasks, shares, arguments):
        raise MemoryError("no room for a kernel's arrays")  # nothing else can fail in a kernel


def _emit_failed_shares(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    openmp, threads, kernel, tasks, shares, arguments = values
    arguments = _borrowed(context, builder, signature.args[-1], arguments)
    is_taken = builder.alloca(_FLAG, shares)
    cgutils.memset(builder, is_taken, shares, 0)
    fields = _Job(kernel, threads, tasks, shares, arguments, _LONG(0), is_taken, _LONG(0))
    job = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, fields))
    work = ir.Function(builder.module, _WORK, builder.module.get_unique_name("take_shares"))
    work.linkage = "internal"
    _emit_work(context, work, job.type, signature.args[-1])

    parallel = builder.inttoptr(openmp, _PARALLEL.as_pointer())
    no_flags = _INT(0)
    count = builder.trunc(threads, _INT)
    builder.call(parallel, [work, builder.bitcast(job, _BYTES), count, no_flags])
    return builder.load(_places(builder, job).failed)


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with arrays that have no owner. Threads would fight over its reference count."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        kinds: Any = kind
        entries = zip(kinds, cgutils.unpack_tuple(builder, value), strict=True)
        borrowed = [_borrowed(context, builder, *entry) for entry in entries]
        return context.make_tuple(builder, kind, borrowed)
    return value


def _emit_work(context: Any, work: ir.Function, job_type: Any, argument_types: Any) -> None:
    """Write what each thread does:

    own = shares · job.joined++ // threads
    for share in own, own + 1, …, shares − 1, 0, …, own − 1:
        if not is_taken[share], which is set in the same instant:
            first, last = tasks · share // shares, tasks · (share + 1) // shares
            job.failed += kernel(first, last, *arguments)
    """
    builder = ir.IRBuilder(work.append_basic_block())
    job = _places(builder, builder.bitcast(work.args[0], job_type))
    tasks = builder.load(job.tasks)
    shares = builder.load(job.shares)
    is_taken = builder.load(job.is_taken)
    arguments = cgutils.unpack_tuple(builder, builder.load(job.arguments), len(argument_types))
    kernel_types = (types.int64, types.int64, *argument_types)
    kernel_type = context.call_conv.get_function_type(types.none, kernel_types)
    kernel = builder.inttoptr(builder.load(job.kernel), kernel_type.as_pointer())
    thread = builder.atomic_rmw("add", job.joined, _LONG(1), "monotonic")
    own = builder.sdiv(builder.mul(shares, thread), builder.load(job.threads))

    with cgutils.for_range(builder, shares) as loop:
        share = builder.srem(builder.add(own, loop.index), shares)
        flag = builder.gep(is_taken, [share])
        was_taken = builder.atomic_rmw("xchg", flag, _FLAG(1), "monotonic")
        with builder.if_then(cgutils.is_null(builder, was_taken)):
            first = builder.sdiv(builder.mul(tasks, share), shares)
            last = builder.sdiv(builder.mul(tasks, builder.add(share, _LONG(1))), shares)
            call = (kernel, types.none, kernel_types, (first, last, *arguments))
            status, _ = context.call_conv.call_function(builder, *call)
            builder.atomic_rmw("add", job.failed, builder.zext(status.is_error, _LONG), "monotonic")
    builder.ret_void()


def _places(builder: Any, job: Any) -> _Job:
    """A pointer to each field."""
    return _Job(*(cgutils.gep_inbounds(builder, job, 0, k) for k in range(len(_Job._fields))))


def _type_failed_shares(
    typing: Any, openmp: Any, threads: Any, kernel: Any, tasks: Any, shares: Any, arguments: Any
) -> Any:
    return types.int64(openmp, threads, kernel, tasks, shares, arguments), _emit_failed_shares


_failed_shares: Callable[..., int] = extending.intrinsic(_type_failed_shares)


def on_python_threads(
    threads: int, kernel: Callable[..., None], tasks: int, shares: int, arguments: tuple[Any, ...]
) -> None:
    """The same without OpenMP. It returns, or raises, only when every share has ended."""

    def run(share: int) -> None:
        kernel(tasks * share // shares, tasks * (share + 1) // shares, *arguments)

    futures = [_pool(os.getpid(), threads).submit(run, share) for share in range(shares)]
    for error in [future.exception() for future in futures]:
        if error:
            raise error


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """A forked process inherits no threads, so each process has a pool of its own."""
    return ThreadPoolExecutor(threads, "torchheng-kernel")
