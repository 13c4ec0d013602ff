"""The state during the pulse."""

from collections.abc import Iterator
from math import ceil

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import CELLS

# A population is read each time the driven states may have turned by this angle, which finds a
# peak to 1% of its swing, but at most this often in a cell.
_READING_ANGLE = 0.2
_MOST_READINGS = 32


def largest_expectations(simulator: Simulator, operators: Tensor, members: Values) -> Tensor:
    """Of operators (n, d, d), over the pulse and the members, without relaxation: (n,).

    The state starts as the mean of those that the goal judges.
    """
    largest = torch.zeros(len(operators), dtype=torch.float64)
    for states in _states(simulator, members):
        expectations = torch.einsum("nab,mba->nm", operators, states).real
        largest = torch.maximum(largest, expectations.amax(1))
    return largest


def _states(simulator: Simulator, members: Values) -> Iterator[Tensor]:
    """Density matrices (members, d, d), at short intervals."""
    system = simulator.system
    states = simulator.goal.operation.start(system.dimension)[None]
    yield states
    timeline = simulator.timeline(members).part(CELLS, slice(simulator.grid.inside))
    for cell in timeline.pieces(CELLS, 1):
        energies, vectors = torch.linalg.eigh(cell.angles(system)[0])
        readings = min(_MOST_READINGS, ceil(float(energies.abs().max()) / _READING_ANGLE) or 1)
        step = (vectors * torch.exp(-1j * energies / readings).unsqueeze(-2)) @ vectors.mH
        for _ in range(readings):
            states = step @ states @ step.mH
            yield states
