"""The kinds of operation that a config can ask for."""

from importlib import import_module
from typing import Any

from pydantic import create_model

from torchheng.errors import InputError
from torchheng.language.reader import Reader
from torchheng.operations.keys import OperationKeys
from torchheng.problem.operation import Operation

# To add a kind, name its module in torchheng.operations here. The first serves for the identity.
_MODULES = ("gate", "transfer")

KINDS: list[type[OperationKeys]] = [
    import_module(f"torchheng.operations.{name}").Keys for name in _MODULES
]
# Fields are listed from the last base to the first.
OperationSection: Any = create_model("OperationSection", __base__=tuple(reversed(KINDS)))
"""The keys of every kind."""


def read_operation(reader: Reader, section: Any, key: str, may_be_identity: bool) -> Operation:
    """The one operation that an `OperationSection` asks for, or else the identity if allowed."""
    given = [kind for kind in KINDS if getattr(section, kind.key) is not None]
    if not given and may_be_identity:
        given = KINDS[:1]
    if len(given) != 1:
        raise InputError(f"give either {' or '.join(kind.key for kind in KINDS)}", key)
    return given[0].read(section, reader, key)
