"""Plots of one pulse in time: its shape, the toggling frame, filter functions and repeated cycles."""

from functools import partial

import numpy as np
import torch
from matplotlib.figure import Figure

from torchheng import units
from torchheng.evaluation.cycles import Stroboscope
from torchheng.evaluation.frames import toggling_trajectory
from torchheng.evaluation.simulator import Simulator
from torchheng.figures.canvas import in_units, legend, literal, panels
from torchheng.objectives.noise import NoiseCost
from torchheng.objectives.terms import Candidates
from torchheng.system.waveform import Waveform

_MOST_PANELS = 8


def pulse_figure(simulator: Simulator) -> Figure:
    """Each control's input, and with hardware the field that comes of it."""
    system, waveform, grid = simulator.system, simulator.waveform, simulator.grid
    controls = system.controls[:_MOST_PANELS]
    figure, axes = panels(len(controls), height=2.8 if len(controls) == 1 else 2.0)
    edges, time_label = in_units(np.r_[0, waveform.durations.cumsum()], "time", "s")
    centres = (
        (grid.durations.cumsum() - grid.durations / 2)[: -1 if grid.rings else None]
        * edges[-1]
        / waveform.duration
    )
    fields = simulator.fields().numpy()[: len(centres)]
    for index, (panel, control) in enumerate(zip(axes, controls, strict=True)):
        divisor, unit = units.display_unit(control.max, control.unit)
        inputs = simulator.inputs[:, index]
        inputs = (
            control.max * np.exp(1j * np.angle(inputs)) * (inputs != 0)
            if waveform.ideal
            else inputs
        ) / divisor
        panel.stairs(np.abs(inputs), edges, color="0.9", fill=True, label="amplitude")
        gain = control.max / system.full_fields[index] if control.unit != "rad/s" else 1.0
        for part, axis, colour in ((np.real, "x", "C0"), (np.imag, "y", "C1"))[
            : 1 + (control.has_y)
        ]:
            panel.stairs(
                part(inputs),
                edges,
                color=colour,
                lw=0.8 if system.hardware else 1.4,
                label=f"{axis} input",
            )
            if system.hardware:
                panel.plot(
                    centres,
                    part(fields[:, index]) * gain / divisor,
                    colour,
                    ls="--",
                    lw=1.6,
                    label=f"{axis} field",
                )
        for sign in (-1, 1):
            panel.axhline(sign * control.max / divisor, color="0.6", lw=0.6, ls=":")
        panel.set(
            xlim=(0, edges[-1] * (1.2 if grid.rings else 1)),
            ylabel=f"{literal(control.name)} ({unit})",
        )
        if gain != 1:
            size, name = units.display_unit(system.full_fields[index], "rad/s")
            k = divisor / gain / size
            panel.secondary_yaxis(
                "right",
                (partial(np.multiply, k), partial(np.multiply, 1 / k)),
                ylabel=f"field ({name})",
            )
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=5,
        frameon=False,
        fontsize="small",
    )
    axes[-1].set_xlabel(time_label)
    return figure


def frame_figure(simulator: Simulator) -> Figure | None:
    """The running integral of each perturbation in the toggling frame."""
    system = simulator.system
    noisy = [system.parameters[name] for source in system.noise for name in source.loadings]
    names = list({p.family: p.name for p in reversed([*system.ranged, *noisy])}.values())[::-1][:3]
    if not names or len(simulator.grid.durations) * system.dimension**2 > 2_000_000:
        return None
    figure, axes = panels(len(names), height=2.8 if len(names) == 1 else 1.9)
    for panel, name in zip(axes, names, strict=True):
        trajectory = toggling_trajectory(simulator, name)
        times, label = in_units(trajectory.times, "time", "s")
        panel.axhline(0, color="0.6", lw=0.6)
        for component, values in sorted(trajectory.components.items()):
            panel.plot(times, values, label=component)
        panel.set(xlim=(0, times[-1]), ylabel=f"∫ {literal(name)} term")
        if trajectory.components:
            legend(panel)
    axes[-1].set_xlabel(label)
    return figure


def filter_figure(simulator: Simulator) -> Figure | None:
    """The filter function of each noise channel against that of free evolution, and the noise spectrum."""
    system, waveform = simulator.system, simulator.waveform
    parts = (
        np.ceil(waveform.durations * system.strength(system.primary) / 4).clip(1, 1e6).astype(int)
    )
    if (
        not system.noise
        or waveform.ideal
        or max(parts.sum(), len(simulator.grid.durations)) > 2_000
    ):
        return None
    durations = np.repeat(waveform.durations / parts, parts)  # long delays are cut up
    simulator = Simulator(
        simulator.problem, Waveform.for_system(system, durations, simulator.inputs.repeat(parts, 0))
    )
    cost = NoiseCost(
        simulator.problem, simulator.grid, torch.as_tensor(durations), torch.device("cpu")
    )
    omegas = np.geomspace(
        0.3 / simulator.duration, 8 * system.strength(system.primary) + 30 / simulator.duration, 400
    )
    amplitudes = torch.as_tensor(simulator.inputs / system.limits)
    filters = cost.filter_functions(
        Candidates(torch.stack([amplitudes, 0 * amplitudes]), {}), omegas
    ).numpy()
    figure, (upper, lower) = panels(2, height=2.1)
    frequencies, label = in_units(omegas, "frequency", "rad/s")
    for index, (loadings, processes) in enumerate(
        list(zip(cost.channels, cost.processes, strict=True))[:4]
    ):
        name = literal(
            " + ".join(n for n, weight in zip(cost.names, loadings, strict=True) if weight)
        )
        top, spectrum = (
            max(filters[index].max(), 1e-300),
            sum(p.density(omegas) for p in processes) + 0 * omegas,
        )
        upper.loglog(frequencies, filters[index, 0] / top, f"C{index}", label=f"{name}: this pulse")
        upper.loglog(
            frequencies,
            filters[index, 1] / top,
            f"C{index}",
            ls=":",
            lw=0.8,
            label=f"{name}: no pulse",
        )
        lower.loglog(frequencies, (spectrum / max(spectrum.max(), 1e-300)).clip(1e-12), f"C{index}")
    upper.set(ylim=(1e-6, 2), ylabel="filter function / peak")
    lower.set(xlabel=label, ylabel="noise spectrum / peak")
    legend(upper)
    return figure


def cycles_figure(stroboscope: Stroboscope) -> Figure:
    """Survival probabilities and observables after each cycle."""
    curves = {"survival probability": stroboscope.survival} | {
        f"⟨{n}⟩": c for n, c in stroboscope.observables.items()
    }
    figure, axes = panels(min(len(curves), _MOST_PANELS), height=2.8 if len(curves) == 1 else 2.1)
    times, label = in_units(stroboscope.times, "time", "s")
    for panel, (name, by_state) in zip(axes, curves.items(), strict=False):
        for state, values in by_state.items():
            panel.plot(times, values, marker="." if len(times) < 60 else None, label=literal(state))
        panel.set_ylabel(literal(name))
    axes[0].set_ylim(-0.03, 1.03)
    axes[-1].set_xlabel(label)
    legend(axes[0])
    return figure
