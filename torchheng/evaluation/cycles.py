"""The pulse repeated many times and watched after each cycle, and figures of merit for each use."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import log

import numpy as np
import torch
from torch import Tensor

from torchheng.evaluation.channels import lindblad_channels
from torchheng.evaluation.fidelity import wanted_gates
from torchheng.evaluation.simulator import Simulator
from torchheng.system import sampling
from torchheng.system.problem import Gate

_POINTS = 400
_DOUBLINGS = 30
_HALVINGS = 3


@dataclass(frozen=True, eq=False)
class Watch:
    """What to follow over `cycles` cycles, or over `time`: kets and observables by label."""

    states: Mapping[str, Tensor]
    observables: Mapping[str, Tensor] = field(default_factory=dict)
    cycles: int | None = None
    time: float | None = None


@dataclass(frozen=True, eq=False)
class Stroboscope:
    """Means over the laws at `times`: survival by state, and expectation values by observable and state."""

    times: np.ndarray
    survival: dict[str, np.ndarray]
    observables: dict[str, dict[str, np.ndarray]]


def stroboscope(simulator: Simulator, watch: Watch) -> Stroboscope:
    """Follow each state from cycle to cycle, with relaxation and without stochastic noise."""
    system, d = simulator.system, simulator.system.dimension
    cycles = watch.cycles or max(1, round((watch.time or 0) / simulator.duration))
    stride, relaxing = -(-cycles // _POINTS), bool(system.relaxation.jumps)
    ensemble = sampling.samples(system, simulator.affordable(256, d * d if relaxing else d))
    kets = torch.stack(list(watch.states.values()), 1)
    projectors = torch.einsum("as,bs->sab", kets, kets.conj())
    if relaxing:
        maps, state = (
            lindblad_channels(system, simulator.timeline(ensemble.values), simulator.grid.inside),
            projectors.flatten(1).T,
        )
    else:
        maps, state = simulator.propagators(ensemble.values), kets
    maps, state, rows = torch.linalg.matrix_power(maps, stride), state.expand(len(maps), -1, -1), []
    times = np.arange(0, cycles + 1, stride) * simulator.duration
    for time in times:
        rho = (
            state.mean(0).T.view(-1, d, d)
            if relaxing
            else torch.einsum("eas,ebs->sab", state, state.conj()) / len(state)
        )
        keep = np.exp(-system.relaxation.depolarizing * time)
        rho = keep * rho + (1 - keep) / d * torch.eye(d, dtype=rho.dtype)
        rows.append(
            torch.stack(
                [
                    (op.conj() * rho).sum((1, 2)).real
                    for op in (projectors, *watch.observables.values())
                ]
            )
        )
        state = maps @ state
    survival, *expected = (
        dict(zip(watch.states, t, strict=True)) for t in torch.stack(rows, -1).numpy()
    )
    return Stroboscope(times, survival, dict(zip(watch.observables, expected, strict=True)))


def _decay_time(simulator: Simulator, unitaries: Tensor, wanted: Tensor) -> float | None:
    """When the mean overlap of the repeated pulse with the repeated target has fallen to 1/e."""
    assert isinstance(simulator.problem.target.operation, Gate)
    levels = list(simulator.problem.target.operation.levels)

    def loss(pair: Tensor) -> float:
        overlap = (pair[1].conj() * pair[0])[..., levels].sum((-1, -2)).abs().square().mean()
        return -log(max((float(overlap) - 1) / (len(levels) ** 2 - 1), 1e-9))

    powers = [torch.stack(torch.broadcast_tensors(unitaries, wanted))]
    for doubling in range(_DOUBLINGS):  # noqa: B007
        if loss(powers[-1]) >= 1:
            break
        powers = [*powers[-_HALVINGS - 1 :], powers[-1] @ powers[-1]]
    else:
        return None
    if not doubling:
        return simulator.duration / loss(powers[0]) ** 0.5
    high, low, cycles, width = powers.pop(), powers.pop(), 2 ** (doubling - 1), 2 ** (doubling - 1)
    for power in reversed(powers):
        width, middle = width // 2, low @ power
        low, high, cycles = (
            (middle, high, cycles + width) if loss(middle) < 1 else (low, middle, cycles)
        )
    # The loss grows as the square of time, so its root is interpolated.
    return (
        float(np.interp(1, np.sqrt([max(loss(low), 0), loss(high)]), [cycles, cycles + width]))
        * simulator.duration
    )


def figures_of_merit(simulator: Simulator) -> dict[str, float | dict[str, float] | None]:
    """For a pulse that is a cycle: how well it simulates, suspends time, decouples and senses."""
    problem, system, duration = simulator.problem, simulator.system, simulator.duration
    gate = problem.target.operation
    if not isinstance(gate, Gate) or not (problem.target.effective or gate.is_identity):
        return {}
    members = sampling.samples(system, simulator.affordable(256)).values
    unitaries, wanted = simulator.propagators(members), wanted_gates(problem, members, duration)
    errors = (wanted.mH @ unitaries)[..., gate.levels, :][..., gate.levels]
    phases = torch.linalg.eigvals(
        errors * errors.diagonal(dim1=-2, dim2=-1).sum(-1).sgn().conj()[:, None, None]
    ).angle()
    decay = (
        None if system.noise else _decay_time(simulator, unitaries, wanted)
    )  # it would leave the noise out
    energies: dict[str, Tensor] = {}
    for term in problem.target.effective:
        if term.family not in energies:
            energies[term.family] = torch.linalg.eigvalsh(
                gate.felt(simulator.response(term.parameter))[list(gate.levels)]
            )
    return {
        "hamiltonian_error": float(phases.square().mean().sqrt()) / duration,
        "decay_time": decay,
        "linewidth": decay and 1 / (np.pi * decay),
        "scaled_decay_time": {
            family: abs(s) * decay for family, s in simulator.scales.items() if decay
        },
        "fisher_information": {
            family: float((e[-1] - e[0]) * duration) ** 2 for family, e in energies.items()
        },
    }
