"""What all plots share."""

import io
import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchheng import units


def panels(
    rows: int = 1, columns: int = 1, width: float = 6.4, height: float = 2.8
) -> tuple[Figure, list[Axes]]:
    """A figure, and its axes row by row, each of the given size in inches."""
    figure = Figure((width * columns, height * rows), dpi=110, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: str) -> str:
    """A user's text as a label that is not read as mathematics, or hidden for a leading underscore."""
    return " " * text.startswith("_") + (text if len(text) <= 60 else "…" + text[-59:]).replace(
        "$", r"\$"
    )


def in_units(values: np.ndarray, name: str, unit: str) -> tuple[np.ndarray, str]:
    """SI values in a handy unit, and the axis label."""
    divisor, shown = units.display_unit(float(np.abs(values).max()), unit)
    return values / divisor, literal(name) + (f" ({shown})" if shown else "")


def legend(panel: Axes) -> None:
    """A legend beside the axes, where it hides no data."""
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def png(figure: Figure) -> bytes:
    """The figure as an image."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, format="png", pil_kwargs={"compress_level": 3})
    return stream.getvalue()
