"""Plots of one pulse: its shape, the toggling frame and filter functions."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchheng import units
from torchheng.evaluation import filters
from torchheng.evaluation.frames import toggling_trajectory
from torchheng.evaluation.simulator import Simulator
from torchheng.figures.canvas import in_units, legend, literal, logarithmic, shared_legend, stack
from torchheng.system.model import System
from torchheng.system.waveform import Waveform

# What a figure can hold and stay legible.
_MOST_PANELS = 8
_MOST_PERTURBATIONS = 3
_MOST_CHANNELS = 4

# A figure is left out when it would hold up the report: the toggling frame has a d × d matrix
# for each cell.
_MOST_FRAME_ENTRIES = 2_000_000

_RINGING_MARGIN = 1.2  # the time axis over the duration, where the field outlasts the input

_TINY = 1e-300  # keeps a curve that is zero everywhere from being divided by zero
_FLOOR = 1e-12  # of the peak, since a log scale cannot show zero


def _cell_centres(simulator: Simulator) -> np.ndarray:
    """The middle of each cell in seconds, (cells,)."""
    grid = simulator.grid
    centres = grid.durations.cumsum() - grid.durations / 2
    # A ring-down's last cells have no field, and run backwards to the end of the pulse.
    return centres[: len(grid.forward)]


def _add_field_axis(panel: Axes, full_field: float, field_per_unit: float) -> None:
    """A second scale for the field. Both arguments are in rad/s, the second per plotted unit."""
    divisor, unit = units.display_unit(full_field, "rad/s")
    factor = field_per_unit / divisor
    to_field = partial(np.multiply, factor)
    to_input = partial(np.multiply, 1 / factor)
    second = panel.secondary_yaxis("right", (to_field, to_input), ylabel=f"field ({unit})")
    second.locator_params("y", nbins=4)


def _mark_schedule(panel: Axes, simulator: Simulator, index: int, per_second: float) -> None:
    """Hatch one control's frozen stretches, and the dead time, on an axis in another unit."""
    schedule = simulator.problem.schedule
    spans = [(f.begin, f.end, "frozen", "//") for f in schedule.frozen if f.control == index]
    if schedule.dead_time:
        end = simulator.duration
        spans.append((end - schedule.dead_time, end, "dead time", "xx"))
    for begin, end, label, hatch in spans:
        times = (begin * per_second, end * per_second)
        panel.axvspan(*times, fill=False, hatch=hatch, ec="0.75", lw=0, label=label)


def _draw_control(
    panel: Axes,
    simulator: Simulator,
    index: int,
    edges: np.ndarray,
    centres: np.ndarray,
    field: np.ndarray,
) -> None:
    """One control's input between the steps' `edges`, and its field (rad/s) at the `centres`."""
    system = simulator.system
    control = system.controls[index]
    divisor, unit = units.display_unit(control.max, control.unit)
    inputs = simulator.inputs[:, index]
    if simulator.waveform.ideal:
        # An ideal pulse is far above the limit, so only its phase is shown, at the limit's height.
        at_limit = control.max * np.exp(1j * np.angle(inputs))
        inputs = np.where(inputs != 0, at_limit, 0)
    inputs = inputs / divisor
    # An input in other units, such as volts, is drawn level with the field at full scale.
    full_field = system.full_fields[index]
    input_per_field = 1.0 if control.unit == "rad/s" else control.max / full_field

    # Within bounds of its own, a control's modulus could lie outside them.
    filled = inputs.real if control.bounds else np.abs(inputs)
    panel.stairs(filled, edges, color="0.9", fill=True, label="amplitude")
    quadratures: list[tuple[Callable[[np.ndarray], np.ndarray], str, str]] = [(np.real, "x", "C0")]
    if control.has_y:
        quadratures.append((np.imag, "y", "C1"))
    input_width = 0.8 if system.hardware else 1.4
    for part, axis, colour in quadratures:
        panel.stairs(part(inputs), edges, color=colour, lw=input_width, label=f"{axis} input")
        if system.hardware:
            shown_field = part(field) * input_per_field / divisor
            panel.plot(centres, shown_field, colour, ls="--", lw=1.6, label=f"{axis} field")
    for bound in control.interval:
        panel.axhline(bound * control.max / divisor, color="0.6", lw=0.6, ls=":")
    _mark_schedule(panel, simulator, index, edges[-1] / simulator.duration)

    end = edges[-1] * _RINGING_MARGIN if simulator.grid.rings else edges[-1]
    panel.set(xlim=(0, end), ylabel=f"{literal(control.name)} ({unit or 'dimensionless'})")
    if input_per_field != 1:
        _add_field_axis(panel, full_field, divisor / input_per_field)


def pulse_figure(simulator: Simulator) -> Figure:
    """Each control's input against time, and with hardware the field that comes of it."""
    waveform = simulator.waveform
    edges, time_label = in_units(np.r_[0, waveform.durations.cumsum()], "time", "s")
    centres = _cell_centres(simulator) * edges[-1] / waveform.duration  # in the edges' unit
    shown = np.delete(np.arange(len(centres)), list(simulator.grid.edges))  # a kick has no height
    centres = centres[shown]
    fields = simulator.fields().numpy()[shown]

    controls = simulator.system.controls[:_MOST_PANELS]
    figure, axes = stack(len(controls), height=2.0)
    for index, panel in enumerate(axes):
        _draw_control(panel, simulator, index, edges, centres, fields[:, index])
    # The amplitude, two inputs and two fields all go in one row.
    shared_legend(figure, *axes, columns=5)
    axes[-1].set_xlabel(time_label)
    return figure


def _perturbations(system: System) -> list[str]:
    """The name of the first member of each family that has a range or is noisy."""
    parameters = list(system.ranged)
    for source in system.noise:
        parameters += [system.parameters[name] for name in source.loadings]
    # Read backwards, a family's first member is the last to be written, and so it stays.
    first_members = {parameter.family: parameter.name for parameter in reversed(parameters)}
    return list(reversed(first_members.values()))


def frame_figure(simulator: Simulator) -> Figure | None:
    """The running integral of each perturbation V in the toggling frame, ∫₀ᵗ U†(s) V U(s) ds.

    A path that ends at zero cancels its perturbation at order 0. The figure is None if there is no
    perturbation, or if the problem is too large.
    """
    system = simulator.system
    names = _perturbations(system)[:_MOST_PERTURBATIONS]
    entries = len(simulator.grid.durations) * system.dimension**2
    if not names or entries > _MOST_FRAME_ENTRIES:
        return None
    figure, axes = stack(len(names), height=1.9)
    for panel, name in zip(axes, names, strict=True):
        trajectory = toggling_trajectory(simulator, name)
        times, time_label = in_units(trajectory.times, "time", "s")
        panel.axhline(0, color="0.6", lw=0.6)
        for component, values in sorted(trajectory.components.items()):
            panel.plot(times, values, label=component)
        panel.set(xlim=(0, times[-1]), ylabel=f"∫ {literal(name)} term\n/ its full size")
        if trajectory.components:
            legend(panel)
    axes[-1].set_xlabel(time_label)
    return figure


def filter_figure(simulator: Simulator) -> Figure | None:
    """Each noise channel's filter function F beside that of free evolution, and its spectrum S.

    The infidelity is ∫ S(f) F(2πf) df. The figure is None without noise, or if it would take long.
    """
    system = simulator.system
    if not system.noise or not filters.is_affordable(simulator):
        return None
    no_pulse = Waveform.for_system(system, np.array([simulator.duration]), 0 * simulator.inputs[:1])
    idle = filters.filter_functions(Simulator(simulator.problem, no_pulse))
    found = filters.filter_functions(simulator)

    figure, (upper, lower) = stack(2, height=2.1)
    for panel in (upper, lower):
        logarithmic(panel, "x")
        logarithmic(panel, "y")
    for index, name in enumerate(list(found)[:_MOST_CHANNELS]):
        driven = found[name]
        free = idle[name]
        frequencies, frequency_label = in_units(driven.frequencies, "frequency", "rad/s")
        label = literal(name)
        colour = f"C{index}"
        # One peak for both curves, so that their ratio is what the pulse gains.
        peak = max(driven.values.max(), free.values.max(), _TINY)
        with_pulse = (driven.values / peak).clip(_FLOOR)
        without = (free.values / peak).clip(_FLOOR)
        upper.plot(frequencies, with_pulse, colour, label=f"{label}: this pulse")
        upper.plot(frequencies, without, colour, ls=":", lw=0.8, label=f"{label}: no pulse")
        relative = driven.spectrum / max(driven.spectrum.max(), _TINY)
        lower.plot(frequencies, relative.clip(_FLOOR), colour)
    upper.set(ylim=(1e-6, 2), ylabel="filter function / peak")
    lower.set(xlabel=frequency_label, ylabel="noise spectrum / peak")
    shared_legend(figure, upper, columns=2)
    return figure
