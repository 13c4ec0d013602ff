"""Residuals read off the propagator: the operator condition, and the exact error of an ensemble."""

from collections.abc import Mapping

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.engine.magnus import Propagator, linearize, propagate
from torchheng.hardware.chain import Grid
from torchheng.objectives.engineering import Aim, Pull
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.readout import error_rows, readout_for
from torchheng.objectives.terms import Candidates, Named, Residuals
from torchheng.system.problem import Gate, Problem
from torchheng.system.sampling import Ensemble


class _PropagatorResiduals(Residuals):
    """Rows (rows, *batch, members, restarts) of the mismatch with the target, then of each Magnus term."""

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        points: Values,
        scales: Mapping[str, float],
        degree: int,
        device: torch.device,
    ) -> None:
        self.expansion = Expansion(
            problem.system, grid, points, scales, degree, device, compact=True
        )
        self.readout = readout_for(problem.target.operation, device)
        self.size = (
            2 * len(self.expansion.monomials) * problem.system.dimension**2 * self.expansion.columns
        )
        operation = problem.target.operation
        self._target = (operation.unitary if isinstance(operation, Gate) else operation.final).to(
            device
        )
        self.aims: dict[int, Aim] = {}

    def target(self, nominal: Named) -> Tensor:
        """The wanted gate or final state, (d, d) or (members, restarts, d, d)."""
        return self._target

    def _rows(self, mismatch: Tensor, propagator: Propagator, linear: bool) -> Tensor:
        if not len(propagator.magnus):
            return mismatch[0]
        errors = self.readout.error(propagator.magnus)
        if self.aims:
            parts = list(errors.unbind(0))
            for index, aim in self.aims.items():
                parts[index] = aim.change(parts[index]) if linear else aim.residual(parts[index])
            errors = torch.stack(parts)
        self.magnus_rows = errors.shape[1]
        return torch.cat([mismatch[0], errors.flatten(0, 1)])

    def rows(self, candidates: Candidates) -> Tensor:
        """The unweighted rows, (rows, members, restarts)."""
        generator = self.expansion.generator(candidates)
        value = propagate(generator, self.expansion.monomials, self.expansion.angle(generator))
        return self._rows(
            self.readout.mismatch(value.primary, self.target(candidates.nominal)), value, False
        )

    def rows_and_jacobian(self, candidates: Candidates) -> tuple[Tensor, Tensor]:
        """The unweighted rows, and their Jacobian (restarts, rows × members, steps, controls, 2)."""
        expansion, target = self.expansion, self.target(candidates.nominal)
        generator, directions = (
            expansion.generator(candidates),
            expansion.directions(candidates.nominal),
        )
        value, change = linearize(
            generator, directions, expansion.monomials, expansion.angle(generator)
        )
        moved = self.readout.mismatch_change(
            value.primary[:, :, :, None, None], change.primary, target
        )
        jacobian = expansion.pullback(candidates, self._rows(moved, change, True))
        return self._rows(self.readout.mismatch(value.primary, target), value, False), jacobian


class MagnusResiduals(_PropagatorResiduals):
    """The target at each nominal point, and the operator condition: each Magnus term is as asked."""

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        points: Values,
        scales: Mapping[str, float],
        degree: int,
        pull: Pull | None,
        device: torch.device,
    ) -> None:
        super().__init__(problem, grid, points, scales, degree, device)
        self.magnus_rows = 0
        for term in problem.target.effective:
            if term.parameter in scales:
                operator = term.operator.to(device) * (
                    scales[term.parameter] * grid.durations.sum()
                )
                unit = error_rows(self.readout, operator[None])[0]
                self.aims[list(scales).index(term.parameter)] = Aim.of(
                    unit, term.family, term.scale, pull
                )

    def _named(self, rows: Tensor) -> Named:
        monomials, members = self.expansion.monomials, self.expansion.members
        flat = rows.flatten(0, 1).T
        sizes = [
            (monomials.count(r + 1) - monomials.count(r)) * self.magnus_rows * members
            for r in range(monomials.degree)
        ]
        parts = (flat if members == 1 else flat * members**-0.5).split(
            [flat.shape[1] - sum(sizes), *sizes], 1
        )
        return dict(zip(["gate", *(f"order{r}" for r in range(len(sizes)))], parts, strict=True))

    def residuals(self, candidates: Candidates) -> Named:
        return self._named(self.rows(candidates))

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        rows, jacobian = self.rows_and_jacobian(candidates)
        members = self.expansion.members
        return self._named(rows), jacobian if members == 1 else jacobian * members**-0.5


class EnsembleResiduals(_PropagatorResiduals):
    """The exact error, averaged over the laws (`mean`) and over the design box (`box`).

    With a `ceiling`, a box point of infidelity e costs ceiling · (e / ceiling)^POWER more, which
    presses the worst of them down.
    """

    POWER = 6

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        mean: Ensemble,
        box: Ensemble,
        ceiling: float | None,
        device: torch.device,
    ) -> None:
        nominal = problem.system.nominal()
        self.points = {
            name: torch.cat([e.values.get(name, nominal[name].expand(len(e))) for e in (mean, box)])
            for name in {**mean.values, **box.values}
        }
        super().__init__(problem, grid, self.points, {}, 0, device)
        self.problem, self.duration, self.split, self.ceiling = (
            problem,
            float(grid.durations.sum()),
            len(mean),
            ceiling,
        )
        self.weights = torch.cat([mean.weights, box.weights]).sqrt().to(device)[:, None]
        if problem.target.effective:
            self._target = self._engineered({})

    def _engineered(self, trained: Named) -> Tensor:
        device = self.expansion.device
        nominal = {**self.problem.system.nominal(device), **trained}
        values = {**nominal, **{name: v.to(device)[:, None] for name, v in self.points.items()}}
        return self.problem.target.gates(values, nominal, self.duration)

    def target(self, nominal: Named) -> Tensor:
        return (
            self._engineered(nominal) if nominal and self.problem.target.effective else self._target
        )

    def _stress(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """The factor √(1 + (e/ceiling)^(POWER−1)) on each member's rows, and twice its slope in e."""
        assert self.ceiling
        errors = rows.square().sum(-1, keepdim=True) / self.ceiling
        errors = (
            errors * (torch.arange(errors.shape[1], device=errors.device) >= self.split)[:, None]
        )
        factor = (1 + errors ** (self.POWER - 1)).sqrt()
        return factor, (self.POWER - 1) * errors ** (self.POWER - 2) / (factor * self.ceiling)

    def _named(self, rows: Tensor) -> Named:
        weighted = rows * self.weights
        return {
            "mean": weighted[:, : self.split].flatten(1),
            "box": weighted[:, self.split :].flatten(1),
        }

    def residuals(self, candidates: Candidates) -> Named:
        rows = self.rows(candidates).permute(2, 1, 0)
        return self._named(rows * self._stress(rows)[0] if self.ceiling else rows)

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        rows, jacobian = self.rows_and_jacobian(candidates)
        rows, shape = rows.permute(2, 1, 0), jacobian.shape
        jacobian = jacobian.flatten(2).unflatten(1, (rows.shape[2], -1)).transpose(1, 2)
        if self.ceiling:
            factor, slope = self._stress(rows)
            jacobian = factor[..., None] * jacobian + (slope * rows)[..., None] * (
                rows.unsqueeze(-2) @ jacobian
            )
            rows = rows * factor
        return self._named(rows), (jacobian * self.weights[..., None]).reshape(shape)
