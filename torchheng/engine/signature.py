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
from torch import Tensor

from torchheng.engine.frame import (
    gauss_nodes,
    legendre_transform,
    node_count,
    step_paths,
    step_rotations,
)
from torchheng.engine.scan import Parts, delay, fold, scan

_COMPLEX_STEP = 1e-20


@dataclass(frozen=True)
class Segment:
    """A stretch of a sequence: its net `rotation` (..., n, n), and `integrals[r − 1]` (..., nʳ)."""

    rotation: Tensor
    integrals: tuple[Tensor, ...]

    def then(self, later: "Segment") -> "Segment":
        """This segment followed by `later`, by the chain rule."""
        rotation = self.rotation @ later.rotation
        turned = [_rotate(self.rotation, level, r) for r, level in enumerate(later.integrals, 1)]
        cross = _product(turned, self.integrals)
        return Segment(
            rotation,
            tuple(a + b + c for a, b, c in zip(turned, self.integrals, cross, strict=True)),
        )

    def logarithm(self) -> tuple[Tensor, ...]:
        """The tensor logarithm L, with T H̄⁽ʳ⁻¹⁾ = (−i)ʳ⁻¹ Σ L[i₁…iᵣ] h[i₁] ⋯ h[iᵣ]."""
        total = power = list(self.integrals)
        for k in range(2, len(total) + 1):
            power = _product(power, self.integrals, lowest=k - 1)
            total = [t + p * ((-1) ** (k + 1) / k) for t, p in zip(total, power, strict=True)]
        return tuple(total)


def _outer(a: Tensor, b: Tensor) -> Tensor:
    return (a.unsqueeze(-1) * b.unsqueeze(-2)).flatten(-2)


def _product(a: Sequence[Tensor], b: Sequence[Tensor], lowest: int = 1) -> list[Tensor]:
    """The truncated tensor product of series without a constant; `a` vanishes below degree `lowest`."""
    if not b:
        return []
    zero = b[0].new_zeros(())
    return [
        sum((_outer(a[i - 1], b[r - i - 1]) for i in range(lowest, r)), zero)
        for r in range(1, len(b) + 1)
    ]


def _rotate(rotation: Tensor, level: Tensor, degree: int) -> Tensor:
    for _ in range(degree):
        level = (level.unflatten(-1, (rotation.shape[-1], -1)).mT @ rotation.mT).flatten(-2)
    return level


@lru_cache(maxsize=256)
def _running_integral(count: int) -> np.ndarray:
    """The matrix from values at the Gauss nodes to integrals from 0 to each node."""
    antiderivatives = np.polynomial.legendre.legint(legendre_transform(count), lbnd=-1, scl=0.5)
    return np.polynomial.legendre.legvander(2 * gauss_nodes(count)[0] - 1, count) @ antiderivatives


def step_segments(generators: Tensor, vectors: Tensor, degree: int, angle: float) -> Segment:
    """Each step as a segment of its own; the steps stay a batch axis."""
    nodes = max(node_count(max(degree - 1, 0.5) * angle), degree)
    path = step_paths(generators, vectors, angle, nodes)
    weights, running = (
        torch.as_tensor(x, device=path.device).to(path.dtype)
        for x in (gauss_nodes(nodes)[1], _running_integral(nodes))
    )
    weighted, inner = (path * weights[:, None]).mT, None
    levels = [weighted.sum(-1)]
    for _ in range(degree - 1):
        inner = running @ (path if inner is None else _outer(path, inner))
        levels.append((weighted @ inner).flatten(-2))
    return Segment(step_rotations(generators, angle), tuple(levels))


def _pack(segment: Segment) -> Parts:
    """Parts whose step axis is −3 in all of them."""
    return segment.rotation, *(level.unsqueeze(-1) for level in segment.integrals)


def _unpack(parts: Parts) -> Segment:
    return Segment(parts[0], tuple(level.squeeze(-1) for level in parts[1:]))


def _join(early: Parts, late: Parts) -> Parts:
    return _pack(_unpack(early).then(_unpack(late)))


def c_integrals(
    generators: Tensor, vectors: Tensor, degree: int, angle: float | None = None
) -> Segment:
    """The C-integrals of a whole sequence, up to `degree`. Without `angle`, it is measured."""
    if angle is None:
        angle = float(generators.detach().abs().sum(-1).max())
    steps = _pack(step_segments(generators, vectors, degree, angle))
    return _unpack(tuple(part.squeeze(-3) for part in fold(_join, steps, -3)))


def linearize_logarithm(
    generators: Tensor, vectors: Tensor, changes: tuple[Tensor, Tensor], degree: int, angle: float
) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
    """The logarithm L, and its change when one step moves along one direction.

    `changes` holds δA and δv with the directions on a new first axis; each δL is
    (directions, ..., steps, nʳ). Everything here is a polynomial, so an imaginary step gives
    the derivative to rounding.
    """
    steps = _pack(step_segments(generators, vectors, degree, angle))
    eye = torch.eye(vectors.shape[-1], dtype=vectors.dtype, device=vectors.device)
    start = (eye, *[eye.new_zeros(())] * degree)
    prefixes = scan(_join, steps, -3)
    suffixes = scan(
        lambda late, early: _join(early, late), tuple(part.flip(-3) for part in steps), -3
    )
    moved = [
        x + (1j * _COMPLEX_STEP) * dx for x, dx in zip((generators, vectors), changes, strict=True)
    ]
    before, after = (
        [
            delay(part, first, -3).to(moved[0].dtype)
            for part, first in zip(parts, start, strict=True)
        ]
        for parts in (prefixes, suffixes)
    )
    whole = _unpack(tuple(before)).then(step_segments(moved[0], moved[1], degree, angle))
    whole = whole.then(_unpack(tuple(part.flip(-3) for part in after)))
    value = _unpack(tuple(part.select(-3, -1) for part in prefixes)).logarithm()
    return value, tuple(level.imag / _COMPLEX_STEP for level in whole.logarithm())
