"""The operation at nominal values, and the operator condition on each Magnus term."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import prod

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.engine.propagation import Propagator
from torchheng.objectives.drive import Discretization
from torchheng.objectives.engineering import ScaleWeights, WantedRows
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates, Named, Residuals
from torchheng.objectives.wanted import WantedOperation
from torchheng.problem.goal import Goal
from torchheng.problem.operation import Operation


class MagnusResiduals(Residuals):
    """`gate`, the operation's error at nominal values, and `order0`, `order1`, ….

    Each order holds its Magnus terms, less any that are wanted. With several `points`, the costs
    are means over them. See `Expansion` for the other arguments.
    """

    def __init__(
        self,
        model: Discretization,
        goal: Goal,
        points: Values,
        sizes: Mapping[str, float],
        degree: int,
        weights: ScaleWeights,
    ) -> None:
        self.expansion = Expansion(model, points, sizes, degree, goal.operation.kets)
        self.primary = WantedOperation(model, replace(goal, engineered=()), points)
        self.operation = goal.operation.to(model.device)
        self.size = self.expansion.jacobian_size
        self.wanted: dict[int, WantedRows] = {}
        """By position among the Magnus terms."""
        magnus_names = self.expansion.names[1:]
        for term in goal.engineered:
            if term.monomial in magnus_names and not term.vanishes:
                size = prod(sizes[name] * model.grid.duration for name in term.monomial)
                unit = self.operation.error_rows(size * term.operator.to(model.device))
                self.wanted[magnus_names.index(term.monomial)] = WantedRows.of(term, unit, weights)

    @classmethod
    def nominal(cls, model: Discretization, goal: Goal) -> "MagnusResiduals":
        """`gate` alone."""
        return cls(model, goal, {}, {}, 0, ScaleWeights({}))

    def _mean_over_members(self, rows: Tensor) -> Tensor:
        """(restarts, members, rows, ...) as (restarts, rows × members, ...)."""
        members = self.expansion.members
        if members == 1:
            return rows[:, 0]
        return rows.transpose(1, 2).flatten(1, 2) / members**0.5

    def _named(self, value: Propagator, operation: Operation) -> Named:
        named = {"gate": self._mean_over_members(operation.residuals(value.primary))}
        monomials = self.expansion.monomials
        if not monomials.degree:
            return named
        errors = self.operation.error_rows(value.magnus)
        if self.wanted:
            by_monomial = list(errors.unbind(2))
            for index, wanted in self.wanted.items():
                by_monomial[index] = wanted.residual(by_monomial[index])
            errors = torch.stack(by_monomial, 2)
        # Order r holds the monomials of degree r + 1.
        counts = [monomials.count(r + 1) - monomials.count(r) for r in range(monomials.degree)]
        for order, rows in enumerate(errors.split(counts, 2)):
            named[f"order{order}"] = self._mean_over_members(rows.flatten(2))
        return named

    def residuals(self, candidates: Candidates) -> Named:
        return self._named(self.expansion.propagate(candidates), self.primary.of(candidates))

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        linear = self.expansion.linearize(candidates)
        operation = self.primary.of(candidates)
        change = partial(operation.residual_change, linear.value.primary)
        jacobian = linear.primary_jacobian(change)
        if self.expansion.monomials.degree:
            errors = linear.magnus_jacobian(self.operation.error_rows)
            for index, wanted in self.wanted.items():
                errors[:, :, index] = wanted.change(errors[:, :, index], axis=2)
            jacobian = torch.cat([jacobian, *errors.unbind(2)], 2)
        jacobian = self.expansion.pullback(candidates, jacobian)
        return self._named(linear.value, operation), self._mean_over_members(jacobian)
