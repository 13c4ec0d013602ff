"""The average Hamiltonian of a finished pulse, term by term."""

from dataclasses import dataclass
from math import prod, sqrt

import torch
from torch import Tensor

from torchheng import limits, units
from torchheng.algebra.naming import describe
from torchheng.evaluation.simulator import Simulator
from torchheng.objectives.drive import Discretization
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates
from torchheng.problem.problem import Problem
from torchheng.system.waveform import Waveform

# A term below this share of its size without cancellation is listed as zero. Training stops at
# costs of 1e-12 or so, which leave terms of about this share.
_NEGLIGIBLE = 1e-7
# Propagating a series keeps about 25 complex copies of it alive.
_BYTES_PER_ENTRY = 400
# Up to this many parameters, orders 0 and 1 fit on a page (27 rows); or else order 0 alone does.
_FEW_PARAMETERS = 6
_MANY_PARAMETERS = 16
# Beyond this many matrix entries over all steps, an unasked-for list would take seconds.
_MOST_ENTRIES = 100_000


@dataclass(frozen=True, eq=False)
class MagnusTerm:
    """H̄ of this `order` holds `operator` times the product of these parameters' deviations.

    `size` (rad/s) and `text` describe the term with each deviation at the edge of its range. The
    size is the root sum of squares of its Pauli coefficients, and zero if the term cancels.
    """

    order: int
    parameters: tuple[str, ...]
    operator: Tensor
    size: float
    text: str


def _pauli_norm(operators: Tensor) -> Tensor:
    """The norm for which a product of Pauli matrices has size 1."""
    return torch.linalg.matrix_norm(operators) / sqrt(operators.shape[-1])


def _text(average: Tensor, size: float, dims: tuple[int, ...]) -> str:
    if not size:
        return "0"
    divisor, unit = units.display_unit(size, "rad/s")
    return f"({describe(average / divisor, dims, 4)}) {unit}"


def magnus_terms(problem: Problem, waveform: Waveform, order: int) -> list[MagnusTerm]:
    """Every term up to `order` in the parameters that have a range."""
    simulator = Simulator(problem, waveform)
    system = simulator.system
    limits.require(order, limits.ORDER, "orders", "order")
    reaches = {parameter.name: parameter.reach for parameter in system.ranged}
    model = Discretization(system, simulator.grid, torch.device("cpu"), bounded=False)
    expansion = Expansion(model, {}, reaches, order + 1)
    entries = len(expansion.monomials) * system.dimension**2 * len(simulator.grid.durations)
    remedy = "the order or the steps"
    limits.require_memory(_BYTES_PER_ENTRY * entries, "the average Hamiltonian", remedy)

    pulse = Candidates(torch.as_tensor(simulator.inputs / system.limits)[None], {})
    # The angle by which each parameter alone would turn the state, if nothing cancelled.
    first_degree = expansion.hamiltonians(pulse, 1 + len(reaches))[0, 0, :, 1:]
    bare_angles = dict(zip(reaches, _pauli_norm(first_degree).sum(0).tolist(), strict=False))

    terms = []
    magnus = expansion.propagate(pulse).magnus[0, 0]
    for names, angles in zip(expansion.names[1:], magnus, strict=True):
        average = angles / waveform.duration
        bare = prod(bare_angles.get(name, 0.0) for name in names)
        cancels = float(_pauli_norm(angles)) <= _NEGLIGIBLE * bare
        size = 0.0 if cancels else float(_pauli_norm(average))
        operator = average / prod(reaches[name] for name in names)
        text = _text(average, size, system.dims)
        terms.append(MagnusTerm(len(names) - 1, names, operator, size, text))
    return terms


def leading_terms(problem: Problem, waveform: Waveform) -> list[MagnusTerm]:
    """The terms of orders 0 and 1, of order 0 alone, or none, as far as they are few enough."""
    count = len(problem.system.ranged)
    entries = len(waveform.durations) * problem.system.dimension**2
    if not 0 < count <= _MANY_PARAMETERS or entries > _MOST_ENTRIES:
        return []
    return magnus_terms(problem, waveform, 1 if count <= _FEW_PARAMETERS else 0)
