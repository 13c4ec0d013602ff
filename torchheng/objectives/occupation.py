"""The cost of populating some levels during the pulse."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.hardware.base import Memory
from torchheng.objectives.drive import Discretization
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates, Named
from torchheng.problem.goal import Goal
from torchheng.system import sampling
from torchheng.system.grid import TimeGrid

# An initial state with less weight than this is left out.
_EMPTY = 1e-12
# A peak is looked for each time the controls may have turned the state by this angle, or else a
# pulse would hide it within a step. It is also looked for at up to this many points of the box.
_READING_ANGLE = 0.5
_MOST_READINGS = 8
_BOX_DENSITY = 2.0
_MOST_POINTS = 16
# Peaks are pressed below this share of their limit, since they lie between the readings.
_LIMIT_SHARE = 0.8


class _Readings:
    """Tr(ρ(t) W) after each cell. ρ starts as the mean of the states that the goal judges."""

    def __init__(self, model: Discretization, goal: Goal, points: Values) -> None:
        weights, states = torch.linalg.eigh(goal.operation.start(model.system.dimension))
        kets = (states * weights.clamp(min=0).sqrt())[:, weights > _EMPTY]
        self.expansion = Expansion(model, points, {}, 0, kets)
        self.size = self.expansion.jacobian_size
        durations = torch.as_tensor(model.grid.durations[: model.grid.inside], device=model.device)
        self.shares = goal.weight * durations / durations.sum()

    def expectations(self, candidates: Candidates, operators: dict[str, Tensor]) -> Named:
        """For each operator W (d, d), the readings (restarts, members, cells)."""
        kets = self.expansion.trajectory(candidates)[:, :, : len(self.shares)]
        columns = kets.movedim(3, 4)  # (restarts, members, cells, kets, d)
        return {
            name: (columns.conj() * (columns @ operator.T)).real.sum((3, 4))
            for name, operator in operators.items()
        }


class Occupation(_Readings):
    """The mean of Tr(ρ(t) W) over the pulse, at nominal values, for each named operator W."""

    def __init__(self, model: Discretization, goal: Goal, operators: dict[str, Tensor]) -> None:
        super().__init__(model, goal, {})
        self.operators = {name: each.to(model.device) for name, each in operators.items()}

    def __call__(self, candidates: Candidates) -> Named:
        readings = self.expectations(candidates, self.operators)
        return {name: each[:, 0] @ self.shares for name, each in readings.items()}


class Excess(_Readings):
    """`excess`: the mean over the pulse and the box of max(0, Tr(ρ(t) W) / limit − 1)².

    It is summed over the operators W that a goal avoids and gives a `most`.
    """

    def __init__(self, model: Discretization, goal: Goal) -> None:
        system = model.system
        points = sampling.spot_checks(system, model.grid.duration, _BOX_DENSITY, _MOST_POINTS)
        super().__init__(_finer(model), goal, points)
        self.operators = {
            each.name: each.operator.to(model.device) / (_LIMIT_SHARE * each.most)
            for each in goal.avoided
            if each.most
        }

    def __call__(self, candidates: Candidates) -> Named:
        ratios = torch.stack(list(self.expectations(candidates, self.operators).values()))
        return {"excess": (ratios - 1).relu().square().sum(0).mean(1) @ self.shares}


def _finer(model: Discretization) -> Discretization:
    """With short cells in each step, unless the grid has some already."""
    system, grid = model.system, model.grid
    if grid.paired or grid.edges:
        return model
    drift = system.primary.strength(np.zeros_like(system.full_fields))
    speed = system.strength(system.primary) - drift
    longest = float(grid.durations.max())
    readings = float(np.clip(speed * longest / _READING_ANGLE, 1, _MOST_READINGS))
    pair = Memory(fastest=2 * longest / readings, settling=0.0)
    return replace(model, grid=TimeGrid.resolving(grid.durations, pair, 1))
