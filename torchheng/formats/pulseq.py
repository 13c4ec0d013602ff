"""Pulseq's .seq files, with one RF event. Its amplitude is the nutation frequency in Hz."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from torchheng import limits
from torchheng.errors import InputError
from torchheng.formats.cells import filled_lines
from torchheng.formats.shapes import Shape
from torchheng.formats.text import one_line, warn

_RF_RASTER = 1e-6
_BLOCK_RASTER = 1e-5
# The columns of an RF event in each version of the format.
_RF_COLUMNS = {
    "4": "id amplitude magnitudes phases times delay frequency phase",
    "5": "id amplitude magnitudes phases times centre delay ppm phase_ppm frequency phase use",
}

_Rows = list[list[str]]


def write(shape: Shape, title: str) -> str:
    """Version 1.4, which later interpreters read too: one block, which holds the pulse."""
    assert shape.nutation
    peak = float(np.abs(shape.samples).max())
    hertz = peak * shape.nutation / (2 * np.pi)
    duration = shape.lengths.sum()
    lines = [
        f"# {one_line(title)}",
        "",
        "[VERSION]\nmajor 1\nminor 4\nrevision 2\n",
        "[DEFINITIONS]",
        "AdcRasterTime 1e-07",
        f"BlockDurationRaster {_BLOCK_RASTER:g}",
        "GradientRasterTime 1e-05",
        f"RadiofrequencyRasterTime {_RF_RASTER:g}",
        f"TotalDuration {duration:.9g}\n",
        "# number, duration, RF, gradients x, y and z, ADC, extension",
        f"[BLOCKS]\n1 {round(duration / _BLOCK_RASTER)} 1 0 0 0 0 0\n",
        "# number, Hz, shapes of magnitude, phase and time, delay, frequency, phase",
        f"[RF]\n1 {hertz:.12g} 1 2 0 0 0 0\n",
        "[SHAPES]\n",
        *_shape_lines(1, np.abs(shape.samples) / (peak or 1.0)),
        *_shape_lines(2, np.angle(shape.samples) / (2 * np.pi) % 1),
    ]
    return "\n".join(lines) + "\n"


def _shape_lines(number: int, values: np.ndarray) -> list[str]:
    # A shape with as many values as samples counts as uncompressed.
    rows = [f"{value:.9g}" for value in values]
    return [f"shape_id {number}", f"num_samples {len(values)}", *rows, ""]


def read(text: str, source: str) -> Shape:
    """The one RF event of a sequence."""
    sections = _sections(text, source)
    if len(sections["[RF]"]) != 1:
        reason = f"expected one RF event, but there are {len(sections['[RF]'])}"
        raise InputError(reason, place=source)
    if len(sections["[BLOCKS]"]) > 1 or sections["[GRADIENTS]"] or sections["[TRAP]"]:
        warn(source, "only the RF event is read, without gradients or other blocks")
    try:
        return _rf_event(sections, source)
    except InputError:
        raise
    except (KeyError, IndexError, ValueError, OverflowError) as error:
        reason = "not a valid Pulseq file of version 1.4 or 1.5"
        raise InputError(reason, place=source) from error


def _sections(text: str, source: str) -> dict[str, _Rows]:
    """The words of each line, under headings such as `[RF]`."""
    sections: dict[str, _Rows] = defaultdict(list)
    heading = ""
    for line in filled_lines(text, source):
        words = line.content.split(maxsplit=len(_RF_COLUMNS["5"].split()))
        if words and words[0].startswith("["):
            heading = words[0]
        elif words:
            sections[heading].append(words)
    return sections


def _rf_event(sections: dict[str, _Rows], source: str) -> Shape:
    settings = {row[0]: row[-1] for row in sections["[VERSION]"] + sections["[DEFINITIONS]"]}
    event = dict(zip(_RF_COLUMNS[settings["minor"]].split(), sections["[RF]"][0], strict=True))
    if any(float(event.get(name, 0)) for name in ("times", "frequency", "ppm", "phase_ppm")):
        reason = "an RF event with its own time shape or frequency offset cannot be read"
        raise InputError(reason, place=source)
    shapes = _shapes(sections["[SHAPES]"])
    magnitudes = _decompressed(shapes[event["magnitudes"]], source)
    phases = 2 * np.pi * _decompressed(shapes[event["phases"]], source) + float(event["phase"])
    hertz = float(event["amplitude"]) * magnitudes * np.exp(1j * phases)
    raster = float(settings["RadiofrequencyRasterTime"])
    return Shape(hertz, np.full(len(hertz), raster), nutation=2 * np.pi, timed=True)


def _shapes(rows: _Rows) -> dict[str, list[float]]:
    """By each shape's number: its count of samples, and then its values."""
    shapes: dict[str, list[float]] = {}
    number = ""
    for row in rows:
        if row[0] == "shape_id":
            number = row[1]
            shapes[number] = []
        else:
            shapes[number].append(float(row[-1]))
    return shapes


def _decompressed(entry: Sequence[float], source: str) -> np.ndarray:
    """A compressed shape holds differences, and after two equal ones how many more follow."""
    count, *values = entry
    limits.require(count, limits.CELLS, f"samples in {source}")
    if len(values) == count:
        return np.array(values)
    differences: list[float] = []
    position = 0
    while position < len(values) and len(differences) <= count:
        value = values[position]
        is_run = values[position + 1 : position + 2] == [value]
        differences += [value] * (2 + int(min(values[position + 2], count)) if is_run else 1)
        position += 3 if is_run else 1
    if len(differences) != count:
        raise ValueError("a shape has another length than it states")
    return np.cumsum(differences)
