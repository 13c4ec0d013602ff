"""Kernels for three linear modes and a kinetic inductance; see `hardware.resonator`.

A task is one signal, (cells,). `circuits` says which row of the `Cells` each signal goes through.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchheng.engine.compiled.autograd import Plain, as_array, differentiable
from torchheng.engine.compiled.jit import Kernel, inline
from torchheng.engine.propagation import Pullback

_MODES = 3
# Multiplications in one cell.
_WORK = 500


class Cells(NamedTuple):
    """The fields of `hardware.resonator._Cells`, with the axes (circuits, cells) first."""

    decay: np.ndarray
    voltage_rise: np.ndarray
    force_rise: np.ndarray
    state_means: np.ndarray
    voltage_means: np.ndarray
    force_means: np.ndarray


def currents_of(
    parts: Sequence[Tensor], alpha: Tensor, signal: Tensor, passes: int, plain: Plain
) -> Tensor:
    """The mean currents for a `signal` (..., cells, channels), with a gradient in that alone.

    `parts` are the fields of `Cells`. Their leading axes, and alpha's, broadcast with the signal's.
    """
    axes = parts[0].ndim - 2
    settings = np.broadcast_shapes(parts[0].shape[:axes], alpha.shape)
    batch = np.broadcast_shapes(settings, signal.shape[:-2])
    count, channels = signal.shape[-2:]
    if count != parts[0].shape[axes]:
        raise ValueError(f"the signal has {count} cells, but there are not as many durations")

    def by_circuit(part: Tensor, rest: Sequence[int]) -> np.ndarray:
        return as_array(
            part.expand(*settings, *rest).reshape(-1, *rest) if settings else part[None]
        )

    cells = Cells(*(by_circuit(part, part.shape[axes:]) for part in parts))
    alphas = by_circuit(alpha, ())
    numbers = np.arange(len(alphas)).reshape(*settings, 1)
    circuits = np.broadcast_to(numbers, (*batch, channels)).flatten()

    def compiled(given: np.ndarray, _: bool) -> tuple[list[np.ndarray], Pullback]:
        volts = _by_signal(given)
        currents = np.empty_like(volts)
        kept = np.empty((*volts.shape, passes, 2), complex)
        respond(len(volts), _WORK * count, cells, alphas, circuits, volts, currents, kept)

        def pullback(in_currents: np.ndarray) -> np.ndarray:
            out = np.empty_like(volts)
            inputs = (cells, alphas, circuits, kept, _by_signal(in_currents))
            respond_gradient(len(volts), _WORK * count, *inputs, out)
            return out.reshape(*batch, channels, count).swapaxes(-1, -2)

        return [currents.reshape(*batch, channels, count).swapaxes(-1, -2)], pullback

    return differentiable(compiled, plain, signal.to(torch.complex128).expand(*batch, -1, -1))[0]


def _by_signal(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array.swapaxes(-1, -2)).reshape(-1, array.shape[-2])


@inline
def _excess(current: complex, alpha: float) -> float:
    return alpha * (current.real**2 + current.imag**2)


@Kernel
def respond(
    first: int,
    last: int,
    cells: Cells,
    alphas: np.ndarray,
    circuits: np.ndarray,
    volts: np.ndarray,
    currents: np.ndarray,
    passes: np.ndarray,
) -> None:
    """The mean `currents`. `passes` (signals, cells, passes, 2) gets each pass's I and slope."""
    state = np.empty(_MODES, np.complex128)
    for signal in range(first, last):
        circuit = circuits[signal]
        state[:] = 0
        force = 0j
        for cell in range(volts.shape[1]):
            voltage = volts[signal, cell]
            linear_current = cells.voltage_means[circuit, cell, 0] * voltage
            linear_slope = cells.voltage_means[circuit, cell, 1] * voltage
            for mode in range(_MODES):
                linear_current += cells.state_means[circuit, cell, 0, mode] * state[mode]
                linear_slope += cells.state_means[circuit, cell, 1, mode] * state[mode]
            for turn in range(passes.shape[2]):
                current = linear_current + cells.force_means[circuit, cell, 0] * force
                slope = linear_slope + cells.force_means[circuit, cell, 1] * force
                passes[signal, cell, turn, 0] = current
                passes[signal, cell, turn, 1] = slope
                excess = _excess(current, alphas[circuit])
                force = slope * (-excess / (1 + excess))
            currents[signal, cell] = linear_current + cells.force_means[circuit, cell, 0] * force
            for mode in range(_MODES):
                at = (circuit, cell, mode)
                rise = cells.voltage_rise[at] * voltage + cells.force_rise[at] * force
                state[mode] = cells.decay[at] * state[mode] + rise


@Kernel
def respond_gradient(
    first: int,
    last: int,
    cells: Cells,
    alphas: np.ndarray,
    circuits: np.ndarray,
    passes: np.ndarray,
    given: np.ndarray,
    out: np.ndarray,
) -> None:
    """The gradient in the volts, `given` that in the currents: `respond`, line by line in reverse.

    The variables here are the conjugates of the gradients, which spares conjugating each factor.
    """
    in_state = np.empty(_MODES, np.complex128)
    for signal in range(first, last):
        circuit = circuits[signal]
        alpha = alphas[circuit]
        in_state[:] = 0
        in_force = 0j
        for cell in range(given.shape[1] - 1, -1, -1):
            in_linear_current = given[signal, cell].conjugate()
            in_linear_slope = 0j
            in_voltage = 0j
            in_force += cells.force_means[circuit, cell, 0] * in_linear_current
            for mode in range(_MODES):
                in_voltage += cells.voltage_rise[circuit, cell, mode] * in_state[mode]
                in_force += cells.force_rise[circuit, cell, mode] * in_state[mode]
            for turn in range(passes.shape[2] - 1, -1, -1):
                current = passes[signal, cell, turn, 0]
                excess = _excess(current, alpha)
                in_excess = -(passes[signal, cell, turn, 1] * in_force).real / (1 + excess) ** 2
                in_current = 2 * alpha * in_excess * current.conjugate()
                in_slope = in_force * (-excess / (1 + excess))
                in_linear_current += in_current
                in_linear_slope += in_slope
                in_force = cells.force_means[circuit, cell, 0] * in_current
                in_force += cells.force_means[circuit, cell, 1] * in_slope
            in_voltage += cells.voltage_means[circuit, cell, 0] * in_linear_current
            in_voltage += cells.voltage_means[circuit, cell, 1] * in_linear_slope
            out[signal, cell] = in_voltage.conjugate()
            for mode in range(_MODES):
                in_state[mode] *= cells.decay[circuit, cell, mode]
                in_state[mode] += cells.state_means[circuit, cell, 0, mode] * in_linear_current
                in_state[mode] += cells.state_means[circuit, cell, 1, mode] * in_linear_slope
