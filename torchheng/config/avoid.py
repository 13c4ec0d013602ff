"""`target.avoid` to the operators whose expectation should stay small during the pulse."""

from collections.abc import Mapping

import torch

from torchheng.config.schema import AvoidSection
from torchheng.errors import InputError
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
        if name in (*COST_NAMES, "total"):
            raise InputError("a built-in cost has this name; choose another", key)
        operator = reader.matrix(section.operator, f"{key}.operator")
        require_hermitian(operator, f"{key}.operator")
        energies = torch.linalg.eigvalsh(operator)
        if not energies[-1] > 0 or energies[0] < -_ROUNDING * energies[-1]:
            reason = "expected an operator without negative eigenvalues, such as proj(1, 2)"
            raise InputError(reason, f"{key}.operator")
        avoided.append(Avoided(name, operator, section.weight, section.most))
    return tuple(avoided)
