"""The errors and the warning that users see."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import Any

# How much of a user's text a message quotes: enough to find it by, and less than a line.
EXCERPT_CHARACTERS = 60
# The same for one cell of a table or one unit, which are shorter.
CELL_EXCERPT_CHARACTERS = 40
# A longer word is no misspelling of a name, and the cost of matching grows with its length.
_LONGEST_MISSPELLING = 80


class InputError(ValueError):
    """Input that cannot be used. The command line prints it and exits with status 2.

    Its text is `place: key: reason`, without the parts that are empty.

    Args:
        reason: What was expected, what came, and how to mend it.
        key: The dotted config key or the option at fault, such as `pulse.duration`.
        place: Where that key was set, such as `file:line`.

    Attributes:
        reason: As given.
        key: As given, or "" if no single key is at fault.
        place: As given, or "" if it is not known.

    Example:
        >>> from torchheng import InputError, load_config
        >>> try:
        ...     load_config("hadamard", ["pulse.step=20"])
        ... except InputError as error:
        ...     print(error.key)
        ...     print(error)
        pulse.step
        command line: pulse.step: unknown key; did you mean 'steps'?
    """

    def __init__(self, reason: str, key: str = "", place: str = "") -> None:
        super().__init__(reason, key, place)
        self.reason = reason
        self.key = key
        self.place = place

    def __str__(self) -> str:
        parts = (self.place, self.key, self.reason)
        return ": ".join(part for part in parts if part)


class UnachievableError(RuntimeError):
    """No pulse can reach the target. The command line prints it and exits with status 3.

    `train` raises it before it starts, unless `training.check` is off. `search` also raises it if
    no sequence from its alphabet performs the operation. The text says what is missing. `check`
    gives the verdict on a target without raising.

    Example:
        A control along z alone cannot turn a qubit about x.

        >>> from torchheng import UnachievableError, load_config, train
        >>> config = load_config({
        ...     "system": {"dims": [2], "controls": {"drive": {"x": "Z1", "max": "1 MHz"}}},
        ...     "pulse": {"steps": 4, "duration": "1 us"},
        ...     "target": {"gate": "X"},
        ... })
        >>> try:
        ...     train(config)
        ... except UnachievableError:
        ...     print("out of reach")
        out of reach
    """


class InputWarning(UserWarning):
    """Input that is valid but probably not what was meant.

    It is issued through Python's `warnings`, so a filter can silence it or make it an error.

    Example:
        Millihertz is a unit, but here it is most likely a slip for megahertz.

        >>> import warnings
        >>> from torchheng import InputWarning, load_config
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", InputWarning)
        ...     config = load_config("hadamard", ["system.controls.drive.max=20 mHz"])
        >>> print(caught[0].message)
        command line: system.controls.drive.max: 20 mHz is millihertz; write MHz for megahertz
    """


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message that offers the closest known word, or "" if none is close."""
    spellings = {name.lower(): name for name in known}
    matches = get_close_matches(word[:_LONGEST_MISSPELLING].lower(), spellings, n=1)
    if not matches:
        return ""
    return f"; did you mean {spellings[matches[0]]!r}?"


def require_extra(module: str, extra: str) -> Any:
    """Import a module that one of the package's extras installs, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the {extra} extra; in a clone of torchheng, run: pip install '.[{extra}]'"
        ) from error
