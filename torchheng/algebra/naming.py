"""Operators written back as text, for messages and figure legends."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchheng.algebra.spaces import full_basis

# Sizes relative to the largest term are rounded to this many decimals. That drops what rounding
# left behind, and keeps terms of equal size in the order of the basis.
_DECIMALS = 6


def _site_basis(levels: int, site: int) -> tuple[Tensor, list[str]]:
    """An orthogonal basis of one site with Tr(h²) = levels, and the name of each element.

    The identity comes first, and has an empty name.
    """
    identity = torch.eye(levels, dtype=torch.complex128)
    basis = torch.cat([identity[None], full_basis(levels) * levels**0.5])
    if levels == 2:
        return basis, ["", f"X{site}", f"Y{site}", f"Z{site}"]

    # The names follow the order of `full_basis`.
    names = [""]
    for upper in range(1, levels):
        for lower in range(upper):
            names.append(f"X{site}[{lower},{upper}]")
            names.append(f"Y{site}[{lower},{upper}]")
        names.append(f"Z{site}[{upper}]")
    return basis, names


def _product_name(site_names: Sequence[Sequence[str]], index: Sequence[int]) -> str:
    """The name of the product that has basis element `index[site]` on each site."""
    factors = [site_names[site][element] for site, element in enumerate(index) if element]
    return "*".join(factors) if factors else "I"


def decompose(operators: Tensor, dims: Sequence[int]) -> dict[str, Tensor]:
    """The weights of Hermitian operators on products of Pauli (or Gell-Mann) matrices.

    `operators` is (..., d, d) on sites of the sizes `dims`. Each weight is real, (...), in the
    operators' unit, and the largest comes first. On a qudit, X1[j,k] and Y1[j,k] couple levels j
    and k, and Z1[k] sets level k against those below.
    """
    tensor = operators.detach().cpu().reshape(-1, *dims, *dims)
    site_names = []
    for site, levels in enumerate(dims):
        basis, names = _site_basis(levels, site + 1)
        site_names.append(names)
        # Tr(hA) / levels uses up this site's row and column, and adds a last axis for h.
        row_axis = 1
        column_axis = 1 + len(dims) - site
        tensor = torch.tensordot(tensor, basis / levels, ([row_axis, column_axis], [2, 1]))
    weights = tensor.real.movedim(0, -1)

    sizes = weights.abs().amax(-1) / weights.abs().max()
    sizes = sizes.nan_to_num(0.0).round(decimals=_DECIMALS)  # a zero operator gives 0/0
    present = [tuple(index) for index in sizes.nonzero().tolist()]
    present.sort(key=lambda index: -float(sizes[index]))

    batch = operators.shape[:-2]
    return {_product_name(site_names, index): weights[index].view(batch) for index in present}


def describe(operator: Tensor, dims: Sequence[int], most: int = 6) -> str:
    """The `most` largest terms of a Hermitian operator (d, d), such as `0.5 X1*X2 - 0.25 Z1`."""
    terms = list(decompose(operator, dims).items())
    shown = [f"{float(weight):.3g} {name}" for name, weight in terms[:most]]
    text = " + ".join(shown).replace("+ -", "- ") if shown else "0"
    if len(terms) > most:
        text += " + ..."
    return text
