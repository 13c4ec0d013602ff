"""One pulse on one goal of a problem, simulated at any parameter values."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import exp
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError
from torchheng.evaluation import simulate
from torchheng.evaluation.angles import best_angles
from torchheng.evaluation.engineered import Reached, reached
from torchheng.evaluation.grids import converged_grid, scoring_tolerance
from torchheng.evaluation.timeline import Timeline
from torchheng.problem.goal import Goal
from torchheng.problem.operation import Operation
from torchheng.problem.problem import Problem
from torchheng.system import sampling
from torchheng.system.fields import mean_fields
from torchheng.system.parameters import Uniform
from torchheng.system.waveform import Waveform

# The hardware gives every member its own field, so members are taken in groups of this many cells.
_GROUP_CELLS = 2_000_000
# Beside the nominal point, approximations are tested at this many, half of them corners.
_FAR_POINTS = 4
# Fewer members than this say too little, however long they take.
_LEAST_MEMBERS = 16
# A parameter without a range is drawn over this many standard deviations to either side.
_DEVIATIONS = 3


@dataclass(frozen=True, eq=False)
class Landscape:
    """The coherent infidelity on a grid of one or two parameters, with the others nominal."""

    axes: dict[str, np.ndarray]
    infidelity: np.ndarray


def _groups(members: Values, size: int) -> Iterator[Values]:
    """The members, at most `size` at a time. With no values there is one member, the nominal."""
    count = max((len(column) for column in members.values()), default=1)
    for start in range(0, count, size):
        yield {name: column[start : start + size] for name, column in members.items()}


class Simulator:
    """Exact evolution under `waveform`, on a time grid that is checked by halving it.

    Attributes:
        problem: The chosen goal alone, on its region and at the pulse's trained nominal values.
        inputs: The pulse's samples, (steps, controls).
        grid_change: How far halving the grid moves a propagator. None if the grid is exact.
        keep: The share of the state that depolarizing leaves.
    """

    def __init__(self, problem: Problem, waveform: Waveform, goal: int = 0) -> None:
        self.problem = (
            problem.lasting(waveform.duration).with_nominal(waveform.nominal).each_goal()[goal]
        )
        self.system = self.problem.system
        self.waveform = waveform
        self.inputs = waveform.inputs(self.system)
        self.duration = waveform.duration
        limits.require(len(waveform.durations), limits.CELLS, "steps in the pulse")
        self.grid, self.grid_change = converged_grid(
            self.system,
            waveform.durations,
            self.inputs,
            scoring_tolerance(self.problem.goal.allowed),
        )
        self.keep = exp(-self.system.relaxation.depolarizing * self.duration)
        self._drawn = torch.empty(0, *[self.system.dimension] * 2, dtype=torch.complex128)

    def _require(self, name: str) -> None:
        if name not in self.system.parameters:
            known = list(self.system.parameters)
            raise InputError(f"unknown parameter {name!r}; the parameters are {known[:12]}")

    def members(self, values: Mapping[str, Any]) -> Values:
        """Numbers, lists or arrays by parameter name, as tensors of one length."""
        columns = []
        for name, value in values.items():
            self._require(name)
            columns.append(torch.as_tensor(value, dtype=torch.float64).flatten())
        if len({len(column) for column in columns} - {1}) > 1:
            raise InputError("each parameter needs one value, or the same number of them")
        return dict(zip(values, torch.broadcast_tensors(*columns), strict=True))

    def timeline(self, members: Values) -> Timeline:
        """The fields and parameter values of each member."""
        return Timeline.of(self.system, self.grid, self.inputs, members)

    def fields(self) -> Tensor:
        """The nominal mean field in each cell, (cells, controls)."""
        inputs = torch.as_tensor(self.inputs)
        return mean_fields(self.system.hardware, inputs, self.grid, self.system.nominal())

    def propagators(self, values: Mapping[str, Any]) -> Tensor:
        """(members, d, d) for values (members,) by name. Other parameters are nominal."""
        members = self.members(values)
        size = max(1, _GROUP_CELLS // len(self.grid.durations))
        timelines = map(self.timeline, _groups(members, size))
        return torch.cat([simulate.propagators(self.system, each) for each in timelines])

    def drawn_propagators(self, count: int) -> Tensor:
        """Those of `sampling.samples`. They are kept, since several figures use the first draws."""
        draws = sampling.samples(self.system, count)
        if len(self._drawn) < len(draws):
            further = draws.part(slice(len(self._drawn), None))
            self._drawn = torch.cat([self._drawn, self.propagators(further.values)])
        return self._drawn[: len(draws)]

    def operation(self, members: Values) -> Operation:
        """What each member should do."""
        nominal = self.system.nominal()
        angles = {name: torch.tensor(a, dtype=torch.float64) for name, a in self.angles.items()}
        return self.goal.operation_at({**nominal, **angles, **members}, nominal, self.duration)

    @cached_property
    def angles(self) -> dict[str, float]:
        """The operation's free angles, such as final Z rotations, at their best values."""
        if not self.problem.free_angles:
            return {}
        if self.problem.sharing is None:
            return best_angles(self.problem.free_angles, self._infidelity_by_angles())
        sharing = self.problem.sharing.resized(self.system.dims)
        parts = [
            (alone.goal.weight, Simulator(alone, self.waveform)._infidelity_by_angles())
            for alone in sharing.each_goal()
        ]

        def mean(angles: Values) -> Tensor:
            return torch.stack([weight * infidelity(angles) for weight, infidelity in parts]).sum()

        return best_angles(sharing.free_angles, mean)

    def _infidelity_by_angles(self) -> Callable[[Values], Tensor]:
        """The mean coherent infidelity, as a function of the free angles."""
        # A small error in an angle only counts squared, so a small ensemble serves.
        ensemble = sampling.expectation(self.system, self.duration, 3, self.affordable(256))
        propagators = self.propagators(ensemble.values)
        nominal = self.system.nominal()

        def infidelity(angles: Values) -> Tensor:
            values = {**nominal, **ensemble.values, **angles}
            operation = self.goal.operation_at(values, nominal, self.duration)
            return ensemble.weights @ operation.infidelities(propagators)

        return infidelity

    def infidelities(self, values: Mapping[str, Any]) -> Tensor:
        """The infidelity of each member, without relaxation or noise."""
        members = self.members(values)
        # In groups, since a large search could not keep all of its propagators.
        size = max(1, _GROUP_CELLS // self.system.dimension**2)
        parts = [
            self.operation(group).infidelities(self.propagators(group))
            for group in _groups(members, size)
        ]
        return torch.cat(parts)

    def landscape(self, *names: str, points: int = 41, margin: float = 1.25) -> Landscape:
        """The infidelity over `margin` times the range of each named parameter."""
        axes = {}
        for name in names:
            self._require(name)
            parameter = self.system.parameters[name]
            width = _DEVIATIONS * parameter.spread
            low, high = parameter.range or (parameter.nominal - width, parameter.nominal + width)
            fractions = 0.5 + margin * np.linspace(-0.5, 0.5, points)
            axes[name] = Uniform(low, high).quantile(fractions)
        members = sampling.grid({name: sampling.evenly(axis) for name, axis in axes.items()})
        infidelities = self.infidelities(members.values).numpy()
        return Landscape(axes, infidelities.reshape([points] * len(names)))

    @cached_property
    def far_points(self) -> Values:
        """The nominal point and a few far corners, at which approximations are put to the test."""
        return sampling.spot_checks(self.system, 0.0, 0.0, _FAR_POINTS)

    # Engineered terms

    @cached_property
    def reached(self) -> dict[str, Reached]:
        """What each engineered family has become."""
        terms = self.problem.goal.engineered
        return {
            family: reached(self, [term for term in terms if term.family == family])
            for family in self.problem.goal.scales
        }

    @property
    def scales(self) -> dict[str, float]:
        """The scale of each engineered family, by its worst member."""
        asked = self.problem.goal.scales
        return {name: each.scales[each.worst(asked[name])] for name, each in self.reached.items()}

    @cached_property
    def goal(self) -> Goal:
        """The goal at the mean scales reached. Whether those are right is judged apart."""
        means = {family: each.mean for family, each in self.reached.items()}
        return self.problem.goal.with_scales(means)

    # Budgets come from a formula and not from a clock, so results are the same on any machine.

    def seconds(self, size: int | None = None, cells: int | None = None) -> float:
        """Roughly what one member takes on one core, for maps of `size` in this many `cells`."""
        size = size or self.system.dimension
        grid_cells = len(self.grid.durations)
        per_cell = 6e-8 if size == 2 else 4e-7 * size**2 + 2e-9 * size**3
        hardware = 4e-7 * grid_cells if self.system.hardware else 0.0
        return (cells or grid_cells) * per_cell + hardware

    def affordable(self, most: int, size: int | None = None, cells: int | None = None) -> int:
        """How many members take about a second, up to `most`."""
        return min(most, max(_LEAST_MEMBERS, int(1 / self.seconds(size, cells))))
