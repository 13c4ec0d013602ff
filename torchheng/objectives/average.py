"""The average Hamiltonian of a finished pulse, term by term."""

import warnings
from dataclasses import dataclass
from math import comb, prod, sqrt

import torch
from torch import Tensor

from torchheng import limits, units
from torchheng.algebra.levels import places
from torchheng.algebra.naming import describe
from torchheng.algebra.spaces import traceless
from torchheng.errors import InputWarning
from torchheng.evaluation.levels import enough_levels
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
# The same for all the terms of a larger cluster, which then take under a gigabyte.
_MOST_CLUSTER_ENTRIES = 2_500_000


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
    """Every term up to `order` in the parameters that have a range, on the design sites.

    In a network, order k joins up to k + 2 sites. For each larger cluster, the largest term of
    each kind follows, with its operator on that cluster.
    """
    limits.require(order, limits.ORDER, "orders", "order")
    terms = _terms(problem, waveform, order, [p.name for p in problem.system.ranged])
    has_pairs = any(len(parameter.sites) == 2 for parameter in problem.system.ranged)
    if not (problem.network and problem.cluster and has_pairs):
        return terms
    most = min(order + 2, problem.network.network_sites)
    for sites in range(problem.network_sites + 1, most + 1):
        cluster = problem.cluster(sites)
        names = _joining_parameters(cluster, order)
        entries = comb(len(names) + order + 1, order + 1) * cluster.system.dimension**2
        if entries * len(waveform.durations) > _MOST_CLUSTER_ENTRIES:
            message = f"the Magnus terms that join {sites} or more sites are too many to find"
            warnings.warn(f"{message}, and are not listed", InputWarning, stacklevel=3)
            break
        terms += _largest_of_each_kind(cluster, _terms(cluster, waveform, order, names))
    return sorted(terms, key=lambda term: term.order)


def _joining_parameters(cluster: Problem, order: int) -> list[str]:
    """Those that can stand in a term which joins all the sites. It takes sites − 1 couplings."""
    has_room = order + 1 >= cluster.network_sites
    return [p.name for p in cluster.system.ranged if has_room or len(p.sites) == 2]


def _largest_of_each_kind(cluster: Problem, terms: list[MagnusTerm]) -> list[MagnusTerm]:
    """Of the terms that hold every site and do not cancel, the largest for each set of families."""
    parameters = cluster.system.parameters
    largest: dict[tuple[str, ...], MagnusTerm] = {}
    for term in sorted(terms, key=lambda term: term.size):
        sites = {site for name in term.parameters for site in parameters[name].sites}
        if term.size and len(sites) >= cluster.network_sites:
            largest[tuple(sorted(parameters[name].family for name in term.parameters))] = term
    return list(largest.values())


def _terms(problem: Problem, waveform: Waveform, order: int, names: list[str]) -> list[MagnusTerm]:
    """The terms in these parameters. They are found on enough levels, and given on the first."""
    simulator, _ = enough_levels(problem.each_goal()[0], waveform)
    system = simulator.system
    where = places(problem.system.dims, system.dims)
    reaches = {name: problem.system.parameters[name].reach for name in names}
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
    for monomial, whole in zip(expansion.names[1:], magnus, strict=True):
        angles = traceless(whole[where[:, None], where])
        average = angles / waveform.duration
        bare = prod(bare_angles.get(name, 0.0) for name in monomial)
        cancels = float(_pauli_norm(angles)) <= _NEGLIGIBLE * bare
        size = 0.0 if cancels else float(_pauli_norm(average))
        operator = average / prod(reaches[name] for name in monomial)
        text = _text(average, size, problem.system.dims)
        terms.append(MagnusTerm(len(monomial) - 1, monomial, operator, size, text))
    return terms


def leading_terms(problem: Problem, waveform: Waveform) -> list[MagnusTerm]:
    """The terms of orders 0 and 1, of order 0 alone, or none, as far as they are few enough."""
    count = len(problem.system.ranged)
    entries = len(waveform.durations) * problem.system.dimension**2
    if not 0 < count <= _MANY_PARAMETERS or entries > _MOST_ENTRIES:
        return []
    return magnus_terms(problem, waveform, 1 if count <= _FEW_PARAMETERS else 0)
