"""The fields that a pulse's inputs make, on the time grid, after the hardware."""

from math import inf

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError
from torchheng.hardware.base import Memory
from torchheng.hardware.chain import Chain
from torchheng.system.grid import TimeGrid, zero_padded

# A pair of cells follows an envelope through at most this many radians. At a whole turn, a grid
# and its half could both miss it.
_ENVELOPE_ANGLE = 2.6
# An input is held for at most this many of the quickest time scales, which bounds the cells.
_LONGEST_HOLD = 500
# After its settling time, a stable model's field is far below this share of its peak.
_LEFTOVER = 1e-2
# A direction of the fields that is this much weaker than the strongest is rounding.
_ROUNDING = 1e-10


def grid_for(
    hardware: Chain,
    durations: np.ndarray,
    values: Values,
    refinement: int = 1,
    rate: float | None = None,
) -> TimeGrid:
    """A grid for steps of these lengths that resolves the hardware at all the given values.

    `rate` is that of the quickest envelope in 1/s, if the Hamiltonian has any.
    """
    memory = hardware.memory(values)
    if rate is not None:
        fastest = min(_ENVELOPE_ANGLE / rate if rate else inf, float(durations.max()))
        memory = (
            Memory(min(fastest, memory.fastest), memory.settling)
            if memory
            else Memory(fastest, 0.0)
        )
    if memory is None:
        grid = TimeGrid.of_steps(durations)
    else:
        grid = TimeGrid.resolving(durations, memory, refinement)
    if rate is not None:
        grid = grid.retraced()
    return grid.with_edges() if hardware.kicks else grid


def mean_fields(hardware: Chain, inputs: Tensor, grid: TimeGrid, values: Values) -> Tensor:
    """The mean field in each cell, (..., cells, controls), for inputs (..., steps, controls)."""
    if not hardware and not grid.paired:
        return inputs
    steps = grid.steps[:-1] if grid.edges else grid.steps  # the input is off at the last edge
    held = inputs.index_select(-2, torch.as_tensor(steps, device=inputs.device))
    widths = torch.as_tensor(grid.forward, device=inputs.device)
    output = hardware.respond(zero_padded(held, len(widths)), widths, values)
    return zero_padded(output, len(grid.durations))


def cell_fields(hardware: Chain, inputs: Tensor, grid: TimeGrid, values: Values) -> Tensor:
    """Like `mean_fields`, but the constant fields that best reproduce the true evolution."""
    return grid.fourth_order(mean_fields(hardware, inputs, grid, values))


def steady_fields(hardware: Chain, inputs: np.ndarray, values: Values) -> np.ndarray:
    """The largest field that each control reaches with its input held alone.

    This is also the test for divergence: the field must stay finite, and die away afterwards.
    """
    if not hardware:
        return inputs
    hardware.require_meaningful_kicks(len(inputs), values)
    memory = hardware.memory(values)
    hold = min(memory.settling, _LONGEST_HOLD * memory.fastest) if memory else 1.0
    grid = grid_for(hardware, np.array([hold]), values)
    value_axes = max((values[name].ndim for name in hardware.names), default=0)
    one_at_a_time = torch.diag(torch.tensor(inputs, dtype=torch.complex128))
    held = one_at_a_time.view(len(inputs), *[1] * value_axes, 1, -1)
    with torch.no_grad():
        sizes = mean_fields(hardware, held, grid, values)[..., grid.lasting, :].abs()

    lingers = grid.rings and bool(sizes[..., -2, :].max() > _LEFTOVER * sizes.max())
    if lingers or not bool(sizes.isfinite().all()):
        raise InputError(
            "the hardware model diverges: after a full-scale input its field does not die away; "
            "check its signs, ranges and settling time",
            "system.hardware",
        )
    return sizes.flatten(0, -2).amax(0).numpy()


def field_span(hardware: Chain, limits: np.ndarray, has_y: np.ndarray, values: Values) -> Tensor:
    """Orthonormal rows that span the fields x₁, y₁, x₂, … that random inputs give."""
    # Two more trials than there are quadratures, each within the unit disk.
    trials = 2 * len(limits) + 2
    x, y = np.random.default_rng(0).uniform(-0.7, 0.7, (2, trials, 1, len(limits)))
    inputs = torch.as_tensor((x + 1j * y * has_y) * limits)
    memory = hardware.memory(values)
    grid = grid_for(hardware, np.array([4 * memory.fastest if memory else 1.0]), values)
    fields = mean_fields(hardware, inputs, grid, values).detach().resolve_conj()
    samples = torch.view_as_real(fields[:, grid.lasting]).flatten(0, 1).flatten(1)
    _, sizes, rows = torch.linalg.svd(samples, full_matrices=False)
    return rows[sizes > _ROUNDING * sizes[0]]
