"""Products of matrix-valued power series, in plain PyTorch.

A series is (coefficients, *batch, d, d), in the order of `Monomials`. It may stop early, where all
the rest are zero. Both factors of a product have the same number of axes.
"""

from functools import lru_cache

import torch
from torch import Tensor

from torchheng.engine.monomials import Monomials

Jet = tuple[Tensor, ...]
"""A series, optionally followed by its derivative along some direction."""


def identity_like(series: Tensor) -> Tensor:
    """The constant series 1, shaped to broadcast against `series`."""
    identity = torch.eye(series.shape[-1], dtype=series.dtype, device=series.device)
    return identity.view(*[1] * (series.ndim - 2), *identity.shape)


def complete(series: Tensor, monomials: Monomials) -> Tensor:
    """The series with its missing coefficients written out as zeros."""
    missing = len(monomials) - len(series)
    return torch.cat([series, series.new_zeros(missing, *series.shape[1:])]) if missing else series


@lru_cache(maxsize=256)
@torch.inference_mode(False)  # what is kept may later serve a call that wants a gradient
def _targets(monomials: Monomials, left: int, right: int, device: torch.device) -> list[Tensor]:
    """For each coefficient on the left, where its products with those on the right belong."""
    targets: list[list[int]] = [[] for _ in range(left)]
    for i, _, k in monomials.products(left, right):
        targets[i].append(k)
    return [torch.tensor(places, device=device) for places in targets]


def multiply(a: Tensor, b: Tensor, monomials: Monomials) -> Tensor:
    """The truncated product a·b, written out in full."""
    constant, *higher = a.unbind(0)
    _, *targets = _targets(monomials, len(a), len(b), a.device)
    product = complete(constant @ b, monomials)
    for coefficient, places in zip(higher, targets, strict=True):
        # No place comes twice in one call, so the sum has a fixed order on a GPU too.
        product = product.index_add(0, places, coefficient @ b[: len(places)])
    return product


def jet_product(a: Jet, b: Jet, monomials: Monomials) -> Jet:
    """The product, and its derivative by the product rule."""
    value = multiply(a[0], b[0], monomials)
    if len(a) == 1:
        return (value,)
    return value, multiply(a[0], b[1], monomials) + multiply(a[1], b[0], monomials)
