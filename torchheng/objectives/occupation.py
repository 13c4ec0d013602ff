"""The cost of populating some levels during the pulse."""

import torch
from torch import Tensor

from torchheng.objectives.drive import Discretization
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates, Named
from torchheng.problem.goal import Goal

# An initial state with less weight than this is left out.
_EMPTY = 1e-12


class Occupation:
    """The mean of Tr(ρ(t) W) over the pulse, at nominal values, for each named operator W (d, d).

    ρ starts as the mean of the states that the goal judges.
    """

    def __init__(self, model: Discretization, goal: Goal, operators: dict[str, Tensor]) -> None:
        weights, states = torch.linalg.eigh(goal.operation.start(model.system.dimension))
        kets = (states * weights.clamp(min=0).sqrt())[:, weights > _EMPTY]
        self.expansion = Expansion(model, {}, {}, 0, kets)
        self.size = self.expansion.jacobian_size
        self.operators = {name: each.to(model.device) for name, each in operators.items()}
        durations = torch.as_tensor(model.grid.durations[: model.grid.inside], device=model.device)
        self.shares = goal.weight * durations / durations.sum()

    def __call__(self, candidates: Candidates) -> Named:
        kets = self.expansion.trajectory(candidates)[:, 0, : len(self.shares)]
        columns = kets.movedim(2, 3)  # (restarts, cells, kets, d)
        return {
            name: (columns.conj() * (columns @ operator.T)).real.sum((2, 3)) @ self.shares
            for name, operator in self.operators.items()
        }
