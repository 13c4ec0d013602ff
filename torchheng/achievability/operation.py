"""How close the primary group comes to a gate or a state transfer."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import schur
from torch import Tensor

from torchheng.achievability.group import Group
from torchheng.algebra.naming import describe
from torchheng.algebra.spaces import combine, coordinates, invariant_subspace, traceless
from torchheng.evaluation.fidelity import infidelities
from torchheng.system.problem import Gate, Problem, Transfer

_BOUNDARY_POINTS = 48


@dataclass(frozen=True, eq=False)
class Region:
    """A convex set in a plane: the names of its axes, its boundary (points, 2), and the point that is asked for."""

    axes: tuple[str, str]
    boundary: np.ndarray
    wanted: tuple[float, float] | None


def directions() -> np.ndarray:
    """Unit vectors round the circle, along which a region's boundary is found."""
    angles = np.linspace(0, 2 * np.pi, _BOUNDARY_POINTS, endpoint=False)
    return np.stack([np.cos(angles), np.sin(angles)], 1)


def _best_element(group: Group, operation: Gate | Transfer) -> Tensor:
    d = group.identity.shape[-1]
    if isinstance(operation, Gate):
        return (
            operation.unitary
            if len(group.algebra) == d * d - 1
            else group.maximum(group.gate_overlap(operation))[0]
        )
    if (
        len(group.algebra) == d * d - 1
    ):  # any unitary is at hand, and the best one matches eigenvalues in order
        return torch.linalg.eigh(operation.final)[1] @ torch.linalg.eigh(operation.initial)[1].mH
    return group.maximum(group.overlap(operation.final[None], operation.initial[None]))[0]


def best_fidelity(group: Group, problem: Problem) -> tuple[float, str]:
    """The highest nominal fidelity found in the group, and in words what it lacks."""
    operation, dims = problem.target.operation, problem.system.dims
    element = _best_element(group, operation)
    fidelity = 1 - float(infidelities(problem, element[None], {}, 0.0))
    if isinstance(operation, Gate):
        error = (element.mH @ operation.unitary).numpy()
        diagonal, vectors = schur(error * np.exp(-1j * np.angle(np.trace(error))), output="complex")
        missing = traceless(
            torch.as_tensor((vectors * -np.angle(diagonal.diagonal())) @ vectors.conj().T)
        )
        return fidelity, f"the closest reachable gate lacks a rotation by {describe(missing, dims)}"
    basis = invariant_subspace(group.algebra, operation.initial[None])
    outside = traceless(operation.final) - combine(basis, coordinates(basis, operation.final))
    if float(outside.abs().max()) > 1e-9:
        return (
            fidelity,
            f"no control turns the initial state into the part {describe(outside, dims)} of the final one",
        )
    if not torch.allclose(
        torch.linalg.eigvalsh(operation.initial), torch.linalg.eigvalsh(operation.final), atol=1e-9
    ):
        return fidelity, "the two states have different eigenvalues, which no pulse can change"
    missing = operation.final - element @ operation.initial @ element.mH
    return fidelity, f"the closest reachable state lacks {describe(missing, dims)}"


def reachable_states(group: Group, transfer: Transfer) -> Region:
    """The convex hull of the initial state's orbit, seen through its overlaps with the initial and final states."""
    ends = torch.stack([transfer.initial, transfer.final])
    points = []
    for direction in directions():
        element, _ = group.maximum(
            group.overlap(combine(ends, torch.as_tensor(direction))[None], ends[:1]), 8
        )
        points.append(coordinates(ends, element @ transfer.initial @ element.mH).numpy())
    x, y = coordinates(ends, transfer.final).tolist()
    return Region(
        ("overlap with the initial state", "overlap with the final state"), np.array(points), (x, y)
    )
