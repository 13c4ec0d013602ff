"""A perturbation's coefficients in the toggling frame, sampled at Gauss nodes within each step.

In an orthonormal basis hᵢ of the perturbation's subspace, a step has the real antisymmetric
generator Aᵢⱼ = dt · Tr(hᵢ i[H_pri, hⱼ]) and the vector vᵢ = dt · Tr(hᵢ H_pert). Within the step,
c(τ) = exp(Aτ) v for τ from 0 to 1.

Throughout, `generators` is A, (..., steps, n, n), and `vectors` is v, (..., steps, n). `angle` is
an upper bound in radians on the spectral norm of every A.
"""

from functools import lru_cache
from math import ceil, lgamma, log

import numpy as np
import torch
from numpy.polynomial import legendre
from scipy.special import jv
from torch import Tensor

from torchheng.engine.exponential import exponential
from torchheng.engine.monomials import Monomials
from torchheng.engine.scan import Parts, delay, scan

# The rounding error of float64, at which series are cut off.
_ROUNDING = 1e-16
# Stands in for an angle of zero, which has no logarithm.
_SMALLEST_ANGLE = 1e-9
# Angles are rounded up to eighths of a radian, so that nearby ones share their cached weights.
_ANGLES_PER_RADIAN = 8


@lru_cache(maxsize=256)
def gauss_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1], each (count,)."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=256)
def legendre_transform(count: int) -> np.ndarray:
    """The matrix (count, count) from values at the Gauss nodes to Legendre coefficients."""
    # Coefficient k is (2k + 1) ∫ f(τ) Pₖ(2τ − 1) dτ over [0, 1], by the Gauss rule.
    nodes, weights = gauss_nodes(count)
    normalisation = 2 * np.arange(count) + 1
    polynomials = legendre.legvander(2 * nodes - 1, count - 1).T
    return normalisation[:, None] * polynomials * weights


def node_count(angle: float) -> int:
    """How many nodes interpolate, to rounding, a function that turns by `angle` over a step."""
    # With n nodes, the error for exp(i · angle · τ) on [0, 1] is about (angle/4)ⁿ / n!.
    log_ratio = log(max(angle, _SMALLEST_ANGLE) / 4)
    count = 2
    while count * log_ratio - lgamma(count + 1) > log(_ROUNDING):
        count += 1
    return count


@lru_cache(maxsize=256)
def _chebyshev_weights(angle: float, nodes: int) -> np.ndarray:
    """The weight of each Chebyshev term of `step_paths` at each node, (nodes, terms)."""
    # Jₖ(θ) is at most (θ/2)ᵏ / k!, which is the error in `node_count` at twice the angle.
    orders = np.arange(node_count(2 * angle))
    times, _ = gauss_nodes(nodes)
    multiplicity = np.where(orders == 0, 1, 2)
    return multiplicity * jv(orders, angle * times[:, None])


def step_rotations(generators: Tensor, angle: float) -> Tensor:
    """exp(A) for each step, (..., steps, n, n)."""
    # The exponential takes a power series. This one has only a constant term.
    (series,) = exponential(generators[None], Monomials(0, 0), angle)
    return series[0]


def step_paths(generators: Tensor, vectors: Tensor, angle: float, nodes: int) -> Tensor:
    """c(τ) at each step's nodes in that step's own frame, (..., steps, nodes, n).

    A Chebyshev series keeps this exact for steps of many radians. With θ = `angle`,

        exp(Aτ) v = J₀(θτ) u₀ + 2 Σ Jₖ(θτ) uₖ over k ≥ 1
        u₀ = v,   u₁ = A v / θ,   uₖ₊₁ = (2A/θ) uₖ + uₖ₋₁
    """
    angle = max(ceil(angle * _ANGLES_PER_RADIAN), 1) / _ANGLES_PER_RADIAN
    weights = torch.as_tensor(_chebyshev_weights(angle, nodes), device=vectors.device)
    weights = weights.to(vectors.dtype)

    scaled = generators * (2 / angle)
    first = (scaled @ vectors.unsqueeze(-1)) / 2
    zeroth = vectors.unsqueeze(-1).expand_as(first)
    terms = [zeroth, first]
    while len(terms) < weights.shape[1]:
        terms.append(scaled @ terms[-1] + terms[-2])

    paths = torch.tensordot(weights, torch.stack(terms).squeeze(-1), 1)
    return paths.movedim(0, -2)


def _join_rotations(early: Parts, late: Parts) -> Parts:
    # U† H U applies the earliest step last, so its rotation stands on the left.
    return (early[0] @ late[0],)


def toggling_frame(generators: Tensor, vectors: Tensor, angle: float, nodes: int) -> Tensor:
    """The toggling-frame coefficients times dt at each step's nodes, (..., steps, nodes, n)."""
    rotations = step_rotations(generators, angle)
    (after_step,) = scan(_join_rotations, (rotations,), -3)
    identity = torch.eye(after_step.shape[-1], dtype=after_step.dtype, device=after_step.device)
    before_step = delay(after_step, identity, -3)
    return step_paths(generators, vectors, angle, nodes) @ before_step.mT
