"""Running products and linear recurrences in logarithmic depth and linear work."""

from collections.abc import Callable

import torch
from torch import Tensor

Parts = tuple[Tensor, ...]


def scan(join: Callable[[Parts, Parts], Parts], items: Parts, dim: int) -> Parts:
    """Inclusive prefixes along `dim` of an associative `join(earlier, later)` on tuples of tensors."""
    steps = items[0].shape[dim]
    if steps == 1:
        return items

    def take(parts: Parts, start: int, stop: int | None, stride: int) -> Parts:
        return tuple(part[_along(part, dim, slice(start, stop, stride))] for part in parts)

    odd = scan(join, join(take(items, 0, steps - 1, 2), take(items, 1, None, 2)), dim)
    out = tuple(torch.empty_like(item) for item in items)
    pieces = [(slice(0, 1), take(items, 0, 1, 1)), (slice(1, None, 2), odd)]
    if steps > 2:
        pieces.append(
            (slice(2, None, 2), join(take(odd, 0, (steps - 1) // 2, 1), take(items, 2, None, 2)))
        )
    for where, parts in pieces:
        for whole, part in zip(out, parts, strict=True):
            whole[_along(whole, dim, where)] = part
    return out


def _along(tensor: Tensor, dim: int, where: slice) -> tuple[slice, ...]:
    return (slice(None),) * (dim % tensor.ndim) + (where,)


def delay(values: Tensor, first: Tensor | float, dim: int) -> Tensor:
    """Shift along `dim` by one step, starting with `first`: inclusive prefixes become exclusive."""
    start = torch.zeros_like(values.narrow(dim, 0, 1)) + first
    return torch.cat([start, values.narrow(dim, 0, values.shape[dim] - 1)], dim)


def recurrence(decay: Tensor, drive: Tensor, dim: int) -> Tensor:
    """y before each step, for y ← decay · y + drive from y = 0. `dim` is negative."""
    _, after = scan(
        lambda a, b: (a[0] * b[0], torch.addcmul(b[1], a[1], b[0])), (decay, drive), dim
    )
    return delay(after, 0.0, dim)


def fold(join: Callable[[Parts, Parts], Parts], items: Parts, dim: int) -> Parts:
    """The last prefix of `scan` alone, for half the work. `dim` is kept, with size 1."""
    while (steps := items[0].shape[dim]) > 1:
        early, late = (
            tuple(x[_along(x, dim, slice(i, steps - 1 + i, 2))] for x in items) for i in (0, 1)
        )
        joined = join(early, late)
        if steps % 2:
            joined = tuple(
                torch.cat([j, x.narrow(dim, steps - 1, 1)], dim)
                for j, x in zip(joined, items, strict=True)
            )
        items = joined
    return items
