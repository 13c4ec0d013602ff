"""How a pulse is trained, as plain values."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class TrainingOptions:
    """The keys of a config's `training` that shape the result. The manual explains each.

    Attributes:
        optimizer: auto, lm, adam, lbfgs or annealing.
        iterations: The budget of the perturbative stage. None takes the optimiser's own.
        finetune: That of the exact stage. None takes half of the optimiser's own.
        keep: How many restarts go on to fine-tuning.
        ensemble: The most parameter points in fine-tuning. None takes what the ranges need.
        tolerance: A stage stops at this cost.
        weights: By cost name, in place of the defaults.
        relaxation: Whether to train with the Lindblad operators. None decides by the problem.
        cycles: How often the pulse will be repeated.
        weakens_starts: Whether the pulse's random starts are ours, and may be made weaker.
        thins_restarts: Whether a slow problem may go on with only the best of its restarts.
    """

    optimizer: str = "auto"
    iterations: int | None = None
    finetune: int | None = None
    keep: int = 8
    ensemble: int | None = None
    tolerance: float = 1e-12
    learning_rate: float = 0.03
    weights: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0
    relaxation: bool | None = None
    cycles: int = 1
    weakens_starts: bool = False
    thins_restarts: bool = False
