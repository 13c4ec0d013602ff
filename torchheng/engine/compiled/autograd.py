"""Kernels as PyTorch operations."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng.engine.propagation import Pullback

Compiled = Callable[[np.ndarray, bool], tuple[Sequence[np.ndarray], Pullback]]
"""From the input, and whether a gradient will be wanted, to the outputs and their pullback."""
Plain = Callable[[Tensor], Sequence[Tensor]]


def as_array(tensor: Tensor) -> np.ndarray:
    """A contiguous array in double precision, which shares the tensor's memory if it can."""
    is_lazy = tensor.requires_grad or tensor.is_conj() or tensor.is_neg()
    return np.ascontiguousarray(
        tensor.numpy(force=is_lazy), complex if tensor.is_complex() else float
    )


def require_fit(signals: Sequence[int], cells: int, channels: int) -> None:
    """Kernels check no index, so signals of the wrong shape must never reach one."""
    if len(signals) != 4 or tuple(signals[2:]) != (cells, channels):
        wanted = f"(restarts, members, {cells}, {channels})"
        raise ValueError(f"expected signals of shape {wanted}, got {tuple(signals)}")


def on_kets(
    kets: Tensor | None, outputs: Sequence[np.ndarray], pullback: Pullback
) -> tuple[Sequence[np.ndarray], Pullback]:
    """The outputs (U₀, Magnus terms) and their pullback, with U₀ · kets in place of U₀."""
    if kets is None:
        return outputs, pullback
    whole, magnus = outputs
    columns = as_array(kets)

    def from_images(in_images: np.ndarray, in_magnus: np.ndarray) -> np.ndarray:
        return pullback(np.tensordot(in_images, columns.conj().T, 1), in_magnus)

    return [np.tensordot(whole, columns, 1), magnus], from_images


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
