"""The pulse repeated many times, and watched after each cycle."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.levels import padded
from torchheng.evaluation.channels import lindblad_channels
from torchheng.evaluation.simulator import Simulator
from torchheng.problem.dressed import Dressed
from torchheng.problem.operation import Operation
from torchheng.system import sampling
from torchheng.system.sampling import Ensemble

# The most times that are drawn. Beyond that, some cycles are skipped.
_POINTS = 400
# This many members give a curve to about the width of its line.
_DRAWS = 256
# A quadrature or a list of values may have more, since it has no sampling error.
MOST_MEMBERS = 4096
# Eight times are taken at once, where squaring the maps thrice costs less than it saves.
_DOUBLINGS = 3
_LARGEST_SQUARED = 64
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Watch:
    """What to follow over `cycles` cycles, or over `time`: kets and observables by label."""

    states: Mapping[str, Tensor]
    observables: Mapping[str, Tensor] = field(default_factory=dict)
    cycles: int | None = None
    time: float | None = None

    def count(self, duration: float) -> int:
        """The number of cycles of this many seconds."""
        cycles = self.cycles or max(1, round((self.time or 0) / duration))
        limits.require(cycles, limits.CYCLES, "cycles", "evaluation.time")
        return cycles

    def enlarged(self, where: Tensor, size: int) -> "Watch":
        """The same on `size` levels, among which its own stand `where`."""
        states = {
            label: padded(ket[:, None], where, size, columns=False)[:, 0]
            for label, ket in self.states.items()
        }
        observables = {label: padded(each, where, size) for label, each in self.observables.items()}
        return replace(self, states=states, observables=observables)


@dataclass(frozen=True, eq=False)
class Stroboscope:
    """Means over the laws at `times`: survival by state, and values by observable and state."""

    times: np.ndarray
    survival: dict[str, np.ndarray]
    observables: dict[str, dict[str, np.ndarray]]


def members_for_cycles(simulator: Simulator, size: int | None = None) -> Ensemble:
    """An ensemble for means after any number of cycles, whose maps have `size` rows."""
    count = simulator.affordable(_DRAWS, size)
    most = simulator.affordable(MOST_MEMBERS, size)
    return sampling.with_listed_values(simulator.system, count, most)


def propagators_of(simulator: Simulator, members: Ensemble) -> Tensor:
    """Each member's. Those of the first draws are known from scoring."""
    draws = sampling.samples(simulator.system, len(members)).values
    if all(torch.equal(column, members.values[name]) for name, column in draws.items()):
        return simulator.drawn_propagators(len(members))
    return simulator.propagators(members.values)


def stroboscope(simulator: Simulator, watch: Watch) -> Stroboscope:
    """Follow each state from cycle to cycle, with relaxation and without stochastic noise."""
    system = simulator.system
    members = _watched_members(simulator)
    if system.relaxation.jumps:
        timeline = simulator.timeline(members.values)
        maps = lindblad_channels(system, timeline, simulator.grid.inside)
    else:
        maps = propagators_of(simulator, members)
    depolarizing = system.relaxation.depolarizing
    return _followed(maps, members.weights, watch, simulator.duration, depolarizing)


def ideal_stroboscope(simulator: Simulator, watch: Watch) -> Stroboscope:
    """The same for a pulse that is exactly the target, over the same draws and without relaxation.

    Engineered terms have the scales that were asked for, and a `scale: max` the one reached. A
    state is left out if the target does not say what becomes of it, as a transfer never does.
    """
    system = simulator.system
    asked = simulator.problem.goal
    free = {f: simulator.reached[f].mean for f, scale in asked.scales.items() if scale is None}
    nominal = system.nominal()
    angles = {name: torch.tensor(a, dtype=torch.float64) for name, a in simulator.angles.items()}
    members = _watched_members(simulator)
    values = {**nominal, **angles, **members.values}
    operation = asked.with_scales(free).operation_at(values, nominal, simulator.duration)

    maps, judged = _wanted_evolution(operation, system.dimension)
    states = {
        label: ket
        for label, ket in watch.states.items()
        if (judged.mH @ ket).norm() > 1 - _ROUNDING
    }
    if not states:
        return Stroboscope(np.zeros(0), {}, {name: {} for name in watch.observables})
    return _followed(maps, members.weights, replace(watch, states=states), simulator.duration, 0.0)


def _wanted_evolution(operation: Operation, d: int) -> tuple[Tensor, Tensor]:
    """The unitaries (members, d, d), and the kets (d, k) on which the operation fixes them."""
    if isinstance(operation, Dressed):
        unitaries, kets = _wanted_evolution(operation.bare, d)
        return operation.basis @ unitaries @ operation.basis.mH, operation.basis @ kets
    identity = torch.eye(d, dtype=torch.complex128)
    unitaries, levels = operation.evolution or (identity, [])
    return unitaries.reshape(-1, d, d), identity[:, list(levels)]


def _watched_members(simulator: Simulator) -> Ensemble:
    d = simulator.system.dimension
    return members_for_cycles(simulator, d * d if simulator.system.relaxation.jumps else d)


def _followed(
    maps: Tensor, weights: Tensor, watch: Watch, duration: float, depolarizing: float
) -> Stroboscope:
    """Repeat each member's propagator (members, d, d), or its channel (members, d², d²)."""
    weights = weights if len(maps) > 1 else weights.new_ones(1)  # one map may serve them all
    cycles = watch.count(duration)
    stride = ceil(cycles / _POINTS)
    times = np.arange(0, cycles + 1, stride) * duration

    # The states are the columns: kets, or for channels flattened density matrices.
    kets = torch.stack(list(watch.states.values()), 1)
    d = len(kets)
    are_channels = maps.shape[-1] != d
    projectors = torch.einsum("as,bs->sab", kets, kets.conj())
    states = (projectors.flatten(1).T if are_channels else kets).expand(len(maps), -1, -1)
    measured = torch.stack(
        [projectors, *(o.expand_as(projectors) for o in watch.observables.values())]
    )

    # The states at several times stand side by side, so that one pass over the maps moves them all.
    maps = torch.linalg.matrix_power(maps, stride)
    for _ in range(_DOUBLINGS if maps.shape[-1] <= _LARGEST_SQUARED < len(times) else 0):
        states = torch.cat([states, maps @ states], -1)
        maps = maps @ maps

    readings: list[Tensor] = []
    while len(readings) < len(times):
        columns = states.permute(2, 1, 0).contiguous()  # (times · states, d or d², members)
        weighted = columns * weights
        rho = weighted.sum(-1) if are_channels else weighted @ columns.mH
        for at_one_time in rho.view(-1, *projectors.shape):
            readings.append((measured.conj() * at_one_time).sum((2, 3)).real)
        states = maps @ states

    tables = torch.stack(readings[: len(times)], -1).numpy()  # (what is measured, states, times)
    when_mixed = measured.diagonal(dim1=2, dim2=3).mean(-1, keepdim=True).real.numpy()
    keep = np.exp(-depolarizing * times)
    tables = keep * tables + (1 - keep) * when_mixed
    survival, *expected = (dict(zip(watch.states, table, strict=True)) for table in tables)
    return Stroboscope(times, survival, dict(zip(watch.observables, expected, strict=True)))
