"""A system with its pulse as QuTiP objects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from torchheng.algebra.spaces import full_basis
from torchheng.errors import InputError, require_extra
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import CELLS
from torchheng.problem.problem import Problem
from torchheng.system.waveform import Waveform


@dataclass(frozen=True, eq=False)
class QutipModel:
    """A `QobjEvo` in rad/s, the edges of its steps in seconds, and the collapse operators.

    With hardware, the steps are those of the field, and go on through its ring-down.
    """

    hamiltonian: Any
    times: np.ndarray
    collapse: list[Any]


def qutip_model(problem: Problem, waveform: Waveform, values: Mapping[str, float]) -> QutipModel:
    """The model at the given parameter values; other parameters are nominal."""
    qutip = require_extra("qutip", "qutip")
    simulator = Simulator(problem, waveform)
    system = simulator.system
    if system.hardware.kicks:
        reason = "QuTiP's solvers would step over a kick, which takes no time"
        raise InputError(f"{reason}; model it with bandwidth.transient", "system.hardware")
    chosen = {name: value.reshape(()) for name, value in simulator.members(values).items()}
    point = system.nominal() | chosen

    def qobj(matrix: Tensor) -> Any:
        return qutip.Qobj(matrix.numpy(), dims=[list(system.dims)] * 2)

    durations = simulator.grid.forward
    times = np.concatenate([[0], durations.cumsum()])
    timeline = simulator.timeline(chosen).part(CELLS, slice(len(durations)))
    terms = []
    for term in system.terms:
        operator = qobj(term.operator(point))
        signal = timeline.areas(term)[:, 0].numpy() / durations
        # QuTiP wants a value at each edge, the last one too.
        samples = np.append(signal, signal[-1])
        terms.append([operator, samples] if term.field or term.envelope else operator)

    jumps = list(system.relaxation.jumps)
    if rate := system.relaxation.depolarizing:
        jumps += list(full_basis(system.dimension) * (rate / system.dimension) ** 0.5)
    hamiltonian = qutip.QobjEvo(terms, tlist=times, order=0)
    return QutipModel(hamiltonian, times, [qobj(jump) for jump in jumps])
