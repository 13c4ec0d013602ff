"""Figures of merit for a cycle: how well it simulates, suspends time, decouples and senses."""

from math import inf, log, pi
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchheng.evaluation.audit import has_converged
from torchheng.evaluation.cycles import MOST_MEMBERS, members_for_cycles, propagators_of
from torchheng.evaluation.simulator import Simulator
from torchheng.system import sampling
from torchheng.system.sampling import Ensemble

# No decay within so many cycles counts as none: rounding alone would soon show.
_MOST_CYCLES = 2**30
# A stride that loses so little can hide a dip of only about a hundredth.
_LOSS_OF_A_STRIDE = 0.05
# While the overlap stays above 1/e, the stride doubles after so many. Large matrices get fewer.
_STRIDES = 64
_STRIDES_ON_MANY_LEVELS = 8
_FEW_LEVELS = 8
# Bisections of the stride that passes 1/e. Interpolation then does the rest.
_HALVINGS = 2
# An overlap that has gone is counted as this, to keep its logarithm finite.
_LEAST_OVERLAP = 1e-9
# The first rule has so many nodes beyond what a parameter's angle needs.
_SPARE_NODES = 4


class _Cycle(NamedTuple):
    """One cycle of each member: what it does, what it should do, and the levels that are judged."""

    members: Ensemble
    unitaries: Tensor
    wanted: Tensor
    levels: list[int]

    @classmethod
    def of(cls, simulator: Simulator, members: Ensemble) -> "_Cycle":
        evolution = simulator.operation(members.values).evolution
        assert evolution is not None
        return cls(members, propagators_of(simulator, members), evolution[0], list(evolution[1]))

    def mean(self, by_member: Tensor) -> float:
        return float((self.members.weights * by_member).sum())


def figures_of_merit(simulator: Simulator, repeats: int | None = None) -> dict[str, Any]:
    """By name, as in report.json. A pulse that is not a cycle has none.

    `repeats` is how many cycles the user will run, if that is known.
    """
    system = simulator.system
    if not simulator.goal.is_cycle:
        return {}
    cycle = _Cycle.of(simulator, members_for_cycles(simulator))

    # A decay time would leave the noise out, and it takes every cycle to be the same.
    cycles = None if system.noise or not system.is_periodic else _decay_cycles(cycle)
    decay = cycles and cycles * simulator.duration
    fisher_information = {}
    for family, reached in simulator.reached.items():
        if reached.response is None:
            continue
        energies = torch.linalg.eigvalsh(reached.response[cycle.levels])
        fisher_information[family] = float((energies[-1] - energies[0]) * simulator.duration) ** 2
    after_cycles = standard_error = None
    if repeats and not system.noise:
        after_cycles, standard_error = _infidelity_after(simulator, cycle, repeats)
    return {
        "cycles": repeats,
        "infidelity_after_cycles": after_cycles,
        "standard_error_after_cycles": standard_error,
        "hamiltonian_error": _phase_error(cycle) / simulator.duration,
        "decay_time": decay,
        "linewidth": decay and 1 / (pi * decay),
        "scaled_decay_time": {
            family: abs(scale) * decay for family, scale in simulator.scales.items() if decay
        },
        "fisher_information": fisher_information,
    }


def _infidelity_after(
    simulator: Simulator, cycle: _Cycle, repeats: int
) -> tuple[float, float | None]:
    """The mean after so many cycles, and its standard error if it rests on draws."""
    if cycle.members.random and (exact := _by_quadrature(simulator, repeats)) is not None:
        return exact, None
    infidelities = _infidelities_after(cycle, repeats)
    mean = cycle.mean(infidelities)
    if not cycle.members.random:
        return mean, None
    return mean, float((cycle.members.weights * (infidelities - mean)).norm())


def _by_quadrature(simulator: Simulator, repeats: int) -> float | None:
    """That mean from the first rule that agrees with a coarser one, if one can be afforded."""
    system = simulator.system
    most = simulator.affordable(MOST_MEMBERS)
    counts = sampling.node_counts(system, repeats * simulator.duration, _SPARE_NODES, most)
    coarse = inf
    while counts and sampling.rule_size(system, counts) <= most:
        cycle = _Cycle.of(simulator, sampling.quadrature(system, counts))
        fine = cycle.mean(_infidelities_after(cycle, repeats))
        if has_converged(abs(fine - coarse), fine):
            return fine
        coarse = fine
        counts = sampling.finer(counts)
    return None


def _infidelities_after(cycle: _Cycle, repeats: int) -> Tensor:
    _, unitaries, wanted, levels = cycle
    errors = wanted.matrix_power(repeats).mH @ unitaries.matrix_power(repeats)
    block = errors[..., levels, :][..., levels]
    overlaps = block.diagonal(dim1=-2, dim2=-1).sum(-1).abs().square()
    kept = block.abs().square().sum((-1, -2))
    return (1 - (overlaps + kept) / (len(levels) * (len(levels) + 1))).clamp(min=0)


def _phase_error(cycle: _Cycle) -> float:
    """The root-mean-square eigenphase of V†U on the judged levels, without its global phase."""
    _, unitaries, wanted, levels = cycle
    errors = wanted.mH @ unitaries
    if len(levels) == errors.shape[-1]:
        factors = torch.linalg.eigvals(errors)
    else:
        # Other levels shift the judged ones, so the eigenstates are those of the whole cycle.
        factors, states = torch.linalg.eig(errors)
        inside = states[:, levels].abs().square().sum(1)
        factors = factors.gather(1, inside.topk(len(levels)).indices)
    phases = (factors * factors.sum(-1, keepdim=True).sgn().conj()).angle()
    return cycle.mean(phases.square().mean(-1)) ** 0.5


def _decay_cycles(cycle: _Cycle) -> float | None:
    """After how many cycles the mean overlap of Uⁿ with Vⁿ first falls to 1/e."""
    _, unitaries, wanted, levels = cycle

    def loss(pair: Tensor) -> float:
        """−log of the overlap, which is scaled to be 1 for Uⁿ = Vⁿ and 0 for a random Uⁿ."""
        reached, ideal = pair
        traces = (ideal.conj() * reached)[..., levels].sum((-1, -2))
        overlap = (cycle.mean(traces.abs().square()) - 1) / (len(levels) ** 2 - 1)
        return -log(max(overlap, _LEAST_OVERLAP))

    early = torch.stack(torch.broadcast_tensors(unitaries, wanted))  # the pair (U, V)
    if loss(early) >= 1:
        return 1 / loss(early) ** 0.5  # throughout, the loss is taken to grow as the square of time

    # The overlap may come back, so it is followed in strides that are too short to cross a dip.
    powers = [early]  # the last few of 1, 2, 4, …, up to the stride
    cycles = stride = 1
    is_slow = loss(early) < _LOSS_OF_A_STRIDE
    while is_slow and loss(doubled := early @ early) < _LOSS_OF_A_STRIDE:
        powers = [*powers[-_HALVINGS:], doubled]
        early = doubled
        cycles = stride = 2 * stride
        if cycles > _MOST_CYCLES:
            return None
    strides = _STRIDES if early.shape[-1] <= _FEW_LEVELS else _STRIDES_ON_MANY_LEVELS
    while loss(late := early @ powers[-1]) < 1:
        early = late
        cycles += stride
        if cycles > _MOST_CYCLES:
            return None
        if cycles == 2 * strides * stride:
            powers = [*powers[-_HALVINGS:], powers[-1] @ powers[-1]]
            stride *= 2

    for power in reversed(powers[:-1]):
        stride //= 2
        middle = early @ power
        if loss(middle) < 1:
            early = middle
            cycles += stride
        else:
            late = middle
    roots = np.sqrt([max(loss(early), 0), loss(late)])
    return float(np.interp(1, roots, [cycles, cycles + stride]))
