"""What all plots share. Sizes are in inches."""

import io
import warnings
from math import ceil
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from torchheng import units
from torchheng.figures.decades import mark_decades
from torchheng.figures.layout import lay_out

PANEL_WIDTH = 6.4  # Matplotlib's default
PANEL_HEIGHT = 2.8  # wide and low, which suits a curve in time and lets panels stack
_DPI = 110  # a panel is then about 700 pixels wide, which fits a page without scaling
_LONGEST_LABEL = 60  # characters; more would squeeze the axes out of a panel
_PNG_COMPRESSION = 3  # of 9: a fast level, since figures are also drawn during training
_COLOURS = 10  # Matplotlib's C0 to C9
# A legend's row, the width of its sample line with the gaps, and that of a character.
_LEGEND_ROW = 0.2
_LEGEND_HANDLE = 0.6
_LEGEND_CHARACTER = 0.07
# The most intervals between ticks. Each tick takes a few milliseconds to make and to draw.
_TICKS_ACROSS = 7
_TICKS_UPWARD = 5


def panels(
    rows: int = 1, columns: int = 1, width: float = PANEL_WIDTH, height: float = PANEL_HEIGHT
) -> tuple[Figure, list[Axes]]:
    """A figure, and its axes row by row, each of the given size in inches."""
    # Not through pyplot, which keeps every figure alive and may want a display.
    figure = Figure((width * columns, height * rows), dpi=_DPI)
    figure.set_layout_engine("none")  # whatever a user's settings say, since `png` lays it out
    FigureCanvasAgg(figure)
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.locator_params("x", nbins=_TICKS_ACROSS)
        panel.locator_params("y", nbins=_TICKS_UPWARD)
    return figure, axes


def stack(count: int, height: float) -> tuple[Figure, list[Axes]]:
    """Panels above one another, `height` inches each. A single one gets the full height.

    Only the last has numbers along its axis, so all must be given the same span.
    """
    figure, axes = panels(count, height=PANEL_HEIGHT if count == 1 else height)
    for panel in axes[:-1]:
        panel.tick_params(labelbottom=False)
    return figure, axes


def logarithmic(panel: Axes, which: Literal["x", "y"] = "y") -> None:
    """Make one axis logarithmic."""
    panel.set(**{f"{which}scale": "log"})
    mark_decades(panel.xaxis if which == "x" else panel.yaxis)


def colour(index: int) -> str:
    """That of a panel's curve of this number."""
    return f"C{index % _COLOURS}"


def literal(text: str) -> str:
    """A user's text as a label that Matplotlib shows as it is."""
    # A legend leaves out any label that starts with an underscore.
    padding = " " if text.startswith("_") else ""
    if len(text) > _LONGEST_LABEL:
        # The end is kept, since that is where paths differ.
        text = "…" + text[-(_LONGEST_LABEL - 1) :]
    # Text between dollar signs would be read as mathematics.
    return padding + text.replace("$", r"\$")


def in_units(values: np.ndarray, name: str, unit: str) -> tuple[np.ndarray, str]:
    """Values in the SI `unit` converted to a handy one, and an axis label such as "time (ns)"."""
    largest = float(np.abs(values).max())
    divisor, shown_unit = units.display_unit(largest, unit)
    return values / divisor, f"{literal(name)} ({shown_unit or 'dimensionless'})"


def legend(panel: Axes) -> None:
    """A legend beside the axes, where it hides no data."""
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def shared_legend(figure: Figure, *axes: Axes, columns: int = 1) -> None:
    """One legend above a figure, with each label of these panels once. The figure grows by it.

    It has fewer `columns` if so many would not fit.
    """
    entries = {}
    for panel in axes:
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            entries[label] = handle
    handles, labels = list(entries.values()), list(entries)
    entry_width = _LEGEND_HANDLE + _LEGEND_CHARACTER * max(map(len, labels))
    columns = max(1, min(columns, int(figure.get_figwidth() / entry_width)))
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * ceil(len(labels) / columns))
    figure.legend(
        handles, labels, loc="upper center", ncols=columns, frameon=False, fontsize="small"
    )


def png(figure: Figure) -> bytes:
    """The figure as the content of a PNG file."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        # A user's names may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        lay_out(figure)
        FigureCanvasAgg(figure).print_png(stream, pil_kwargs={"compress_level": _PNG_COMPRESSION})
    return stream.getvalue()
