"""A batch of sequences that grow one slot at a time."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.config.config import Config
from torchheng.engine.signature import Segment
from torchheng.errors import InputError, UnachievableError
from torchheng.hardware.chain import Chain
from torchheng.objectives.drive import Discretization
from torchheng.objectives.engineering import ScaleWeights, scale_limits
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.perturbative import magnus_objective
from torchheng.objectives.residuals import Candidates, Named
from torchheng.objectives.sizes import series_degree, series_sizes
from torchheng.objectives.universal import UniversalResiduals
from torchheng.problem.problem import Problem
from torchheng.pulses import FreePulse
from torchheng.sequence_search.alphabet import Alphabet
from torchheng.sequence_search.masks import FrameGroup, Masks
from torchheng.system.grid import TimeGrid

_CPU = torch.device("cpu")
# Looking ahead keeps about a dozen real copies of each C-integral alive.
_BYTES_PER_INTEGRAL = 100
# Spreads the features over about ±1, where a network learns best.
_FEATURE_GAIN = 3


def _take(segment: Segment, *index: Tensor | slice | None) -> Segment:
    return Segment(segment.rotation[index], tuple(level[index] for level in segment.integrals))


class SequenceEnvironment:
    """`size` sequences for a config's system and target, which move together slot by slot.

    An action appends a slot, and the C-integrals follow by Chen's identity, c = c_later ⊗ c_so_far.

    Args:
        config: Its `search` section gives the alphabet and the number of slots.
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
        problem = config.problem
        if problem.system.trainable:
            reason = "a search cannot train nominal values; fix them, and polish with train"
            raise InputError(reason, "system.parameters")
        self.size = size
        self.slots = config.settings.search.slots
        self.alphabet = Alphabet.of(config)
        self.operation = problem.goal.operation

        durations = np.tile(self.alphabet.durations, self.slots)
        pulse = FreePulse(durations, [True] * len(problem.system.controls))
        sizing = "network" if problem.network else "range"
        scale_weights = ScaleWeights(scale_limits(problem))
        weights = config.settings.training.weights
        self.objective = magnus_objective(
            problem, pulse, weights, {}, sizing, scale_weights, bounded=False
        )
        # Slots are independent only without the hardware's memory, and the integrals know nothing
        # of noise. With either, they guide the search but are not its cost.
        system = problem.system
        self._integrals_give_cost = problem.robustness.universal and not (
            system.hardware or system.noise or system.envelopes
        )
        guide = replace(
            problem,
            system=replace(system, hardware=Chain()),
            robustness=replace(problem.robustness, universal=True),
        )
        self._prepare_actions(guide, durations, sizing, scale_weights)
        self.masks = self._masks(problem.goal.fidelity)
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
        self._blocks: list[Tensor] = []
        if not self.degree:
            return
        whole = replace(slot, grid=TimeGrid.of_steps(durations))
        self.universal = UniversalResiduals(whole, problem.goal, sizes, self.degree, scale_weights)
        integrals = len(self.universal.owners) ** max(self.degree, 2)
        size = _BYTES_PER_INTEGRAL * self.size * len(self._unitaries) * integrals
        limits.require_memory(size, "the search", "search.environments or target.order")
        repeated = Candidates(self.alphabet.amplitudes.repeat(1, self.slots, 1), {})
        self._segments = self.universal.integrals(repeated, slice(len(self.alphabet.durations)))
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

    def _masks(self, fidelity: float) -> Masks | None:
        """The masks, if the actions generate a small finite group."""
        group = FrameGroup.generated_by(self._unitaries)
        if group is None:
            return None
        rotations = [self._no_rotation]
        for element, action in group.paths:
            rotations.append(rotations[element] @ self._segments.rotation[action])
        # What each action adds to the order-0 rows, in the frame of each element.
        in_each_frame = self._empty(torch.stack(rotations)[:, None]).then(self._segments)
        increments = self._rows(in_each_frame, linear=True)[0]
        performs = self.operation.infidelities(group.elements) <= 1 - fidelity
        masks = Masks(group, performs, increments, self._blocks, self.slots)
        if not masks.closes[self.slots][0]:
            sequences = f"sequence of {self.slots} slots from this alphabet"
            raise UnachievableError(f"No {sequences} performs the target operation.")
        return masks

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
        self._next = _take(self.integrals, slice(None), None).then(self._segments)
        self._next_rows = self._rows(self._next)
        self.mask = torch.ones(self.size, len(self._unitaries), dtype=torch.bool)
        self.alive = self.mask[:, 0]
        """Whether each sequence can still reach the target average, for all the masks know."""
        if self.masks:
            order0 = self._next_rows[0]
            self.mask, self.alive = self.masks.allowed(self._elements, order0, self._slots_left - 1)

    def step(self, actions: Tensor) -> None:
        """Append one action (size,) to each sequence."""
        self.actions = torch.cat([self.actions, actions[:, None]], 1)
        self.integrals = _take(self._next, torch.arange(self.size), actions)
        self.primary = self._unitaries[actions] @ self.primary
        if self.masks:
            self._elements = self.masks.table[self._elements, actions]
        if not self.done:
            self._look_ahead()

    def _operation_error(self, propagators: Tensor) -> Tensor:
        return self.operation.residuals(self.operation.images(propagators)).square().sum(-1)

    def _distances(self) -> Tensor:
        """How far each action would leave each condition, (size, actions, conditions).

        Distances are in units of what one slot adds, and do not depend on the frame.
        """
        one_slot = self._rows(self._segments, linear=True)[0]
        order0, *higher = self._next_rows
        distances = []
        units = []
        for block in self._blocks:
            units.append((one_slot * block).norm(dim=-1).max().clamp(min=1e-300))
            distances.append((order0 * block).norm(dim=-1) / units[-1])
        for degree, rows in enumerate(higher, 2):
            distances.append(rows.norm(dim=-1) / max(units) ** degree)
        next_primary = self._unitaries @ self.primary[:, None]
        distances.append(_FEATURE_GAIN * self._operation_error(next_primary))
        return torch.stack(distances, -1).log1p()

    def observation(self) -> Tensor:
        """(size, features): how the actions compare on each condition, and the slots left."""
        distances = self._distances()
        mean = distances.mean(1)
        contrasts = _FEATURE_GAIN * (distances - mean[:, None]).flatten(1)
        left = self._slots_left
        clock = distances.new_tensor([left / self.slots, 1 / left]).expand(self.size, -1)
        return torch.cat([contrasts, mean, self.mask, self.alive[:, None], clock], 1)

    def candidates(self) -> Candidates:
        """The finished sequences as amplitudes, for the objective."""
        return Candidates(self.alphabet.amplitudes[self.actions].flatten(1, 2), {})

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
