"""Plots over parameters: infidelity landscapes, achievable regions, and a sweep's trade-offs."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.patches import Rectangle

from torchheng.algebra.regions import Region
from torchheng.evaluation.simulator import Simulator
from torchheng.figures.canvas import (
    PANEL_HEIGHT,
    PANEL_WIDTH,
    colour,
    in_units,
    legend,
    literal,
    logarithmic,
    panels,
    shared_legend,
)
from torchheng.figures.decades import mark_decades, power_text
from torchheng.figures.goals import GoalView
from torchheng.problem.goal import Goal
from torchheng.system.model import System
from torchheng.system.parameters import Parameter, WeightedList
from torchheng.units import display_unit

# A smaller infidelity is rounding error, and may be zero, which a log scale cannot show.
_FLOOR = 1e-14

# Points along an axis, where the system is small enough to afford them. Their number is the
# cost, so a map has fewer than a curve, and a thumbnail, drawn during training, the fewest.
_SLICE_POINTS = 121
_QUBIT_MAP_POINTS = 61
_MAP_POINTS = 41  # on more levels, each point costs a hundred times as much
_THUMBNAIL_POINTS = 33

_MOST_SLICES = 3  # panels that fit side by side
_GOAL_HEIGHT = 2.3  # inches for each of several goals
_COLOUR_BAR = (1.04, 0, 0.05, 1)  # left, bottom, width and height, as shares of its panel

_CONTOUR_COLOUR = "red"  # which the map itself lacks
_GOAL_STYLES = {"mean": "--", "worst": "-."}

# A map's colours span at most six decades, so that one deep zero does not flatten the rest, and
# at least one, so that small ripples do not look like structure.
_DEEPEST_COLOUR = 1e-6
_LEAST_CONTRAST = 10

_THUMBNAIL_WIDTH = 8 * _THUMBNAIL_POINTS  # pixels
_STRIP_HEIGHT = 48  # pixels, for a thumbnail of one parameter, which is a single row
_THUMBNAIL_LOG_FLOOR = -10  # fixed, so that a colour means the same throughout training
# An axis of a region spans at least this share of the region's distance from the origin.
_LEAST_SPAN = 0.05


def _varied(system: System) -> list[str]:
    """The name of the first member of each family that has a range or a law."""
    first_members: dict[str, str] = {}
    for parameter in system.parameters.values():
        if parameter.range or parameter.spread:
            first_members.setdefault(parameter.family, parameter.name)
    return list(first_members.values())


def _odd(count: int) -> int:
    """Round up to an odd number of points, so that one lies at the centre of the range."""
    return count if count % 2 else count + 1


def _axis(values: np.ndarray, parameter: Parameter) -> tuple[np.ndarray, np.ndarray, str]:
    """A parameter's values and the ends of its range, if any, in one handy unit; and the label."""
    ends = parameter.range if parameter.range else ()
    shown, label = in_units(np.r_[values, ends], parameter.name, parameter.unit)
    count = len(values)
    return shown[:count], shown[count:], label


def _allowed(goal: Goal) -> dict[str, float]:
    """The infidelities that a goal allows: for the mean, and for the worst if it says."""
    allowed = {"mean": 1 - goal.fidelity}
    if goal.worst_infidelity:
        allowed["worst"] = goal.worst_infidelity
    return allowed


def _draw_goal(panel: Axes, which: str, infidelity: float) -> None:
    label = f"goal for the {which}"
    panel.axhline(infidelity, color="black", ls=_GOAL_STYLES[which], lw=1, label=label)


def _draw_slice(panel: Axes, name: str, simulators: Mapping[str, Simulator]) -> None:
    """Several pulses on one goal. Where the goal fixes the parameter, each is a single point."""
    logarithmic(panel)
    for pulse_name, simulator in simulators.items():
        parameter = simulator.system.parameters[name]
        varies = parameter.range or parameter.spread
        points = _odd(simulator.affordable(_SLICE_POINTS)) if varies else 1
        landscape = simulator.landscape(name, points=points)
        values, ends, label = _axis(landscape.axes[name], parameter)
        curve = landscape.infidelity.clip(_FLOOR)
        panel.plot(values, curve, "-" if varies else "o", label=literal(pulse_name))
    # The pulses share a system, so the last one's axis serves for all.
    for which, infidelity in _allowed(simulator.problem.goal).items():
        _draw_goal(panel, which, infidelity)
    if parameter.range:
        panel.axvspan(*ends, color="0.93", zorder=0)
    elif isinstance(parameter.law, WeightedList):
        divisor, _ = display_unit(float(np.abs(landscape.axes[name]).max()), parameter.unit)
        listed = np.array(parameter.law.values) / divisor
        panel.vlines(listed, 0, 1, "0.8", transform=panel.get_xaxis_transform(), zorder=0)
    panel.set_xlabel(label)
    panel.locator_params("x", nbins=4)


def slices_figure(pulses: Mapping[str, Sequence[GoalView]]) -> Figure | None:
    """The infidelity along each parameter with its range and the goal, or None if none varies.

    `pulses` holds the goals of one or more pulses on the same problem, by name. A goal is a row.
    """
    views = next(iter(pulses.values()))
    varied = [name for view in views for name in _varied(view.simulator.system)]
    names = list(dict.fromkeys(varied))[:_MOST_SLICES]
    if not names:
        return None
    width = PANEL_WIDTH if len(names) == 1 else PANEL_WIDTH / 2
    height = PANEL_HEIGHT if len(views) == 1 else _GOAL_HEIGHT

    figure, axes = panels(len(views), len(names), width, height)
    for goal, view in enumerate(views):
        row = axes[goal * len(names) : (goal + 1) * len(names)]
        simulators = {pulse: own[goal].simulator for pulse, own in pulses.items()}
        for panel, name in zip(row, names, strict=True):
            _draw_slice(panel, name, simulators)
        row[0].set_ylabel("coherent infidelity")
        problem = view.simulator.problem
        sites = f"on the {len(problem.system.dims)} design sites" if problem.network else ""
        title = ", ".join(filter(None, [view.title, sites]))
        row[0].set_title(literal(title), loc="left", fontsize="medium", y=1)
    shared_legend(figure, *axes, columns=4)
    return figure


def _colour_scale(infidelity: np.ndarray) -> LogNorm:
    highest = infidelity.max()
    lowest = max(infidelity.min(), _DEEPEST_COLOUR * highest)
    lowest = min(lowest, highest / _LEAST_CONTRAST)
    return LogNorm(lowest, highest)


def _outline_goal(
    panel: Axes, landscape: tuple[np.ndarray, np.ndarray, np.ndarray], which: str, allowed: float
) -> None:
    """A contour of (x, y, infidelity) at the goal. The legend says so if it never crosses it."""
    x, y, infidelity = landscape
    style = _GOAL_STYLES[which]
    label = f"goal for the {which}, {power_text(allowed)}"
    if infidelity.min() < allowed < infidelity.max():
        # Between the points, the logarithm is the smoother.
        decades = np.log10(infidelity)
        panel.contour(x, y, decades, [np.log10(allowed)], colors=_CONTOUR_COLOUR, linestyles=style)
    else:
        label += f": the whole map is {'below' if infidelity.max() <= allowed else 'above'} it"
    panel.plot([], [], color=_CONTOUR_COLOUR, ls=style, label=label)


def landscape_figure(simulator: Simulator) -> Figure | None:
    """The infidelity over the first two parameters, with the design box and the goal outlined.

    It is None unless two parameters vary.
    """
    names = _varied(simulator.system)[:2]
    if len(names) < 2:
        return None
    wanted = _QUBIT_MAP_POINTS if simulator.system.dimension == 2 else _MAP_POINTS
    members = simulator.affordable(wanted**2)
    landscape = simulator.landscape(*names, points=_odd(int(members**0.5)))
    infidelity = landscape.infidelity.clip(_FLOOR)
    across, upward = (simulator.system.parameters[name] for name in names)
    x, x_ends, xlabel = _axis(landscape.axes[across.name], across)
    y, y_ends, ylabel = _axis(landscape.axes[upward.name], upward)

    figure, (panel,) = panels(width=5.6, height=3.7)
    # The landscape is indexed [x, y], and an image [row, column].
    mesh = panel.pcolormesh(x, y, infidelity.T, norm=_colour_scale(infidelity))
    bar = figure.colorbar(mesh, panel.inset_axes(_COLOUR_BAR), label="coherent infidelity")
    mark_decades(bar.ax.yaxis)
    for which, allowed in _allowed(simulator.problem.goal).items():
        _outline_goal(panel, (x, y, infidelity.T), which, allowed)
    shared_legend(figure, panel)
    if across.range and upward.range:
        left, right = x_ends
        bottom, top = y_ends
        box = Rectangle((left, bottom), right - left, top - bottom, fill=False, ec="white")
        panel.add_patch(box)
    panel.set(xlabel=xlabel, ylabel=ylabel)
    return figure


def landscape_thumbnail(simulator: Simulator) -> bytes | None:
    """The landscape as a bare PNG, which takes milliseconds, or None if no parameter varies.

    Its colours always run from 1e-10 to 1.
    """
    names = _varied(simulator.system)[:2]
    if not names:
        return None
    members = simulator.affordable(_THUMBNAIL_POINTS ** len(names))
    points = int(members ** (1 / len(names)))
    infidelity = simulator.landscape(*names, points=points).infidelity.clip(_FLOOR)
    decades = np.log10(infidelity).reshape(points, -1).T

    # Each point becomes a block of pixels.
    block_width = _THUMBNAIL_WIDTH // points
    block_height = block_width if len(names) > 1 else _STRIP_HEIGHT
    pixels = np.kron(decades, np.ones((block_height, block_width)))
    stream = io.BytesIO()
    imsave(stream, pixels, vmin=_THUMBNAIL_LOG_FLOOR, vmax=0, format="png", origin="lower")
    return stream.getvalue()


def region_figure(region: Region) -> Figure:
    """An achievable region, and the point that is asked for."""
    figure, (panel,) = panels(width=5.6, height=3.9)
    x, y = region.boundary.T
    panel.fill(x, y, fc="#cfe2f3", ec="C0", lw=1.5, label=region.label)
    if region.wanted:
        panel.plot(*region.wanted, "C3*", ms=11, label="target")
    # A region may be a line or a point, and an axis must not zoom into its rounding.
    least = _LEAST_SPAN * max(float(np.abs(region.boundary).max()), _LEAST_SPAN)
    for axis in "xy":
        low, high = getattr(panel, f"get_{axis}lim")()
        if high - low < least:
            panel.set(**{f"{axis}lim": ((low + high - least) / 2, (low + high + least) / 2)})
    panel.grid(alpha=0.3)
    panel.locator_params(nbins=5)
    panel.set(xlabel=literal(region.axes[0]), ylabel=literal(region.axes[1]))
    legend(panel)
    return figure


def _draw_groups(
    panel: Axes, x: np.ndarray, y: np.ndarray, groups: list[str], met: np.ndarray
) -> None:
    """A line of hollow markers for each group, with filled ones on top where the goal is met."""
    for index, group in enumerate(dict.fromkeys(groups)):
        members = [point for point, name in enumerate(groups) if name == group]
        in_order = np.array(sorted(members, key=lambda point: x[point]))
        successes = in_order[met[in_order]]
        # With no groups to name, the legend explains the markers instead.
        line_label = literal(group) if group else "missed"
        success_label = None if group else "goal met"
        panel.plot(x[in_order], y[in_order], f"{colour(index)}o-", mfc="white", label=line_label)
        panel.plot(x[successes], y[successes], f"{colour(index)}o", label=success_label)


def tradeoff_figure(
    x: np.ndarray,
    xlabel: str,
    groups: list[str],
    curves: Mapping[str, np.ndarray],
    met: np.ndarray,
    goals: Sequence[Goal] = (),
) -> Figure:
    """A panel for each curve of a sweep, and a line for each group of points.

    Args:
        x: Each point's position, (points,), in the unit that `xlabel` states.
        xlabel: The label of the shared axis.
        groups: The name of each point's group, which is empty if there is only one line.
        curves: Values (points,) by name. Infidelities get a log scale.
        met: Whether each point meets the goal, (points,). Those that do are filled.
        goals: Those that all points share. A threshold that they agree on is drawn as a line.
    """
    figure, axes = panels(len(curves), height=2.1)
    by_name = dict(zip(curves, axes, strict=True))
    for name, values in curves.items():
        if "infidelity" in name:
            logarithmic(by_name[name])
            values = values.clip(_FLOOR)
        _draw_groups(by_name[name], x, values, groups, met)
        by_name[name].set_ylabel(literal(name))
    for which in _GOAL_STYLES:
        thresholds = {_allowed(goal).get(which) for goal in goals}
        if len(thresholds) == 1 and (allowed := thresholds.pop()):
            _draw_goal(by_name[f"{which} infidelity"], which, allowed)
    axes[-1].set_xlabel(xlabel)
    shared_legend(figure, *axes, columns=4)
    return figure
