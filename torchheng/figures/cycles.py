"""The pulse repeated: what becomes of each watched state, beside what the target would do."""

import numpy as np
from matplotlib.figure import Figure

from torchheng.evaluation.cycles import Stroboscope, Watch, ideal_stroboscope, stroboscope
from torchheng.evaluation.simulator import Simulator
from torchheng.figures.canvas import colour, in_units, literal, shared_legend, stack
from torchheng.figures.names import ket_name

# What a figure can hold and stay legible.
_MOST_PANELS = 8
_MARKED_CYCLES = 60  # from this many on, their markers would merge into the line


def _by_panel(found: Stroboscope) -> dict[str, dict[str, np.ndarray]]:
    observables = {f"⟨{name}⟩": by_state for name, by_state in found.observables.items()}
    return {"survival probability": found.survival, **observables}


def cycles_figure(simulator: Simulator, watch: Watch) -> Figure:
    """Survival probabilities and observables after each cycle, with a colour for each state."""
    found = stroboscope(simulator, watch)
    curves = _by_panel(found)
    ideal_curves = _by_panel(ideal_stroboscope(simulator, watch))
    times, time_label = in_units(found.times, "time", "s")
    marker = "." if len(times) < _MARKED_CYCLES else None

    figure, axes = stack(min(len(curves), _MOST_PANELS), height=2.1)
    for panel, (name, by_state) in zip(axes, curves.items(), strict=False):
        for index, (state, values) in enumerate(by_state.items()):
            start = ket_name(watch.states[state], simulator.system.dims) or state
            label = literal(f"from {start}")
            panel.plot(
                times, values, color=colour(index), marker=marker, lw=2.5, alpha=0.4, label=label
            )
            if (ideal := ideal_curves[name].get(state)) is not None:
                panel.plot(times, ideal, "--", color=colour(index), lw=1, label=f"{label}, ideal")
        panel.set_ylabel(literal(name))
    # A margin keeps a probability of exactly 0 or 1 off the frame.
    axes[0].set_ylim(-0.03, 1.03)
    axes[-1].set_xlabel(time_label)
    shared_legend(figure, axes[0], columns=2)
    return figure
