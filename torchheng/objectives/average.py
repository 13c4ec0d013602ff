"""The average Hamiltonian of a finished pulse, term by term."""

from dataclasses import dataclass
from math import prod

import torch
from torch import Tensor

from torchheng import limits, units
from torchheng.algebra.naming import describe
from torchheng.engine.exponential import largest_angle
from torchheng.engine.magnus import propagate
from torchheng.evaluation.simulator import Simulator
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.terms import Candidates
from torchheng.system.problem import Problem
from torchheng.system.waveform import Waveform

_NEGLIGIBLE = 1e-7  # of the term's size without cancellation


@dataclass(frozen=True, eq=False)
class MagnusTerm:
    """H̄ of this `order` holds `operator` times the product of these parameters' deviations from nominal.

    `size` (rad/s) and `text` describe the term with each deviation at the edge of its range. The
    size is the root sum of squares of its Pauli coefficients, and zero if the term cancels.
    """

    order: int
    parameters: tuple[str, ...]
    operator: Tensor
    size: float
    text: str


def magnus_terms(problem: Problem, waveform: Waveform, order: int) -> list[MagnusTerm]:
    """Every term up to `order` in the parameters that have a range."""
    simulator = Simulator(problem, waveform)
    system, duration = simulator.system, waveform.duration
    limits.require(order, limits.ORDER, "orders", "order")
    scales = {p.name: p.reach for p in system.ranged}
    expansion = Expansion(system, simulator.grid, {}, scales, order + 1, torch.device("cpu"))
    size = len(expansion.monomials) * system.dimension**2 * len(simulator.grid.durations)
    limits.require_memory(400 * size, "the average Hamiltonian", "the order or the steps")
    generator = expansion.generator(
        Candidates(torch.as_tensor(simulator.inputs / system.limits)[None], {})
    )
    magnus = propagate(generator, expansion.monomials, largest_angle(generator)).magnus[..., 0, 0]
    norms = torch.linalg.matrix_norm(generator[1 : 1 + len(scales), ..., 0, 0], dim=(1, 2)).sum(1)
    bare = dict(zip(scales, (norms / system.dimension**0.5).tolist(), strict=False))
    terms = []
    for names, omega in zip(expansion.terms[1:], magnus, strict=True):
        average = 1j * omega / duration
        norm = float(torch.linalg.matrix_norm(average)) / system.dimension**0.5
        norm *= norm * duration > _NEGLIGIBLE * prod(bare.get(name, 0.0) for name in names)
        divisor, unit = units.display_unit(norm, "rad/s")
        text = f"({describe(average / divisor, system.dims, 4)}) {unit}" if norm else "0"
        terms.append(
            MagnusTerm(
                len(names) - 1, names, average / prod(scales[name] for name in names), norm, text
            )
        )
    return terms


def leading_terms(problem: Problem, waveform: Waveform) -> list[MagnusTerm]:
    """The terms of orders 0 and 1, of order 0 alone, or none, as far as they are few enough to list."""
    count, size = len(problem.system.ranged), len(waveform.durations) * problem.system.dimension**2
    return (
        magnus_terms(problem, waveform, int(count <= 6))
        if 0 < count <= 16 and size <= 100_000
        else []
    )
