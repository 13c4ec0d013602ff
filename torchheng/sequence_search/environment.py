"""A batch of sequences that grow one slot at a time."""

from dataclasses import replace
from itertools import compress

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.config.config import Config
from torchheng.engine.signature import Segment
from torchheng.errors import InputError, UnachievableError
from torchheng.hardware.chain import Chain
from torchheng.objectives.couplings import about_no_coupling
from torchheng.objectives.drive import Discretization
from torchheng.objectives.engineering import ScaleWeights, scale_limits
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.perturbative import magnus_objective
from torchheng.objectives.residuals import Candidates, Named
from torchheng.objectives.sizes import series_degree, series_sizes
from torchheng.objectives.universal import UniversalResiduals
from torchheng.problem.problem import Problem
from torchheng.pulses import FreePulse
from torchheng.sequence_search.cycle import Cycle
from torchheng.sequence_search.masks import FrameGroup, Masks
from torchheng.system.grid import TimeGrid

_CPU = torch.device("cpu")
# Looking ahead keeps about a dozen real copies of each C-integral alive.
_BYTES_PER_INTEGRAL = 100
# Spreads the features over about ±1, where a network learns best.
_FEATURE_GAIN = 3
# A frame of this fidelity is the operation itself, up to rounding.
_EXACT_FIDELITY = 1 - 1e-10


def _take(segment: Segment, *index: Tensor | slice | None) -> Segment:
    return Segment(segment.rotation[index], tuple(level[index] for level in segment.integrals))


class SequenceEnvironment:
    """`size` sequences for a config's system and target, which move together slot by slot.

    An action appends a slot, and the C-integrals follow by Chen's identity, c = c_later ⊗ c_so_far.

    Args:
        config: Its `search` section gives the alphabet and the number of slots. With a
            symmetry or several blocks, a sequence is one block, and its cost counts its copies.
        size: The number of sequences.

    Attributes:
        mask: The allowed actions, (size, actions), after `reset` and each `step`.
        integrals: The C-integrals so far, with each parameter counted in units of its range.

    Example:
        WAHUHA cancels the dipolar coupling, so its cost vanishes.

        >>> import torch, torchheng
        >>> environment = torchheng.SequenceEnvironment(torchheng.load_config("search_wahuha"), 1)
        >>> alphabet = ["t", "x", "-x", "y", "-y"]
        >>> for word in ["t", "x", "-y", "t", "y", "-x"]:
        ...     environment.step(torch.tensor([alphabet.index(word)]))
        >>> environment.done, bool(environment.costs()["total"] < 1e-12)
        (True, True)
    """

    def __init__(self, config: Config, size: int) -> None:
        if len(config.problem.goals) > 1:
            raise InputError("a search takes one goal; for several, use train", "target.goals")
        (problem,) = about_no_coupling(config.problem).each_goal()
        if problem.system.trainable:
            reason = "a search cannot train nominal values; fix them, and polish with train"
            raise InputError(reason, "system.parameters")
        self.size = size
        self.cycle = Cycle.of(config)
        self.slots = self.cycle.slots
        self.alphabet = self.cycle.alphabet
        self.operation = problem.goal.operation

        pulse = FreePulse(self.cycle.durations(self.slots), [True] * len(problem.system.controls))
        sizing = "network" if problem.network else "range"
        scale_weights = ScaleWeights(scale_limits(problem))
        weights = config.training.weights
        self.objective = magnus_objective(
            problem, pulse, weights, {}, sizing, scale_weights, bounded=False
        )
        # Slots are independent only without the hardware's memory, and the integrals know nothing
        # of noise or power. With those, or with copies, they guide the search but are not its cost.
        system = problem.system
        self._has_copies = self.cycle.symmetry.copies > 1
        has_other_costs = system.hardware or system.noise or system.envelopes or weights["power"]
        sees_all = not (has_other_costs or self._has_copies)
        self._integrals_give_cost = problem.robustness.universal and sees_all
        guide = replace(
            problem,
            system=replace(system, hardware=Chain()),
            robustness=replace(problem.robustness, universal=True),
        )
        durations = np.tile(self.alphabet.durations, self.slots)
        self._prepare_actions(guide, durations, sizing, scale_weights)
        self.masks = self._masks(problem)
        self.reset()

    def _prepare_actions(
        self, problem: Problem, durations: np.ndarray, sizing: str, scale_weights: ScaleWeights
    ) -> None:
        """Each action's primary propagator and C-integrals."""
        system = problem.system
        slot = Discretization(system, TimeGrid.of_steps(self.alphabet.durations), _CPU, False)
        actions = Candidates(self.alphabet.amplitudes, {})
        self._unitaries = Expansion(slot, {}, {}, 0).propagate(actions).primary[:, 0]

        sizes = series_sizes(problem, durations.sum(), sizing)
        self.degree = series_degree(problem, sizes)
        self.universal: UniversalResiduals | None = None
        self._segments = Segment(torch.zeros(len(self._unitaries), 0, 0, dtype=torch.float64), ())
        self._by_slot = [self._segments] * self.slots
        self._blocks: list[Tensor] = []
        if not self.degree:
            return
        whole = replace(slot, grid=TimeGrid.of_steps(durations))
        self.universal = UniversalResiduals(whole, problem.goal, sizes, self.degree, scale_weights)
        integrals = len(self.universal.owners) ** max(self.degree, 2)
        size = _BYTES_PER_INTEGRAL * self.size * len(self._unitaries) * integrals
        limits.require_memory(size, "the search", "search.environments or target.order")
        repeated = Candidates(self.alphabet.amplitudes.repeat(1, self.slots, 1), {})
        cells = len(self.alphabet.durations)
        self._segments = self.universal.integrals(repeated, slice(cells))
        self._by_slot = [self._segments] * self.slots
        if system.envelopes:  # a signal meets each slot at another phase
            stretches = [slice(slot * cells, (slot + 1) * cells) for slot in range(self.slots)]
            self._by_slot = [self.universal.integrals(repeated, each) for each in stretches]
        self._blocks = self.universal.blocks()

    def _rows(self, segment: Segment, linear: bool = False) -> list[Tensor]:
        """Each order's residuals, (*batch, rows). Without conditions, there are no rows."""
        if self.universal is None:
            return [segment.rotation.sum(-1)]
        return self.universal.rows(segment.logarithm(), linear)

    def _empty(self, rotations: Tensor) -> Segment:
        """Segments that turn the frame by `rotations` (..., n, n), and take no time."""
        batch = rotations.shape[:-2]
        zeros = [level.new_zeros(*batch, level.shape[-1]) for level in self._segments.integrals]
        return Segment(rotations, tuple(zeros))

    @property
    def _no_rotation(self) -> Tensor:
        return torch.eye(self._segments.rotation.shape[-1], dtype=torch.float64)

    def _masks(self, problem: Problem) -> Masks | None:
        """The masks, if each action has one propagator, and frames that can be listed will do."""
        primary = problem.system.primary
        # A term in t gives an action another propagator in each slot. A drift does so in each copy.
        if primary.modulated.any() or (self._has_copies and primary.drift.any()):
            return None
        group = FrameGroup.generated_by(self._unitaries)
        # In an infinite group a cycle hardly ever closes by chance, so it is kept near its start.
        # With a drift there is no way back, and with copies none is needed.
        if not group.is_whole and (self._has_copies or primary.drift.any()):
            return None
        rotations = [self._no_rotation]
        for element, action in group.paths:
            rotations.append(rotations[element] @ self._segments.rotation[action])
        # What each action adds to the order-0 rows, in the frame of each element.
        in_each_frame = self._empty(torch.stack(rotations)[:, None]).then(self._segments)
        increments = self._rows(in_each_frame, linear=True)[0]
        # Beyond the listed frames there may be a better one than any that only comes close.
        fidelity = problem.goal.fidelity if group.is_whole else _EXACT_FIDELITY
        performs = self._may_end_in(group.elements, fidelity)
        if not group.is_whole:
            performs[-1] = False
        masks = Masks(group, performs, increments, self._averaged_blocks(problem), self.slots)
        if masks.closes[self.slots][0]:
            return masks
        if not group.is_whole:
            return None
        sequences = f"sequence of {self.slots} slots from this alphabet"
        raise UnachievableError(f"No {sequences} performs the target operation.")

    def _may_end_in(self, frames: Tensor, fidelity: float) -> Tensor:
        """Whether the cycle can perform its operation if the block ends in each of these frames."""
        if not self._has_copies or self.cycle.blocks > 1:
            return self.operation.infidelities(frames) <= 1 - fidelity
        if self.cycle.symmetry.mirror:  # which leads back to the first frame from any other
            return (self.operation.infidelities(frames[0]) <= 1 - fidelity).expand(len(frames))
        return torch.ones(len(frames), dtype=torch.bool)

    def _averaged_blocks(self, problem: Problem) -> list[Tensor]:
        """The rows of each perturbation whose average follows from the block's frames alone."""
        if problem.system.envelopes:
            return []
        if not self._has_copies or self.universal is None:
            return self._blocks
        if len(self.cycle.symmetry.phases) > 1:
            return []
        # The mirror image repeats the average of a static term.
        monomials = dict.fromkeys(self.universal.owners)
        is_static = [all(map(problem.system.is_static, monomial)) for monomial in monomials]
        return list(compress(self._blocks, is_static))

    def reset(self) -> None:
        """Empty every sequence."""
        self.actions = torch.zeros(self.size, 0, dtype=torch.long)
        self._elements = torch.zeros(self.size, dtype=torch.long)
        identity = torch.eye(self._unitaries.shape[-1], dtype=torch.complex128)
        self.primary = identity.expand(self.size, -1, -1)
        self.integrals = self._empty(self._no_rotation.expand(self.size, -1, -1))
        self._look_ahead()

    @property
    def _slots_left(self) -> int:
        return self.slots - self.actions.shape[1]

    @property
    def done(self) -> bool:
        """Whether every slot is filled."""
        return not self._slots_left

    def _look_ahead(self) -> None:
        """The integrals after each possible action, and which of the actions are allowed."""
        self._next = _take(self.integrals, slice(None), None).then(
            self._by_slot[self.actions.shape[1]]
        )
        self._next_rows = self._rows(self._next)
        self.mask = torch.ones(self.size, len(self._unitaries), dtype=torch.bool)
        self.alive = self.mask[:, 0]
        """Whether each sequence can still reach the target average, for all the masks know."""
        if self.masks:
            order0 = self._next_rows[0]
            self.mask, self.alive = self.masks.allowed(self._elements, order0, self._slots_left - 1)

    def step(self, actions: Tensor) -> None:
        """Append one action (size,) to each sequence."""
        self.branch(torch.arange(self.size), actions)

    def branch(self, parents: Tensor, actions: Tensor) -> None:
        """Replace each sequence by the one at `parents` (size,), with one action appended."""
        self.actions = torch.cat([self.actions[parents], actions[:, None]], 1)
        self.integrals = _take(self._next, parents, actions)
        self.primary = self._unitaries[actions] @ self.primary[parents]
        if self.masks:
            self._elements = self.masks.table[self._elements[parents], actions]
        if not self.done:
            self._look_ahead()

    def _operation_error(self, propagators: Tensor) -> Tensor:
        return self.operation.residuals(self.operation.images(propagators)).square().sum(-1)

    def distances(self) -> tuple[list[Tensor], list[Tensor]]:
        """How far each action would leave each average, and each higher order, (size, actions).

        Distances are in units of what one slot adds, and do not depend on the frame.
        """
        one_slot = self._rows(self._segments, linear=True)[0]
        order0, *higher = self._next_rows
        averages = []
        units = []
        for block in self._blocks:
            units.append((one_slot * block).norm(dim=-1).max().clamp(min=1e-300))
            averages.append((order0 * block).norm(dim=-1) / units[-1])
        orders = [rows.norm(dim=-1) / max(units) ** degree for degree, rows in enumerate(higher, 2)]
        return averages, orders

    def operation_errors(self) -> Tensor:
        """The error of the operation after each action, (size, actions)."""
        return self._operation_error(self._unitaries @ self.primary[:, None])

    def observation(self) -> Tensor:
        """(size, features): how the actions compare on each condition, and the slots left."""
        averages, orders = self.distances()
        operation = _FEATURE_GAIN * self.operation_errors()
        distances = torch.stack([*averages, *orders, operation], -1).log1p()
        mean = distances.mean(1)
        contrasts = _FEATURE_GAIN * (distances - mean[:, None]).flatten(1)
        left = self._slots_left
        clock = distances.new_tensor([left / self.slots, 1 / left]).expand(self.size, -1)
        return torch.cat([contrasts, mean, self.mask, self.alive[:, None], clock], 1)

    def candidates(self) -> Candidates:
        """The finished sequences as amplitudes, for the objective."""
        return Candidates(self.cycle.amplitudes(self.actions), {})

    @torch.no_grad()
    def costs(self) -> Named:
        """Each cost (size,) of the finished sequences by name, and their weighted `total`."""
        if self._integrals_give_cost and self.universal:
            costs = {"gate": self._operation_error(self.primary)}
            for order, rows in enumerate(self._rows(self.integrals)):
                costs[f"order{order}"] = rows.square().sum(-1)
        else:
            costs = self.objective.costs_of(self.candidates())
        return costs | {"total": self.objective.total(costs)}
