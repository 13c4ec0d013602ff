"""The two meanings of `i`: a site's number where it indexes sites, and √−1 elsewhere.

Within a sum, `site(i)` is always the number and `1i` always √−1. A bare `i` is only accepted where
one reading alone makes sense, as in `g * i * Z[i]`.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torchheng.errors import InputError
from torchheng.language import functions, gates
from torchheng.language.arithmetic import Number, Value
from torchheng.language.syntax import Node

_ROOT = Node("number", value=1j)
# Relative to the largest entry, and far above rounding.
_TOLERANCE = 1e-9
# Parameters are tried at this value and its multiples, at which no sine or difference vanishes.
_GENERIC_VALUE = 0.7371


def _value_arguments(node: Node) -> range:
    """The positions of the children that are values, and not sites."""
    count = len(node.children)
    if node.kind == "index":
        return range(0)
    if gates.rotation_call(node):
        return range(1)
    if node.kind == "call":
        return functions.value_arguments(node.text, count)
    return range(count)


def has_bare_i(node: Node) -> bool:
    """Whether `i` stands as a value somewhere, and not only as a site."""
    if node.kind == "name":
        return node.text == "i"
    return any(has_bare_i(node.children[position]) for position in _value_arguments(node))


def with_imaginary_i(node: Node) -> Node:
    """The tree with `1i` for each bare `i`."""
    if node.kind == "name" and node.text == "i":
        return _ROOT
    children = list(node.children)
    for position in _value_arguments(node):
        children[position] = with_imaginary_i(children[position])
    return replace(node, children=tuple(children))


def factors(node: Node) -> list[Node]:
    """The factors and divisors of a product, without signs and brackets."""
    if node.kind not in ("product", "negate"):
        return [node]
    return [factor for child in node.children for factor in factors(child)]


def only_in_phases(node: Node) -> bool:
    """Whether each bare `i` is a plain factor of an exponent, as in exp(-i * phi)."""
    if node.kind == "call" and node.text == "exp":
        bare = [factor for factor in factors(node.children[0]) if has_bare_i(factor)]
        return len(bare) <= 1 and all(factor.kind == "name" for factor in bare)
    if node.kind == "name":
        return node.text != "i"
    return all(only_in_phases(node.children[position]) for position in _value_arguments(node))


def in_a_sum(node: Node) -> bool:
    """Whether a bare `i` stands within some sum(…)."""
    sums = (part for part in node.walk() if part.kind == "call" and part.text == "sum")
    return any(has_bare_i(part) for part in sums)


def is_hermitian(value: Value) -> bool:
    """Whether a value equals its adjoint, at generic values of its parameters."""
    matrix = _generic(value)
    return _vanishes(matrix - matrix.mH, matrix)


def is_anti_hermitian(value: Value) -> bool:
    """Whether its exponential is a rotation."""
    matrix = _generic(value)
    return _vanishes(matrix + matrix.mH, matrix)


def is_ladder(value: Value) -> bool:
    """Whether it only raises, or only lowers: its entries lie to one side of the diagonal."""
    matrix = _generic(value)
    return _vanishes(matrix.triu(), matrix) or _vanishes(matrix.tril(), matrix)


def _generic(value: Value) -> Tensor:
    if isinstance(value, Number):
        return torch.tensor([[1j if isinstance(value.value, complex) else 1.0]])
    operator = value.operator()
    point = {}
    for multiple, name in enumerate(sorted(operator.names), 1):
        point[name] = torch.tensor(multiple * _GENERIC_VALUE, dtype=torch.float64)
    return operator(point)


def _vanishes(part: Tensor, whole: Tensor) -> bool:
    return bool(part.abs().max() <= _TOLERANCE * whole.abs().max())


def ambiguous() -> InputError:
    """The refusal of a bare `i` that could mean either."""
    return InputError(
        "i is a site index here, and also stands as a number; "
        "write site(i) for the site's number, or 1i for √−1"
    )
