"""The contract between a kind of operation and the config's reader."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import torch

from torchheng.algebra.symbolic import Values
from torchheng.language.fields import Section
from torchheng.language.reader import Reader
from torchheng.problem.operation import Dependence, Device, Operation


class OperationKeys(Section):
    """The keys of one kind of operation. A config's `target` has those of every kind."""

    key: ClassVar[str]
    """The key whose presence chooses this kind."""
    operator_keys: ClassVar[tuple[str, ...]] = ()
    """The dotted keys that take an operator or state, which from Python may be an array or Qobj.
    A `*` stands for the index in a list."""

    def read(self, reader: Reader, section: str) -> Operation:
        """The operation that the keys describe. `section` is their place, for error messages."""
        raise NotImplementedError


def following(
    reader: Reader,
    names: frozenset[str],
    build: Callable[[Values, Device], Operation],
    free: tuple[str, ...] = (),
) -> Operation:
    """The operation that `build` gives at nominal values, and that follows those in `names`.

    `free` names angles of its own; see `Dependence`.
    """
    nominal = dict.fromkeys(free, torch.zeros((), dtype=torch.float64))
    for family, members in reader.scope.members.items():
        value = reader.scope.parameters[family].value
        nominal |= dict.fromkeys(members, torch.tensor(value, dtype=torch.float64))
    names = names.union(free)
    operation = build(nominal, "cpu")
    return replace(operation, dependence=Dependence(names, build, free)) if names else operation
