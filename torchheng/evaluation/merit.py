"""Figures of merit for a cycle: how well it simulates, suspends time, decouples and senses."""

from collections.abc import Sequence
from math import log, pi
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng.evaluation.cycles import MEMBERS
from torchheng.evaluation.simulator import Simulator
from torchheng.system import sampling

# No decay within 2³⁰ cycles counts as none: rounding alone would soon show.
_DOUBLINGS = 30
# Bisections after the doubling that passes 1/e. Interpolation then does the rest.
_HALVINGS = 3
# An overlap that has gone is counted as this, to keep its logarithm finite.
_LEAST_OVERLAP = 1e-9


def figures_of_merit(simulator: Simulator, repeats: int | None = None) -> dict[str, Any]:
    """By name, as in report.json. A pulse that is not a cycle has none.

    `repeats` is how many cycles the user will run, if that is known.
    """
    system = simulator.system
    if not simulator.goal.is_cycle:
        return {}
    count = simulator.affordable(MEMBERS)
    members = sampling.samples(system, count).values
    unitaries = simulator.drawn_propagators(count)
    evolution = simulator.operation(members).evolution
    assert evolution is not None
    wanted, levels = evolution[0], list(evolution[1])

    # A decay time would leave the noise out, and it takes every cycle to be the same.
    cycles = (
        None if system.noise or not system.is_periodic else _decay_cycles(unitaries, wanted, levels)
    )
    decay = cycles and cycles * simulator.duration
    fisher_information = {}
    for family, reached in simulator.reached.items():
        if reached.response is None:
            continue
        energies = torch.linalg.eigvalsh(reached.response[levels])
        fisher_information[family] = float((energies[-1] - energies[0]) * simulator.duration) ** 2
    after_cycles = None
    if repeats and not system.noise:
        errors = torch.linalg.matrix_power(wanted, repeats).mH @ torch.linalg.matrix_power(
            unitaries, repeats
        )
        block = errors[..., levels, :][..., levels]
        overlaps = block.diagonal(dim1=-2, dim2=-1).sum(-1).abs().square()
        kept = block.abs().square().sum((-1, -2))
        after_cycles = max(
            0.0, 1 - float((overlaps + kept).mean()) / (len(levels) * (len(levels) + 1))
        )
    return {
        "cycles": repeats,
        "infidelity_after_cycles": after_cycles,
        "hamiltonian_error": _phase_error(unitaries, wanted, levels) / simulator.duration,
        "decay_time": decay,
        "linewidth": decay and 1 / (pi * decay),
        "scaled_decay_time": {
            family: abs(scale) * decay for family, scale in simulator.scales.items() if decay
        },
        "fisher_information": fisher_information,
    }


def _phase_error(unitaries: Tensor, wanted: Tensor, levels: Sequence[int]) -> float:
    """The root-mean-square eigenphase of V†U, after removing its global phase."""
    errors = (wanted.mH @ unitaries)[..., levels, :][..., levels]
    global_phases = errors.diagonal(dim1=-2, dim2=-1).sum(-1).sgn()
    phases = torch.linalg.eigvals(errors * global_phases.conj()[:, None, None]).angle()
    return float(phases.square().mean().sqrt())


def _decay_cycles(unitaries: Tensor, wanted: Tensor, levels: Sequence[int]) -> float | None:
    """After how many cycles the mean overlap of Uⁿ with Vⁿ has fallen to 1/e."""

    def loss(pair: Tensor) -> float:
        """−log of the overlap, which is scaled to be 1 for Uⁿ = Vⁿ and 0 for a random Uⁿ."""
        reached, ideal = pair
        traces = (ideal.conj() * reached)[..., levels].sum((-1, -2))
        overlap = (float(traces.abs().square().mean()) - 1) / (len(levels) ** 2 - 1)
        return -log(max(overlap, _LEAST_OVERLAP))

    # The last few of the powers 1, 2, 4, … of the pair (U, V).
    powers = [torch.stack(torch.broadcast_tensors(unitaries, wanted))]
    doublings = 0
    while loss(powers[-1]) < 1:
        doublings += 1
        if doublings == _DOUBLINGS:
            return None
        powers = [*powers[-_HALVINGS - 1 :], powers[-1] @ powers[-1]]
    # Throughout, the loss is taken to grow as the square of time.
    if not doublings:
        return 1 / loss(powers[0]) ** 0.5

    late = powers.pop()
    early = powers.pop()
    cycles = width = 2 ** (doublings - 1)
    for power in reversed(powers):
        width //= 2
        middle = early @ power
        if loss(middle) < 1:
            early = middle
            cycles += width
        else:
            late = middle
    roots = np.sqrt([max(loss(early), 0), loss(late)])
    return float(np.interp(1, roots, [cycles, cycles + width]))
