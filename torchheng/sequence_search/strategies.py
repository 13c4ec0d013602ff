"""Ways to fill an environment's sequences that need no learning: at random, and by annealing."""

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
