"""One pulse on one problem, simulated at any parameter values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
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
from torchheng.evaluation.fidelity import infidelities
from torchheng.evaluation.simulate import Timeline
from torchheng.system import sampling
from torchheng.system.parameters import Uniform
from torchheng.system.problem import Gate, Problem
from torchheng.system.waveform import Waveform

_HARDWARE_NUMBERS = 2_000_000


@dataclass(frozen=True, eq=False)
class Landscape:
    """The coherent infidelity on a grid of one or two parameters, with the others nominal."""

    axes: dict[str, np.ndarray]
    infidelity: np.ndarray


class Simulator:
    """Exact evolution under `waveform`, on a time grid that is checked by halving it."""

    def __init__(self, problem: Problem, waveform: Waveform) -> None:
        self._asked = problem.with_nominal(waveform.nominal)
        self.system, self.waveform = self._asked.system, waveform
        self.inputs, self.duration = waveform.inputs(self.system), waveform.duration
        limits.require(len(waveform.durations), limits.CELLS, "steps in the pulse")
        self.grid = self.system.hardware.grid(waveform.durations, self.system.extremes())
        self.grid_change: float | None = None
        if self.grid.rings:
            tolerance = simulate.GRID_TOLERANCE / 10
            refinement, self.grid_change = simulate.converged_refinement(
                self.system, waveform.durations, self.inputs, tolerance
            )
            self.grid = self.system.hardware.grid(
                waveform.durations, self.system.extremes(), refinement
            )
        self.keep = exp(-self.system.relaxation.depolarizing * self.duration)

    def timeline(self, members: Values) -> Timeline:
        """The fields and parameter values of each member."""
        return Timeline.of(self.system, self.grid, self.inputs, members)

    def _require(self, name: str) -> None:
        if name not in self.system.parameters:
            known = list(self.system.parameters)
            raise InputError(f"unknown parameter {name!r}; the parameters are {known[:12]}")

    def members(self, values: Mapping[str, Any]) -> Values:
        """Numbers, lists or arrays by parameter name, as tensors of one length."""
        for name in values:
            self._require(name)
        columns = [
            torch.as_tensor(value, dtype=torch.float64).flatten() for value in values.values()
        ]
        if len({len(column) for column in columns} - {1}) > 1:
            raise InputError("each parameter needs one value, or the same number of them")
        return dict(zip(values, torch.broadcast_tensors(*columns), strict=True))

    def propagators(self, values: Mapping[str, Any]) -> Tensor:
        """(members, d, d) for values (members,) by name; other parameters are nominal."""
        members, size = self.members(values), max(1, _HARDWARE_NUMBERS // len(self.grid.durations))
        groups = [
            dict(zip(members, p, strict=True))
            for p in zip(*(v.split(size) for v in members.values()), strict=True)
        ]
        return torch.cat(
            [simulate.propagators(self.system, self.timeline(group)) for group in groups or [{}]]
        )

    def infidelities(self, values: Mapping[str, Any]) -> Tensor:
        """The infidelity of each member, without relaxation or noise."""
        members = self.members(values)
        return infidelities(self.problem, self.propagators(members), members, self.duration)

    def seconds(self, size: int | None = None, cells: int | None = None) -> float:
        """Roughly what one member takes, for maps of `size`. A formula keeps results the same on any machine."""
        size = size or self.system.dimension
        cell = 6e-8 if size == 2 else 4e-7 * size**2 + 2e-9 * size**3
        return (cells or len(self.grid.durations)) * cell + 4e-7 * len(
            self.grid.durations
        ) * self.grid.rings

    def affordable(self, most: int, size: int | None = None, cells: int | None = None) -> int:
        """How many members take about a second; at least 16 and at most `most`."""
        return min(most, max(16, int(1 / self.seconds(size, cells))))

    def response(self, name: str) -> Tensor:
        """H̄⁽⁰⁾ per unit of a parameter, from propagators just either side of its nominal value."""
        step = 1e-5 / (self.system.sensitivity(name) * self.duration)
        offsets = torch.tensor([-step, 0.0, step], dtype=torch.float64)
        below, centre, above = self.propagators(
            {name: self.system.parameters[name].nominal + offsets}
        )
        slope = 1j * centre.mH @ (above - below) / (2 * step * self.duration)
        return (slope + slope.mH) / 2

    @cached_property
    def scales(self) -> dict[str, float]:
        """The scale reached by each engineered family, measured on its first member and on the judged levels."""
        gate, scales = self._asked.target.operation, {}
        for term in self._asked.target.effective:
            if term.family not in scales and isinstance(gate, Gate):
                wanted, reached = gate.felt(term.operator), gate.felt(self.response(term.parameter))
                scales[term.family] = float(
                    (wanted.conj() * reached).sum().real / wanted.abs().square().sum()
                )
        return scales

    @cached_property
    def problem(self) -> Problem:
        """The problem at the trained nominal values and the measured scales."""
        return replace(self._asked, target=self._asked.target.with_scales(self.scales))

    def worst(self, most: int) -> tuple[float, dict[str, float]]:
        """The largest infidelity found in the design box, and where: a grid, then closing in on its peaks."""
        points = sampling.box(self.system, self.duration, 8.0, most)
        values, errors = dict(points.values), self.infidelities(points.values)
        ranges = {p.name: p.range for p in self.system.ranged if p.range}
        random, width = torch.Generator().manual_seed(0), len(points) ** (-1 / max(len(ranges), 1))
        count = min(64, most // 8)
        for shrink in range(6 if ranges and count > 2 else 0):
            best = errors.topk(min(max(count // 8, 1), len(errors))).indices.repeat(count)[:count]
            moves = (
                torch.randn(len(ranges), count, generator=random, dtype=torch.float64)
                * width
                / 2**shrink
            )
            near = {
                n: (values[n][best] + m * (hi - lo)).clamp(lo, hi)
                for (n, (lo, hi)), m in zip(ranges.items(), moves, strict=True)
            }
            values, errors = (
                {n: torch.cat([values[n], near[n]]) for n in ranges},
                torch.cat([errors, self.infidelities(near)]),
            )
        return float(errors.max()), {name: float(v[errors.argmax()]) for name, v in values.items()}

    def landscape(self, *names: str, points: int = 41, margin: float = 1.25) -> Landscape:
        """The infidelity over `margin` times the range of each named parameter."""
        axes = {}
        for name in names:
            self._require(name)
            parameter = self.system.parameters[name]
            low, high = parameter.range or (
                parameter.nominal - 3 * parameter.spread,
                parameter.nominal + 3 * parameter.spread,
            )
            axes[parameter.name] = Uniform(low, high).quantile(
                0.5 + margin * np.linspace(-0.5, 0.5, points)
            )
        members = sampling.grid({name: sampling.evenly(axis) for name, axis in axes.items()}).values
        return Landscape(axes, self.infidelities(members).numpy().reshape([points] * len(names)))

    def fields(self) -> Tensor:
        """The nominal mean field in each cell, (cells, controls)."""
        return self.system.hardware.mean_fields(
            torch.as_tensor(self.inputs), self.grid, self.system.nominal()
        )
