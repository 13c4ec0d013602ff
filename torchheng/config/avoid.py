"""`target.avoid` to the operators whose expectation should stay small during the pulse."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from math import prod

import torch
from torch import Tensor

from torchheng.algebra.levels import padded, places
from torchheng.config.schema import AvoidSection
from torchheng.errors import InputError, InputWarning
from torchheng.language.reader import Reader, require_hermitian
from torchheng.objectives.assembly import COST_NAMES
from torchheng.problem.goal import Avoided

# An eigenvalue this far below zero, beside the largest, is rounding.
_ROUNDING = 1e-9


def read_avoided(reader: Reader, sections: Mapping[str, AvoidSection]) -> tuple[Avoided, ...]:
    """One for each entry."""
    avoided = []
    for name, section in sections.items():
        key = f"target.avoid.{name}"
        if name in (*COST_NAMES, "excess", "total"):
            raise InputError("a built-in cost has this name; choose another", key)
        operator = reader.matrix(section.operator, f"{key}.operator")
        require_hermitian(operator, f"{key}.operator")
        energies = torch.linalg.eigvalsh(operator)
        if not energies[-1] > 0 or energies[0] < -_ROUNDING * energies[-1]:
            reason = "expected an operator without negative eigenvalues, such as proj(1, 2)"
            raise InputError(reason, f"{key}.operator")
        on_levels = partial(_on_levels, reader, section, f"{key}.operator")
        avoided.append(Avoided(name, operator, section.weight, section.most, cache(on_levels)))
    return tuple(avoided)


def _on_levels(reader: Reader, section: AvoidSection, key: str, dims: tuple[int, ...]) -> Tensor:
    """The operator read again, so that n counts the added levels too. A matrix is zero on them."""
    larger = replace(reader, scope=replace(reader.scope, dims=dims, used_on={}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they have been given once
        try:
            return larger.matrix(section.operator, key)
        except InputError:
            stated = reader.matrix(section.operator, key)
            return padded(stated, places(reader.scope.dims, dims), prod(dims))
