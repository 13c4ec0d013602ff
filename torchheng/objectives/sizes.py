"""The size at which each parameter's Magnus terms are counted.

The conditions are the same at any size, but the size sets their weights in the cost.
"""

import torch
from torch import Tensor

from torchheng.algebra.generic import random_elements
from torchheng.objectives.couplings import coupling_families, strength_ratio
from torchheng.problem.problem import Problem
from torchheng.system.parameters import Parameter

# Two members move alike under all pulses if they do under this many random ones, to within this.
_TRIALS = 3
_ALIKE = 1e-8


def _expanded(problem: Problem) -> list[Parameter]:
    """The parameters that get Magnus terms. One that the target follows is not an error."""
    system = problem.system
    acting = [
        parameter
        for parameter in system.ranged
        if system.sensitivity(parameter.name) and parameter.name not in problem.goal.operation.names
    ]
    if not problem.robustness.universal:
        return acting
    # The universal condition does not depend on the operators, so one member speaks for all of its
    # family that the controls move in the same way. Two species in one family are moved apart.
    elements = random_elements(system.generators, _TRIALS)
    chosen: list[tuple[Parameter, Tensor]] = []
    for parameter in acting:
        motion = _motion(problem, parameter, elements)
        is_spoken_for = any(
            other.family == parameter.family and torch.allclose(known, motion, atol=_ALIKE)
            for other, known in chosen
        )
        if not is_spoken_for:
            chosen.append((parameter, motion))
    return [parameter for parameter, _ in chosen]


def _motion(problem: Problem, parameter: Parameter, elements: Tensor) -> Tensor:
    """Overlaps among a member's operators in a few frames, and with what it should become."""
    slopes = problem.system.steepest_slope(parameter.name).matrices
    turned = (elements.mH[:, None] @ slopes @ elements[:, None]).flatten(0, 1)
    wanted = [t.operator[None] for t in problem.goal.engineered if t.monomial == (parameter.name,)]
    operators = torch.cat([slopes, turned, *wanted])
    rows = problem.goal.operation.error_rows(operators / max(float(slopes.norm()), 1e-300))
    return rows @ rows.T


def series_sizes(problem: Problem, duration: float, sizing: str = "range") -> dict[str, float]:
    """The deviation that each parameter's series variable counts as 1.

    `range` takes the edge of the design box. `balanced` raises a weak perturbation to one radian,
    where the conditions are easiest to solve. `network` takes the spread of the whole family in
    the larger network.
    """
    chosen = _expanded(problem)
    if sizing == "network" and problem.network:
        return _sizes_in_network(problem, chosen)
    sizes = {}
    for parameter in chosen:
        # Several nominal points share the range between them.
        points = len(problem.robustness.nominal_points.get(parameter.family, ())) or 1
        size = parameter.reach / points
        rate = problem.system.sensitivity(parameter.name) if sizing == "balanced" else 0
        sizes[parameter.name] = max(size, 1 / (rate * duration)) if rate else size
    return sizes


def _sizes_in_network(problem: Problem, chosen: list[Parameter]) -> dict[str, float]:
    """The chosen members stand for their whole families, with the weights of any geometry."""
    assert problem.network is not None
    network = problem.network.system
    couplings = coupling_families(problem)
    # A cluster's own couplings are already stronger, so the spreads are the network's.
    spreads = {p.family: p.spread for p in network.parameters.values()}
    sizes = {}
    for parameter in chosen:
        family = parameter.family
        ratio = 1.0
        if parameter.sites or family in couplings:
            members = [p.name for p in chosen if p.family == family]
            ratio = strength_ratio(network, problem.system, members)
        sizes[parameter.name] = spreads.get(family, parameter.spread) * ratio**0.5
    return sizes


def series_degree(problem: Problem, sizes: dict[str, float]) -> int:
    """The highest degree in the parameters that the conditions reach. Order k has degree k + 1."""
    order = problem.robustness.order
    return 0 if order is None or not sizes else order + 1
