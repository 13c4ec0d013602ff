"""A figure's margins, estimated from its text.

Matplotlib's own layouts draw the whole figure to measure it, which takes longer than all the rest.
Lengths here are in ems, the size of the font, so that they follow a user's own settings.
"""

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

_POINTS_PER_INCH = 72
_DIGIT = 0.64  # the width of one in Matplotlib's font
_LINE = 1.25  # the height of a line of text
_TICK = 0.7  # a tick mark, and the gap to its number
_GAP = 0.5  # around a label
_OVERHANG = 1.6  # of the last number on a horizontal axis, past the panel's edge
_SECOND_SCALE = 9.0  # a colour bar or a second axis, with its numbers and its label
_LEAST_SHARE = 0.3  # of the figure's width and height that the panels keep, whatever the text


def _height(text: str) -> float:
    return _LINE * len(text.splitlines()) + _GAP if text else 0.0


def _numbers_width(panel: Axes) -> float:
    """That of the widest number on the vertical axis."""
    low, high = sorted(panel.get_ylim())
    ticks = panel.yaxis.get_majorticklocs()
    numbers = panel.yaxis.get_major_formatter().format_ticks(list(ticks))
    shown = [len(text) for tick, text in zip(ticks, numbers, strict=True) if low <= tick <= high]
    return _TICK + _DIGIT * max(shown, default=0)


def _right_margin(panel: Axes, pixels_per_em: float) -> float:
    if panel.child_axes:
        return _SECOND_SCALE
    legend = panel.get_legend()
    if legend is None:
        return _OVERHANG
    return max(_OVERHANG, (legend.get_window_extent().x1 - panel.bbox.x1) / pixels_per_em + _GAP)


def _top_margin(panel: Axes) -> float:
    titles = [panel.get_title(side) for side in ("left", "center")]
    above = [text.get_text() for text in panel.texts if _is_above(text, panel)]
    return max(_LINE, *map(_height, titles + above))


def _is_above(text: Text, panel: Axes) -> bool:
    return text.get_transform() == panel.get_xaxis_transform() and text.get_position()[1] >= 1


def _bottom_margin(panel: Axes) -> float:
    has_numbers = panel.xaxis.get_tick_params().get("labelbottom", True)
    return _TICK + _LINE * has_numbers + _height(panel.get_xlabel())


def lay_out(figure: Figure) -> None:
    """Give a grid of panels the room that its labels and legends need."""
    pixels_per_em = rcParams["font.size"] * figure.dpi / _POINTS_PER_INCH
    width, height = figure.bbox.size / pixels_per_em
    axes = figure.axes
    rows, columns = axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]

    numbers = max(map(_numbers_width, axes))
    left = numbers + _GAP + max(_height(panel.get_ylabel()) for panel in axes)
    right = max(_right_margin(panel, pixels_per_em) for panel in axes)
    top = max(map(_top_margin, axes))
    bottom = _bottom_margin(axes[-1]) + _GAP
    heading = 0.0
    for legend in figure.legends:
        heading += legend.get_window_extent().height / pixels_per_em + _GAP
    across = numbers + _OVERHANG + _height(axes[columns - 1].get_ylabel())
    down = max(map(_top_margin, axes[columns:]), default=0) + _bottom_margin(axes[0])

    free_width = max(width - left - right, _LEAST_SHARE * width)
    free_height = max(height - heading - top - bottom, _LEAST_SHARE * height)
    panel_width = max(free_width - (columns - 1) * across, 1) / columns
    panel_height = max(free_height - (rows - 1) * down, 1) / rows
    figure.subplots_adjust(
        left=left / width,
        right=(left + free_width) / width,
        bottom=bottom / height,
        top=(bottom + free_height) / height,
        wspace=across / panel_width,
        hspace=down / panel_height,
    )
    # Labels and titles with a place of their own are not measured against the numbers either.
    for panel in axes:
        panel.yaxis.set_label_coords(-(numbers + _GAP) / panel_width, 0.5)
        panel.xaxis.set_label_coords(0.5, -(_TICK + _LINE + _GAP / 2) / panel_height)
