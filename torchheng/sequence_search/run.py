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
from torchheng.config.unused import unused_in_search
from torchheng.errors import require_extra
from torchheng.evaluation.report import require_scorable
from torchheng.runs import folder as folders
from torchheng.runs.folder import Run
from torchheng.runs.preparation import require_achievable
from torchheng.runs.process import exit_on_signals, threads
from torchheng.runs.record import claim, default_folder
from torchheng.sequence_search.cycle import Cycle
from torchheng.sequence_search.environment import SequenceEnvironment
from torchheng.sequence_search.finalists import ExactRanking, Finalists
from torchheng.sequence_search.strategies import AnnealedSearch, BeamSearch, RandomSearch, Strategy
from torchheng.storage import write_file
from torchheng.system.waveform import Waveform
from torchheng.training.board import Board
from torchheng.training.checkpoint import load_checkpoint, save_checkpoint

Listener = Callable[[int, float], None]

# Rounds can be too short to save after each. An interruption loses about this much work.
_CHECKPOINT_SECONDS = 3.0
# Enough to find blocks whose errors cancel, and few enough to simulate in seconds.
_FINALISTS_FOR_BLOCKS = 1024
_WITHOUT_LEARNING = {"random": RandomSearch, "annealing": AnnealedSearch, "beam": BeamSearch}


class Search:
    """Rounds of a strategy, and the best sequences that they have seen.

    Attributes:
        evaluations: The number of sequences scored so far.
        finalists: The best of them, as indices into the alphabet.
    """

    def __init__(self, config: Config) -> None:
        for key, message in unused_in_search(config.settings):
            config.reader.warn(key, message)
        self.settings = config.settings.search
        self.seed = config.settings.seed
        self.environment = SequenceEnvironment(config, self.settings.environments)
        self.evaluations = 0
        cycle = self.environment.cycle
        count = self.settings.finalists or (_FINALISTS_FOR_BLOCKS if cycle.blocks > 1 else 1)
        self.finalists = Finalists(count, cycle.slots)
        has_choice = count > 1 or cycle.blocks > 1
        self._ranking = ExactRanking(config.problem, cycle, count) if has_choice else None
        self._curves: dict[str, float] = {}
        self.strategy = self._choose_strategy()

    def _choose_strategy(self) -> Strategy:
        if self.settings.method in _WITHOUT_LEARNING:
            return _WITHOUT_LEARNING[self.settings.method](self.environment, self._judge)
        # Imported late, so that the other methods work without the extra.
        require_extra("sb3_contrib", "rl")
        from torchheng.sequence_search.policy import PolicySearch

        return PolicySearch(self.environment, self._judge, self.seed)

    def _judge(self) -> Tensor:
        """Score the finished sequences, keep the best, and give their total costs, (size,)."""
        costs = self.environment.costs()
        total = costs["total"]
        self.evaluations += self.environment.size
        self.finalists.add(self.environment.actions, total)
        self._curves = {f"cost/median_{name}": float(cost.median()) for name, cost in costs.items()}
        self._curves["cost/best"] = self.cost
        return total

    @property
    def cost(self) -> float:
        """The lowest total cost so far."""
        return float(self.finalists.costs[0]) if self.evaluations else float("inf")

    def text(self) -> str:
        """The best whole cycle, in the notation of typed sequences."""
        finalists = self.finalists.actions
        actions = self._ranking.best(finalists, self.seed) if self._ranking else finalists[0]
        return self.environment.cycle.text(actions)

    @property
    def finished(self) -> bool:
        """Whether the budget is spent or the tolerance is reached."""
        is_spent = self.evaluations >= self.settings.evaluations
        return is_spent or self.finalists.all_within(self.settings.tolerance)

    def play(self) -> dict[str, float]:
        """Play one round, and give its curves by TensorBoard tag."""
        # The seed follows from the count alone, so a checkpoint needs no generator's state.
        seeds = np.random.SeedSequence([self.seed, self.evaluations])
        seed = int(seeds.generate_state(1)[0])
        progress = self.evaluations / self.settings.evaluations
        strategy_curves = self.strategy.play(seed, progress)
        return strategy_curves | self._curves

    def state(self) -> dict[str, Any]:
        """The content of a checkpoint."""
        return {
            "evaluations": self.evaluations,
            "cost": self.finalists.costs,
            "actions": self.finalists.actions,
            "strategy": self.strategy.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The inverse of `state`."""
        self.evaluations = state["evaluations"]
        # The first release kept one sequence and its cost, without the finalists' axis.
        self.finalists.costs = torch.as_tensor(state["cost"], dtype=torch.float64).reshape(-1)
        self.finalists.actions = torch.atleast_2d(state["actions"])
        self.strategy.restore(state["strategy"])


def _require_scorable(config: Config, cycle: Cycle) -> None:
    """Scoring comes after the search, which would be lost if it were refused only then."""
    system = config.problem.system
    slots = config.settings.search.slots
    durations = np.full(slots, cycle.durations(cycle.blocks * cycle.slots).sum() / slots)
    idle = Waveform.for_system(system, durations, np.zeros((slots, len(system.controls))))
    require_scorable(config.problem, idle, config.settings.evaluation.samples)


def _play_to_the_end(rounds: Search, folder: Path, board: Board, listener: Listener | None) -> None:
    last_saved = -float("inf")
    while not rounds.finished:
        curves = rounds.play()
        board.scalars(curves, rounds.evaluations)
        if listener:
            listener(rounds.evaluations, rounds.cost)
        if rounds.finished or monotonic() > last_saved + _CHECKPOINT_SECONDS:
            save_checkpoint(folder, rounds.state())
            last_saved = monotonic()


def search(
    config: Config,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    listener: Callable[[int, float], None] | None = None,
) -> Run:
    """Find a sequence of hard pulses and delays, score it, and write a run folder.

    Each of `search.slots` slots of length τ takes one action from `search.alphabet`. The search
    minimises the cost of gradient training over these sequences,

        cost = w_gate · (error of the operation) + Σₖ wₖ · (error from Magnus order k) + …,

    until it has tried `search.evaluations` of them or reached `search.tolerance`. With
    `search.finalists` or `search.blocks`, exact simulation then chooses among the best. The result
    is also written as text, in sequence.txt.

    Args:
        config: The system and target, with the `search` section.
        out: The folder to write. By default a new one under logs/.
        resume: Go on from the folder's checkpoint. Without `out`, the folder is the latest search
            of this name under logs/.
        listener: Called after each round with the number of sequences tried and the best cost.

    Returns:
        The finished run, with its `folder`, the sequence as a `waveform`, and its `report`.

    Raises:
        InputError: If the alphabet is not valid, the method "ppo" lacks the `rl` extra, or the
            folder is in use or holds another run.
        UnachievableError: If no pulse can reach the target, or no sequence of this alphabet and
            length performs its operation.

    Example:
        Two slots that cancel a detuning δZ and leave the qubit as it was are the spin echo, since
        Z + XZX = 0. Here `t` is a delay and `X` a π pulse.

        >>> import torchheng
        >>> config = torchheng.load_config({
        ...     "system": {
        ...         "dims": [2],
        ...         "parameters": {"delta": {"range": ["-10 kHz", "10 kHz"]}},
        ...         "drift": "delta * Z1",
        ...         "controls": {"drive": {"x": "X1", "y": "Y1", "max": "20 MHz"}},
        ...     },
        ...     "sequence": {"tau": "1 us", "ideal": True},
        ...     "target": {"gate": "I", "order": 0},
        ...     "search": {"slots": 2, "alphabet": ["t", "X"], "method": "random"},
        ... })
        >>> run = torchheng.search(config, "echo")
        >>> (run.folder / "sequence.txt").read_text().strip()
        't X t X'
        >>> round(run.report.fidelity, 6)
        1.0
    """
    with config.located(), threads(config.settings.training.threads), exit_on_signals():
        # Each may refuse the config, which should leave no folder behind.
        rounds = Search(config)
        _require_scorable(config, rounds.environment.cycle)
        require_achievable(config)
        folder = default_folder(config, "search", resume) if out is None else Path(out)
        with claim(folder, config, "search", resume):
            if folders.is_finished(folder):
                return folders.scored_run(folder, config, load_pulse(config, folder))
            checkpoint = load_checkpoint(folder)
            if checkpoint:
                rounds.restore(checkpoint)
            # What was logged after the checkpoint is hidden, since those rounds are played again.
            board = Board(folder, rounds.evaluations + 1)
            board.hyperparameters(config.to_dict())
            _play_to_the_end(rounds, folder, board, listener)

            text = rounds.text()
            write_file(folder / "sequence.txt", text + "\n")
            waveform = sequence_pulse(config, text, config.settings.sequence.ideal)
            return folders.finish(folder, config, waveform, board, rounds.evaluations)
