"""A system with its pulse as QuTiP objects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.spaces import full_basis
from torchheng.errors import require_extra
from torchheng.evaluation.simulator import Simulator
from torchheng.system.problem import Problem
from torchheng.system.waveform import Waveform


@dataclass(frozen=True, eq=False)
class QutipModel:
    """A `QobjEvo` in rad/s, the edges of its steps in seconds, and collapse operators for `mesolve`.

    With hardware, the steps are those of the field, and go on through its ring-down.
    """

    hamiltonian: Any
    times: np.ndarray
    collapse: list[Any]


def qutip_model(problem: Problem, waveform: Waveform, values: Mapping[str, float]) -> QutipModel:
    """The model at the given parameter values; other parameters are nominal."""
    qutip = require_extra("qutip", "qutip")
    simulator = Simulator(problem, waveform)
    system, d = simulator.system, simulator.system.dimension
    point = system.nominal() | {
        name: value.reshape(()) for name, value in simulator.members(values).items()
    }
    cells = len(simulator.grid.durations) - simulator.grid.rings
    fields = system.hardware.fields(torch.as_tensor(simulator.inputs), simulator.grid, point)[
        :cells
    ]
    times = np.concatenate([[0], simulator.grid.durations[:cells].cumsum()])

    def qobj(matrix: Tensor) -> Any:
        return qutip.Qobj(matrix.numpy(), dims=[list(system.dims)] * 2)

    drift, *quadratures = (qobj(operator(point)) for operator in system.operators)
    samples = torch.view_as_real(torch.cat([fields, fields[-1:]])).flatten(1).T.numpy()
    terms = [
        [operator, np.array(column)] for operator, column in zip(quadratures, samples, strict=True)
    ]
    rate = system.relaxation.depolarizing
    jumps = [*system.relaxation.jumps, *(full_basis(d) * (rate / d) ** 0.5 if rate else ())]
    return QutipModel(
        qutip.QobjEvo([drift, *terms], tlist=times, order=0), times, [qobj(jump) for jump in jumps]
    )
