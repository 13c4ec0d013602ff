"""Plots over parameters: infidelity landscapes, achievable regions, and the trade-offs of a sweep."""

import io
from collections.abc import Mapping

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.patches import Rectangle

from torchheng.achievability.operation import Region
from torchheng.evaluation.simulator import Simulator
from torchheng.figures.canvas import in_units, legend, literal, panels
from torchheng.system.model import System

_FLOOR = 1e-14


def _varied(system: System) -> list[str]:
    """The first member of each family that has a range or a law."""
    varied = [p for p in system.parameters.values() if p.range or p.spread]
    return [
        next(p.name for p in varied if p.family == family)
        for family in dict.fromkeys(p.family for p in varied)
    ]


def slices_figure(simulators: Mapping[str, Simulator]) -> Figure | None:
    """The infidelity along each parameter, for one or more pulses on the same system."""
    system = next(iter(simulators.values())).system
    if not (names := _varied(system)[:3]):
        return None
    figure, axes = panels(
        1, len(names), 6.4 / min(len(names), 2), 2.8 + 0.2 * len(simulators) * (len(simulators) > 1)
    )
    for panel, name in zip(axes, names, strict=True):
        parameter = system.parameters[name]
        for label, simulator in simulators.items():
            landscape = simulator.landscape(name, points=simulator.affordable(121) | 1)
            values, axis = in_units(
                np.r_[landscape.axes[name], parameter.range or ()], name, parameter.unit
            )
            count = len(landscape.infidelity)
            panel.semilogy(values[:count], landscape.infidelity.clip(_FLOOR), label=literal(label))
        if parameter.range:
            panel.axvspan(*values[count:], color="0.93", zorder=0)
        panel.set_xlabel(axis)
        panel.locator_params("x", nbins=4)
    axes[0].set_ylabel("coherent infidelity")
    if len(simulators) > 1:
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            loc="outside upper center",
            frameon=False,
            fontsize="small",
        )
    return figure


def landscape_figure(simulator: Simulator) -> Figure | None:
    """The infidelity over the first two parameters, with the design box outlined."""
    if len(names := _varied(simulator.system)[:2]) < 2:
        return None
    landscape = simulator.landscape(*names, points=int(simulator.affordable(61**2) ** 0.5) | 1)
    parameters = [simulator.system.parameters[name] for name in names]
    (x, xlabel), (y, ylabel) = (
        in_units(np.r_[landscape.axes[p.name], p.range or ()], p.name, p.unit) for p in parameters
    )
    figure, (panel,) = panels(width=5.0, height=3.7)
    values, count = landscape.infidelity.clip(_FLOOR), len(landscape.infidelity)
    norm = LogNorm(min(max(values.min(), 1e-6 * values.max()), values.max() / 10), values.max())
    figure.colorbar(
        panel.pcolormesh(x[:count], y[:count], values.T, norm=norm), label="coherent infidelity"
    )
    if all(p.range for p in parameters):
        panel.add_patch(
            Rectangle((x[-2], y[-2]), x[-1] - x[-2], y[-1] - y[-2], fill=False, ec="white", ls="--")
        )
    panel.set(xlabel=xlabel, ylabel=ylabel)
    return figure


def landscape_thumbnail(simulator: Simulator) -> bytes | None:
    """The landscape as a bare image, which takes milliseconds. Its colours always run from 1e-10 to 1."""
    if not (names := _varied(simulator.system)[:2]):
        return None
    points, stream = int(simulator.affordable(33 ** len(names)) ** (1 / len(names))), io.BytesIO()
    decades = (
        np.log10(simulator.landscape(*names, points=points).infidelity.clip(_FLOOR))
        .reshape(points, -1)
        .T
    )
    zoom = 264 // points
    imsave(
        stream,
        np.kron(decades, np.ones((zoom if len(names) > 1 else 48, zoom))),
        -10,
        0,
        format="png",
        origin="lower",
    )
    return stream.getvalue()


def region_figure(region: Region) -> Figure:
    """An achievable region, and the point that is asked for."""
    figure, (panel,) = panels(width=5.6, height=3.9)
    panel.fill(*region.boundary.T, fc="#cfe2f3", ec="C0", lw=1.5, label="achievable")
    if region.wanted:
        panel.plot(*region.wanted, "C3*", ms=11, label="target")
    panel.grid(alpha=0.3)
    panel.locator_params(nbins=5)
    panel.set(xlabel=literal(region.axes[0]), ylabel=literal(region.axes[1]))
    legend(panel)
    return figure


def tradeoff_figure(
    x: np.ndarray, xlabel: str, groups: list[str], curves: Mapping[str, np.ndarray], met: np.ndarray
) -> Figure:
    """A panel for each curve, and a line for each group of points. Points that meet the goal are filled."""
    figure, axes = panels(len(curves), height=2.3 + 0.2 * len(set(groups)) / len(curves))
    for panel, (name, values) in zip(axes, curves.items(), strict=True):
        shown = values.clip(_FLOOR) if "infidelity" in name else values
        for index, group in enumerate(dict.fromkeys(groups)):
            rows = np.array(
                sorted((i for i, g in enumerate(groups) if g == group), key=lambda i: x[i])
            )
            panel.plot(
                x[rows],
                shown[rows],
                f"C{index % 10}o-",
                mfc="white",
                label=literal(group or "missed"),
            )
            panel.plot(
                x[rows][met[rows]],
                shown[rows][met[rows]],
                f"C{index % 10}o",
                label=None if group else "goal met",
            )
        panel.set(ylabel=literal(name), yscale="log" if "infidelity" in name else "linear")
    axes[-1].set_xlabel(xlabel)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        frameon=False,
        fontsize="small",
    )
    return figure
