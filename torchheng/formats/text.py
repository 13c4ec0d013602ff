"""Bytes to clean text, however an editor saved them. Every reader goes through here."""

import codecs
import re
import warnings
from pathlib import Path

from torchheng import limits
from torchheng.errors import InputError, InputWarning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | {"\u03bc": "µ", "\u2126": "Ω"}
)


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read this file: {getattr(error, 'strerror', None) or error}", place=str(path)
        ) from error
    if len(content) > limit:
        raise InputError(f"the file is beyond the limit of {limit:,} bytes", place=str(path))
    return content


def plain(text: str) -> str:
    """Text with plain minus signs, spaces, quotes and line ends."""
    return re.sub(r"\r+\n?", "\n", text.translate(_TYPOGRAPHY))


def decode(content: bytes, source: str) -> str:
    """UTF-8, UTF-16 or UTF-32 with or without a byte-order mark, or else a Windows code page."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    head = content[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"the file is not valid {encoding} text", place=source) from error
        text = _code_page(content, source)
    if "\0" in text:
        raise InputError("this is a binary file, not text", place=source)
    return plain(text)


def _code_page(content: bytes, source: str) -> str:
    text = content.decode("cp1252", errors="replace")
    for number, line in enumerate(plain(text).split("\n"), 1):
        if "\0" not in text and re.search(r"[^\x00-\x7fµ°±×]", line.partition("#")[0]):
            message = f"{source}:{number}: the file is not UTF-8, so it is read as Windows-1252; check the letters here"
            warnings.warn(message, InputWarning, stacklevel=2)
            break
    return text


def one_line(text: str) -> str:
    """A user's text as printable ASCII on one line, safe in the header of any format."""
    return re.sub(r"[^A-Za-z0-9 _.,:()+-]", "_", text)[:70]


def file_name(text: str) -> str:
    """A user's text as one harmless component of a path."""
    return re.sub(r"[^\w.+-]+", "_", text).strip("._-")[:48] or "run"


def csv_cell(text: str) -> str:
    """A user's text, such that a spreadsheet does not take it for a formula."""
    is_number = re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?( ?[A-Za-zµ/]+)?", text)
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") and not is_number else text
