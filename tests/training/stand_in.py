"""A stand-in for a GPU: real tensors that claim another device, and refuse to mix."""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes

ELSEWHERE, CPU = torch.device("meta"), torch.device("cpu")


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, inner):
        layout = {"strides": inner.stride(), "storage_offset": inner.storage_offset()}
        self = torch.Tensor._make_wrapper_subclass(
            cls, inner.shape, dtype=inner.dtype, device=ELSEWHERE, **layout
        )
        self.inner = inner
        return self

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        return dispatch(function, args, kwargs or {})


def each_tensor(change, value):
    """The value with each tensor in it changed. PyTorch's own `tree_map` is far slower."""
    if isinstance(value, torch.Tensor):
        return change(value)
    if isinstance(value, list | tuple):
        return type(value)([each_tensor(change, entry) for entry in value])
    if isinstance(value, dict):
        return {name: each_tensor(change, entry) for name, entry in value.items()}
    return value


def dispatch(function, args, kwargs):
    tensors = []

    def unwrapped(tensor):
        tensors.append(tensor)
        return tensor.inner if isinstance(tensor, Remote) else tensor

    inner, options = each_tensor(unwrapped, (args, kwargs))
    remote = any(isinstance(t, Remote) for t in tensors)
    may_mix = function.__name__.startswith(("copy_", "index.", "index_put", "_index_put"))
    assert may_mix or not remote or all(isinstance(t, Remote) or t.ndim == 0 for t in tensors), (
        f"a stray in {function}"
    )
    if kwargs.get("device"):
        remote = kwargs["device"] == ELSEWHERE
        options["device"] = CPU
    with torch._C._SetExcludeDispatchKeyGuard(
        torch._C.DispatchKey.Conjugate, False
    ):  # off during dispatch
        result = function(*inner, **options)
    if function._schema.is_mutable:
        return args[0]
    return each_tensor(Remote, result) if remote else result


class Operations(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        return dispatch(function, args, kwargs or {})


def with_index_tensors(index):
    """A list of positions would become a tensor without data on the meta device."""
    parts = index if isinstance(index, tuple) else (index,)
    return tuple(
        torch.tensor(part, dtype=torch.long) if isinstance(part, list | tuple) else part
        for part in parts
    )


class Transfers(TorchFunctionMode):
    """These calls would skip the data on the meta device, or refuse a subclass."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function in (torch.tensor, torch.as_tensor) and kwargs.get("device") == ELSEWHERE:
            return function(*args, **kwargs | {"device": CPU}).to(ELSEWHERE)
        if function is torch.Tensor.new_tensor:
            return torch.tensor(args[1], dtype=args[0].dtype).to(args[0].device)
        if function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__):
            args = (args[0], with_index_tensors(args[1]), *args[2:])
        if "sobol" in function.__name__:
            with _disable_current_modes():
                return function(*args, **kwargs)
        if function is torch.Tensor.tolist:
            return args[0].cpu().tolist()
        return function(*args, **kwargs)
