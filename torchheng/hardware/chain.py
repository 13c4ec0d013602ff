"""Hardware models in a row, and the fine time grid on which their field is followed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError
from torchheng.hardware.base import Hardware, Memory


@dataclass(frozen=True, eq=False)
class Grid:
    """Time cells in seconds. The first `inside` make up the pulse, and the rest follow its ring-down.

    `steps` is the pulse step of each inside cell. With a ring-down, the last cell has no field and
    a negative duration: it takes the drift back to the end of the pulse, so that only the leftover
    field counts against the gate.
    """

    durations: np.ndarray
    steps: np.ndarray
    bounded: bool = True
    """Whether inputs stay within the controls' max, as ideal pulses do not."""

    @property
    def inside(self) -> int:
        """The number of cells within the pulse."""
        return len(self.steps)

    @property
    def rings(self) -> bool:
        """Whether the field outlasts the input."""
        return len(self.durations) > self.inside


@dataclass(frozen=True, eq=False)
class Chain:
    """Models applied in order, each to the controls at the given indices, or to all."""

    stages: tuple[tuple[Hardware, Sequence[int] | None], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.stages)

    @cached_property
    def names(self) -> frozenset[str]:
        """The system parameters that the hardware depends on."""
        return frozenset().union(
            *(s.names for model, _ in self.stages for s in model.settings.values())
        )

    @property
    def linear(self) -> bool:
        """Whether the field is linear in the input."""
        return all(model.linear for model, _ in self.stages)

    def memory(self, values: Values) -> Memory | None:
        """The time scales of the whole chain. An unstable model raises `InputError`."""
        found = [
            m
            for model, _ in self.stages
            if (m := model.memory(model.resolve(values, torch.zeros(()))))
        ]
        return (
            Memory(min(m.fastest for m in found), sum(m.settling for m in found)) if found else None
        )

    def grid(self, durations: np.ndarray, values: Values, refinement: int = 1) -> Grid:
        """Pairs of cells about as long as the quickest response, divided by `refinement`."""
        memory = self.memory(values)
        if memory is None:
            return Grid(durations, np.arange(len(durations)))
        pairs = np.ceil(durations / memory.fastest - 1e-9).clip(1) * refinement
        limits.require(
            2 * pairs.sum(), limits.CELLS, "cells in the hardware's time grid", "pulse.duration"
        )
        counts = 2 * pairs.astype(int)
        width = min(memory.fastest, durations.mean())
        tail = [1e-4 * width]  # a sliver, to read the field at the end of the pulse
        while sum(tail) < memory.settling:
            tail.append(max(width, 0.2 * sum(tail)))
        cells = (
            np.repeat(durations / counts, counts),
            np.repeat(tail, 2 * refinement) / (2 * refinement),
            [-sum(tail)],
        )
        return Grid(np.concatenate(cells), np.repeat(np.arange(len(durations)), counts))

    def mean_fields(self, inputs: Tensor, grid: Grid, values: Values) -> Tensor:
        """The mean field in each cell, (..., cells, controls), for inputs (..., steps, controls)."""
        if not self.stages:
            return inputs
        signal = inputs.index_select(-2, torch.as_tensor(grid.steps, device=inputs.device))
        widths = torch.as_tensor(grid.durations[: -1 if grid.rings else None], device=inputs.device)
        batch = torch.broadcast_shapes(
            signal.shape[:-2], *(values[name].shape for name in self.names)
        )
        signal = _padded(signal, len(widths)).expand(*batch, -1, -1)
        for model, channels in self.stages:
            settings = model.resolve(values, signal)
            if channels is None:
                signal = model(signal, widths, settings)
            else:
                index = torch.tensor(channels, device=signal.device)
                signal = signal.index_copy(
                    -1, index, model(signal.index_select(-1, index), widths, settings)
                )
        return _padded(signal, len(grid.durations))

    def fields(self, inputs: Tensor, grid: Grid, values: Values) -> Tensor:
        """Constant fields per cell whose evolution matches that of the true field to fourth order.

        Stretching the difference within each pair of cells by 4/3 gives the pair the true field's
        first moment, which is the commutator-free Magnus integrator.
        """
        means = self.mean_fields(inputs, grid, values)
        if not grid.rings:
            return means
        pairs = means[..., :-1, :].unflatten(-2, (-1, 2))
        return _padded((pairs + (pairs - pairs.flip(-2)) / 6).flatten(-3, -2), len(grid.durations))

    def steady_fields(self, inputs: np.ndarray, values: Values) -> np.ndarray:
        """The largest field that each control reaches with its input held alone.

        This is also the test for divergence: the field must stay finite, and die away afterwards.
        """
        if not self.stages:
            return inputs
        memory = self.memory(values)
        grid = self.grid(
            np.array([min(memory.settling, 500 * memory.fastest) if memory else 1.0]), values
        )
        batch = (1,) * max((values[name].ndim for name in self.names), default=0)
        held = torch.diag(torch.tensor(inputs, dtype=torch.complex128)).view(
            len(inputs), *batch, 1, -1
        )
        with torch.no_grad():
            sizes = self.mean_fields(held, grid, values).abs()
        if not bool(sizes.isfinite().all()) or (
            grid.rings and bool(sizes[..., -2, :].max() > 1e-2 * sizes.max())
        ):
            reason = (
                "the hardware model diverges: after a full-scale input its field does not die away"
            )
            raise InputError(
                f"{reason}; check its signs, ranges and settling time", "system.hardware"
            )
        return sizes.flatten(0, -2).amax(0).numpy()


def _padded(signal: Tensor, cells: int) -> Tensor:
    return torch.nn.functional.pad(signal, (0, 0, 0, cells - signal.shape[-2]))
