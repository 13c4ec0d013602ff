"""C-integrals: the time-ordered integrals of the toggling-frame coefficients, and their logarithm.

The integrals of degree r form a tensor, flattened to nʳ entries, whose first index belongs to the
latest time. They are the signature of the path ∫c dt, and Chen's identity joins two segments.
See `frame` for the meaning of `generators`, `vectors` and `angle`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from numpy.polynomial import legendre
from torch import Tensor

from torchheng.engine.frame import (
    gauss_nodes,
    legendre_transform,
    node_count,
    step_paths,
    step_rotations,
)
from torchheng.engine.scan import Parts, delay, fold, scan

# The h in f′(x) = Im f(x + ih) / h. Nothing is subtracted, so h can be far below rounding.
_COMPLEX_STEP = 1e-20
# Where the steps lie in every part of a packed segment.
_STEP_AXIS = -3


@dataclass(frozen=True)
class Segment:
    """A stretch of a sequence, as its net rotation and its C-integrals.

    With c(t) the perturbation's n coefficients in the toggling frame, degree r holds

        C[i₁…iᵣ] = ∫ c[i₁](t₁) ⋯ c[iᵣ](tᵣ) dt₁ ⋯ dtᵣ over t₁ > … > tᵣ

    Attributes:
        rotation: The orthogonal matrix (..., n, n) that takes coefficients from the frame at the
            segment's end to the frame at its start.
        integrals: `integrals[r − 1]` is C of degree r, flattened to (..., nʳ), in radiansʳ.

    Example:
        For a constant c, degree r is the r-th power of c · dt over r!:

        >>> import torch
        >>> from torchheng.engine import c_integrals
        >>> generators = torch.zeros(1, 1, 1, dtype=torch.float64)
        >>> vectors = torch.tensor([[3.0]], dtype=torch.float64)
        >>> segment = c_integrals(generators, vectors, degree=3)
        >>> [round(level.item(), 6) for level in segment.integrals]
        [3.0, 4.5, 4.5]
    """

    rotation: Tensor
    integrals: tuple[Tensor, ...]

    def then(self, later: "Segment") -> "Segment":
        """This segment followed by another, by Chen's identity.

        With C′ the later integrals, each index turned by this segment's rotation, degree r is

            C′ᵣ + Cᵣ + Σ C′ₖ ⊗ Cᵣ₋ₖ over 0 < k < r

        Args:
            later: A segment in the same basis and of the same degree. Batch axes broadcast.

        Returns:
            The two as one segment.

        Example:
            In a spin echo, a π pulse reverses the perturbation, and the second half cancels the
            first:

            >>> import torch
            >>> from torchheng.engine import Segment
            >>> delay = Segment(torch.eye(1), (torch.ones(1),))
            >>> pi_pulse = Segment(-torch.eye(1), (torch.zeros(1),))
            >>> delay.then(pi_pulse).then(delay).integrals
            (tensor([0.]),)
        """
        rotation = self.rotation @ later.rotation
        turned = [
            _rotate(self.rotation, level, degree) for degree, level in enumerate(later.integrals, 1)
        ]
        cross_terms = _product(turned, self.integrals)
        levels = zip(turned, self.integrals, cross_terms, strict=True)
        integrals = tuple(late + early + cross for late, early, cross in levels)
        return Segment(rotation, integrals)

    def logarithm(self) -> tuple[Tensor, ...]:
        """The tensor logarithm L = C − C⊗C/2 + C⊗C⊗C/3 − …, which gives the Magnus terms:

            T H̄⁽ʳ⁻¹⁾ = (−i)ʳ⁻¹ Σ L[i₁…iᵣ] h[i₁] ⋯ h[iᵣ]

        Returns:
            L degree by degree, shaped like `integrals`.

        Example:
            A path round the unit square closes, and degree 2 holds the area that it encloses:

            >>> import torch
            >>> from torchheng.engine import c_integrals
            >>> generators = torch.zeros(4, 2, 2, dtype=torch.float64)
            >>> square = torch.tensor([[1, 0], [0, 1], [-1, 0], [0, -1]], dtype=torch.float64)
            >>> first, second = c_integrals(generators, square, degree=2).logarithm()
            >>> round(first.norm().item(), 6), round(second.view(2, 2)[1, 0].item(), 6)
            (0.0, 1.0)
        """
        total = list(self.integrals)
        power = list(self.integrals)
        for k in range(2, len(total) + 1):
            power = _product(power, self.integrals, lowest=k - 1)
            coefficient = (-1) ** (k + 1) / k
            total = [level + term * coefficient for level, term in zip(total, power, strict=True)]
        return tuple(total)


def _outer(left: Tensor, right: Tensor) -> Tensor:
    """The tensor product of (..., m) and (..., n), flattened to (..., m · n)."""
    return (left.unsqueeze(-1) * right.unsqueeze(-2)).flatten(-2)


def _product(left: Sequence[Tensor], right: Sequence[Tensor], lowest: int = 1) -> list[Tensor]:
    """The truncated tensor product of two series that start at degree 1.

    `left` vanishes below the degree `lowest`. A degree that gets no term is a scalar zero.
    """
    if not right:
        return []
    zero = right[0].new_zeros(())
    levels = []
    for degree in range(1, len(right) + 1):
        level = zero
        for left_degree in range(lowest, degree):
            right_degree = degree - left_degree
            level = level + _outer(left[left_degree - 1], right[right_degree - 1])
        levels.append(level)
    return levels


def _rotate(rotation: Tensor, level: Tensor, degree: int) -> Tensor:
    """Turn every index of a flattened tensor (..., nʳ) of degree r."""
    # Each pass turns the first index and moves it to the back, so r passes restore the order.
    for _ in range(degree):
        first_index_last = level.unflatten(-1, (rotation.shape[-1], -1)).mT
        level = (first_index_last @ rotation.mT).flatten(-2)
    return level


@lru_cache(maxsize=256)
def running_integral(count: int) -> np.ndarray:
    """The matrix from values at the Gauss nodes to integrals from 0 to each node."""
    nodes, _ = gauss_nodes(count)
    # Legendre polynomials live on x = 2τ − 1, so the integral starts at −1 and dτ = dx/2.
    antiderivatives = legendre.legint(legendre_transform(count), lbnd=-1, scl=0.5)
    return legendre.legvander(2 * nodes - 1, count) @ antiderivatives


def step_segments(generators: Tensor, vectors: Tensor, degree: int, angle: float) -> Segment:
    """Each step as a segment of its own; the steps stay the last batch axis."""
    # The inner integrands hold up to degree − 1 factors of c, and must be interpolated. The outer
    # one is only summed by the Gauss rule, which reaches twice as far: hence a half at degree 1.
    factors = max(degree - 1, 0.5)
    nodes = max(node_count(factors * angle), degree)
    path = step_paths(generators, vectors, angle, nodes)
    weights = torch.as_tensor(gauss_nodes(nodes)[1], device=path.device).to(path.dtype)
    running = torch.as_tensor(running_integral(nodes), device=path.device).to(path.dtype)

    # Cᵣ(τ) = ∫ c ⊗ Cᵣ₋₁ up to τ. `inner` is Cᵣ₋₁ at the nodes, and each level is Cᵣ(1).
    weighted_path = (path * weights[:, None]).mT
    levels = [weighted_path.sum(-1)]
    inner = None
    for _ in range(degree - 1):
        integrand = path if inner is None else _outer(path, inner)
        inner = running @ integrand
        levels.append((weighted_path @ inner).flatten(-2))
    return Segment(step_rotations(generators, angle), tuple(levels))


def _pack(segment: Segment) -> Parts:
    """Parts for `scan`. The integrals get a last axis, so that all have the same step axis."""
    return segment.rotation, *(level.unsqueeze(-1) for level in segment.integrals)


def _unpack(parts: Parts) -> Segment:
    rotation, *levels = parts
    return Segment(rotation, tuple(level.squeeze(-1) for level in levels))


def _join(early: Parts, late: Parts) -> Parts:
    return _pack(_unpack(early).then(_unpack(late)))


def c_integrals(
    generators: Tensor, vectors: Tensor, degree: int, angle: float | None = None
) -> Segment:
    """The C-integrals of a piecewise-constant sequence, exact to rounding and differentiable.

    In an orthonormal basis hᵢ of the perturbation's subspace, U_pri† H_pert U_pri = Σ cᵢ(t) hᵢ, and

        C[i₁…iᵣ] = ∫ c[i₁](t₁) ⋯ c[iᵣ](tᵣ) dt₁ ⋯ dtᵣ over t₁ > … > tᵣ

    Args:
        generators: dt · Tr(hᵢ i[H_pri, hⱼ]) for each step in radians, (..., steps, n, n). Each is
            real and antisymmetric.
        vectors: dt · Tr(hᵢ H_pert) for each step in radians, (..., steps, n).
        degree: The highest r, which reaches the Magnus term of order r − 1.
        angle: An upper bound in radians on the spectral norm of every generator. By default it is
            their largest absolute row sum.

    Returns:
        The whole sequence as one `Segment`, with the batch axes `...`.

    Example:
        During half a turn, c = (cos πτ, sin πτ), which averages to (0, 2/π):

        >>> import torch
        >>> from torchheng.engine import c_integrals
        >>> generators = torch.pi * torch.tensor([[[0, -1], [1, 0]]], dtype=torch.float64)
        >>> vectors = torch.tensor([[1, 0]], dtype=torch.float64)
        >>> (mean,) = c_integrals(generators, vectors, degree=1).integrals
        >>> mean.abs().round(decimals=4).tolist()
        [0.0, 0.6366]
    """
    if angle is None:
        angle = float(generators.detach().abs().sum(-1).max())
    steps = _pack(step_segments(generators, vectors, degree, angle))
    whole = fold(_join, steps, _STEP_AXIS)
    return _unpack(tuple(part.squeeze(_STEP_AXIS) for part in whole))


def linearize_logarithm(
    generators: Tensor, vectors: Tensor, changes: tuple[Tensor, Tensor], degree: int, angle: float
) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
    """The logarithm L, and its change δL when one step moves along one direction.

    `changes` holds δA and δv with the directions on a new first axis. Degree r of L is (..., nʳ),
    and that of δL is (directions, ..., steps, nʳ). Everything here is a polynomial, so an
    imaginary step gives the derivative to rounding.
    """
    steps = _pack(step_segments(generators, vectors, degree, angle))
    prefixes = scan(_join, steps, _STEP_AXIS)
    reversed_suffixes = scan(_join_backwards, _reversed(steps), _STEP_AXIS)

    generator_changes, vector_changes = changes
    moved_generators = generators + (1j * _COMPLEX_STEP) * generator_changes
    moved_vectors = vectors + (1j * _COMPLEX_STEP) * vector_changes
    dtype = moved_generators.dtype

    # For every step at once: all that comes before it, the moved step, and all that comes after.
    before = _unpack(_exclusive(prefixes, dtype))
    after = _unpack(_reversed(_exclusive(reversed_suffixes, dtype)))
    moved = before.then(step_segments(moved_generators, moved_vectors, degree, angle))
    moved = moved.then(after)

    whole = _unpack(tuple(part.select(_STEP_AXIS, -1) for part in prefixes))
    value = whole.logarithm()
    derivative = tuple(level.imag / _COMPLEX_STEP for level in moved.logarithm())
    return value, derivative


def _join_backwards(late: Parts, early: Parts) -> Parts:
    return _join(early, late)


def _reversed(parts: Parts) -> Parts:
    return tuple(part.flip(_STEP_AXIS) for part in parts)


def _exclusive(prefixes: Parts, dtype: torch.dtype) -> Parts:
    """Prefixes that stop short of their own step. The first is the empty segment."""
    rotations, *levels = prefixes
    identity = torch.eye(rotations.shape[-1], dtype=rotations.dtype, device=rotations.device)
    shifted = [delay(rotations, identity, _STEP_AXIS)]
    shifted += [delay(level, 0.0, _STEP_AXIS) for level in levels]
    return tuple(part.to(dtype) for part in shifted)
