"""The errors and the warning that users see."""

import re
from collections.abc import Iterable
from importlib import import_module
from os.path import commonprefix
from typing import Any

# How much of a user's text a message quotes: enough to find it by, and less than a line.
EXCERPT_CHARACTERS = 60
# The same for one cell of a table or one unit, which are shorter.
CELL_EXCERPT_CHARACTERS = 40
# In a shorter word, one letter more or less makes another word: cosh and cos, gb and mb.
_SHORTEST_MISSPELT = 5
# Two swapped letters are a slip in a shorter word too, though not in Jxy.
_SHORTEST_SWAPPED = 4
_SEPARATORS = re.compile(r"[-_ ]")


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
    """The end of an error message that offers the one known word of which this is a slip, or "".

    A name that is merely close is often other physics: T2* and T2, XY4 and XY8, `worst_fidelity`
    and `worst_infidelity`. So only a difference in case, in separators, or of one letter counts.

    Example:
        >>> suggestion("stesp", ["steps", "shape"])
        "; did you mean 'steps'?"
        >>> suggestion("T2*", ["T1", "T2"])
        ''
    """
    names = list(known)
    matches = [name for name in names if _folded(name) == _folded(word)]
    if not matches:
        matches = [name for name in names if _is_slip(word.lower(), name.lower())]
    if len(matches) != 1:
        return ""
    return f"; did you mean {matches[0]!r}?"


def _folded(name: str) -> str:
    # A single letter is a symbol, whose case is its meaning: t and T.
    return name if len(name) == 1 else _SEPARATORS.sub("", name).lower()


def _is_slip(typed: str, name: str) -> bool:
    """Whether two names differ in just one of their words, by a slip of the fingers."""
    typed_words = _SEPARATORS.split(typed)
    words = _SEPARATORS.split(name)
    if len(typed_words) != len(words):
        return False
    different = [pair for pair in zip(typed_words, words, strict=True) if pair[0] != pair[1]]
    return len(different) == 1 and _is_misspelling(*different[0])


def _is_misspelling(typed: str, word: str) -> bool:
    shared = len(commonprefix([typed, word]))
    # The first letter tells recoupling from decoupling.
    if not shared or len(word) < _SHORTEST_SWAPPED:
        return False
    typed_rest = typed[shared:]
    rest = word[shared:]
    if {typed_rest, rest} == {"", "s"}:
        return True
    # A digit, a sign or a last letter is a subscript: omega1, T2*, omegaI and omegaS.
    if not (typed_rest[:1] + rest[:1]).isalpha() or not typed_rest or not rest:
        return False
    if typed_rest == rest[1::-1] + rest[2:]:
        return True
    is_replaced = typed_rest[1:] == rest[1:] != ""
    is_added_or_dropped = typed_rest[1:] == rest or typed_rest == rest[1:]
    return len(word) >= _SHORTEST_MISSPELT and (is_replaced or is_added_or_dropped)


def require_extra(module: str, extra: str) -> Any:
    """Import a module that one of the package's extras installs, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the {extra} extra; in a clone of torchheng, run: pip install '.[{extra}]'"
        ) from error
