"""The exact error of a cycle that is repeated many times."""

from dataclasses import replace

import torch
from torch import Tensor

from torchheng.objectives.drive import Discretization
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates, Named, Residuals
from torchheng.objectives.wanted import WantedOperation
from torchheng.problem.goal import Goal
from torchheng.system.sampling import Ensemble


class RepeatedResiduals(Residuals):
    """`cycles`: the mean error of Uⁿ against n cycles of the engineered evolution, over n².

    An error that the engineered terms average away counts little, and one that builds up counts as
    much as in a single cycle. The goal's own operation must be the identity on all levels.
    """

    def __init__(self, model: Discretization, goal: Goal, ensemble: Ensemble, count: int) -> None:
        self.count = count
        self.expansion = Expansion(model, ensemble.values, {}, 0)
        self.size = self.expansion.jacobian_size
        self.weights = ensemble.weights.sqrt().to(model.device)[:, None] / count
        terms = [replace(term, operator=count * term.operator) for term in goal.engineered]
        self.wanted = WantedOperation(
            model, replace(goal, engineered=tuple(terms)), ensemble.values
        )

    def _named(self, candidates: Candidates, repeated: Tensor) -> Named:
        rows = self.wanted.of(candidates).residuals(repeated)
        return {"cycles": (rows * self.weights).flatten(1)}

    def residuals(self, candidates: Candidates) -> Named:
        cycle = self.expansion.propagate(candidates).primary
        return self._named(candidates, torch.linalg.matrix_power(cycle, self.count))

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        operation = self.wanted.of(candidates)
        linear = self.expansion.linearize(candidates)
        repeated, derivative = _power_with_derivative(linear.value.primary, self.count)

        def row_changes(changes: Tensor) -> Tensor:
            moved = torch.einsum("rmij,...rmj->...rmi", derivative, changes.flatten(-2))
            return operation.residual_change(repeated, moved.unflatten(-1, repeated.shape[-2:]))

        jacobian = self.expansion.pullback(candidates, linear.primary_jacobian(row_changes))
        weighted = jacobian * self.weights[..., None, None, None]
        return self._named(candidates, repeated), weighted.flatten(1, 2)


def _power_with_derivative(cycle: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Uⁿ, and the matrix (..., d², d²) that takes δU to δ(Uⁿ), by repeated squaring."""
    d = cycle.shape[-1]
    units = torch.eye(d * d, dtype=cycle.dtype, device=cycle.device).view(-1, d, d)
    cycle = cycle.unsqueeze(-3)
    power, changes = cycle, units.expand(*cycle.shape[:-3], -1, -1, -1)
    for digit in bin(count)[3:]:
        changes = changes @ power + power @ changes
        power = power @ power
        if digit == "1":
            changes = changes @ cycle + power @ units
            power = power @ cycle
    return power.squeeze(-3), changes.flatten(-2).mT
