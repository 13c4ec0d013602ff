"""The two meanings of `i`: a site's number where it indexes sites, and √−1 elsewhere.

Within a sum, `site(i)` is always the number and `1i` always √−1. A bare `i` is only accepted where
one reading alone makes sense, as in `g * i * Z[i]`.
"""

from dataclasses import replace

import torch

from torchheng.errors import InputError
from torchheng.language import functions, gates
from torchheng.language.arithmetic import Number, Value
from torchheng.language.syntax import Node

_ROOT = Node("number", value=1j)
# Relative to the largest entry, and far above rounding.
_HERMITIAN_TOLERANCE = 1e-9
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


def is_hermitian(value: Value) -> bool:
    """Whether a value equals its adjoint, at generic values of its parameters."""
    if isinstance(value, Number):
        return not isinstance(value.value, complex)
    operator = value.operator()
    point = {}
    for multiple, name in enumerate(sorted(operator.names), 1):
        point[name] = torch.tensor(multiple * _GENERIC_VALUE, dtype=torch.float64)
    matrix = operator(point)
    asymmetry = (matrix - matrix.mH).abs().max()
    return bool(asymmetry <= _HERMITIAN_TOLERANCE * matrix.abs().max())


def ambiguous() -> InputError:
    """The refusal of a bare `i` that could mean either."""
    return InputError(
        "i is a site index here, and also stands as a number; "
        "write site(i) for the site's number, or 1i for √−1"
    )


def require_clear_exponent(exponent: Node) -> None:
    """Refuse exp(sum(i * X[i])), where √−1 would make a rotation and a site's number would not."""
    for node in exponent.walk():
        if node.kind == "call" and node.text == "sum" and has_bare_i(node):
            raise ambiguous()
