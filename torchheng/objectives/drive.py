"""From amplitudes to the fields that the system sees, as power series in the hardware's parameters."""

from collections.abc import Mapping
from math import prod

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.engine.monomials import Monomials
from torchheng.hardware.chain import Grid
from torchheng.objectives.terms import Candidates, Named, Residuals
from torchheng.system.model import System

_MATRIX_ENTRIES = 20_000_000


class Drive:
    """Fields (hardware monomials, quadratures, cells, members, restarts), in units of each control's maximum.

    `points` holds each member's parameter values, and `scales` the size of each series variable.
    `indices` places the hardware monomials among all the monomials. A hardware model is a black
    box here, so its Taylor coefficients come from a polynomial through nearby parameter values.
    """

    def __init__(
        self,
        system: System,
        grid: Grid,
        points: Values,
        scales: Mapping[str, float],
        degree: int,
        device: torch.device,
    ) -> None:
        self.chain, self.grid = system.hardware, grid
        self.limits = torch.as_tensor(system.limits, device=device)
        self.values = system.nominal(device)
        self.points = {
            name: v.to(device)[:, None] for name, v in points.items() if name in self.chain.names
        }
        names = list(scales)
        factors = Monomials(len(names), degree).factors
        self.indices = [
            i for i, m in enumerate(factors) if all(names[v] in self.chain.names for v in m)
        ]
        self.offsets, self.weights = _stencil(
            {n: s for n, s in scales.items() if n in self.chain.names}, degree, device
        )
        self.matrix: Tensor | None = None
        shape = (int(grid.steps[-1]) + 1, len(system.controls), 2)
        members = max((len(v) for v in self.points.values()), default=1)
        entries = (
            self.weights.shape[1] * members * len(grid.durations) * prod(shape) * prod(shape[1:])
        )
        trained = any(
            p.trainable and name in self.chain.names for name, p in system.parameters.items()
        )
        if self.chain and self.chain.linear and not trained and entries < _MATRIX_ENTRIES:
            unit = torch.eye(prod(shape), dtype=torch.float64, device=device).unflatten(1, shape)
            self.matrix = self._through_hardware(torch.view_as_complex(unit)[None, None], {})[
                0
            ].contiguous()

    def fields(self, candidates: Candidates) -> Tensor:
        """The fields of each candidate."""
        if not self.chain:
            return (
                torch.view_as_real(candidates.amplitudes)
                .flatten(2)
                .permute(2, 1, 0)[None, :, :, None]
            )
        if self.matrix is not None:
            return self.matrix @ torch.view_as_real(candidates.amplitudes).flatten(1).T
        return self._through_hardware(candidates.amplitudes[None, None], candidates.nominal)[0]

    def pullback(self, candidates: Candidates, jacobian: Tensor) -> Tensor:
        """A Jacobian (rows, *shape of the fields) as one (restarts, rows × members, steps, controls, 2)."""
        rows, members, shape = (
            len(jacobian),
            jacobian.shape[-2],
            torch.view_as_real(candidates.amplitudes).shape,
        )
        if not self.chain:
            return jacobian[:, 0].permute(4, 0, 3, 2, 1).reshape(shape[0], -1, *shape[1:])
        if self.matrix is not None:
            return torch.einsum("rhkfeb,hkfep->brep", jacobian, self.matrix).reshape(
                shape[0], -1, *shape[1:]
            )
        with torch.enable_grad():
            copies = candidates.amplitudes.detach().repeat(rows, members, 1, 1, 1).requires_grad_()
            (gradient,) = torch.autograd.grad(
                self._through_hardware(copies, candidates.nominal), copies, jacobian
            )
        return torch.view_as_real(gradient.resolve_conj()).flatten(0, 1).transpose(0, 1)

    def _through_hardware(self, amplitudes: Tensor, nominal: Named) -> Tensor:
        """Amplitudes (copies, members, restarts, steps, controls) to fields with a first axis of copies."""
        values = {**self.values, **nominal, **self.points}
        values |= {name: values[name] + offset for name, offset in self.offsets.items()}
        fields = (
            self.chain.fields(amplitudes.unsqueeze(1) * self.limits, self.grid, values)
            / self.limits
        )
        return torch.einsum(
            "hs,csebfk->chkfeb", self.weights, torch.view_as_real(fields).flatten(-2)
        )


def _stencil(
    scales: Mapping[str, float], degree: int, device: torch.device
) -> tuple[Named, Tensor]:
    """Offsets (points, 1, 1) of each parameter, and weights from values there to Taylor coefficients."""
    if not scales or not degree:
        return {}, torch.ones(1, 1, dtype=torch.float64, device=device)
    wider = Monomials(len(scales), degree + 1)
    powers = torch.tensor(
        [[m.count(v) for v in range(len(scales))] for m in wider.factors], dtype=torch.float64
    )
    lattice = powers - (degree + 1) // (len(scales) + 1)
    step = 10 * 1e-16 ** (1 / (degree + 2))  # balances truncation against rounding
    weights = torch.linalg.inv((lattice[:, None] ** powers).prod(-1)) / step ** powers.sum(
        -1, keepdim=True
    )
    offsets = {
        n: (lattice[:, v] * step * s).view(-1, 1, 1).to(device)
        for v, (n, s) in enumerate(scales.items())
    }
    return offsets, weights[: wider.count(degree)].to(device)


class RingDown(Residuals):
    """The nominal field at the end of the pulse and shortly after, relative to its full value."""

    def __init__(self, system: System, grid: Grid, device: torch.device) -> None:
        self.drive = Drive(system, grid, {}, {}, 0, device)
        ages = grid.durations[grid.inside : -1].cumsum()
        later = grid.inside + int((ages < ages[-1] / 14).sum())
        scale = torch.as_tensor(
            system.limits / system.full_fields, device=device
        ).repeat_interleave(2)
        cells = torch.zeros(2, len(grid.durations), dtype=torch.float64, device=device)
        cells[0, grid.inside] = cells[1, later] = 1
        self.pick = torch.einsum("rk,cf->crkf", torch.diag(scale), cells).flatten(0, 1)

    def residuals(self, candidates: Candidates) -> Named:
        return {
            "ring_down": torch.einsum(
                "rkf,kfb->br", self.pick, self.drive.fields(candidates)[0, :, :, 0]
            )
        }

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        jacobian = self.pick[:, None, :, :, None, None].expand(
            -1, -1, -1, -1, -1, len(candidates.amplitudes)
        )
        return self.residuals(candidates), self.drive.pullback(candidates, jacobian)
