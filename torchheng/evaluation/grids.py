"""Time grids that are refined until halving them no longer changes the evolution."""

import numpy as np
import torch

from torchheng.errors import InputError
from torchheng.evaluation.simulate import propagators
from torchheng.evaluation.timeline import Timeline
from torchheng.system import sampling
from torchheng.system.grid import TimeGrid
from torchheng.system.model import System

# Halving a training grid moves a propagator by less than this, which is an infidelity of 1e-7.
TRAINING_TOLERANCE = 3e-4
# Scoring must be able to show what training's grid got wrong.
SCORING_TOLERANCE = TRAINING_TOLERANCE / 10
# The error falls as the fourth power of the refinement, so these are steps of 3 to 16 in error.
_REFINEMENTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64)
_CORNERS = 4


def grid_change(
    system: System, durations: np.ndarray, inputs: np.ndarray, refinement: int
) -> float:
    """How far halving the grid moves the propagator, at worst over some corners of the box."""
    corners = sampling.box(system, 0.0, 0.0, _CORNERS).values

    def evolution(refinement: int) -> torch.Tensor:
        grid = system.time_grid(durations, refinement)
        return propagators(system, Timeline.of(system, grid, inputs, corners))

    difference = evolution(refinement) - evolution(2 * refinement)
    return float(torch.linalg.matrix_norm(difference).max()) / system.dimension**0.5


def converged_grid(
    system: System, durations: np.ndarray, inputs: np.ndarray, tolerance: float
) -> tuple[TimeGrid, float | None]:
    """The coarsest grid that halving changes by under `tolerance`, and that change.

    The change is None where the steps themselves are an exact grid.
    """
    grid = system.time_grid(durations)
    if not grid.rings:
        return grid, None
    for refinement in _REFINEMENTS:
        change = grid_change(system, durations, inputs, refinement)
        if change < tolerance:
            return system.time_grid(durations, refinement), change
    reason = "the field does not converge as the time grid is refined; the model may be unstable"
    raise InputError(reason, "system.hardware")


def training_grid(system: System, durations: np.ndarray) -> TimeGrid:
    """A grid that is fine enough for a rough pulse at full scale, whose phase walks at random."""
    shape = (len(durations), len(system.controls))
    phases = np.random.default_rng(0).normal(size=shape).cumsum(0)
    inputs = system.limits * np.exp(1j * phases)
    grid, _ = converged_grid(system, durations, inputs, TRAINING_TOLERANCE)
    return grid
