"""Exact propagators of an ensemble, by diagonalising each cell's Hamiltonian."""

from collections.abc import Callable
from functools import partial, reduce

import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.spaces import coordinates, full_basis
from torchheng.evaluation import exponentials
from torchheng.evaluation.timeline import CELLS, MEMBERS, Timeline, require_finite
from torchheng.system.model import System

Factors = list[Tensor]
"""The components of a map in each cell, with the cells on the first axis."""

# Members are taken in groups of this many numbers, which stay in the processor's cache.
_CHUNK_NUMBERS = 1 << 17
# A single member whose cells hold more than this is taken in stretches, to bound the memory.
_STRETCH_NUMBERS = 8 * _CHUNK_NUMBERS
_PAULIS = full_basis(2) * 2**0.5


def propagators(system: System, timeline: Timeline) -> Tensor:
    """Each member's propagator, (members, d, d), up to a global phase."""
    if system.dimension == 2:
        return qubit_propagators(system, timeline)
    return general_propagators(system, timeline)


def _time_ordered(factors: Factors, join: Callable[[Factors, Factors], Factors]) -> Factors:
    """The product over all cells, by joining neighbours as join(later, earlier)."""
    while (count := len(factors[0])) > 1:
        # With an odd count, the first cell sits out, and then joins the first pair.
        odd = count % 2
        earlier = [factor[odd::2] for factor in factors]
        later = [factor[odd + 1 :: 2] for factor in factors]
        joined = join(later, earlier)
        if odd:
            first_three = join([part[:1] for part in joined], [part[:1] for part in factors])
            for part, first in zip(joined, first_three, strict=True):
                part[:1] = first
        factors = joined
    return [factor[0] for factor in factors]


def _matrix_product(later: Factors, earlier: Factors) -> Factors:
    return [later[0] @ earlier[0]]


def evolve(timeline: Timeline, size: int, cell_maps: Callable[[Timeline], Tensor]) -> Tensor:
    """The time-ordered product (members, size, size) of maps (cells, members, size, size)."""
    limits.require_memory(32 * timeline.members * size**2, "this ensemble", "evaluation.samples")
    results = []
    for group in timeline.pieces(MEMBERS, _CHUNK_NUMBERS // (size**2 * len(timeline.durations))):
        stretches = group.pieces(CELLS, _STRETCH_NUMBERS // size**2)
        products = (_time_ordered([cell_maps(each)], _matrix_product)[0] for each in stretches)
        total = reduce(lambda earlier, later: later @ earlier, products)
        results.append(total.expand(group.members, -1, -1))
    return torch.cat(results)


def _cell_unitaries(system: System, levels: Tensor, stretch: Timeline) -> Tensor:
    """exp(−i H dt) on some levels that no term connects with the others."""
    distinct, places = stretch.distinct_cells()
    unitaries = exponentials.unitaries(distinct.angles(system, levels))
    return unitaries if places is None else unitaries[places]


def general_propagators(system: System, timeline: Timeline) -> Tensor:
    """`propagators` in any dimension."""
    blocks = [
        evolve(timeline, len(levels), partial(_cell_unitaries, system, levels))
        for levels in system.sectors
    ]
    if len(blocks) == 1:
        return blocks[0]
    whole = blocks[0].new_zeros(timeline.members, system.dimension, system.dimension)
    for levels, block in zip(system.sectors, blocks, strict=True):
        whole[:, levels[:, None], levels] = block
    return whole


def _quaternion_product(later: Factors, earlier: Factors) -> Factors:
    """For U = w − i(xX + yY + zZ). The sums are built in place, which spares temporaries."""
    a, b, c, d = later
    w, x, y, z = earlier
    return [
        (a * w).addcmul_(b, x, value=-1).addcmul_(c, y, value=-1).addcmul_(d, z, value=-1),
        (a * x).addcmul_(b, w).addcmul_(c, z).addcmul_(d, y, value=-1),
        (a * y).addcmul_(c, w).addcmul_(d, x).addcmul_(b, z, value=-1),
        (a * z).addcmul_(d, w).addcmul_(b, y).addcmul_(c, x, value=-1),
    ]


def _pauli_parts(system: System, timeline: Timeline) -> list[tuple[int, Tensor, Tensor]]:
    """H·dt as a sum of area × strength × Pauli matrix: its index, and two (cells, members)."""
    parts = []
    for term in system.terms:
        vector = coordinates(_PAULIS / 2, term.operator(timeline.values))
        areas = timeline.areas(term)
        for axis, strength in enumerate(vector.unbind(-1)):
            if strength.any():
                parts.append((axis, areas, torch.atleast_2d(strength).contiguous()))
    return parts


def qubit_propagators(system: System, timeline: Timeline) -> Tensor:
    """`propagators` for a qubit, from exp(−i θ n·σ) = cos θ − i sin θ n·σ."""
    parts = _pauli_parts(system, timeline)
    cells = len(timeline.durations)
    group_size = max(1, _CHUNK_NUMBERS // (2 * cells))
    quaternions = []
    for start in range(0, timeline.members, group_size):
        count = min(group_size, timeline.members - start)
        vector = torch.zeros(3, cells, count, dtype=torch.float64)
        for axis, *factors in parts:
            in_group = [f if f.shape[1] == 1 else f[:, start : start + count] for f in factors]
            vector[axis].addcmul_(*in_group)
        x, y, z = vector
        # The floor keeps sin θ / θ at 1 where there is no field.
        angle = (x * x).addcmul_(y, y).addcmul_(z, z).clamp_(min=1e-300).sqrt_()
        vector *= angle.sin().div_(angle)
        product = _time_ordered([angle.cos_(), x, y, z], _quaternion_product)
        quaternions.append(torch.stack(product, -1))
    units = torch.cat([torch.eye(2)[None], -1j * _PAULIS])
    return torch.tensordot(require_finite(torch.cat(quaternions)).to(units.dtype), units, 1)
