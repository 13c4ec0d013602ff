"""The contract between a kind of operation and the config's reader."""

from typing import ClassVar

from torchheng.language.fields import Section
from torchheng.language.reader import Reader
from torchheng.problem.operation import Operation


class OperationKeys(Section):
    """The keys of one kind of operation. A config's `target` has those of every kind."""

    key: ClassVar[str]
    """The key whose presence chooses this kind."""

    def read(self, reader: Reader, section: str) -> Operation:
        """The operation that the keys describe. `section` is their place, for error messages."""
        raise NotImplementedError
