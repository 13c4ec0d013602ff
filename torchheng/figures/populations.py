"""The populations of the basis states during the pulse."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import ceil, exp

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from torchheng.evaluation import simulate
from torchheng.evaluation.channels import lindblad_channels
from torchheng.evaluation.lindblad import CHANNEL_DIMENSION, apply_channels, relaxed
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import CELLS, Timeline
from torchheng.figures.canvas import in_units, legend, logarithmic, stack
from torchheng.figures.names import ket_name, level_name
from torchheng.system.model import System

# The state is read about this often, which is every other pixel.
_READINGS = 240
# The figure is left out where it would hold up the report: each reading multiplies d × d matrices.
_MOST_LEVELS = 128
_MOST_RELAXING_LEVELS = 64
_MOST_SECONDS = 5
# The parts of a reading's interval in which relaxation acts. Its error is then far below a pixel.
_RELAXATION_PARTS = 2

# What a figure can hold and stay legible.
_MOST_STARTS = 4
_MOST_LINES = 7
# A level that stays below this would lie on the axis.
_VISIBLE = 5e-3
_LEAKAGE_FLOOR = 1e-10
_ROUNDING = 1e-9


def _start_name(state: Tensor, dims: Sequence[int]) -> str:
    """That of a density matrix (d, d), if it is pure and simple."""
    column = state[:, state.diagonal().real.argmax()]
    is_pure = float(torch.linalg.matrix_norm(state)) > 1 - _ROUNDING
    name = ket_name(column / column.norm(), dims) if is_pure else None
    return f"from {name or 'the initial state'}"


def _starts(simulator: Simulator) -> dict[str, Tensor]:
    """Density matrices (d, d) by label: a transfer's initial state, or a gate's basis states."""
    system = simulator.system
    operation = simulator.goal.operation
    identity = torch.eye(system.dimension, dtype=torch.complex128)
    if len(operation.probes) == 1:
        (state,) = operation.probes
        if not operation.is_polarization:
            return {_start_name(state, system.dims): state}
        # An observable stands for the state that is polarized along it as far as can be.
        polarized = state - torch.linalg.eigvalsh(state)[0] * identity
        return {"from full polarization": polarized / polarized.trace()}
    kets = identity if operation.kets is None else operation.kets
    # On two levels, the second state mirrors the first.
    count = 1 if system.dimension == 2 else _MOST_STARTS
    return {
        f"from {level_name(int(ket.abs().argmax()), system.dims)}": torch.outer(ket, ket.conj())
        for ket in kets.T[:count]
    }


def _evolution(system: System, piece: Timeline) -> Callable[[Tensor], Tensor]:
    """What some cells of one member do to density matrices (n, d, d)."""
    cells = len(piece.durations)
    if not system.relaxation.jumps:
        unitary = simulate.propagators(system, piece)
        return lambda states: unitary @ states @ unitary.mH
    if system.dimension <= CHANNEL_DIMENSION:
        channel = lindblad_channels(system, piece, cells)
        return lambda states: apply_channels(channel, states)[0]
    return lambda states: relaxed(system, piece, cells, states, _RELAXATION_PARTS)[0]


def states_in_time(simulator: Simulator, states: Tensor) -> Iterator[tuple[float, Tensor]]:
    """Times in seconds, and density matrices (n, d, d) at nominal values, with jump operators."""
    system = simulator.system
    inside = simulator.grid.inside
    timeline = simulator.timeline({}).part(CELLS, slice(inside))
    time = 0.0
    yield time, states
    for piece in timeline.pieces(CELLS, ceil(inside / _READINGS)):
        seconds = float(piece.durations.sum())
        # Only a single cell is the same throughout, so that it can be cut into equal parts.
        is_single = len(piece.durations) == 1
        parts = ceil(_READINGS * seconds / simulator.duration) if is_single else 1
        evolved = _evolution(system, replace(piece, durations=piece.durations / parts))
        for _ in range(parts):
            states = evolved(states)
            time += seconds / parts
            yield time, states


def _history(simulator: Simulator, starts: Tensor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, populations (starts, levels, times), and what is outside the judged states."""
    system = simulator.system
    kets = simulator.goal.operation.kets
    mixed = torch.eye(system.dimension, dtype=starts.dtype) / system.dimension
    times = []
    populations = []
    outside = []
    for time, relaxed_states in states_in_time(simulator, starts):
        keep = exp(-system.relaxation.depolarizing * time)
        states = keep * relaxed_states + (1 - keep) * mixed
        times.append(time)
        populations.append(states.diagonal(dim1=1, dim2=2).real.clone())
        if kets is not None:
            outside.append(1 - (kets.conj() * (states @ kets)).sum((1, 2)).real)
    return np.array(times), torch.stack(populations, -1).numpy(), np.array(outside).T


def _draw_levels(
    axes: Sequence[Axes], times: np.ndarray, populations: np.ndarray, dims: Sequence[int]
) -> None:
    """Each level has the same colour in every panel. The least populated are drawn as one sum."""
    peaks = populations.max((0, 2))
    by_peak = np.argsort(-peaks, kind="stable")[:_MOST_LINES]
    shown = np.sort(by_peak[peaks[by_peak] > _VISIBLE])
    rest = np.delete(populations, shown, 1).sum(1)
    for panel, own, own_rest in zip(axes, populations, rest, strict=True):
        for level in shown:
            panel.plot(times, own[level], label=level_name(int(level), dims))
        if rest.max() > _VISIBLE:
            panel.plot(times, own_rest, color="0.5", ls="--", lw=1, label="all others")
        # A margin keeps a population of exactly 0 or 1 off the frame.
        panel.set_ylim(-0.03, 1.03)


def populations_figure(simulator: Simulator) -> Figure | None:
    """The populations against time at nominal values, with relaxation. None for a large system.

    A gate on some of the levels gets a last panel, with the leakage on a logarithmic scale.
    """
    system = simulator.system
    most_levels = _MOST_RELAXING_LEVELS if system.relaxation.jumps else _MOST_LEVELS
    if system.dimension > most_levels or simulator.seconds() > _MOST_SECONDS:
        return None
    starts = _starts(simulator)
    seconds, populations, outside = _history(simulator, torch.stack(list(starts.values())))
    times, time_label = in_units(seconds, "time", "s")
    kets = simulator.goal.operation.kets
    can_leak = kets is not None and kets.shape[1] > 1

    figure, axes = stack(len(starts) + can_leak, height=1.6)
    _draw_levels(axes[: len(starts)], times, populations, system.dims)
    legend(axes[0])
    for panel, label in zip(axes, starts, strict=False):
        panel.set_ylabel(f"population\n{label}")
    if can_leak:
        logarithmic(axes[-1])
        for label, leakage in zip(starts, outside, strict=True):
            axes[-1].plot(times, leakage.clip(_LEAKAGE_FLOOR), lw=1, label=label)
        axes[-1].set_ylabel("leaked\npopulation")
        legend(axes[-1])
    for panel in axes:
        panel.set_xlim(0, times[-1])
    axes[-1].set_xlabel(time_label)
    return figure
