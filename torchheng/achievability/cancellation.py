"""Which errors some pulse for the target cancels at order 0, and what is left of the others."""

from dataclasses import dataclass, field
from math import pi

import numpy as np
import torch
from torch import Tensor

from torchheng.achievability import error_samples
from torchheng.achievability.error_freedom import (
    NEGLIGIBLE,
    Fit,
    frame_changes,
    independent_rows,
    nearest_to_zero,
)
from torchheng.achievability.primary import Primary, largest_basis
from torchheng.algebra.generic import conserved_parts
from torchheng.algebra.spaces import (
    adjoint,
    combine,
    coordinates,
    full_basis,
    invariant_subspace,
    to_real,
    traceless,
)
from torchheng.problem.problem import Problem

# Fitting takes count · n³ operations, and the free space lies among parameters · n coordinates.
# Within these, each takes a second or two.
_MOST_FIT_EFFORT = 3e9
_MOST_COORDINATES = 1000
# A unitary within this infidelity performs the operation. It is then known to about the root of it.
_PERFECT = 1e-11
_UNCERTAIN_ERROR = 1e-4
# A rotation about one axis is tried at this many angles, over two turns of its slowest transition.
_ANGLES = 2001
# An angle with less than this infidelity lies beside one that performs the operation.
_NEAR = 0.02


@dataclass
class Outcome:
    """What is known of the parameters, by name.

    Attributes:
        cancelled: Those whose errors can all vanish together.
        stuck: Those whose errors cannot, for the `cause`.
        errors: Rows (parameters, rows) for an error of the stuck ones, at half of each range.
        freedom: The directions (k, parameters, rows) in which a pulse can change that error.
        angle: The largest of those errors in radians.
    """

    names: list[str]
    cancelled: list[str] = field(default_factory=list)
    stuck: list[str] = field(default_factory=list)
    cause: str = ""
    errors: Tensor = field(default_factory=lambda: torch.zeros(0, 0, dtype=torch.float64))
    freedom: Tensor | None = None
    angle: float = 0.0

    def cost(self, deviations: list[float]) -> float:
        """The least infidelity, for independent parameters of these sizes in half ranges."""
        weights = torch.tensor(deviations, dtype=torch.float64)[:, None]
        errors = weights * self.errors
        if self.freedom is not None:
            errors = nearest_to_zero(errors, weights * self.freedom)
        return float(errors.square().sum())


def _errors(problem: Problem) -> list[str]:
    """The parameters whose order-0 terms are to vanish, but for those in a function of time."""
    system, goal = problem.system, problem.goal
    wanted = {name for term in goal.engineered for name in term.monomial} | goal.operation.names
    names = []
    for name in (parameter.name for parameter in system.ranged if parameter.name not in wanted):
        slope = system.perturbation(name)
        if not slope.modulated.any() and (system.is_driven(name) or slope.drift.any()):
            names.append(name)
    return names


def _can_fit(samples: int, primary: Primary) -> bool:
    return samples * primary.algebra_dim**3 <= _MOST_FIT_EFFORT


def _basis(problem: Problem, primary: Primary, slopes: Tensor) -> Tensor | None:
    """That of a space which holds all the errors, if it can be afforded."""
    system = problem.system
    assert primary.group
    if primary.group.is_universal:
        return full_basis(system.dimension) if _can_fit(len(slopes), primary) else None
    most = largest_basis(system.dimension)
    basis = invariant_subspace(system.generators, slopes.flatten(0, 1), most)
    return basis if 0 < len(basis) <= most else None


def order0_outcome(problem: Problem, primary: Primary) -> Outcome:
    """For a problem with one goal, with unlimited time. Static errors must cancel as well."""
    system = problem.system
    names = _errors(problem)
    unknown = Outcome(names)
    if not names or not primary.group or not primary.algebra_dim or system.primary.modulated.any():
        return unknown
    if primary.group.is_universal and not _can_fit(1, primary):
        return unknown  # even the samples would take seconds
    hamiltonians, slopes = error_samples.hamiltonians_and_slopes(system, names)
    basis = _basis(problem, primary, slopes)
    if basis is None:
        return unknown

    # The part that commutes with the whole group only adds up, and is judged on its own.
    conserved = torch.zeros_like(slopes)
    if not primary.group.is_universal:
        conserved = conserved_parts(system.generators, slopes.flatten(0, 1)).view_as(slopes)
    largest = torch.linalg.matrix_norm(slopes).amax(0)
    moving = slopes - conserved
    moving = moving * _is_present(moving, largest)
    is_driven = torch.tensor([system.is_driven(name) for name in names])[:, None, None]
    conserved = conserved * _is_present(conserved, largest) * is_driven
    if conserved.any() and not _can_undo(problem, hamiltonians, conserved):
        is_one_axis = primary.algebra_dim == 1 and not moving[1:].any()
        return _about_one_axis(problem, names, hamiltonians, conserved) if is_one_axis else unknown
    fit = Fit.of(adjoint(basis, hamiltonians), coordinates(basis, moving))
    return _moving_outcome(problem, primary, names, basis, fit)


def _is_present(part: Tensor, largest: Tensor) -> Tensor:
    """For each parameter, (parameters, 1, 1), whether this part of it is more than rounding."""
    return (torch.linalg.matrix_norm(part).amax(0) > NEGLIGIBLE * largest)[:, None, None]


def _responds_at_once(problem: Problem) -> bool:
    """Whether a pulse can hold each field with its slopes, and not only pass through them."""
    hardware = problem.system.hardware
    return not hardware.kicks and hardware.memory(problem.system.nominal()) is None


def _can_undo(problem: Problem, hamiltonians: Tensor, conserved: Tensor) -> bool:
    """Whether the controls' areas can make the conserved errors vanish, and still reach the target.

    Those areas also fix the part of the rotation that commutes with the whole group.
    """
    central = to_real(conserved_parts(problem.system.generators, hamiltonians))
    errors = to_real(conserved)
    errors = (errors / errors.norm(dim=-1).amax(0).clamp(min=1e-300)[:, None]).flatten(1)
    both = torch.cat([central, errors], 1)
    if both[0].norm() > NEGLIGIBLE or not _responds_at_once(problem):
        return False  # the drift's area is time, which cannot be taken back
    ranks = [len(independent_rows(rows)) for rows in (central, errors, both)]
    return ranks[0] + ranks[1] == ranks[2] or problem.goal.operation.is_identity


def _about_one_axis(
    problem: Problem, names: list[str], hamiltonians: Tensor, conserved: Tensor
) -> Outcome:
    """With one control operator and no drift, the error is in proportion to the angle."""
    system, operation = problem.system, problem.goal.operation
    (axis,) = system.generators
    angles_per_area = coordinates(axis[None], hamiltonians)[:, 0]
    per_angle = combine(conserved, angles_per_area) / angles_per_area.square().sum()
    misfit = conserved - angles_per_area[:, None, None, None] * per_angle
    if hamiltonians[0].any() or misfit.norm() > NEGLIGIBLE * conserved.norm():
        return Outcome(names)

    energies, vectors = torch.linalg.eigh(axis)
    gaps = energies.diff()
    angles = torch.linspace(-2, 2, _ANGLES, dtype=torch.float64) * (
        2 * pi / gaps[gaps > NEGLIGIBLE].min()
    )
    if _ANGLES * system.dimension**3 > _MOST_FIT_EFFORT:
        return Outcome(names)
    unitaries = vectors * torch.exp(-1j * torch.outer(angles, energies))[:, None] @ vectors.mH
    infidelities = operation.infidelities(unitaries)
    # The least angle that comes near the target, and from there downhill to the target itself.
    near = np.flatnonzero(infidelities <= _NEAR)
    if not len(near):
        return Outcome(names)
    index = int(near[angles[near].abs().argmin()])
    outwards = 1 if infidelities[index - 1] > infidelities[index] else -1
    while 0 < index < _ANGLES - 1 and infidelities[index + outwards] < infidelities[index]:
        index += outwards
    errors = angles[index] * per_angle
    rows = operation.error_rows(errors)
    stuck = [name for name, row in zip(names, rows, strict=True) if row.norm() > NEGLIGIBLE]
    cause = "all rotations are about one axis, so the error grows with the angle"
    cancelled = [name for name in names if name not in stuck and system.is_driven(name)]
    return Outcome(names, cancelled, stuck, cause, rows, None, _largest_angle(errors))


def _largest_angle(errors: Tensor) -> float:
    return float(torch.linalg.eigvalsh(errors).abs().max())


def _fit_of_real_pulses(problem: Problem, names: list[str], basis: Tensor) -> Fit:
    system = problem.system
    unitaries, errors = error_samples.propagators_and_errors(system, names)
    errors = errors - conserved_parts(system.generators, errors.flatten(0, 1)).view_as(errors)
    return Fit.of(frame_changes(basis, unitaries), coordinates(basis, errors))


def _moving_outcome(
    problem: Problem, primary: Primary, names: list[str], basis: Tensor, fit: Fit
) -> Outcome:
    """For the errors that the group moves. Hardware with memory must show the same freedom."""
    assert primary.group
    fits = [fit]
    if not _responds_at_once(problem):
        fits.append(_fit_of_real_pulses(problem, names, basis))
    is_universal = primary.group.is_universal
    if is_universal and all(len(each.unexplained) == len(names) for each in fits):
        return Outcome(names, cancelled=names)
    if fit.frames.numel() > _MOST_COORDINATES:
        return Outcome(names)
    turns = None if is_universal else adjoint(basis, problem.system.generators)
    free, *shown = (each.free_space(turns) for each in fits)
    if any(len(space) < len(free) for space in shown):
        return Outcome(names)
    if nearest_to_zero(fit.frames, free).norm() <= NEGLIGIBLE * (1 + fit.frames.norm()):
        return Outcome(names, cancelled=names)

    operation = problem.goal.operation
    unitary = operation.best_in(primary.group)
    if float(operation.infidelities(unitary[None])) > _PERFECT:
        return Outcome(names)
    return _turned_frames(problem, names, unitary, basis, fit, free)


def _turned_frames(
    problem: Problem, names: list[str], unitary: Tensor, basis: Tensor, fit: Fit, free: Tensor
) -> Outcome:
    """Where a pulse's error is U†BU − B, but for the directions that are `free`."""
    operation = problem.goal.operation
    frames = combine(basis, fit.frames)
    final_frames = unitary.mH @ frames @ unitary
    rows = operation.error_rows(final_frames - frames)
    freedom = free @ operation.error_rows(basis)
    is_left = nearest_to_zero(rows, freedom).norm(dim=-1) > _UNCERTAIN_ERROR
    cancelled = [name for name, left in zip(names, is_left, strict=True) if not left]

    # Other unitaries may perform the operation too, so only what they all share counts against it.
    turned = frames * fit.sizes[:, None, None]
    if operation.evolution and operation.fixed_levels:
        levels = list(operation.evolution[1])
        turned = turned[:, levels][:, :, levels]
        judged = torch.zeros(len(unitary), dtype=torch.float64)
        judged[levels] = 1
        block = torch.outer(judged, judged)
        rows = operation.error_rows(traceless(block * (final_frames - frames)))
        freedom = free @ operation.error_rows(traceless(block * basis))
        is_left = nearest_to_zero(rows, freedom).norm(dim=-1) > _UNCERTAIN_ERROR
    elif operation.fixed_levels < len(unitary):  # they share the sizes of U†BU and of B
        sizes = [operation.error_rows(each).norm(dim=-1) for each in (final_frames, frames)]
        has_freedom = free.square().sum((0, 2)) > NEGLIGIBLE
        rows = ((sizes[0] - sizes[1]).abs() * ~has_freedom)[:, None]
        freedom = freedom[:0, :, :1]
        is_left = rows[:, 0] > _UNCERTAIN_ERROR
    stuck = [name for name, left in zip(names, is_left, strict=True) if left]
    if not stuck:
        return Outcome(names, cancelled)
    cause = "that error only turns the frame, as a drive's phase does, and the target turns with it"
    angle = _largest_angle(traceless(turned[is_left]))
    units = fit.sizes[:, None]
    return Outcome(names, cancelled, stuck, cause, rows * units, freedom * units, angle)
