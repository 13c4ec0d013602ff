"""Ways to fill an environment's sequences that need no learning: at random, and by annealing."""

from collections.abc import Callable
from typing import Any, Protocol

import torch
from torch import Tensor

from torchheng.sequence_search.environment import SequenceEnvironment

Judge = Callable[[], Tensor]
"""Called when the environment is done. It counts the sequences as evaluated, and returns their costs."""


class Strategy(Protocol):
    """A round draws all its randomness from its `seed`, so a resumed search takes the same course."""

    def play(self, seed: int, progress: float) -> dict[str, float]:
        """Play one round, `progress` of the way through the budget, and give curves to log."""

    def state(self) -> dict[str, Any]:
        """Tensors and plain values for the checkpoint."""

    def restore(self, state: dict[str, Any]) -> None:
        """The inverse of `state`."""


def _fill(
    environment: SequenceEnvironment, random: torch.Generator, preferred: Tensor | None = None
) -> None:
    """Take each preferred action that the mask allows, and else a random one that it allows."""
    environment.reset()
    for slot in range(environment.slots):
        actions = torch.multinomial(environment.mask.double(), 1, generator=random)
        if preferred is not None:
            wanted = preferred[:, slot, None]
            actions = torch.where(environment.mask.gather(1, wanted), wanted, actions)
        environment.step(actions[:, 0])


class RandomSearch:
    """Every allowed action is equally likely."""

    def __init__(self, environment: SequenceEnvironment, judge: Judge) -> None:
        self.environment, self.judge = environment, judge
        self.memory: dict[str, Any] = {}

    def play(self, seed: int, progress: float) -> dict[str, float]:
        _fill(self.environment, torch.Generator().manual_seed(seed))
        self.judge()
        return {}

    def state(self) -> dict[str, Any]:
        return self.memory

    def restore(self, state: dict[str, Any]) -> None:
        self.memory = state


class AnnealedSearch(RandomSearch):
    """A Metropolis chain on the logarithm of the cost for each sequence. A move redraws two nearby slots."""

    def play(self, seed: int, progress: float) -> dict[str, float]:
        environment, random = self.environment, torch.Generator().manual_seed(seed)
        size, temperature = environment.size, 0.5 * 0.1**progress
        proposal = self.memory.get("actions")
        if proposal is not None:
            first, apart = (
                torch.randint(n, (size, 1), generator=random) for n in (environment.slots, 4)
            )
            letters = torch.randint(environment.mask.shape[1], (size, 2), generator=random)
            proposal = proposal.scatter(
                1, torch.cat([first, (first + apart + 1) % environment.slots], 1), letters
            )
        _fill(environment, random, proposal)
        actions, energy = environment.actions, self.judge().clamp(min=1e-30).log()
        if self.memory:
            take = (
                torch.rand(size, generator=random).log()
                < (self.memory["energy"] - energy) / temperature
            )
            actions = torch.where(take[:, None], actions, self.memory["actions"])
            energy = torch.where(take, energy, self.memory["energy"])
        self.memory = {"actions": actions, "energy": energy}
        return {"annealing/temperature": temperature}
