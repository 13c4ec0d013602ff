"""Choosing among the best sequences by exact simulation, and joining them so that errors cancel.

The search's cost stops at `target.order`, so the sequences that it likes best differ mainly in
what it cannot see.
"""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.spaces import traceless
from torchheng.errors import InputError
from torchheng.evaluation.simulator import Simulator
from torchheng.problem.operation import Operation
from torchheng.problem.problem import Problem
from torchheng.sequence_search.cycle import Cycle
from torchheng.system import sampling
from torchheng.system.waveform import Waveform

# Four spins hold every Magnus term up to order 2. Of larger sites, fewer are taken.
_MOST_SITES = 4
_MOST_LEVELS = 32
# Each member shows the error in all d² directions, so a few tell sequences apart.
_MEMBERS = 16
_SPARE_NODES = 3
# Propagators are multiplied in batches of about this many entries, which stay in the cache.
_BATCH_ENTRIES = 200_000
# A descent has nearly always come to rest after it has replaced each block this often.
_SWEEPS = 4
# Errors add only to first order, so this many of the best sums are simulated as whole cycles.
_CHECKED = 32


class Finalists:
    """The `count` different sequences of the lowest cost so far, the best first."""

    def __init__(self, count: int, slots: int) -> None:
        self.count = count
        self.actions = torch.zeros(0, slots, dtype=torch.long)
        self.costs = torch.zeros(0, dtype=torch.float64)

    def add(self, actions: Tensor, costs: Tensor) -> None:
        """Offer sequences (n, slots) with their costs (n,). Of equal ones, the earlier stay."""
        actions = torch.cat([self.actions, actions])
        costs = torch.cat([self.costs, costs])
        _, first_seen = np.unique(actions.numpy(), axis=0, return_index=True)
        different = torch.as_tensor(np.sort(first_seen))
        best = different[costs[different].argsort(stable=True)[: self.count]]
        self.actions = actions[best]
        self.costs = costs[best]

    def all_within(self, tolerance: float) -> bool:
        """Whether all places are taken, at no higher cost than this."""
        return len(self.costs) == self.count and bool(self.costs[-1] <= tolerance)


class ExactRanking:
    """Exact errors of cycles on an ensemble of the system, or of a few sites of its network."""

    def __init__(self, problem: Problem, cycle: Cycle, finalists: int) -> None:
        _require_rankable(problem, cycle)
        (self.problem,) = _few_sites(problem).each_goal()
        self.cycle = cycle
        system = self.problem.system
        duration = cycle.durations(cycle.blocks * cycle.slots).sum()
        self.ensemble = sampling.expectation(system, duration, _SPARE_NODES, _MEMBERS)
        self.entries = len(self.ensemble) * system.dimension**2  # in one sequence's propagators
        if cycle.blocks > 1:
            # Two copies of the errors, and four of their overlaps, at eight bytes a number.
            size = 8 * finalists * (2 * self.entries + 4 * finalists)
            limits.require_memory(size, "joining the blocks", "search.finalists")

    def best(self, finalists: Tensor, seed: int) -> Tensor:
        """The actions of all blocks, (blocks · slots,), chosen from the finalists (n, slots)."""
        candidates = finalists
        if self.cycle.blocks > 1:
            errors = torch.cat([self.errors(batch) for batch in self._batches(finalists)])
            choices = smallest_sums(errors, self.cycle.blocks, seed)
            candidates = finalists[choices].flatten(1)
        infidelities = [self.infidelities(batch) for batch in self._batches(candidates)]
        return candidates[torch.cat(infidelities).argmin()]

    def infidelities(self, actions: Tensor) -> Tensor:
        """The mean infidelity (n,) of each sequence (n, slots) with its copies."""
        each = self._wanted(actions).infidelities(self._propagators(actions))
        return each @ self.ensemble.weights

    def errors(self, actions: Tensor) -> Tensor:
        """Vectors (n, rows) that add when cycles follow each other, and square to the infidelity.

        They hold the small E in U = V exp(−iE) of every member, where V is what is wanted.
        """
        wanted = self._wanted(actions)
        assert wanted.evolution is not None
        unitary, levels = wanted.evolution
        relative = unitary.mH @ self._propagators(actions)
        phase = relative[..., levels, levels].sum(-1).sgn()
        relative = relative * phase.conj()[..., None, None]
        rows = wanted.error_rows(traceless(0.5j * (relative - relative.mH)))
        # That is sin E, which a half turn would fool. So the length comes from the infidelity.
        sizes = wanted.infidelities(unitary @ relative).clamp(min=0).sqrt()
        directions = torch.nn.functional.normalize(rows, dim=-1, eps=1e-300)
        return (directions * (sizes * self.ensemble.weights.sqrt())[..., None]).flatten(1)

    def _batches(self, actions: Tensor) -> tuple[Tensor, ...]:
        return actions.split(max(1, _BATCH_ENTRIES // self.entries))

    def _wanted(self, actions: Tensor) -> Operation:
        nominal = self.problem.system.nominal()
        duration = float(self.cycle.durations(actions.shape[-1]).sum())
        return self.problem.goal.operation_at(
            {**nominal, **self.ensemble.values}, nominal, duration
        )

    def _propagators(self, actions: Tensor) -> Tensor:
        """(n, members, d, d)."""
        system = self.problem.system
        # With hardware that remembers, or with a term in t, a slot has no propagator of its own.
        if system.hardware or system.envelopes:
            return torch.stack([self._as_a_whole(row) for row in actions])
        return self._from_table(actions)

    def _simulated(self, durations: np.ndarray, amplitudes: Tensor) -> Tensor:
        system = self.problem.system
        inputs = amplitudes.numpy() * system.limits
        waveform = Waveform.for_system(system, durations, inputs, ideal=self.cycle.alphabet.ideal)
        return Simulator(self.problem, waveform).propagators(self.ensemble.values)

    def _as_a_whole(self, actions: Tensor) -> Tensor:
        return self._simulated(self.cycle.durations(len(actions)), self.cycle.amplitudes(actions))

    @cached_property
    def _table(self) -> Tensor:
        """The propagator of each action in each copy, (copies, actions, members, d, d)."""
        copies = self.cycle.symmetry.copies
        actions = torch.arange(len(self.cycle.alphabet.slots))[:, None]
        durations = np.split(self.cycle.durations(1), copies)
        amplitudes = self.cycle.amplitudes(actions).chunk(copies, 1)
        rows = []
        for cells, by_action in zip(durations, amplitudes, strict=True):
            rows.append(torch.stack([self._simulated(cells, slot) for slot in by_action]))
        return torch.stack(rows)

    def _from_table(self, actions: Tensor) -> Tensor:
        slots = actions.shape[1]
        sources, _ = self.cycle.symmetry.layout(slots)
        total = self._table[0, actions[:, 0]]
        for position, source in enumerate(sources[1:], 1):
            total = self._table[position // slots, actions[:, source]] @ total
        return total


def _require_rankable(problem: Problem, cycle: Cycle) -> None:
    if problem.system.noise:
        reason = "the exact ranking does not see system.noise; set this and search.blocks to 1"
        raise InputError(reason, "search.finalists")
    if problem.free_scales:
        reason = "the exact ranking needs a number as the scale in target.effective, not max"
        raise InputError(reason, "search.finalists")
    if cycle.blocks > 1 and not problem.goal.operation.is_identity:
        raise InputError("blocks can be joined only for the gate I; set this to 1", "search.blocks")
    if cycle.blocks > 1 and problem.system.envelopes:
        reason = "with a term in t, a block's error depends on when it is played; set this to 1"
        raise InputError(reason, "search.blocks")


def _few_sites(problem: Problem) -> Problem:
    if not (problem.network and problem.cluster):
        return problem
    chosen = problem
    most = min(_MOST_SITES, problem.network.network_sites)
    for sites in range(problem.network_sites, most + 1):
        if sites > problem.network_sites and problem.cluster(sites).system.dimension > _MOST_LEVELS:
            break
        chosen = problem.cluster(sites)
    return chosen


def smallest_sums(vectors: Tensor, count: int, seed: int) -> Tensor:
    """A few choices (choices, count) of rows of `vectors` with a short sum, the shortest first.

    From each of many starts, one row after another is replaced by the v that minimises
    |rest + v|² = |rest|² + 2 rest · v + |v|². A row may be chosen more than once.

    >>> import torch
    >>> vectors = torch.tensor([[1.0, 0.0], [0.0, 2.0], [0.5, 0.5], [0.0, -2.0]])
    >>> smallest_sums(vectors, 2, seed=0)[0].tolist()
    [1, 3]
    """
    overlaps = vectors @ vectors.T
    n = len(vectors)
    choices = torch.randint(n, (n, count), generator=torch.Generator().manual_seed(seed))
    choices[:, -1] = torch.arange(n)
    with_sum = torch.zeros_like(overlaps)  # sum · v, (starts, n)
    for column in choices.T:
        with_sum += overlaps[column]
    for _ in range(_SWEEPS):
        for column in choices.T:
            with_sum -= overlaps[column]
            column[:] = torch.add(overlaps.diagonal(), with_sum, alpha=2).argmin(1)
            with_sum += overlaps[column]
    # Neither the order of the rows nor the start that led to them matters.
    different = choices.sort(1).values.unique(dim=0)
    lengths = torch.stack([overlaps[rows[:, None], rows].sum() for rows in different])
    return different[lengths.argsort(stable=True)[:_CHECKED]]
