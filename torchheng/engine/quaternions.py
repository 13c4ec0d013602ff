"""A qubit's series as real quaternions: w − i(xX + yY + zZ) is the column (w, x, y, z).

The shape is (monomials, 4, 1, *batch). This holds every propagator and generator of a qubit in half
the numbers of a complex matrix, and `series` multiplies either form.
"""

from functools import cache

import torch
from torch import Tensor


def is_quaternion(series: Tensor) -> bool:
    """Whether a series is in this form."""
    return series.shape[1] == 4 and series.shape[2] == 1


def from_matrices(series: Tensor) -> Tensor:
    """A series (n, 2, 2, *batch) of real multiples of SU(2) matrices, which includes su(2)."""
    diagonal, corner = series[:, 0].unbind(1)
    return torch.stack([diagonal.real, -corner.imag, -corner.real, -diagonal.imag], 1).unsqueeze(2)


def as_matrices(series: Tensor) -> Tensor:
    """The series as complex matrices, whichever form it is in."""
    if not is_quaternion(series):
        return series
    w, x, y, z = series[:, :, 0].unbind(1)
    return torch.complex(torch.stack([w, -y, y, w], 1), torch.stack([-z, -x, -x, z], 1)).unflatten(
        1, (2, 2)
    )


@cache
def units(device: torch.device, axes: int) -> tuple[Tensor, Tensor]:
    """The quaternion 1, and the signs that conjugate, shaped for a series with this many axes."""
    one, signs = torch.tensor([[1, 0, 0, 0], [1, -1, -1, -1]], dtype=torch.float64, device=device)
    return one.view(1, 4, *[1] * (axes - 2)), signs.view(1, 4, *[1] * (axes - 2))


@cache
def product_factors(device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """U, V and W with a·b = W (Ua ∘ Vb), in eight multiplications.

    Apart from four signs, the product is a convolution over the Klein group, which a Hadamard
    matrix diagonalises. The other four multiplications mend those signs.
    """
    rows = [[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]
    hadamard = torch.tensor(rows, dtype=torch.float64, device=device)
    eye, signs = torch.eye(4, dtype=torch.float64, device=device), units(device, 2)[1].T
    picks = torch.tensor([[0, 3, 1, 2], [0, 2, 3, 1]], device=device)
    left, right = (torch.cat([hadamard, eye[pick]]) for pick in picks)
    return left, right, signs * torch.cat([-hadamard / 4, 2 * eye], 1)
