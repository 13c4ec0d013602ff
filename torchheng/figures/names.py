"""The names of states and of basis operators, for labels."""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np
from torch import Tensor

from torchheng.algebra.naming import decompose
from torchheng.algebra.spaces import full_basis

# The phase of level 1 beside level 0. A config writes r and l, but an l looks like a 1 in a ket.
_SUPERPOSITIONS = {"+": 1, "-": -1, "+i": 1j, "-i": -1j}
_ROUNDING = 1e-6
_MOST_AMPLITUDES = 2  # more would not fit in a legend


def _ket(sites: Sequence[str], dims: Sequence[int]) -> str:
    needs_commas = max(dims) > 10 or max(map(len, sites)) > 1
    return f"|{(',' if needs_commas else '').join(sites)}⟩"


def level_name(level: int, dims: Sequence[int]) -> str:
    """A basis state by its index, with commas where a site may need two digits.

    >>> level_name(5, [2, 3]), level_name(5, [2, 12])
    ('|12⟩', '|0,5⟩')
    """
    return _ket([str(digit) for digit in np.unravel_index(level, dims)], dims)


def _site_states(levels: int) -> dict[str, np.ndarray]:
    basis = np.eye(levels)
    states = {str(level): basis[level] for level in range(levels)}
    for character, phase in _SUPERPOSITIONS.items():
        states[character] = (basis[0] + phase * basis[1]) / 2**0.5
    return states


def _product_name(ket: np.ndarray, dims: Sequence[int]) -> str | None:
    """A label such as |+0⟩, if the ket is a product of levels and of their simplest sums."""
    characters = []
    factors = []
    for site, levels in enumerate(dims):
        rows = np.moveaxis(ket.reshape(dims), site, 0).reshape(levels, -1)
        states = _site_states(levels)
        overlaps = {name: np.linalg.norm(state.conj() @ rows) for name, state in states.items()}
        characters.append(max(overlaps, key=overlaps.__getitem__))
        factors.append(states[characters[-1]])
    is_same = abs(np.vdot(reduce(np.kron, factors), ket)) > 1 - _ROUNDING
    return _ket(characters, dims) if is_same else None


def _amplitude(value: complex) -> str:
    if abs(value.imag) < _ROUNDING:
        return f"{value.real:.2g}"
    return (
        f"{value.imag:.2g}i" if abs(value.real) < _ROUNDING else f"({value:.2g})".replace("j", "i")
    )


def ket_name(ket: Tensor, dims: Sequence[int]) -> str | None:
    """A normalised ket (d,) as a product or as a short sum. None if it is neither.

    >>> import torch
    >>> ket_name(torch.tensor([1, 0, -1, 0], dtype=torch.complex128) / 2**0.5, [2, 2])
    '|-0⟩'
    >>> ket_name(torch.tensor([0.6, 0, 0, -0.8j], dtype=torch.complex128), [2, 2])
    '0.6|00⟩ − 0.8i|11⟩'
    """
    amplitudes = ket.resolve_conj().numpy()
    if name := _product_name(amplitudes, dims):
        return name
    (levels,) = np.nonzero(np.abs(amplitudes) > _ROUNDING)
    if len(levels) > _MOST_AMPLITUDES:
        return None
    terms = [_amplitude(amplitudes[level]) + level_name(level, dims) for level in levels.tolist()]
    return " + ".join(terms).replace("+ -", "− ")


def operator_names(dims: Sequence[int]) -> list[str]:
    """Those of a transfer matrix's rows, with site 1 changing slowest.

    >>> operator_names([2, 2])[:6]
    ['II', 'IX', 'IY', 'IZ', 'XI', 'XX']
    >>> operator_names([3])[:5]
    ['I', 'X[0,1]', 'Y[0,1]', 'Z[1]', 'X[0,2]']
    """
    by_site = []
    for levels in dims:
        on_site_1 = [next(iter(decompose(each, [levels]))) for each in full_basis(levels)]
        by_site.append(["I", *(name.replace("1", "", 1) for name in on_site_1)])
    return ["".join(names) for names in product(*by_site)]
