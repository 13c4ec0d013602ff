"""Kernels for the C-integrals' logarithm and its derivative. A task is a group of four pulses."""

import numpy as np

from torchheng.engine.compiled.cell_integrals import (
    Channels,
    Rule,
    begin,
    cross_cell,
    enter_cell,
    new_jets,
)
from torchheng.engine.compiled.jit import Kernel, routine
from torchheng.engine.compiled.lanes import clear, copy, repeated, set_row
from torchheng.engine.compiled.tensors import (
    Space,
    add_matrix_product,
    add_scaled,
    add_tensor_product,
    add_turn,
    transpose,
)


@Kernel
def integrate(
    first: int,
    last: int,
    space: Space,
    rule: Rule,
    channels: Channels,
    signals: np.ndarray,
    powers: np.ndarray,
) -> None:
    """Add the powers of C − 1, from the first, to `powers` (groups, degree, entries, LANES).

    `signals` is (groups, cells, channels, LANES).
    """
    jets = new_jets(space, rule, 1)
    nothing = np.empty(0, np.int64)
    for group in range(first, last):
        begin(jets)
        for cell in range(signals.shape[1]):
            width = channels.durations[cell] / rule.parts
            enter_cell(channels, signals[group, cell], width, nothing, jets)
            cross_cell(space, rule, jets)
        own = powers[group]
        copy(jets.integrals[0, -1, 1:], own[0, 1:])
        for k in range(1, len(own)):
            add_tensor_product(space, 1.0, own[k - 1], own[0], 1, own[k])


@routine
def _logarithm_change(
    space: Space, powers: np.ndarray, change: np.ndarray, pair: np.ndarray, out: np.ndarray
) -> None:
    """δL for a `change` of C, from L = P − P²/2 + …. `pair` takes turns to hold δ(Pᵏ)."""
    copy(change, out)
    copy(change, pair[0])
    for k in range(1, len(powers)):
        clear(pair[k % 2])
        add_tensor_product(space, 1.0, pair[1 - k % 2], powers[0], 1, pair[k % 2])
        add_tensor_product(space, 1.0, powers[k - 1], change, 1, pair[k % 2])
        add_scaled((-1.0 if k % 2 else 1.0) / (k + 1), pair[k % 2], out)


@Kernel
def integrate_changes(
    first: int,
    last: int,
    space: Space,
    rule: Rule,
    channels: Channels,
    signals: np.ndarray,
    varied: np.ndarray,
    powers: np.ndarray,
    out: np.ndarray,
) -> None:
    """δL for each varied signal, into `out` (groups, cells, varied, entries, LANES).

    At the end of a cell the whole is Later ⊗ C. A change in the cell alters C, and turns Later
    rigidly by δR Rᵀ.
    """
    jets = new_jets(space, rule, 1 + len(varied))
    room = np.empty((5, *powers.shape[2:]))
    later, turned, change, pair = room[0], room[1], room[2], room[3:]
    inverse, turn = jets.spare[0], jets.step[0]
    for group in range(first, last):
        begin(jets)
        for cell in range(signals.shape[1]):
            width = channels.durations[cell] / rule.parts
            enter_cell(channels, signals[group, cell], width, varied, jets)
            cross_cell(space, rule, jets)

            so_far = jets.integrals[0, -1]
            copy(powers[group, 0], later)
            set_row(later, 0, repeated(1.0))
            add_tensor_product(space, -1.0, later, so_far, 1, later)
            transpose(jets.frame[0], inverse)
            for index in range(len(varied)):
                clear(turn)
                add_matrix_product(space, jets.frame[1 + index], inverse, turn)
                clear(room[1:3])
                add_turn(space, turn, later, turned)
                add_tensor_product(space, 1.0, turned, so_far, 0, change)
                add_tensor_product(space, 1.0, later, jets.integrals[1 + index, -1], 1, change)
                _logarithm_change(space, powers[group], change, pair, out[group, cell, index])
