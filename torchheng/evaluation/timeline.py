"""What each member of an ensemble sees, cell by cell: the fields and the parameters' values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.spaces import traceless
from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError
from torchheng.system.envelopes import on_grid
from torchheng.system.fields import cell_fields
from torchheng.system.grid import TimeGrid
from torchheng.system.model import System
from torchheng.system.terms import Term

CELLS = 0
MEMBERS = 1


@dataclass(frozen=True, eq=False)
class Timeline:
    """Any axis of the fields and values may have size 1.

    Attributes:
        durations: Seconds, (cells,).
        fields: x + iy in rad/s, (cells, members, controls).
        values: Every parameter's value, (cells, members). Only noise varies from cell to cell.
        envelopes: For each modulated term, its function of time, (cells, members).
    """

    durations: Tensor
    fields: Tensor
    values: Values
    envelopes: Mapping[Term, Tensor] = field(default_factory=dict)

    @classmethod
    @torch.no_grad()
    def of(cls, system: System, grid: TimeGrid, inputs: np.ndarray, members: Values) -> "Timeline":
        """For inputs (steps, controls). Parameters that are not in `members` are nominal."""
        values = {**system.nominal(), **members}
        fields = cell_fields(system.hardware, torch.as_tensor(inputs)[None], grid, values)
        if not bool(fields.isfinite().all()):
            raise InputError("the hardware model diverges under this pulse", "system.hardware")
        rows = {name: value.view(1, -1) for name, value in values.items()}
        envelopes = {}
        for term in system.terms:
            if term.envelope:
                (samples,) = on_grid(term.envelope, values, grid, [()])
                envelopes[term] = torch.atleast_2d(samples).T
        return cls(torch.as_tensor(grid.durations), fields.transpose(0, 1), rows, envelopes)

    @property
    def members(self) -> int:
        """The size of the ensemble."""
        return max(tensor.shape[MEMBERS] for tensor in (self.fields, *self.values.values()))

    def part(self, axis: int, where: slice) -> "Timeline":
        """Some of the `CELLS` or of the `MEMBERS`."""

        def cut(tensor: Tensor) -> Tensor:
            if tensor.shape[axis] == 1:
                return tensor
            return tensor[where] if axis == CELLS else tensor[:, where]

        durations = self.durations[where] if axis == CELLS else self.durations
        values = {name: cut(value) for name, value in self.values.items()}
        envelopes = {term: cut(samples) for term, samples in self.envelopes.items()}
        return Timeline(durations, cut(self.fields), values, envelopes)

    def pieces(self, axis: int, size: int) -> Iterator["Timeline"]:
        """Consecutive parts of at most `size` along an axis."""
        total = len(self.durations) if axis == CELLS else self.members
        size = max(size, 1)
        for start in range(0, total, size):
            yield self.part(axis, slice(start, start + size))

    def areas(self, term: Term) -> Tensor:
        """A term's signal × dt, (cells, members)."""
        areas = self.durations[:, None] * term.signal.strength(self.fields)
        return areas * self.envelopes[term] if term.envelope else areas

    def angles(self, system: System, levels: Tensor | None = None) -> Tensor:
        """H·dt without its trace, (cells, members, d, d), or its block on some levels."""
        parts = []
        for term in system.terms:
            matrices = traceless(term.operator.matrices)
            if levels is not None:
                matrices = matrices[:, levels[:, None], levels]
            operator = torch.tensordot(term.operator.weights(self.values), matrices, 1)
            parts.append(self.areas(term)[..., None, None] * operator)
        return require_finite(sum(parts[1:], parts[0]))

    def distinct_cells(self) -> tuple["Timeline", Tensor | None]:
        """The cells that differ, and the place of each cell among them, if that is cheap to find.

        Sequences of hard pulses repeat a few cells many times.
        """
        is_noisy = any(len(value) > 1 for value in self.values.values())
        if is_noisy or self.envelopes or self.fields.shape[MEMBERS] > 1:
            return self, None
        quadratures = torch.view_as_real(self.fields).flatten(1)
        cells = torch.cat([self.durations[:, None], quadratures], 1)
        distinct, places = cells.unique(dim=0, return_inverse=True)
        fields = torch.complex(distinct[:, 1::2], distinct[:, 2::2])
        return Timeline(distinct[:, 0], fields[:, None], self.values), places


def require_finite(tensor: Tensor) -> Tensor:
    """The tensor itself, unless a Hamiltonian has put a NaN or an infinity in it."""
    if not bool(tensor.sum().isfinite()):
        reason = "the Hamiltonian is not finite at some values of its parameters"
        raise InputError(reason, "system.parameters")
    return tensor
