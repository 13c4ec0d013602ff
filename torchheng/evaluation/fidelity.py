"""Infidelities of propagators and of channels. A channel acts on ρ flattened row by row."""

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.system.problem import Gate, Problem, Transfer


def wanted_gates(problem: Problem, members: Values, duration: float) -> Tensor:
    """The gate that each member should perform."""
    nominal = problem.system.nominal()
    return problem.target.gates({**nominal, **members}, nominal, duration)


def _square(z: Tensor) -> Tensor:
    return z.real.square() + z.imag.square()


def infidelities(
    problem: Problem, propagators: Tensor, members: Values, duration: float, keep: float = 1.0
) -> Tensor:
    """One minus the fidelity of each propagator, after depolarizing by the factor `keep`."""
    operation, d = problem.target.operation, problem.system.dimension
    if isinstance(operation, Transfer):
        return state_infidelities(operation, propagators @ operation.initial @ propagators.mH, keep)
    gates, k = wanted_gates(problem, members, duration), len(operation.levels)
    if k == d:
        overlap, kept = (gates.conj() * propagators).sum((-1, -2)), torch.tensor(float(k))
    else:
        block = gates[..., operation.levels].mH @ propagators[..., operation.levels]
        overlap, kept = block.diagonal(dim1=-2, dim2=-1).sum(-1), _square(block).sum((-1, -2))
    return _depolarized(1 - (_square(overlap) + kept) / (k * (k + 1)), keep, d)


def _depolarized(infidelity: Tensor, keep: float, d: int) -> Tensor:
    return (keep * infidelity + (1 - keep) * (1 - 1 / d)).clamp(min=0)


def state_infidelities(transfer: Transfer, states: Tensor, keep: float = 1.0) -> Tensor:
    """One minus the Uhlmann fidelity; for observables, one minus the overlap, which runs from −1 to 1."""
    overlap = (transfer.final.conj() * states).sum((-1, -2)).real
    if transfer.is_observable:
        return (1 - keep * overlap).clamp(min=0)
    weights, vectors = torch.linalg.eigh(transfer.final)
    d, support = len(weights), weights > 1e-12
    if int(support.sum()) == 1:
        return _depolarized(1 - overlap, keep, d)
    root = vectors[:, support] * weights[support].sqrt()
    mixed = keep * states + (1 - keep) / d * torch.eye(d, dtype=states.dtype)
    return (
        1 - torch.linalg.eigvalsh(root.mH @ mixed @ root).clamp(min=0).sqrt().sum(-1).square()
    ).clamp(min=0)


def channel_infidelities(
    problem: Problem, channels: Tensor, members: Values, duration: float, keep: float
) -> Tensor:
    """`infidelities` for channels (members, d², d²)."""
    operation, d = problem.target.operation, problem.system.dimension
    if isinstance(operation, Transfer):
        return state_infidelities(
            operation, (channels @ operation.initial.flatten()).unflatten(-1, (d, d)), keep
        )
    levels, k = list(operation.levels), len(operation.levels)
    gates = wanted_gates(problem, members, duration)[..., levels].expand(len(channels), d, k)
    images = channels.view(-1, d, d, d, d)[..., levels, :][..., levels]
    overlap = torch.einsum("eai,eabij,ebj->e", gates.conj(), images, gates).real
    kept = torch.einsum("eaj,eabii,ebj->e", gates.conj(), images, gates).real
    return _depolarized(1 - (overlap + kept) / (k * (k + 1)), keep, d)


def leakages(gate: Gate, propagators: Tensor) -> Tensor:
    """The mean population that leaves the computational levels."""
    outside = [level for level in range(len(gate.unitary)) if level not in gate.levels]
    return _square(propagators[..., outside, :][..., gate.levels]).sum((-1, -2)) / len(gate.levels)
