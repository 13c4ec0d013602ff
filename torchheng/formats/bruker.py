"""Bruker's shape files: JCAMP-DX with rows of percent and degrees.

It is not public whether a console scales a shape to its own peak. Ours peak at 100, and so play
alike under either rule. Their header says what share of the control's max that is.
"""

import re
from datetime import datetime

import numpy as np

from torchheng.errors import InputError
from torchheng.formats.shapes import OVERSHOOT, Shape, between, fractions_of, from_polar, in_degrees
from torchheng.formats.tables import read_table
from torchheng.formats.text import one_line, warn

_FULL_SCALE = 100

_START = re.compile(r"(?im)^[ \t]*## ?XYPOINTS.*")
_END = re.compile(r"(?im)^[ \t]*## ?END")
_COUNT = re.compile(r"(?im)^[ \t]*## ?NPOINTS[ \t]*=[ \t]*([0-9]{1,9})")
_PEAK = re.compile(r"(?m)^[ \t]*##\$SHAPE_PARAMETERS=.{0,40}Peak of max \[%\] (\d{1,3}\.?\d*)")


def write(shape: Shape, title: str) -> str:
    """The file's text."""
    peak = float(np.abs(shape.samples).max()) or 1.0
    percents = _FULL_SCALE * np.abs(shape.samples) / peak
    degrees = in_degrees(shape.samples)
    header = _header(shape, title, percents, degrees, peak)
    lines = [f"##{label}= {value}" for label, value in header.items()]
    for percent, phase in zip(percents, degrees, strict=True):
        lines.append(f"{percent:.6E}, {phase:.6E}")
    lines.append("##END=")
    return "\n".join(lines) + "\n"


def _header(
    shape: Shape, title: str, percents: np.ndarray, degrees: np.ndarray, peak: float
) -> dict[str, str]:
    now = datetime.now()
    # The area relative to a square pulse, and the angle |∫ ω₁ dt| that goes with it.
    integral_factor = abs(shape.samples.mean()) / peak
    nutation = 0 if shape.nutation is None else shape.nutation
    rotation = integral_factor * peak * nutation * shape.lengths.sum()
    return {
        "TITLE": one_line(title),
        "JCAMP-DX": "5.00 Bruker JCAMP library",
        "DATA TYPE": "Shape Data",
        "ORIGIN": "torchheng",
        "OWNER": "<torchheng>",
        "DATE": f"{now:%Y/%m/%d}",
        "TIME": f"{now:%H:%M:%S}",
        "$SHAPE_PARAMETERS": f"Type: torchheng ; Peak of max [%] {100 * peak:.9f}",
        "MINX": f"{percents.min():.6E}",
        "MAXX": f"{percents.max():.6E}",
        "MINY": f"{degrees.min():.6E}",
        "MAXY": f"{degrees.max():.6E}",
        "$SHAPE_EXMODE": "None",
        "$SHAPE_TOTROT": f"{np.rad2deg(rotation):.6E}",
        "$SHAPE_TYPE": "",
        "$SHAPE_USER_DEF": "",
        "$SHAPE_REPHFAC": "",
        "$SHAPE_BWFAC": f"{0:.6E}",  # a bandwidth factor has no meaning for these pulses
        "$SHAPE_BWFAC50": "",
        "$SHAPE_INTEGFAC": f"{integral_factor:.6E}",
        "$SHAPE_MODE": "0",
        "NPOINTS": str(len(percents)),
        "XYPOINTS": "(XY..XY)",
    }


def read(text: str, source: str) -> Shape:
    """The rows between XYPOINTS and END."""
    start = _START.search(text)
    end = _END.search(text, start.end()) if start else None
    if not start or not end:
        reason = "expected rows between ##XYPOINTS and ##END; the file may be cut short"
        raise InputError(reason, place=source)
    if _START.search(text, start.end()):
        raise InputError("the file holds several shapes; keep one", place=source)
    # JCAMP's comments start with $$.
    table = read_table(between(text, start, end).replace("$$", "#"), source)
    table.require_width(2)
    steps = len(table.rows)
    for stated in _COUNT.finditer(text):
        if int(stated[1]) != steps:
            warn(source, f"NPOINTS is {stated[1]}, but there are {steps} rows; those are used")
            break

    percents, degrees = table.rows.T
    amplitudes = fractions_of(table, percents, _FULL_SCALE)
    if peak := _PEAK.search(text):
        amplitudes = amplitudes * float(peak[1]) / 100
    elif 0 < amplitudes.max() < 1 / OVERSHOOT:
        warn(
            source,
            f"100 is taken as full scale, but a console may take the file's peak of "
            f"{percents.max():g}; export it again for a file that plays alike either way",
        )
    return Shape(from_polar(amplitudes, degrees), np.ones(steps))
