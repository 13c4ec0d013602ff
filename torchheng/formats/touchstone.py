"""Touchstone files of network analysers, through scikit-rf."""

import io
import re
import warnings
from itertools import islice
from pathlib import PurePath

import numpy as np

from torchheng import limits
from torchheng.errors import EXCERPT_CHARACTERS, InputError
from torchheng.formats.responses import choose_trace
from torchheng.formats.text import warn

_SUFFIX = re.compile(r"(?i)\.(s\d+p|ts)")
_OPTION_LINE = re.compile(r"(?im)^[ \t]*#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t]+(db|ma|ri)\b")
_STATED_UNIT = re.compile(r"(?im)^[ \t]*#.*hz")
# A trace is named by one digit for each port.
_MOST_PORTS = 9


class _Stream(io.StringIO):
    """A file that may not be read on and on past its end, as scikit-rf would a cut-off one."""

    ends_met = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        self.ends_met += not line
        if self.ends_met > _MOST_PORTS:
            raise EOFError("the file is cut short")
        return line


def is_touchstone(text: str, source: str) -> bool:
    """Whether the file's ending, or a line such as `# GHz S RI R 50`, says so."""
    return bool(_SUFFIX.fullmatch(PurePath(source).suffix) or _OPTION_LINE.search(text))


def read_touchstone(text: str, source: str, trace: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Rising frequencies in rad/s, and the complex S-parameter `trace`, by default S21."""
    hertz, matrices = _parse(text, source)
    ports = matrices.shape[-1]
    if len(hertz) < 2 or not np.isfinite(matrices).all() or not np.isfinite(hertz).all():
        raise InputError("expected two or more rows of finite numbers", place=source)
    if not (np.diff(hertz) > 0).all():
        raise InputError("the frequencies must rise from row to row", place=source)
    if not _STATED_UNIT.search(text):
        warn(source, "no option line names a unit, so GHz is assumed, as Touchstone prescribes")

    numbers = range(1, min(ports, _MOST_PORTS) + 1)
    chosen = choose_trace([f"S{to}{of}" for of in numbers for to in numbers], trace, source)
    return 2 * np.pi * hertz, matrices[:, int(chosen[1]) - 1, int(chosen[2]) - 1]


def _parse(text: str, source: str) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz (points,), and S-matrices (points, ports, ports)."""
    # Not its Network, which would first try the file as a pickle, and so run any code in it.
    from skrf.io.touchstone import Touchstone

    # Every number is about to become an object, so they are counted first.
    words = sum(1 for _ in islice(re.finditer(r"\S+", text), limits.TABLE_NUMBERS + 1))
    limits.require(words, limits.TABLE_NUMBERS, f"or more numbers in {source}")
    stream = _Stream(text)
    # The ending gives the number of ports.
    stream.name = PurePath(source).name
    try:
        with warnings.catch_warnings(action="ignore"):
            return Touchstone(stream).get_sparameter_arrays()
    except Exception as error:  # its parser raises many kinds
        detail = str(error).replace(stream.name, "it")[: 2 * EXCERPT_CHARACTERS]
        reason = f"not a valid Touchstone file, with an ending such as .s2p ({detail})"
        raise InputError(reason, place=source) from error
