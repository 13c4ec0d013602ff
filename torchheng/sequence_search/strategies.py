"""Ways to fill an environment's sequences without learning: at random, by annealing, or a beam."""

from collections.abc import Callable
from typing import Any, Protocol

import torch
from torch import Tensor

from torchheng.sequence_search.environment import SequenceEnvironment

Judge = Callable[[], Tensor]
"""Counts a finished environment's sequences as evaluated, and returns their costs, (size,)."""

# The energy is ln(cost), so a move that doubles the cost is taken with probability 2^(−1/T). That
# is 1 in 4 at the start, and 1 in a million once T has fallen by _COOLING, at the budget's end.
_FIRST_TEMPERATURE = 0.5
_COOLING = 0.1
_COST_FLOOR = 1e-30  # keeps the energy of an exact solution finite
# A change to one slot turns the frame of all that follow. A second change close by can turn it
# back, which leaves the rest of the sequence as good as it was.
_FARTHEST_PARTNER = 4  # slots
# An average that has strayed is mended by a few slots, and a higher order only by many. So in a
# beam the higher orders count this many times more, in units of what one slot adds.
_HIGHER_ORDER_WEIGHT = 30.0
# The spread of ln(error) that is added at random, so that each round keeps other sequences.
_BEAM_NOISE = 0.15
# Above any ln(error): what cannot reach its average only fills places that would stay empty.
_HOPELESS = 1e3
# At the last slot, a wrong operation outweighs any average.
_OPERATION_WEIGHT = 1e6


class Strategy(Protocol):
    """A way to choose sequences, one round at a time.

    A round draws all its randomness from its `seed`, so a resumed search takes the same course.
    """

    def play(self, seed: int, progress: float) -> dict[str, float]:
        """Play one round, `progress` of the way through the budget, and give curves to log."""

    def state(self) -> dict[str, Any]:
        """Tensors and plain values for the checkpoint."""

    def restore(self, state: dict[str, Any]) -> None:
        """The inverse of `state`."""


def _fill(
    environment: SequenceEnvironment, random: torch.Generator, preferred: Tensor | None = None
) -> None:
    """Take each preferred action (size, slots) that the mask allows, or else a random one."""
    environment.reset()
    for slot in range(environment.slots):
        actions = torch.multinomial(environment.mask.double(), 1, generator=random)
        if preferred is not None:
            wanted = preferred[:, slot, None]
            allowed = environment.mask.gather(1, wanted)
            actions = torch.where(allowed, wanted, actions)
        environment.step(actions[:, 0])


class RandomSearch:
    """A `Strategy` in which every allowed action is equally likely."""

    def __init__(self, environment: SequenceEnvironment, judge: Judge) -> None:
        self.environment = environment
        self.judge = judge
        self.memory: dict[str, Any] = {}
        """What one round hands to the next, which is nothing unless a subclass fills it."""

    def play(self, seed: int, progress: float) -> dict[str, float]:
        """Draw every sequence afresh. There are no curves to log."""
        _fill(self.environment, torch.Generator().manual_seed(seed))
        self.judge()
        return {}

    def state(self) -> dict[str, Any]:
        """The memory, for the checkpoint."""
        return self.memory

    def restore(self, state: dict[str, Any]) -> None:
        """The inverse of `state`."""
        self.memory = state


class AnnealedSearch(RandomSearch):
    """A `Strategy` with a Metropolis chain for each sequence, on the energy E = ln(cost)."""

    def _propose(self, random: torch.Generator) -> Tensor | None:
        """Each chain's sequence with two nearby slots redrawn, or None in the first round."""
        if not self.memory:
            return None
        slots = self.environment.slots
        size, action_count = self.environment.mask.shape
        first = torch.randint(slots, (size, 1), generator=random)
        distance = 1 + torch.randint(_FARTHEST_PARTNER, (size, 1), generator=random)
        second = (first + distance) % slots
        new_actions = torch.randint(action_count, (size, 2), generator=random)
        return self.memory["actions"].scatter(1, torch.cat([first, second], 1), new_actions)

    def play(self, seed: int, progress: float) -> dict[str, float]:
        """Try one move in each chain, and give the temperature."""
        random = torch.Generator().manual_seed(seed)
        temperature = _FIRST_TEMPERATURE * _COOLING**progress
        _fill(self.environment, random, self._propose(random))
        actions = self.environment.actions
        energy = self.judge().clamp(min=_COST_FLOOR).log()
        if self.memory:
            # Metropolis: accept with probability min(1, exp((E_old − E_new) / T)).
            log_probability = (self.memory["energy"] - energy) / temperature
            uniform = torch.rand(self.environment.size, generator=random)
            accepted = uniform.log() < log_probability
            actions = torch.where(accepted[:, None], actions, self.memory["actions"])
            energy = torch.where(accepted, energy, self.memory["energy"])
        self.memory = {"actions": actions, "energy": energy}
        return {"annealing/temperature": temperature}


class BeamSearch(RandomSearch):
    """A `Strategy` that extends every sequence by every action, and keeps those that err least.

    A sequence whose error stays small all the way has small higher orders too, since those are
    integrals of the lower ones.
    """

    def _errors(self) -> Tensor:
        """How poor each sequence would be after each action, (size, actions)."""
        environment = self.environment
        averages, orders = environment.distances()
        errors = torch.full(environment.mask.shape, _COST_FLOOR, dtype=torch.float64)
        for distance in averages:
            errors += distance.square()
        for distance in orders:
            errors += _HIGHER_ORDER_WEIGHT * distance.square()
        return errors

    def play(self, seed: int, progress: float) -> dict[str, float]:
        """Grow one beam from the first slot to the last. There are no curves to log."""
        random = torch.Generator().manual_seed(seed)
        environment = self.environment
        environment.reset()
        size, action_count = environment.mask.shape
        different = 1  # how many sequences are no repeats; they come first
        for slot in range(environment.slots):
            errors = self._errors()
            is_last = slot == environment.slots - 1
            if is_last and environment.cycle.symmetry.copies == 1:
                errors += _OPERATION_WEIGHT * environment.operation_errors()
            noise = torch.randn(errors.shape, generator=random, dtype=errors.dtype)
            energies = errors.log() + _BEAM_NOISE * noise + _HOPELESS * ~environment.alive[:, None]
            allowed = environment.mask[:different].flatten().nonzero()[:, 0]
            best = allowed[energies.flatten()[allowed].argsort()[:size]]
            different = len(best)
            kept = best[torch.arange(size) % different]
            environment.branch(kept // action_count, kept % action_count)
        self.judge()
        return {}
