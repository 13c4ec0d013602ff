"""What a few random elements reveal of a group, without a basis of its algebra.

A basis takes about d⁶ operations to find, and these take d³.
"""

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from torchheng.algebra.spaces import combine, traceless

# Enough long steps to mix the levels of a ladder well.
_WALK_STEPS = 8
# Eigenphases that are equal by symmetry differ by about 1e-14, and others rarely by less than this.
_DISTINCT = 1e-9
# A matrix element of a unit operator below this is rounding.
_ROUNDING = 1e-8
# Two random elements generate the group, but may turn about nearly the same axis.
_AVERAGED_ELEMENTS = 3
# What is not conserved falls to this share of an operator, mostly in far fewer rounds than these.
_CONVERGED = 1e-10
_ROUNDS = 60
_TINY = 1e-300


def random_elements(generators: Tensor, count: int, seed: int = 0) -> Tensor:
    """Unitaries (count, d, d) from the group of orthonormal Hamiltonians (m, d, d)."""
    d = generators.shape[-1]
    random = torch.Generator().manual_seed(seed)
    elements = torch.eye(d, dtype=generators.dtype).expand(count, d, d)
    for _ in range(_WALK_STEPS):
        weights = torch.randn(count, len(generators), generator=random, dtype=torch.float64)
        # A unit operator has energies of about 1/√d, and neighbouring ones differ by 1/d of that.
        energies, vectors = torch.linalg.eigh(combine(generators, weights * d))
        elements = (vectors * torch.exp(-1j * energies).unsqueeze(-2)) @ vectors.mH @ elements
    return elements


def _eigenbasis(unitary: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues and eigenvectors of a unitary, from its Hermitian part."""
    # The turn by one radian keeps eigenvalues that are each other's conjugates apart.
    turned = unitary * np.exp(1j)
    _, vectors = torch.linalg.eigh(turned + turned.mH)
    return (vectors.conj() * (unitary @ vectors)).sum(0), vectors


def is_surely_universal(generators: Tensor) -> bool:
    """Whether orthonormal Hamiltonians (m, d, d) are shown to generate every unitary.

    Conjugation by an element U of the group keeps the algebra, and multiplies |j⟩⟨k| in U's
    eigenbasis by exp(i(φⱼ − φₖ)). So a transition with its own frequency can be driven alone.
    If such transitions connect all levels, the algebra is su(d).
    """
    if len(generators) < 2:
        return False
    eigenvalues, vectors = _eigenbasis(random_elements(generators, 1)[0])
    frequencies, order = (eigenvalues[:, None] * eigenvalues.conj()).angle().flatten().sort()
    round_the_circle = frequencies[:1] + 2 * torch.pi
    is_apart = frequencies.diff(append=round_the_circle) > _DISTINCT
    is_alone = torch.empty_like(is_apart)
    is_alone[order] = is_apart & is_apart.roll(1)
    # A generic mixture of the generators drives every transition that any of them does.
    mixture = combine(generators, torch.arange(1, len(generators) + 1).sqrt().cos())
    is_driven = (vectors.mH @ mixture @ vectors).abs() > _ROUNDING
    count, _ = connected_components((is_alone.view_as(is_driven) & is_driven).numpy(), False)
    return bool(count == 1)


def conserved_parts(generators: Tensor, operators: Tensor) -> Tensor:
    """The traceless part of each operator (n, d, d) that commutes with all the generators.

    No pulse can move it. It is what survives averaging over the powers of random elements.
    """
    parts = traceless(operators)
    if not len(generators):
        return parts
    averages = []
    for element in random_elements(generators, _AVERAGED_ELEMENTS):
        eigenvalues, vectors = _eigenbasis(element)
        averages.append((vectors, (eigenvalues[:, None] - eigenvalues).abs() < _DISTINCT))

    def moved(matrices: Tensor) -> Tensor:
        """What the averages remove. This map is positive, and zero on just what is conserved."""
        removed = [v @ (v.mH @ matrices @ v * ~is_kept) @ v.mH for v, is_kept in averages]
        return torch.stack(removed).sum(0)

    # Conjugate gradients take away the rest. Repeating the averages would do so far more slowly.
    sizes = torch.linalg.matrix_norm(parts, keepdim=True).clamp(min=_TINY)
    parts = parts / sizes
    residual = direction = moved(parts)
    for _ in range(_ROUNDS):
        square = residual.norm() ** 2
        if square <= _CONVERGED**2:
            break
        change = moved(direction)
        step = square / (direction.conj() * change).sum().real
        parts = parts - step * direction
        residual = residual - step * change
        direction = residual + residual.norm() ** 2 / square * direction
    return parts * sizes
