"""From a pulse's amplitudes to the fields that the system sees, as power series in the hardware."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.engine.monomials import Monomials
from torchheng.hardware.base import DECAY_TIMES
from torchheng.hardware.chain import Chain
from torchheng.hardware.resonator import Resonator
from torchheng.objectives.residuals import Candidates, Named, Residuals
from torchheng.system.fields import cell_fields
from torchheng.system.grid import TimeGrid
from torchheng.system.model import System

# Linear hardware is applied as one matrix while that has fewer entries than this (160 MB).
_MATRIX_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False)
class Discretization:
    """A system on a time grid and a device, which all the costs of one goal share.

    `bounded` promises that no amplitude passes 1. Ideal pulses do.
    """

    system: System
    grid: TimeGrid
    device: torch.device
    bounded: bool = True

    @property
    def steps(self) -> int:
        """The number of steps in the pulse."""
        return int(self.grid.steps[-1]) + 1


class Drive:
    """Fields (restarts, members, cells, coefficients, quadratures), in units of each control's max.

    The quadratures are x₁, y₁, x₂, …. The coefficients are those of the monomials that hold only
    hardware parameters. A hardware model is a black box here, so they come from a polynomial
    through nearby parameter values.

    Args:
        points: Each member's parameter values, (members,) by name.
        sizes: The deviation of each parameter that its series variable counts as 1.
        degree: The highest degree of the series.
    """

    def __init__(
        self, model: Discretization, points: Values, sizes: Mapping[str, float], degree: int
    ) -> None:
        system, device = model.system, model.device
        self.hardware = _with_kernels(system.hardware)
        self.grid = model.grid
        self._cell_steps = torch.as_tensor(model.grid.steps, device=device)
        self.limits = torch.as_tensor(system.limits, device=device)
        self.nominal = system.nominal(device)
        used = self.hardware.names
        self.points = {name: values.to(device) for name, values in points.items() if name in used}

        in_hardware = {index for index, name in enumerate(sizes) if name in used}
        factors = Monomials(len(sizes), degree).factors
        self.monomials = [index for index, m in enumerate(factors) if in_hardware.issuperset(m)]
        """Where each coefficient stands among the monomials of all the parameters."""
        hardware_sizes = {name: size for name, size in sizes.items() if name in used}
        self.offsets, self.weights = _stencil(hardware_sizes, degree, device)
        self.matrix = self._as_matrix(model)

    def _as_matrix(self, model: Discretization) -> Tensor | None:
        """The fields of each unit input, if the hardware is linear and fixed, and they fit."""
        parameters = model.system.parameters
        trained = any(parameters[name].trainable for name in self.hardware.names)
        if not self.hardware or not self.hardware.linear or trained:
            return None
        shape = (model.steps, len(self.limits), 2)
        members = max((len(values) for values in self.points.values()), default=1)
        outputs = self.weights.shape[1] * members * len(self.grid.durations) * 2 * len(self.limits)
        if prod(shape) * outputs >= _MATRIX_ENTRIES:
            return None
        units = torch.eye(prod(shape), dtype=torch.float64, device=model.device).unflatten(1, shape)
        inputs = torch.view_as_complex(units)[None, :, None]
        return self._through_hardware(inputs, {})[0].contiguous()

    @property
    def is_fixed_and_linear(self) -> bool:
        """Whether the fields are one fixed linear map of the amplitudes."""
        return not self.hardware or self.matrix is not None

    def fields(self, candidates: Candidates) -> Tensor:
        """The fields of each candidate."""
        amplitudes = candidates.amplitudes
        if not self.hardware:
            restarts, steps, _ = amplitudes.shape
            fields = torch.view_as_real(amplitudes).reshape(restarts, 1, steps, 1, -1)
            return fields.index_select(2, self._cell_steps) if self.grid.paired else fields
        if self.matrix is not None:
            return torch.tensordot(torch.view_as_real(amplitudes).flatten(1), self.matrix, 1)
        return self._through_hardware(amplitudes[None, :, None], candidates.nominal)[0]

    def pullback(self, candidates: Candidates, jacobian: Tensor) -> Tensor:
        """A Jacobian in the fields as one in the amplitudes.

        It comes as (restarts, members, rows, cells, coefficients, quadratures), and leaves as
        (restarts, members, rows, steps, controls, 2).
        """
        restarts, members, rows = jacobian.shape[:3]
        shape = (restarts, members, rows, *candidates.amplitudes.shape[1:], 2)
        if not self.hardware:
            if self.grid.paired:  # all the cells of a step have its amplitude
                by_step = jacobian.new_zeros(*shape[:4], *jacobian.shape[4:])
                jacobian = by_step.index_add_(3, self._cell_steps, jacobian)
            return jacobian.reshape(shape)
        if self.matrix is not None:
            # r: restart, m: member, w: row, f: field, a: amplitude
            pulled = torch.einsum("rmwf,amf->rmwa", jacobian.flatten(3), self.matrix.flatten(2))
            return pulled.reshape(shape)
        # One backward pass serves all rows and members, when each has its own copy of the pulse.
        with torch.enable_grad():
            copies = candidates.amplitudes.detach()[None, :, None].repeat(rows, 1, members, 1, 1)
            fields = self._through_hardware(copies.requires_grad_(), candidates.nominal)
            (gradient,) = torch.autograd.grad(fields, copies, jacobian.movedim(2, 0))
        return torch.view_as_real(gradient.resolve_conj()).movedim(0, 2)

    def _through_hardware(self, amplitudes: Tensor, trained: Named) -> Tensor:
        """Amplitudes (copies, restarts, members, steps, controls) to each copy's fields."""
        values = self.nominal | {name: value[:, None] for name, value in trained.items()}
        values |= self.points
        values |= {name: values[name] + offset for name, offset in self.offsets.items()}
        inputs = amplitudes.unsqueeze(1) * self.limits
        fields = cell_fields(self.hardware, inputs, self.grid, values) / self.limits
        quadratures = torch.view_as_real(fields).flatten(-2)
        # h: coefficient, p: point of the stencil, c: copy, s: cell, q: quadrature
        return torch.einsum("hp,cprmsq->crmshq", self.weights, quadratures)


def _with_kernels(hardware: Chain) -> Chain:
    """Training integrates a resonator with a kernel. Scoring keeps to the plain loop."""
    stages = [
        (model.compiled() if isinstance(model, Resonator) else model, channels)
        for model, channels in hardware.stages
    ]
    return replace(hardware, stages=tuple(stages))


def _stencil(sizes: Mapping[str, float], degree: int, device: torch.device) -> tuple[Named, Tensor]:
    """Each parameter's offsets (points, 1, 1), and the map from values there to coefficients."""
    if not sizes or not degree:
        return {}, torch.ones(1, 1, dtype=torch.float64, device=device)
    # The polynomial has one degree to spare. Its exponents, centred, also serve as its points.
    wider = Monomials(len(sizes), degree + 1)
    exponents = [[m.count(variable) for variable in range(len(sizes))] for m in wider.factors]
    powers = torch.tensor(exponents, dtype=torch.float64)
    lattice = powers - (degree + 1) // (len(sizes) + 1)
    step = 10 * 1e-16 ** (1 / (degree + 2))  # balances truncation against rounding
    vandermonde = (lattice[:, None] ** powers).prod(-1)
    weights = torch.linalg.inv(vandermonde) / step ** powers.sum(-1, keepdim=True)
    offsets = {
        name: (column * step * size).view(-1, 1, 1).to(device)
        for (name, size), column in zip(sizes.items(), lattice.T, strict=True)
    }
    return offsets, weights[: wider.count(degree)].to(device)


class RingDown(Residuals):
    """The nominal field at the end of the pulse and shortly after, relative to its full value."""

    def __init__(self, model: Discretization) -> None:
        system, grid, device = model.system, model.grid, model.device
        self.drive = Drive(model, {}, {}, 0)
        # A field can pass through zero at the very end, so it is also read one time constant later.
        ages = grid.forward[grid.inside :].cumsum()
        later = grid.inside + int((ages < ages[-1] / DECAY_TIMES).sum())
        cells = torch.zeros(2, len(grid.durations), dtype=torch.float64, device=device)
        cells[0, grid.inside] = 1
        cells[1, later] = 1
        relative = torch.as_tensor(system.limits / system.full_fields, device=device)
        quadratures = torch.diag(relative.repeat_interleave(2))
        self.pick = torch.einsum("ts,wq->twsq", cells, quadratures).flatten(0, 1)
        """The map from fields to rows, (rows, cells, quadratures)."""

    def residuals(self, candidates: Candidates) -> Named:
        fields = self.drive.fields(candidates)[:, 0, :, 0]
        return {"ring_down": torch.einsum("wsq,rsq->rw", self.pick, fields)}

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        restarts = len(candidates.amplitudes)
        jacobian = self.pick.unsqueeze(2).expand(restarts, 1, -1, -1, -1, -1)
        return self.residuals(candidates), self.drive.pullback(candidates, jacobian)[:, 0]
