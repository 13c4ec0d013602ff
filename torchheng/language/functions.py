"""The functions that an expression may call, and the operators that some of them build."""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import torch

from torchheng.errors import InputError, suggestion
from torchheng.language import arithmetic, sites
from torchheng.language.arithmetic import ONE, Matrix, Number, Value

NAMED_COUPLINGS = {
    "dipolar": (-1.0, -1.0, 2.0),
    "heisenberg": (1.0, 1.0, 1.0),
    "ising": (0.0, 0.0, 1.0),
}
"""The weights of XX, YY and ZZ."""

_ELEMENTARY = ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh")
_ARGUMENT_COUNTS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(_ELEMENTARY, (1,)),
    **dict.fromkeys(NAMED_COUPLINGS, (2,)),
    "coupling": (2 + 3, 2 + 9),  # two sites, and a tensor's diagonal or all of it
    "dag": (1,),
    "proj": (2, 3),  # a site, and one level or two
    "site": (1,),
    "sum": (1, 2, 3),  # the summand, and the species of i and of j
}
# The same functions in other programs.
_OTHER_NAMES = {"ln": "log", "expm": "exp", "sqrtm": "sqrt", "dagger": "dag", "adjoint": "dag"}

_DIAGONAL_AXES = ["xx", "yy", "zz"]
_ALL_AXES = [first + second for first, second in product("xyz", repeat=2)]


def require_valid_call(name: str, count: int) -> None:
    """Refuse an unknown function, or a wrong count of arguments."""
    if name not in _ARGUMENT_COUNTS:
        hint = suggestion(_OTHER_NAMES.get(name, name), _ARGUMENT_COUNTS)
        if not hint:
            hint = f"; the functions are {', '.join(_ARGUMENT_COUNTS)}, Rx, Ry and Rz"
        raise InputError(f"unknown function {name!r}{hint}")
    allowed = _ARGUMENT_COUNTS[name]
    if count not in allowed:
        expected = " or ".join(map(str, allowed))
        raise InputError(f"{name} takes {expected} arguments, got {count}")


def value_arguments(name: str, count: int) -> range:
    """The positions of a function's arguments that are values, and not sites or levels."""
    if name in ("proj", "site"):
        return range(0)
    if name == "sum":
        return range(1)
    if name == "coupling" or name in NAMED_COUPLINGS:
        return range(2, count)
    return range(count)


def named_operator(dims: Sequence[int], name: str, site: int) -> Matrix:
    """One of `sites.SITE_OPERATORS` on a site, counted from 1, as an operator on all `dims`."""
    matrix = sites.site_operator(name, sites.site_dimension(dims, site))
    return Matrix({ONE: sites.embed(matrix, dims, site)})


def projector(dims: Sequence[int], site: int, levels: list[int]) -> Matrix:
    """|k⟩⟨l| on a site for the levels [k, l], or |k⟩⟨k| for [k]."""
    size = dims[site - 1]
    if max(levels) >= size:
        raise InputError(f"site {site} has the levels 0 to {size - 1}, not {max(levels)}")
    matrix = torch.zeros(size, size, dtype=torch.complex128)
    matrix[levels[0], levels[-1]] = 1
    return Matrix({ONE: sites.embed(matrix, dims, site)})


def coupling(dims: Sequence[int], first: int, second: int, weights: list[Value]) -> Value:
    """σ·D·σ between two sites, from the diagonal of the tensor D or all nine entries by rows."""
    if first == second:
        raise InputError("a coupling needs two different sites")
    entries = _ALL_AXES if len(weights) == len(_ALL_AXES) else _DIAGONAL_AXES
    terms = []
    for axes, weight in zip(entries, weights, strict=True):
        if weight.is_zero:
            continue
        first_spin = named_operator(dims, f"S{axes[0]}", first)
        second_spin = named_operator(dims, f"S{axes[1]}", second)
        # σ = 2S on each site, which extends the Pauli matrices to any spin.
        factors = (weight, Number(4.0), first_spin, second_spin)
        terms.append(reduce(arithmetic.multiply, factors))
    zero: Value = Number(0.0)
    return reduce(arithmetic.add, terms, zero)
