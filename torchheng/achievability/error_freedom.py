"""Which order-0 errors A = ∫ U† ∂H/∂μ U dt a pulse is free to choose, given its propagator U.

If ∂H/∂μ = i[H, B] for one B, whatever the controls do, then μ only turns the frame, and every pulse
has A = U†BU − B. A phase error of the drive is like that, with B = Z/2. What such a B leaves over
can be carried round the group. It spans a space in which pulses with the same U have any error.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchheng.algebra.spaces import coordinates

# Among numbers of about 1, what is below this is rounding, or too weak for any pulse to use.
NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Fit:
    """Errors as changes of frame, in the coordinates of a basis with n elements.

    Attributes:
        sizes: The largest error of each parameter, (parameters,). The rest is in these units.
        frames: B for each parameter, (parameters, n).
        leftovers: What B does not explain of each error, (count, parameters, n).
    """

    sizes: Tensor
    frames: Tensor
    leftovers: Tensor

    @classmethod
    def of(cls, changes: Tensor, errors: Tensor) -> "Fit":
        """By least squares, for errors (count, parameters, n) ≈ changes (count, n, n) · B."""
        sizes = errors.norm(dim=-1).amax(0)
        sizes = torch.where(sizes > 0, sizes, 1.0)
        errors = errors / sizes[:, None]
        columns = errors.mT.flatten(0, 1)
        solved = torch.linalg.lstsq(changes.flatten(0, 1), columns, NEGLIGIBLE, driver="gelsd")
        return cls(sizes, solved.solution.T, errors - (changes @ solved.solution).mT)

    @property
    def unexplained(self) -> Tensor:
        """Orthonormal rows (r, parameters) for the combinations that do not just turn frames."""
        return independent_rows(self.leftovers.mT.flatten(0, 1))

    def free_space(self, turns: Tensor | None) -> Tensor:
        """Orthonormal rows (k, parameters, n) for all that the group makes of the leftovers.

        `turns` holds the matrices (generators, n, n) of i[generator, ·]. None stands for all
        unitaries, which carry any operator into all others.
        """
        # Working among these combinations alone keeps rounding from growing into the others.
        combinations = self.unexplained
        leftovers = combinations @ self.leftovers
        shape = leftovers.shape[1:]
        if turns is None or not len(combinations):
            known = torch.eye(shape.numel(), dtype=torch.float64)
            return combinations.T @ known.view(len(known), *shape)
        known = newest = independent_rows(leftovers.flatten(1))
        while len(newest) and len(known) < shape.numel():
            turned = (newest.unflatten(1, shape) @ turns.mT[:, None]).flatten(0, 1).flatten(1)
            for _ in range(2):  # the second pass removes what rounding left of the first
                turned = turned - turned @ known.T @ known
            newest = independent_rows(turned)
            known = torch.cat([known, newest])
        return combinations.T @ known.unflatten(1, shape)


def independent_rows(rows: Tensor) -> Tensor:
    """An orthonormal basis for rows of about unit length."""
    _, sizes, directions = torch.linalg.svd(rows, full_matrices=False)
    return directions[sizes > NEGLIGIBLE]


def frame_changes(basis: Tensor, unitaries: Tensor) -> Tensor:
    """The matrices (count, n, n) of B → U†BU − B."""
    return coordinates(basis, unitaries.mH[:, None] @ basis @ unitaries[:, None] - basis).mT


def nearest_to_zero(point: Tensor, directions: Tensor) -> Tensor:
    """The shortest of point + Σ x · direction, for directions (k, *point.shape)."""
    size = max(float(directions.norm(dim=-1).max()), 1e-300) if len(directions) else 1.0
    basis = independent_rows(directions.flatten(1) / size)
    return point - (basis @ point.flatten() @ basis).view_as(point)
