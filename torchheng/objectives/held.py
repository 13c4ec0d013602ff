"""Holding the scale of a term above order 0, which an ensemble would trade for a smaller error."""

import torch
from torch import Tensor

from torchheng.objectives.drive import Discretization
from torchheng.objectives.ensemble import EnsembleResiduals
from torchheng.objectives.residuals import Candidates, Named, Residuals
from torchheng.objectives.wanted import WantedOperation
from torchheng.problem.goal import Goal

# The direction of a wrong scale is taken from a scale that is off by this much.
_STEP = 1e-5
# On one qubit the residuals have no phase, and a second direction this much smaller is rounding.
_NO_MOVE = 1e-2


class HeldScales(Residuals):
    """An ensemble's residuals, and `scale`: their part along each such term, `weight` times."""

    def __init__(
        self, errors: EnsembleResiduals, model: Discretization, goal: Goal, weight: float
    ) -> None:
        self.errors = errors
        self.size = errors.size
        wanted = errors.wanted.untrained
        directions = []
        for family, scale in goal.scales.items():
            if goal.degree(family) == 1 or scale is None:
                continue
            larger = goal.with_scales({family: scale + _STEP})
            evolution = WantedOperation(model, larger, errors.points).untrained.evolution
            assert evolution is not None
            directions += _directions(errors, wanted.images(evolution[0])[None])
        self.directions = torch.stack(directions) * weight**0.5

    def _with_scale(self, named: Named) -> Named:
        return named | {"scale": named["mean"] @ self.directions.T}

    def residuals(self, candidates: Candidates) -> Named:
        return self._with_scale(self.errors.residuals(candidates))

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        named, jacobian = self.errors.linearize(candidates)
        of_mean = jacobian[:, : self.directions.shape[1]]
        along = torch.einsum("fw,rw...->rf...", self.directions, of_mean)
        return self._with_scale(named), torch.cat([jacobian, along], 1)


def _directions(errors: EnsembleResiduals, larger: Tensor) -> list[Tensor]:
    """Orthonormal rows that span the move of `mean` from the wanted images to `larger` ones.

    The residuals may carry the pulse's global phase, so the span holds that move at every phase.
    """
    wanted = errors.wanted.untrained
    assert wanted.evolution is not None
    images = wanted.images(wanted.evolution[0])[None]
    moves = [errors.mean_change(images, phase * (larger - images))[0] for phase in (1, 1j)]
    _, sizes, directions = torch.linalg.svd(torch.stack(moves), full_matrices=False)
    return list(directions * (sizes > _NO_MOVE * sizes.max())[:, None])
