"""The exact error of an ensemble of parameter values."""

from math import pi

import torch
from torch import Tensor

from torchheng.objectives.drive import Discretization
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates, Named, Residuals
from torchheng.objectives.wanted import WantedOperation
from torchheng.problem.goal import Goal
from torchheng.problem.operation import Operation
from torchheng.system.sampling import Ensemble

# The power of the penalty above a ceiling. At half the ceiling it adds 3%, and at twice the
# ceiling it is 32 times the error itself: sharp enough for a maximum, and still smooth.
POWER = 6


class EnsembleResiduals(Residuals):
    """The exact error, averaged over the laws (`mean`) and over the design box (`box`).

    With a `ceiling`, a box point of infidelity e costs ceiling · (e / ceiling)^power more, which
    presses the worst of them down.

    If `aligned`, all members must perform a whole gate with the same global phase. Otherwise parts
    of a wide ensemble settle on V and others on −V, and the wall between them never moves.
    """

    def __init__(
        self,
        model: Discretization,
        goal: Goal,
        mean: Ensemble,
        box: Ensemble,
        ceiling: float | None = None,
        aligned: bool = False,
        power: int = POWER,
    ) -> None:
        self.aligned = aligned
        self.power = power
        self.dimension = model.system.dimension
        self.ceiling = ceiling
        self.mean_members = len(mean)
        nominal = model.system.nominal()
        self.points = {}
        for name in {**mean.values, **box.values}:
            parts = [part.values.get(name, nominal[name].expand(len(part))) for part in (mean, box)]
            self.points[name] = torch.cat(parts)
        self.expansion = Expansion(model, self.points, {}, 0, goal.operation.kets)
        self.size = self.expansion.jacobian_size
        self.weights = torch.cat([mean.weights, box.weights]).sqrt().to(model.device)[:, None]
        self.wanted = WantedOperation(model, goal, self.points)

    def _excess(self, rows: Tensor, ceiling: float) -> tuple[Tensor, Tensor]:
        """The factor f = √(1 + (e / ceiling)^(power − 1)) on each member's rows, and 2 df/de."""
        in_box = torch.arange(rows.shape[1], device=rows.device) >= self.mean_members
        ratio = rows.square().sum(-1, keepdim=True) / ceiling * in_box[:, None]
        factor = (1 + ratio ** (self.power - 1)).sqrt()
        return factor, (self.power - 1) * ratio ** (self.power - 2) / (factor * ceiling)

    def _rows(self, operation: Operation, images: Tensor) -> Tensor:
        rows = operation.residuals(images)
        if not self.aligned:
            return rows
        # With det U = 1, the phase is one of d roots of 1. Each restart takes its nearest.
        overlaps = operation.overlaps(images)
        mean = (overlaps.detach() * self.weights[:, 0].square()).sum(1, keepdim=True)
        spacing = 2 * pi / self.dimension
        root = torch.exp(1j * spacing * (mean.angle() / spacing).round())
        return torch.cat([rows, self._phase_rows(overlaps - root)], -1)

    def _row_changes(self, operation: Operation, images: Tensor, changes: Tensor) -> Tensor:
        rows = operation.residual_change(images, changes)
        if not self.aligned:
            return rows
        phase_rows = self._phase_rows(operation.overlaps(changes))
        return torch.cat([rows, phase_rows.expand(*rows.shape[:-1], 2)], -1)

    def _phase_rows(self, overlaps: Tensor) -> Tensor:
        """With these, the rows add up to ‖U − root · V‖² / (d + 1)."""
        return torch.view_as_real(overlaps) * (self.dimension / (self.dimension + 1)) ** 0.5

    def _named(self, rows: Tensor) -> Named:
        weighted = rows * self.weights
        return {
            "mean": weighted[:, : self.mean_members].flatten(1),
            "box": weighted[:, self.mean_members :].flatten(1),
        }

    def residuals(self, candidates: Candidates) -> Named:
        images = self.expansion.propagate(candidates).primary
        rows = self._rows(self.wanted.of(candidates), images)
        if self.ceiling:
            factor, _ = self._excess(rows, self.ceiling)
            rows = rows * factor
        return self._named(rows)

    def mean_change(self, images: Tensor, changes: Tensor) -> Tensor:
        """How `mean` moves, for changes (restarts, members, d, k) of these images."""
        return self._named(self._row_changes(self.wanted.untrained, images, changes))["mean"]

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        operation = self.wanted.of(candidates)
        linear = self.expansion.linearize(candidates)
        images = linear.value.primary
        rows = self._rows(operation, images)

        def weighted_changes(changes: Tensor) -> Tensor:
            return self._row_changes(operation, images, changes) * self.weights

        in_fields = linear.primary_jacobian(weighted_changes)
        in_amplitudes = self.expansion.pullback(candidates, in_fields)
        jacobian = in_amplitudes.flatten(3)
        if self.ceiling:
            # δ(f r) = f δr + r (2 df/de) (r · δr), since e = r · r. The weight scales both terms.
            factor, slope = self._excess(rows, self.ceiling)
            along = rows.unsqueeze(-2) @ jacobian
            jacobian = torch.addcmul(factor[..., None] * jacobian, (slope * rows)[..., None], along)
            rows = rows * factor
        return self._named(rows), jacobian.flatten(1, 2).unflatten(2, in_amplitudes.shape[3:])
