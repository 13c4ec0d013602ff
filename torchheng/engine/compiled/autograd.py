"""Kernels as PyTorch operations."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

Pullback = Callable[..., np.ndarray]
"""From the gradient in each output to the gradient in the input."""
Compiled = Callable[[np.ndarray, bool], tuple[Sequence[np.ndarray], Pullback]]
"""From the input, and whether a gradient will be wanted, to the outputs and their pullback."""
Plain = Callable[[Tensor], Sequence[Tensor]]


def as_array(tensor: Tensor) -> np.ndarray:
    """A contiguous array, which shares the tensor's memory if it can."""
    return np.ascontiguousarray(tensor.numpy(force=True))


def require_fit(signals: Sequence[int], cells: int, channels: int) -> None:
    """Kernels check no index, so signals of the wrong shape must never reach one."""
    if len(signals) != 4 or tuple(signals[2:]) != (cells, channels):
        wanted = f"(restarts, members, {cells}, {channels})"
        raise ValueError(f"expected signals of shape {wanted}, got {tuple(signals)}")


def differentiable(compiled: Compiled, plain: Plain, argument: Tensor) -> Sequence[Tensor]:
    """The outputs of a `compiled` function, with its gradient attached.

    A kernel gives first derivatives only. Where autograd asks for a gradient that it can
    differentiate again, it gets that of `plain`, which is the same function in PyTorch.
    """
    if torch.is_grad_enabled() and argument.requires_grad:
        return _Operation.apply(argument, compiled, plain)
    outputs, _ = compiled(as_array(argument), False)
    return [torch.from_numpy(output) for output in outputs]


class _Operation(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, argument: Tensor, compiled: Compiled, plain: Plain) -> tuple[Tensor, ...]:
        outputs, ctx.pullback = compiled(as_array(argument), True)
        ctx.plain = plain
        ctx.save_for_backward(argument)
        return tuple(torch.from_numpy(output) for output in outputs)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        (argument,) = ctx.saved_tensors  # this also refuses one that has changed since
        if not torch.is_grad_enabled():
            return torch.from_numpy(ctx.pullback(*map(as_array, gradients))), None, None
        pairs = zip(ctx.plain(argument), gradients, strict=True)
        outputs, weights = zip(*(pair for pair in pairs if pair[0].requires_grad), strict=True)
        (gradient,) = torch.autograd.grad(outputs, argument, weights, create_graph=True)
        return gradient, None, None
