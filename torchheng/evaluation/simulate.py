"""Exact propagators of an ensemble, by diagonalising each cell's Hamiltonian."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.spaces import coordinates, full_basis, traceless
from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError
from torchheng.hardware.chain import Grid
from torchheng.system import sampling
from torchheng.system.model import System

_CHUNK_NUMBERS = 1 << 17
GRID_TOLERANCE = 3e-4
"""Halving a converged grid moves a propagator by less than this, an infidelity of 1e-7."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Cell durations (cells,), fields (cells, members, controls) and values (cells, members).

    Any axis of the fields and values may have size 1.
    """

    durations: Tensor
    fields: Tensor
    values: Values

    @classmethod
    @torch.no_grad()
    def of(cls, system: System, grid: Grid, inputs: np.ndarray, members: Values) -> "Timeline":
        """The inputs (steps, controls) as each member sees them; parameters not in `members` are nominal."""
        values = {**system.nominal(), **members}
        fields = system.hardware.fields(torch.as_tensor(inputs)[None], grid, values)
        if not bool(fields.isfinite().all()):
            raise InputError("the hardware model diverges under this pulse", "system.hardware")
        return cls(
            torch.as_tensor(grid.durations),
            fields.transpose(0, 1),
            {n: v.view(1, -1) for n, v in values.items()},
        )

    @property
    def members(self) -> int:
        """The size of the ensemble."""
        return max([self.fields.shape[1], *(v.shape[1] for v in self.values.values())])

    def part(self, axis: int, where: slice) -> "Timeline":
        """Some of the cells (axis 0) or of the members (axis 1)."""

        def cut(tensor: Tensor) -> Tensor:
            return tensor if tensor.shape[axis] == 1 else tensor[(slice(None),) * axis + (where,)]

        durations = self.durations if axis else self.durations[where]
        return Timeline(
            durations, cut(self.fields), {name: cut(v) for name, v in self.values.items()}
        )

    def pieces(self, axis: int, size: int) -> Iterator["Timeline"]:
        """Consecutive parts of at most `size` along an axis."""
        total, size = self.members if axis else len(self.durations), max(size, 1)
        return (self.part(axis, slice(start, start + size)) for start in range(0, total, size))

    def weights(self, system: System) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """For the drift and each quadrature: dt × field (cells, members), coefficients, and their matrices."""
        strengths = [
            self.durations.new_ones(()),
            *torch.view_as_real(self.fields).flatten(-2).unbind(-1),
        ]
        for strength, operator in zip(strengths, system.operators, strict=True):
            yield (
                self.durations[:, None] * strength,
                operator.weights(self.values),
                operator.matrices,
            )

    def angles(self, system: System, levels: Tensor | None = None) -> Tensor:
        """H·dt without its trace, (cells, members, d, d), or its block on some levels."""
        parts = []
        for strength, coefficients, matrices in self.weights(system):
            block = (
                traceless(matrices)
                if levels is None
                else traceless(matrices)[:, levels[:, None], levels]
            )
            parts.append(strength[..., None, None] * torch.tensordot(coefficients, block, 1))
        return _finite(sum(parts[1:], parts[0]))


def _finite(tensor: Tensor) -> Tensor:
    if not bool(tensor.sum().isfinite()):
        raise InputError(
            "the Hamiltonian is not finite at some values of its parameters", "system.parameters"
        )
    return tensor


def _ordered(
    parts: list[Tensor], join: Callable[[list[Tensor], list[Tensor]], list[Tensor]]
) -> list[Tensor]:
    """The product over axis 0, later cells on the left, by joining neighbours."""
    while (count := len(parts[0])) > 1:
        odd = count % 2
        joined = join([p[odd + 1 :: 2] for p in parts], [p[odd::2] for p in parts])
        if odd:
            for whole, first in zip(
                joined, join([j[:1] for j in joined], [p[:1] for p in parts]), strict=True
            ):
                whole[:1] = first
        parts = joined
    return [p[0] for p in parts]


def evolve(timeline: Timeline, size: int, steps: Callable[[Timeline], Tensor]) -> Tensor:
    """The ordered product, (members, size, size), of the maps that `steps` gives each cell, in bounded memory."""
    limits.require_memory(32 * timeline.members * size**2, "this ensemble", "evaluation.samples")
    results = []
    for group in timeline.pieces(1, _CHUNK_NUMBERS // (size**2 * len(timeline.durations))):
        total = torch.eye(size, dtype=torch.complex128).expand(group.members, -1, -1)
        for stretch in group.pieces(0, 8 * _CHUNK_NUMBERS // size**2):
            total = _ordered([steps(stretch)], lambda late, early: [late[0] @ early[0]])[0] @ total
        results.append(total)
    return torch.cat(results)


def general_propagators(system: System, timeline: Timeline) -> Tensor:
    """`propagators` in any dimension."""

    def steps(stretch: Timeline, levels: Tensor) -> Tensor:
        index = None
        if stretch.fields.shape[1] == 1 and all(len(v) == 1 for v in stretch.values.values()):
            # Sequences of hard pulses repeat a few distinct cells many times.
            cells = torch.cat(
                [stretch.durations[:, None], torch.view_as_real(stretch.fields).flatten(1)], 1
            )
            distinct, index = cells.unique(dim=0, return_inverse=True)
            stretch = Timeline(
                distinct[:, 0],
                torch.complex(distinct[:, 1::2], distinct[:, 2::2])[:, None],
                stretch.values,
            )
        energies, vectors = torch.linalg.eigh(stretch.angles(system, levels))
        maps = (vectors * torch.exp(-1j * energies).unsqueeze(-2)) @ vectors.mH
        return maps if index is None else maps[index]

    if len(system.sectors) == 1:
        return evolve(timeline, system.dimension, partial(steps, levels=system.sectors[0]))
    whole = torch.zeros(
        timeline.members, system.dimension, system.dimension, dtype=torch.complex128
    )
    for levels in system.sectors:
        whole[:, levels[:, None], levels] = evolve(
            timeline, len(levels), partial(steps, levels=levels)
        )
    return whole


def _quaternion_product(late: list[Tensor], early: list[Tensor]) -> list[Tensor]:
    """For U = w − i(xX + yY + zZ)."""
    (a, b, c, d), (w, x, y, z) = late, early
    return [
        (a * w).addcmul_(b, x, value=-1).addcmul_(c, y, value=-1).addcmul_(d, z, value=-1),
        (a * x).addcmul_(b, w).addcmul_(c, z).addcmul_(d, y, value=-1),
        (a * y).addcmul_(c, w).addcmul_(d, x).addcmul_(b, z, value=-1),
        (a * z).addcmul_(d, w).addcmul_(b, y).addcmul_(c, x, value=-1),
    ]


def qubit_propagators(system: System, timeline: Timeline) -> Tensor:
    """`propagators` for a qubit, from the closed form of a rotation."""
    paulis, results = full_basis(2) * 2**0.5, []
    strengths, coefficients, matrices = zip(*timeline.weights(system), strict=True)
    axes = [
        torch.atleast_3d(
            coordinates(paulis / 2, torch.tensordot(c, m, 1)).view(*c.shape[:-1] or (1, 1), 3)
        ).movedim(-1, 0)
        for c, m in zip(coefficients, matrices, strict=True)
    ]
    terms = [
        [(s, a[k].contiguous()) for s, a in zip(strengths, axes, strict=True) if a[k].any()]
        for k in range(3)
    ]
    size = max(1, _CHUNK_NUMBERS // (2 * len(timeline.durations)))
    for start in range(0, timeline.members, size):
        count = min(size, timeline.members - start)
        x, y, z = vector = torch.zeros(3, len(timeline.durations), count, dtype=torch.float64)
        for component, pairs in zip(vector, terms, strict=True):
            for pair in pairs:
                component.addcmul_(
                    *(t if t.shape[1] == 1 else t[:, start : start + count] for t in pair)
                )
        angle = (x * x).addcmul_(y, y).addcmul_(z, z).clamp_(min=1e-300).sqrt_()
        vector *= angle.sin().div_(angle)
        results.append(torch.stack(_ordered([angle.cos_(), x, y, z], _quaternion_product), -1))
    units = torch.cat([torch.eye(2)[None], -1j * paulis])
    return torch.tensordot(_finite(torch.cat(results)).to(units.dtype), units, 1)


def propagators(system: System, timeline: Timeline) -> Tensor:
    """Each member's propagator, (members, d, d), up to a global phase."""
    return (qubit_propagators if system.dimension == 2 else general_propagators)(system, timeline)


def grid_change(
    system: System, durations: np.ndarray, inputs: np.ndarray, refinement: int
) -> float:
    """How far halving the grid moves the propagator, at worst over some corners of the design box."""
    corners = sampling.box(system, 0.0, 0.0, 4).values
    grids = (
        system.hardware.grid(durations, system.extremes(), r) for r in (refinement, 2 * refinement)
    )
    coarse, fine = (
        propagators(system, Timeline.of(system, grid, inputs, corners)) for grid in grids
    )
    return float(torch.linalg.matrix_norm(coarse - fine).max()) / system.dimension**0.5


def converged_refinement(
    system: System, durations: np.ndarray, inputs: np.ndarray, tolerance: float
) -> tuple[int, float]:
    """The coarsest refinement tried that halving changes by under `tolerance`, and that change."""
    for refinement in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64):
        if (change := grid_change(system, durations, inputs, refinement)) < tolerance:
            return refinement, change
    raise InputError(
        "the field does not converge as the time grid is refined; the model may be unstable",
        "system.hardware",
    )


def converged_grid(system: System, durations: np.ndarray) -> Grid:
    """A grid that is fine enough for a rough full-scale pulse."""
    grid = system.hardware.grid(durations, system.extremes())
    if not grid.rings:
        return grid
    phases = np.random.default_rng(0).normal(size=(len(durations), len(system.controls))).cumsum(0)
    refinement, _ = converged_refinement(
        system, durations, system.limits * np.exp(1j * phases), GRID_TOLERANCE
    )
    return system.hardware.grid(durations, system.extremes(), refinement)
