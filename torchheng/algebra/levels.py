"""A space of few levels a site, as part of one with more."""

from collections.abc import Sequence
from math import prod

import torch
from torch import Tensor


def places(dims: Sequence[int], larger: Sequence[int]) -> Tensor:
    """Where each basis state of sites with `dims` levels stands among those of `larger`, (d,)."""
    indices = torch.arange(prod(larger)).view(*larger)
    return indices[tuple(slice(levels) for levels in dims)].flatten()


def padded(matrices: Tensor, where: Tensor, size: int, columns: bool = True) -> Tensor:
    """Matrices (..., d, k) with their rows put `where` among `size`, and so their `columns`."""
    isometry = torch.eye(size, dtype=matrices.dtype)[:, where].to(matrices.device)
    return isometry @ matrices @ isometry.T if columns else isometry @ matrices


def top_levels(dims: Sequence[int], sites: Sequence[int]) -> Tensor:
    """Whether each basis state has one of these sites, counted from 0, in its last level, (d,)."""
    levels = torch.unravel_index(torch.arange(prod(dims)), tuple(dims))
    return torch.stack([levels[site] == dims[site] - 1 for site in sites]).any(0)
