"""The errors and the warning that users see."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The command line prints it and exits with status 2.

    `key` is the dotted config key at fault, and `place` its file and line.
    """

    def __init__(self, reason: str, key: str = "", place: str = "") -> None:
        super().__init__(reason, key, place)
        self.reason, self.key, self.place = reason, key, place

    def __str__(self) -> str:
        return ": ".join(part for part in (self.place, self.key, self.reason) if part)


class UnachievableError(RuntimeError):
    """No pulse can reach the target. The command line prints it and exits with status 3."""


class InputWarning(UserWarning):
    """Input that is valid but probably not what was meant."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message that offers the closest known word, if there is one."""
    by_case = {name.lower(): name for name in known}
    close = get_close_matches(word[:80].lower(), by_case, 1)
    return f"; did you mean {by_case[close[0]]!r}?" if close else ""


def require_extra(module: str, extra: str) -> Any:
    """Import a module that one of the package's extras installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the {extra} extra; in a clone of torchheng, run: pip install '.[{extra}]'"
        ) from error
