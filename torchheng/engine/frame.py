"""A perturbation's coefficients in the toggling frame, sampled at Gauss nodes within each step.

In an orthonormal basis hᵢ of the perturbation's subspace, a step has the real antisymmetric
generator Aᵢⱼ = dt · Tr(hᵢ i[H_pri, hⱼ]) and the vector vᵢ = dt · Tr(hᵢ H_pert). Within the step,
c(τ) = exp(Aτ) v for τ from 0 to 1. Shapes: A (..., steps, n, n) and v (..., steps, n).
"""

from functools import lru_cache
from math import ceil, lgamma, log

import numpy as np
import torch
from scipy.special import jv
from torch import Tensor

from torchheng.engine.exponential import taylor_exponential
from torchheng.engine.monomials import Monomials
from torchheng.engine.scan import delay, scan


@lru_cache(maxsize=256)
def gauss_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=256)
def legendre_transform(count: int) -> np.ndarray:
    """The matrix from values at the Gauss nodes to coefficients of the Legendre polynomials on [0, 1]."""
    nodes, weights = gauss_nodes(count)
    return (
        (2 * np.arange(count) + 1)[:, None]
        * np.polynomial.legendre.legvander(2 * nodes - 1, count - 1).T
        * weights
    )


def node_count(angle: float) -> int:
    """How many nodes interpolate, to rounding, a function that turns by `angle` over a step."""
    count = 2
    while count * log(max(angle, 1e-9) / 4) - lgamma(count + 1) > log(1e-16):
        count += 1
    return count


@lru_cache(maxsize=256)
def _chebyshev_weights(angle: float, nodes: int) -> np.ndarray:
    orders = np.arange(node_count(2 * angle))
    return np.where(orders, 2, 1) * jv(orders, angle * gauss_nodes(nodes)[0][:, None])


def step_rotations(generators: Tensor, angle: float) -> Tensor:
    """exp(A) for each step. `angle` bounds the spectral norm of A."""
    series = generators.movedim((-2, -1), (0, 1))[None]
    series = series.contiguous() if series.shape[1] <= 4 else series
    return taylor_exponential(series, Monomials(0, 0), angle)[0][0].movedim((0, 1), (-2, -1))


def step_paths(generators: Tensor, vectors: Tensor, angle: float, nodes: int) -> Tensor:
    """c(τ) at each step's nodes in that step's own frame, (..., steps, nodes, n).

    A Chebyshev series keeps this exact for steps of many radians.
    """
    angle = max(ceil(angle * 8), 1) / 8
    weights = torch.as_tensor(_chebyshev_weights(angle, nodes), device=vectors.device).to(
        vectors.dtype
    )
    scaled = generators * (2 / angle)
    first = (scaled @ vectors.unsqueeze(-1)) / 2
    terms = [vectors.unsqueeze(-1).expand_as(first), first]
    while len(terms) < weights.shape[1]:
        terms.append(scaled @ terms[-1] + terms[-2])
    return torch.tensordot(weights, torch.stack(terms).squeeze(-1), 1).movedim(0, -2)


def toggling_frame(generators: Tensor, vectors: Tensor, angle: float, nodes: int) -> Tensor:
    """The toggling-frame coefficients times dt, at each step's Gauss nodes: (..., steps, nodes, n)."""
    (after,) = scan(
        lambda early, late: (early[0] @ late[0],), (step_rotations(generators, angle),), -3
    )
    before = delay(after, torch.eye(after.shape[-1], dtype=after.dtype, device=after.device), -3)
    return step_paths(generators, vectors, angle, nodes) @ before.mT
