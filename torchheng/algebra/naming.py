"""Operators written back as text, for messages and figure legends."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchheng.algebra.spaces import full_basis


def _site_basis(d: int, site: int) -> tuple[Tensor, list[str]]:
    """An orthogonal basis with Tr(h²) = d, starting with the identity, and the name of each element."""
    basis = torch.cat([torch.eye(d, dtype=torch.complex128)[None], full_basis(d) * d**0.5])
    if d == 2:
        return basis, ["", f"X{site}", f"Y{site}", f"Z{site}"]
    names = [""]
    for k in range(1, d):
        names += [f"{axis}{site}[{j},{k}]" for j in range(k) for axis in "XY"] + [f"Z{site}[{k}]"]
    return basis, names


def decompose(operators: Tensor, dims: Sequence[int]) -> dict[str, Tensor]:
    """The weights of Hermitian operators (..., d, d) on products of Pauli (or Gell-Mann) matrices, largest first.

    On a qudit, X1[j,k] and Y1[j,k] couple levels j and k, and Z1[k] sets level k against those below.
    """
    tensor, labels = operators.detach().cpu().reshape(-1, *dims, *dims), []
    for site, d in enumerate(dims):
        basis, names = _site_basis(d, site + 1)
        tensor = torch.tensordot(tensor, basis / d, ([1, 1 + len(dims) - site], [2, 1]))
        labels.append(names)
    weights = tensor.real.movedim(0, -1)
    sizes = (weights.abs().amax(-1) / weights.abs().max()).nan_to_num(0.0).round(decimals=6)
    found = sorted(map(tuple, sizes.nonzero().tolist()), key=lambda index: -float(sizes[index]))
    return {
        "*".join(labels[site][i] for site, i in enumerate(index) if i) or "I": weights[index].view(
            operators.shape[:-2]
        )
        for index in found
    }


def describe(operator: Tensor, dims: Sequence[int], most: int = 6) -> str:
    """The largest terms of a Hermitian operator, such as `0.5 X1*X2 - 0.25 Z1`."""
    terms = list(decompose(operator, dims).items())
    text = " + ".join(f"{float(weight):.3g} {name}" for name, weight in terms[:most]).replace(
        "+ -", "- "
    )
    return (text or "0") + (" + ..." if len(terms) > most else "")
