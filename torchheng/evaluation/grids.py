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
_SCORING_TOLERANCE = TRAINING_TOLERANCE / 10
# A goal that allows a large infidelity, as in a powder, needs only these shares of it.
_TRAINING_SHARE = 0.2
_SCORING_SHARE = 0.01
# A propagator that is off by this share of the allowed error has its infidelity right to 2%.
_SHARE_OF_ALLOWED = 0.01
# Rounding keeps a grid from converging much further than this.
_LEAST_TOLERANCE = 1e-7
# The error falls as the fourth power of the refinement, so these are steps of 3 to 16 in error.
_REFINEMENTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64)
_CORNERS = 4


def scoring_tolerance(allowed: float) -> float:
    """How far halving the grid may move a propagator, for a goal that allows this infidelity."""
    usual = max(_SCORING_TOLERANCE, _SCORING_SHARE * allowed)
    return max(_LEAST_TOLERANCE, min(usual, _SHARE_OF_ALLOWED * allowed**0.5))


def grid_change(
    system: System, durations: np.ndarray, inputs: np.ndarray, refinement: int
) -> float:
    """How far halving the grid moves the propagator, at worst over some corners of the box."""
    corners = sampling.box(system, 0.0, 0.0, _CORNERS, listed=True).values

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
    if not grid.paired:
        return grid, None
    for refinement in _REFINEMENTS:
        change = grid_change(system, durations, inputs, refinement)
        if change < tolerance:
            return system.time_grid(durations, refinement), change
    reason = "the evolution does not converge as the time grid is refined"
    if system.envelopes:
        raise InputError(f"{reason}; a function of t may jump, or need more pulse.steps", "system")
    raise InputError(f"{reason}; the model may be unstable", "system.hardware")


def training_grid(system: System, durations: np.ndarray, allowed: float) -> TimeGrid:
    """A grid that is fine enough for a rough pulse at full scale, whose phase walks at random."""
    shape = (len(durations), len(system.controls))
    phases = np.random.default_rng(0).normal(size=shape).cumsum(0)
    inputs = system.limits * np.exp(1j * phases)
    grid, _ = converged_grid(
        system, durations, inputs, max(TRAINING_TOLERANCE, _TRAINING_SHARE * allowed)
    )
    return grid
