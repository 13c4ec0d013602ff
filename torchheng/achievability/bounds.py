"""Limits on an engineered scale that need no search of the group."""

from math import inf

import torch
from torch import Tensor

from torchheng.algebra.spaces import commutator
from torchheng.problem.operation import Operation
from torchheng.system.model import System

# Hardware can overshoot its steady field, but not by this factor.
_OVERSHOOT = 2
# A partial sum of a unit operator's eigenvalues below this is rounding.
_ROUNDING = 1e-9
# The drift's gaps are split into slow and fast at this many thresholds, a factor of two apart.
_THRESHOLDS = 12


def spectral_range(perturbation: Tensor, wanted: Tensor) -> tuple[float, float]:
    """The scales s for which s · wanted is a mean of rotated copies of the perturbation.

    By Uhlmann's theorem, no sum of its largest eigenvalues may pass that of the perturbation.
    """
    size = perturbation.norm()
    available = torch.linalg.eigvalsh(perturbation / size).flip(0).cumsum(0)
    ends = []
    for sign in (-1, 1):
        needed = torch.linalg.eigvalsh(sign * wanted / size).flip(0).cumsum(0)
        ends.append(sign * float((available / needed)[needed > _ROUNDING].min()))
    return ends[0], ends[1]


def drift_limit(
    system: System, operation: Operation, perturbation: Tensor, duration: float | None
) -> float:
    """The largest norm of the perturbation's average, for a drift that the controls cannot match.

    A part of the perturbation that the drift turns is i[drift, A] for some A. In the toggling
    frame, i[H, A] = dA/dt, so that part's average is only that of −i[controls, A], apart from what
    A itself changes by over the pulse. The faster the drift, the smaller A is.
    """
    energies, vectors = torch.linalg.eigh(system.primary.drift)
    gaps = energies[:, None] - energies
    if not gaps.any() or system.primary.modulated.any():
        return inf
    entries = vectors.mH @ perturbation @ vectors
    fields = torch.as_tensor(system.full_fields) * (_OVERSHOOT if system.hardware else 1)
    limit = inf
    for halvings in range(1, _THRESHOLDS + 1):
        is_fast = gaps.abs() > gaps.max() / 2**halvings
        source = vectors @ torch.where(is_fast, entries / (1j * gaps), 0) @ vectors.mH
        # For each control, the largest ‖[x cos φ + y sin φ, A]‖ over its phase.
        turned = commutator(system.primary.quadratures, source).unflatten(0, (-1, 2))
        rates = torch.linalg.matrix_norm(torch.view_as_real(turned).flatten(2), 2)
        ends = _change_over_pulse(operation, source) / duration if duration else 0.0
        limit = min(limit, float(entries[~is_fast].norm() + fields @ rates) + ends)
    return limit


def _change_over_pulse(operation: Operation, source: Tensor) -> float:
    """A bound on ‖U†AU − A‖, where U performs the operation."""
    evolution = operation.evolution
    if evolution is None or len(evolution[1]) < len(source):
        return 2 * float(source.norm())
    return float((evolution[0].mH @ source @ evolution[0] - source).norm())
