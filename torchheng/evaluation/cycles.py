"""The pulse repeated many times, and watched after each cycle."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil, exp

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.levels import padded
from torchheng.evaluation.channels import lindblad_channels
from torchheng.evaluation.simulator import Simulator
from torchheng.system import sampling

# The most times that are drawn. Beyond that, some cycles are skipped.
_POINTS = 400
# This many members give a curve to about the width of its line.
MEMBERS = 256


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


def stroboscope(simulator: Simulator, watch: Watch) -> Stroboscope:
    """Follow each state from cycle to cycle, with relaxation and without stochastic noise."""
    system = simulator.system
    d = system.dimension
    cycles = watch.count(simulator.duration)
    stride = ceil(cycles / _POINTS)
    times = np.arange(0, cycles + 1, stride) * simulator.duration

    # The states are the columns: kets, or with Lindblad operators flattened density matrices.
    relaxing = bool(system.relaxation.jumps)
    count = simulator.affordable(MEMBERS, d * d if relaxing else d)
    kets = torch.stack(list(watch.states.values()), 1)
    projectors = torch.einsum("as,bs->sab", kets, kets.conj())
    if relaxing:
        timeline = simulator.timeline(sampling.samples(system, count).values)
        maps = lindblad_channels(system, timeline, simulator.grid.inside)
        states = projectors.flatten(1).T
    else:
        maps = simulator.drawn_propagators(count)
        states = kets
    maps = torch.linalg.matrix_power(maps, stride)
    states = states.expand(len(maps), -1, -1)

    readings = []
    for time in times:
        if relaxing:
            rho = states.mean(0).T.view(-1, d, d)
        else:
            rho = torch.einsum("eas,ebs->sab", states, states.conj()) / len(states)
        keep = exp(-system.relaxation.depolarizing * time)
        rho = keep * rho + (1 - keep) / d * torch.eye(d, dtype=rho.dtype)
        measured = (projectors, *watch.observables.values())
        readings.append(torch.stack([(each.conj() * rho).sum((1, 2)).real for each in measured]))
        states = maps @ states

    tables = torch.stack(readings, -1).numpy()  # (what is measured, states, times)
    survival, *expected = (dict(zip(watch.states, table, strict=True)) for table in tables)
    return Stroboscope(times, survival, dict(zip(watch.observables, expected, strict=True)))
