"""The state during the pulse."""

from collections.abc import Iterator
from math import ceil, exp

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.evaluation.lindblad import Dissipator
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import CELLS
from torchheng.system import sampling

# A population is read each time the driven states may have turned by this angle, which finds a
# peak to 1% of its swing, but at most this often in a cell.
_READING_ANGLE = 0.2
_MOST_READINGS = 32
# The box is searched at this many points for each radian that a parameter turns the state by.
_BOX_DENSITY = 4.0
_MOST_POINTS = 256


def largest_avoided(simulator: Simulator) -> dict[str, float]:
    """The largest expectation of each operator that the goal avoids, over the pulse and the box."""
    avoided = simulator.problem.goal.avoided
    if not avoided:
        return {}
    most = simulator.affordable(_MOST_POINTS)
    members = sampling.spot_checks(simulator.system, simulator.duration, _BOX_DENSITY, most)
    operators = torch.stack([each.operator for each in avoided])
    largest = largest_expectations(simulator, operators, members)
    return {each.name: float(value) for each, value in zip(avoided, largest, strict=True)}


def largest_expectations(simulator: Simulator, operators: Tensor, members: Values) -> Tensor:
    """Of operators (n, d, d), over the pulse and the members, with relaxation: (n,).

    The state starts as the mean of those that the goal judges.
    """
    largest = torch.zeros(len(operators), dtype=torch.float64)
    when_mixed = operators.diagonal(dim1=1, dim2=2).real.mean(1)
    for time, states in _states(simulator, members):
        keep = exp(-simulator.system.relaxation.depolarizing * time)
        expectations = torch.einsum("nab,mba->nm", operators, states).real.amax(1)
        largest = torch.maximum(largest, keep * expectations + (1 - keep) * when_mixed)
    return largest


def _states(simulator: Simulator, members: Values) -> Iterator[tuple[float, Tensor]]:
    """Times in seconds and density matrices (members, d, d), with the jump operators."""
    system = simulator.system
    dissipator = Dissipator(system.relaxation.jumps) if system.relaxation.jumps else None
    time = 0.0
    states = simulator.goal.operation.start(system.dimension)[None]
    yield time, states
    timeline = simulator.timeline(members).part(CELLS, slice(simulator.grid.inside))
    for cell in timeline.pieces(CELLS, 1):
        seconds = float(cell.durations[0])
        energies, vectors = torch.linalg.eigh(cell.angles(system)[0])
        angle = float(energies.abs().max()) + (dissipator.rate * seconds if dissipator else 0)
        readings = min(_MOST_READINGS, ceil(angle / _READING_ANGLE) or 1)
        half = (vectors * torch.exp(-0.5j * energies / readings).unsqueeze(-2)) @ vectors.mH
        whole = half @ half
        for _ in range(readings):
            if dissipator:
                states = dissipator.evolve(half @ states @ half.mH, seconds / readings)
            step = half if dissipator else whole
            states = step @ states @ step.mH
            time += seconds / readings
            yield time, states
