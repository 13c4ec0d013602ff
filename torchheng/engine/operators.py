"""Operators as sums of a few fixed matrices, so that no member needs a matrix of its own."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Combinations:
    """operator = Σ weight · matrix, for each restart, member, channel and coefficient.

    Attributes:
        weights: Complex, (restarts, members, channels, coefficients, matrices). They may have a
            gradient.
        matrices: Complex and fixed, (matrices, d, d), as a dense or a sparse COO tensor. Back ends
            keep what they learn of this very tensor, so use the same one with new weights.
    """

    weights: Tensor
    matrices: Tensor


Operators = Tensor | Combinations
"""As a tensor, (restarts, members, channels, coefficients, d, d)."""


def as_dense(operators: Operators) -> Tensor:
    """Every operator written out."""
    if isinstance(operators, Tensor):
        return operators
    return torch.tensordot(operators.weights, operators.matrices.to_dense(), 1)


def as_combinations(operators: Operators) -> Combinations:
    """Dense operators are their own matrices, unless they vary. Then each entry is a weight."""
    if isinstance(operators, Combinations):
        return operators
    restarts, members, channels, coefficients, d, _ = operators.shape
    if restarts * members == 1 and not operators.requires_grad:
        weights = torch.eye(channels * coefficients, dtype=operators.dtype, device=operators.device)
        return Combinations(weights.view(1, 1, channels, coefficients, -1), operators.flatten(0, 3))
    entries = torch.arange(d * d, device=operators.device)
    places = torch.stack([entries, entries // d, entries % d])
    ones = operators.new_ones(d * d)
    units = torch.sparse_coo_tensor(places, ones, (d * d, d, d), check_invariants=True)
    return Combinations(operators.flatten(-2), units)
