"""Running products and linear recurrences in logarithmic depth and linear work.

A loop over steps would make one small PyTorch call for each. Joining neighbours in pairs makes one
large call for each halving instead.
"""

from collections.abc import Callable

import torch
from torch import Tensor

Parts = tuple[Tensor, ...]
"""The tensors that together describe each step. They share the axis along which steps lie."""

Join = Callable[[Parts, Parts], Parts]
"""An associative `join(earlier, later)`, which treats the axis of the steps as a batch axis."""


def scan(join: Join, items: Parts, dim: int) -> Parts:
    """The inclusive prefixes along `dim`, shaped like `items`: entry k joins the steps 0 to k."""
    steps = items[0].shape[dim]
    if steps == 1:
        return items

    # The prefixes of the pairs (0, 1), (2, 3), … are those that end on an odd step.
    odd_prefixes = scan(join, _join_pairs(join, items, dim), dim)
    first = _take(items, dim, slice(0, 1))
    pieces = [(slice(0, 1), first), (slice(1, None, 2), odd_prefixes)]

    if steps > 2:
        # A prefix that ends on a later even step is the one before it, joined with that step.
        even = slice(2, None, 2)
        previous = _take(odd_prefixes, dim, slice(0, (steps - 1) // 2))
        even_prefixes = join(previous, _take(items, dim, even))
        pieces.append((even, even_prefixes))

    prefixes = tuple(torch.empty_like(item) for item in items)
    for where, parts in pieces:
        for whole, part in zip(prefixes, parts, strict=True):
            whole[_along(whole, dim, where)] = part
    return prefixes


def fold(join: Join, items: Parts, dim: int) -> Parts:
    """The last prefix of `scan` alone, for half the work. `dim` is kept, with size 1."""
    while items[0].shape[dim] > 1:
        steps = items[0].shape[dim]
        joined = _join_pairs(join, items, dim)
        if steps % 2:
            # The last step has no partner, and waits for a later round.
            joined = tuple(
                torch.cat([pairs, item.narrow(dim, steps - 1, 1)], dim)
                for pairs, item in zip(joined, items, strict=True)
            )
        items = joined
    return items


def delay(values: Tensor, first: Tensor | float, dim: int) -> Tensor:
    """Shift along `dim` by one step, starting with `first`: inclusive prefixes become exclusive."""
    start = torch.zeros_like(values.narrow(dim, 0, 1)) + first
    all_but_last = values.narrow(dim, 0, values.shape[dim] - 1)
    return torch.cat([start, all_but_last], dim)


def recurrence(decay: Tensor, drive: Tensor, dim: int) -> Tensor:
    """y before each step, for y ← decay · y + drive from y = 0.

    The result is shaped like `drive`, and `decay` broadcasts to it. `dim` is negative, so that it
    names the same axis in both.
    """
    _, after = scan(_join_affine, (decay, drive), dim)
    return delay(after, 0.0, dim)


def _join_affine(early: Parts, late: Parts) -> Parts:
    """Two maps y ← decay · y + drive in a row, as one such map."""
    early_decay, early_drive = early
    late_decay, late_drive = late
    decay = early_decay * late_decay
    drive = torch.addcmul(late_drive, early_drive, late_decay)
    return decay, drive


def _join_pairs(join: Join, items: Parts, dim: int) -> Parts:
    """Steps 0 and 1 joined, then 2 and 3, and so on. An odd step at the end is left out."""
    steps = items[0].shape[dim]
    early = _take(items, dim, slice(0, steps - 1, 2))
    late = _take(items, dim, slice(1, None, 2))
    return join(early, late)


def _take(parts: Parts, dim: int, where: slice) -> Parts:
    return tuple(part[_along(part, dim, where)] for part in parts)


def _along(tensor: Tensor, dim: int, where: slice) -> tuple[slice, ...]:
    """The index that applies `where` to the axis `dim`."""
    leading_axes = dim % tensor.ndim
    return (slice(None),) * leading_axes + (where,)
