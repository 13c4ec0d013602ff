"""Bytes to clean text, however an editor saved them. Every reader goes through here."""

import codecs
import re
import warnings
from pathlib import Path

from torchheng import limits
from torchheng.errors import InputError, InputWarning

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A few lines, which is enough to see whether every other byte is zero.
_SAMPLE_BYTES = 400
# In UTF-16, half of the bytes of ASCII text are zero, and in UTF-8 none. This lies midway.
_UTF16_ZERO_SHARE = 1 / 4
# The Windows code pages largely agree on ASCII and these few signs, but not on letters. In a
# comment those do no harm.
_DOUBTFUL_CHARACTER = re.compile(r"(?m)^[^#\n]*?[^\x00-\x7fµ°±×]")

# What word processors and PDFs put in place of the characters that were meant.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")  # minus, hyphens and dashes
    | dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")  # unbreakable and thin spaces
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\ufeff\u200b\x1a", "")  # a stray mark, a zero-width space, DOS's end of file
    | {"\u03bc": "µ", "\u2126": "Ω"}  # look-alikes of the signs in our units
)

# With its label, a title then fits the 80 columns of a line of JCAMP-DX.
_TITLE_CHARACTERS = 70
# Even at four bytes each, these leave room for a prefix and a suffix in a name of 255 bytes.
_FILE_NAME_CHARACTERS = 48

_FORMULA_STARTS = ("=", "+", "-", "@")
_QUANTITY = re.compile(r"[+-]?[\d.]+(e[+-]?\d+)?( ?[A-Za-zµ/]+)?")


def warn(place: str, message: str) -> None:
    """Point out what had to be assumed of the file at `place`."""
    warnings.warn(f"{place}: {message}", InputWarning, stacklevel=3)


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            # One byte more shows that it is too long, even for a pipe, which has no size.
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        detail = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read this file: {detail}", place=str(path)) from error
    if len(content) > limit:
        raise InputError(f"the file is beyond the limit of {limit:,} bytes", place=str(path))
    return content


def plain(text: str) -> str:
    """Text with plain minus signs, spaces, quotes and line ends."""
    # A file that went through Windows twice has two returns. A pattern would cost an object a line.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.translate(_TYPOGRAPHY)


def decode(content: bytes, source: str) -> str:
    """A file's content as plain text. `source` names the file in errors.

    It may be UTF-8 or UTF-16 with or without a byte-order mark, UTF-32 with one, or Windows-1252.
    """
    encoding = _likely_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"the file is not valid {encoding} text", place=source) from error
        text = _decode_code_page(content, source)
    if "\0" in text:
        raise InputError("this is a binary file, not text", place=source)
    return plain(text)


def _likely_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    if sample.count(0) <= len(sample) * _UTF16_ZERO_SHARE:
        return "utf-8"
    # The zero is a character's high byte, which little-endian order puts second.
    zeros_first = sample[::2].count(0)
    zeros_second = sample[1::2].count(0)
    return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"


def _decode_code_page(content: bytes, source: str) -> str:
    """Windows-1252, with a warning at the first line on which that guess could matter."""
    text = content.decode("cp1252", errors="replace")
    # A binary file is about to be refused, and needs no warning as well.
    if "\0" in text:
        return text
    cleaned = plain(text)
    if doubtful := _DOUBTFUL_CHARACTER.search(cleaned):
        number = cleaned.count("\n", 0, doubtful.end()) + 1
        warn(
            f"{source}:{number}",
            "the file is not UTF-8, so it is read as Windows-1252; check the letters here",
        )
    return text


def one_line(text: str) -> str:
    """A user's text as printable ASCII on one line, safe in the header of any format."""
    printable = re.sub(r"[^A-Za-z0-9 _.,:()+-]", "_", text)
    return printable[:_TITLE_CHARACTERS]


def file_name(text: str) -> str:
    """A user's text as one harmless component of a path."""
    name = re.sub(r"[^\w.+-]+", "_", text)
    # A leading dot would hide the file or name its parent, and a dash would read as an option.
    name = name.strip("._-")
    if not name:
        return "run"
    return name[:_FILE_NAME_CHARACTERS]


def csv_cell(text: str) -> str:
    """A user's text, such that a spreadsheet does not take it for a formula."""
    looks_like_formula = text.lstrip().startswith(_FORMULA_STARTS)
    # A signed quantity such as -2 MHz is harmless, and stays as it is.
    if looks_like_formula and not _QUANTITY.fullmatch(text):
        return f"'{text}"
    return text
