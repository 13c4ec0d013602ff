"""A config with a `search` section to a finished run folder."""

from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng.config.config import Config
from torchheng.config.sources import load_pulse, sequence_pulse
from torchheng.errors import require_extra
from torchheng.runs import folder as folders
from torchheng.runs.board import Board
from torchheng.runs.folder import Run
from torchheng.runs.process import exit_on_signals, threads
from torchheng.runs.record import claim, default_folder
from torchheng.sequence_search.environment import SequenceEnvironment
from torchheng.sequence_search.strategies import AnnealedSearch, RandomSearch, Strategy
from torchheng.storage import write_file
from torchheng.training.run import require_achievable

_CHECKPOINT_SECONDS = 3.0


class Search:
    """Rounds of a strategy, and the best sequence that they have seen."""

    def __init__(self, config: Config) -> None:
        self.settings, self.seed = config.settings.search, config.settings.seed
        self.environment = SequenceEnvironment(config, self.settings.environments)
        self.evaluations, self.cost, self.actions = (
            0,
            float("inf"),
            torch.zeros(0, dtype=torch.long),
        )
        self._curves: dict[str, float] = {}
        self.strategy: Strategy
        if self.settings.method == "ppo":
            require_extra("sb3_contrib", "rl")
            from torchheng.sequence_search.policy import PolicySearch

            self.strategy = PolicySearch(self.environment, self._judge, self.seed)
        else:
            self.strategy = (RandomSearch if self.settings.method == "random" else AnnealedSearch)(
                self.environment, self._judge
            )

    def _judge(self) -> Tensor:
        costs = self.environment.costs()
        total, self.evaluations = costs["total"], self.evaluations + self.environment.size
        if float(total.min()) < self.cost:
            self.cost, self.actions = (
                float(total.min()),
                self.environment.actions[total.argmin()].clone(),
            )
        self._curves = {
            f"cost/median_{name}": float(cost.median()) for name, cost in costs.items()
        } | {"cost/best": self.cost}
        return total

    @property
    def finished(self) -> bool:
        """Whether the budget is spent or the tolerance is reached."""
        return self.evaluations >= self.settings.evaluations or self.cost <= self.settings.tolerance

    def play(self) -> dict[str, float]:
        """One round, and its curves."""
        seed = int(np.random.SeedSequence([self.seed, self.evaluations]).generate_state(1)[0])
        return self.strategy.play(seed, self.evaluations / self.settings.evaluations) | self._curves

    def state(self) -> dict[str, Any]:
        """The content of a checkpoint."""
        return {
            "evaluations": self.evaluations,
            "cost": self.cost,
            "actions": self.actions,
            "strategy": self.strategy.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The inverse of `state`."""
        self.evaluations, self.cost, self.actions = (
            state["evaluations"],
            state["cost"],
            state["actions"],
        )
        self.strategy.restore(state["strategy"])


def search(
    config: Config,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    listener: Callable[[int, float], None] | None = None,
) -> Run:
    """Find a sequence, score it, and write the run folder, with the sequence as text in sequence.txt.

    `listener` hears the number of evaluations and the best cost after each round.
    """
    with config.located(), threads(config.settings.training.threads), exit_on_signals():
        course = Search(config)
        require_achievable(config)
        folder = default_folder(config, "search", resume) if out is None else Path(out)
        with claim(folder, config, "search", resume):
            if folders.is_finished(folder):
                return folders.scored_run(folder, config, load_pulse(config, folder))
            if checkpoint := folders.load_checkpoint(folder):
                course.restore(checkpoint)
            board, saved = Board(folder, course.evaluations + 1), -float("inf")
            board.hyperparameters(config.to_dict())
            while not course.finished:
                board.scalars(course.play(), course.evaluations)
                if listener:
                    listener(course.evaluations, course.cost)
                if course.finished or monotonic() > saved + _CHECKPOINT_SECONDS:
                    folders.save_checkpoint(folder, course.state())
                    saved = monotonic()
            text = course.environment.alphabet.text(course.actions)
            write_file(folder / "sequence.txt", text + "\n")
            waveform = sequence_pulse(config, text, config.settings.sequence.ideal)
            return folders.finish(folder, config, waveform, board, course.evaluations)
