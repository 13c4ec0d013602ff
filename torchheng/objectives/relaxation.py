"""The exact infidelity with relaxation, as a cost.

The Lindblad equation is linear, so ρ flattened row by row is propagated like a ket, under

    H ⊗ 1 − 1 ⊗ Hᵀ + i D,      D = Σ L ⊗ L* − (L†L ⊗ 1 + 1 ⊗ (L†L)ᵀ) / 2.

If what decays never comes back to the judged levels, plain kets under H − i Σ L†L / 2 suffice.
"""

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import pad

from torchheng import limits
from torchheng.engine.backends import prepare
from torchheng.engine.monomials import Monomials
from torchheng.engine.operators import Combinations
from torchheng.engine.propagation import Generators, Kind, Propagation
from torchheng.objectives.drive import Discretization
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates, Named
from torchheng.objectives.wanted import WantedOperation
from torchheng.problem.goal import Goal
from torchheng.problem.operation import Operation
from torchheng.system.model import System
from torchheng.system.sampling import Ensemble

# Beyond this many numbers in all the density matrices, kets stand in for them if they can. Every
# jump then counts as a total loss, which is a little pessimistic.
_MOST_ENTRIES = 4096
# A state with less population than this is not among the wanted ones.
_EMPTY = 1e-12


def decays_into_sink(system: System, operation: Operation) -> bool:
    """Whether no level that a jump leads to can ever lead on to a wanted state."""
    if operation.kets is None:
        return False
    jumps = torch.stack(system.relaxation.jumps).abs().sum(0)
    links = jumps + torch.cat([term.operator.matrices for term in system.terms]).abs().sum(0)
    after_jump = jumps.sum(1) > 0
    for _ in range(system.dimension):
        after_jump = after_jump | (links[:, after_jump].sum(1) > 0)
    # A map that takes a judged ket to one of these levels must have no fidelity at all.
    levels = torch.eye(system.dimension, dtype=torch.complex128)[after_jump]
    ends = torch.einsum("la,bk->lkab", levels, operation.kets.conj())
    return bool((operation.infidelities(ends.flatten(0, 1)) > 1 - _EMPTY).all())


def uses_kets(system: System, operation: Operation) -> bool:
    """Whether training propagates kets that lose their norm, rather than density matrices."""
    if operation.kets is None:
        return False
    entries = operation.probes.shape[-3] * system.dimension**2
    return entries > _MOST_ENTRIES or decays_into_sink(system, operation)


class RelaxedMean:
    """`mean`: the infidelity with the system's Lindblad operators, averaged over an ensemble."""

    def __init__(self, model: Discretization, goal: Goal, ensemble: Ensemble) -> None:
        system, device = model.system, model.device
        self.expansion = Expansion(model, ensemble.values, {}, 0)
        self.wanted = WantedOperation(model, goal, ensemble.values)
        self.weights = goal.weight * ensemble.weights.to(device)
        self.uses_kets = uses_kets(system, goal.operation)
        # Relaxation acts during the pulse, and not while its ring-down is undone.
        self.acts = model.grid.during_pulse(torch.ones_like(self.expansion.durations))[:, None]

        hamiltonians = self.expansion.combinations({}).matrices.cpu()
        jumps = torch.stack(system.relaxation.jumps)
        loss = (jumps.mH @ jumps).sum(0) / 2
        if self.uses_kets:
            assert goal.operation.kets is not None
            self.matrices = torch.cat([hamiltonians, -1j * loss[None]]).to(device)
            self.kets = goal.operation.kets.to(device)
        else:
            what = "levels to train on with relaxation (see training.relaxation)"
            limits.require(system.dimension, limits.DESIGN_DIMENSION, what, "system.dims")
            self.matrices = _superoperators(hamiltonians, jumps, loss, device)
            elsewhere = goal.operation.at(system.edges(goal.operation.names))
            self.has_fixed_probes = elsewhere.probes.ndim == 3
            self.kets = self._columns(goal.operation.probes.to(device))
        self.size = 2 * self.kets.numel() * self.expansion.columns
        self._fixed: Propagation | None = None

    def _columns(self, probes: Tensor) -> Tensor:
        """The probes as columns (d², n). If they follow parameters, the whole channel."""
        flat = probes.flatten(-2)
        if self.has_fixed_probes:
            return flat.T.contiguous()
        return torch.eye(flat.shape[-1], dtype=flat.dtype, device=flat.device)

    def _propagation(self, candidates: Candidates) -> Propagation:
        if self._fixed is not None and not candidates.nominal:
            return self._fixed
        # Relaxation is one more channel, which holds only the last matrix.
        weights = pad(self.expansion.combinations(candidates.nominal).weights, (0, 1, 0, 0, 0, 1))
        last = torch.zeros(weights.shape[2:], dtype=weights.dtype, device=weights.device)
        last[-1, 0, -1] = 1
        operators = Combinations(weights + last, self.matrices)
        durations = self.expansion.durations
        self._fixed = prepare(
            Generators(Kind.GENERAL, Monomials(0, 0), operators, durations, self.kets)
        )
        return self._fixed

    def __call__(self, candidates: Candidates) -> Named:
        signals = self.expansion.signals(candidates)
        signals = torch.cat([signals, self.acts.expand(*signals.shape[:-1], 1)], -1)
        images = self._propagation(candidates).propagate(signals).primary
        operation = self.wanted.of(candidates)
        if self.uses_kets:
            infidelities = operation.infidelities(images @ self.kets.mH)
        else:
            probes = operation.probes
            if not self.has_fixed_probes:
                images = images @ probes.flatten(-2).mT
            infidelities = operation.probe_infidelities(images.mT.unflatten(-1, probes.shape[-2:]))
        return {"mean": infidelities @ self.weights}


def _superoperators(
    hamiltonians: Tensor, jumps: Tensor, loss: Tensor, device: torch.device
) -> Tensor:
    """[H, ·] for each Hamiltonian and then i D, as (count + 1, d², d²). On a CPU it is sparse."""
    identity = sparse.eye_array(len(loss))

    def left(matrix: Tensor) -> sparse.sparray:
        return sparse.kron(sparse.coo_array(matrix.resolve_conj().numpy()), identity, "coo")

    def right(matrix: Tensor) -> sparse.sparray:
        return sparse.kron(identity, sparse.coo_array(matrix.resolve_conj().numpy().T), "coo")

    feed = sum(left(jump) @ right(jump.mH) for jump in jumps)
    generators = [left(hamiltonian) - right(hamiltonian) for hamiltonian in hamiltonians]
    generators.append(1j * (feed - left(loss) - right(loss)))
    stacked = sparse.vstack(generators).tocoo()
    size = stacked.shape[1]
    places = torch.as_tensor(np.stack([*np.divmod(stacked.row, size), stacked.col])).long()
    shape = (len(generators), size, size)
    matrices = torch.sparse_coo_tensor(
        places, stacked.data, shape, check_invariants=True
    ).coalesce()
    return matrices if device.type == "cpu" else matrices.to_dense().to(device)
