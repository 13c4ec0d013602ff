"""The model's Hamiltonian in each time cell, as a power series about one or more parameter points."""

from collections.abc import Mapping
from math import prod

import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.symbolic import Values
from torchheng.engine.exponential import largest_angle
from torchheng.engine.monomials import Monomials
from torchheng.engine.quaternions import from_matrices
from torchheng.engine.series import add, multiply
from torchheng.hardware.chain import Grid
from torchheng.objectives.drive import Drive
from torchheng.objectives.terms import Candidates, Named
from torchheng.system.model import System


class Expansion:
    """Generators −i H dt of shape (monomials, d, d, cells, members, restarts), in the engine's layout.

    Each member is a point of `points`; other parameters stay nominal. The series variable of a
    parameter in `scales` is its deviation divided by that scale. With `compact`, a qubit's come as quaternions.
    """

    def __init__(
        self,
        system: System,
        grid: Grid,
        points: Values,
        scales: Mapping[str, float],
        degree: int,
        device: torch.device,
        compact: bool = False,
    ) -> None:
        self._compact = compact and system.dimension == 2
        degree = degree if scales else 0
        self.system, self.device = system, device
        self.monomials = Monomials(len(scales), degree)
        limits.require(len(self.monomials), limits.MONOMIALS, "Magnus terms", "target.order")
        self.members = max((len(v) for v in points.values()), default=1)
        self.drive = Drive(system, grid, points, scales, degree, device)
        self._hardware_terms, names = torch.tensor(self.drive.indices, device=device), list(scales)
        self.terms = [tuple(names[v] for v in m) for m in self.monomials.factors]
        self._sizes = [prod(scales[name] for name in term) for term in self.terms]
        self._points = {name: value[:, None] for name, value in points.items()}
        self._trained = any(p.trainable and n not in points for n, p in system.parameters.items())
        coefficients = self._coefficients({}, torch.device("cpu"))
        self._angle = system.strength(coefficients[0]) * float(abs(grid.durations).max())
        used = [
            len(term)
            for term, c in zip(self.terms, coefficients, strict=True)
            if self._trained or c.any()
        ]
        self._operators = self._layout(
            coefficients[: self.monomials.count(max(used, default=0))].to(device)
        )
        self.durations = torch.as_tensor(grid.durations, device=device).view(-1, 1, 1)

    def _coefficients(self, nominal: Named, device: torch.device) -> Tensor:
        values = {
            **self.system.nominal(device),
            **nominal,
            **{n: v.to(device) for n, v in self._points.items()},
        }
        coefficients = self.system.taylor(
            {n: torch.atleast_2d(v) for n, v in values.items()}, self.terms, device
        )
        coefficients = coefficients if values else coefficients[:, :, None, None]
        return coefficients * torch.tensor(self._sizes, dtype=torch.float64, device=device).view(
            -1, 1, 1, 1, 1, 1
        )

    def _layout(self, coefficients: Tensor) -> Tensor:
        """−i times the drift and each full-scale quadrature: (monomials, d, d, operators, members, restarts)."""
        scale = torch.nn.functional.pad(self.drive.limits.repeat_interleave(2), (1, 0), value=1.0)
        series = coefficients.permute(0, 4, 5, 1, 2, 3) * (-1j * scale[:, None, None])
        return from_matrices(series) if self._compact else series.contiguous()

    def operators(self, nominal: Named) -> Tensor:
        """The model's operators at the trained nominal values."""
        return (
            self._layout(self._coefficients(nominal, self.device))
            if self._trained
            else self._operators
        )

    def generator(self, candidates: Candidates) -> Tensor:
        """The generator of each cell."""
        operators, fields = self.operators(candidates.nominal), self.drive.fields(candidates)
        if len(fields) == 1 and fields.shape[3] == 1 and operators.shape[-1] == 1:
            weights = (
                torch.nn.functional.pad(fields[0], (0, 0, 0, 0, 0, 0, 1, 0), value=1.0)
                * self.durations
            )
            product = operators[..., 0].mT @ weights.flatten(1).to(operators.dtype)
            return product.unflatten(-1, (len(self.durations), -1)).transpose(3, 4)
        if len(fields) > 1:
            spread = fields.new_zeros(len(self.monomials), *fields.shape[1:])
            fields = spread.index_copy(0, self._hardware_terms, fields)
        drift, *quadratures = operators.unsqueeze(4).unbind(3)
        total = drift * self.durations
        for field, operator in zip((fields * self.durations).unbind(1), quadratures, strict=True):
            total = add(multiply(field[:, None, None], operator, self.monomials), total)
        return total

    def directions(self, nominal: Named) -> Tensor:
        """The generator's derivative in each field: (monomials, d, d, fields, cells, members, restarts)."""
        quadratures = self.operators(nominal)[:, :, :, 1:, None] * self.durations
        if len(self.drive.indices) == 1:
            return quadratures
        unit = torch.eye(len(self.monomials), dtype=torch.float64, device=self.device)[
            :, self._hardware_terms
        ]
        shifts = unit.view(len(unit), 1, 1, -1, 1, 1, 1, 1)
        return multiply(shifts, quadratures.unsqueeze(3), self.monomials).flatten(3, 4)

    def angle(self, generator: Tensor) -> float:
        """A bound on the rotation in one cell. Hardware can overshoot, so there it is measured."""
        known = self.drive.grid.bounded and not self.system.hardware and not self._trained
        return self._angle if known else largest_angle(generator)

    def pullback(self, candidates: Candidates, jacobian: Tensor) -> Tensor:
        """A Jacobian (rows, fields, cells, members, restarts), in the form that `Residuals.linearize` returns."""
        return self.drive.pullback(candidates, jacobian.unflatten(1, (len(self.drive.indices), -1)))

    @property
    def columns(self) -> int:
        """Per restart, the number of (field, cell, member) combinations."""
        return (
            len(self.drive.indices)
            * 2
            * len(self.system.controls)
            * len(self.durations)
            * self.members
        )
