"""The size at which each parameter's Magnus terms are counted.

The conditions are the same at any size, but the size sets their weights in the cost.
"""

from collections import Counter

from torchheng.problem.problem import Problem
from torchheng.system.parameters import Parameter


def _expanded(problem: Problem) -> list[Parameter]:
    """The parameters that get Magnus terms."""
    system = problem.system
    acting = [
        parameter
        for parameter in system.ranged
        if system.sensitivity(parameter.name)
        or system.coefficient((parameter.name, parameter.name)).matrices.any()
    ]
    if not problem.robustness.universal:
        return acting
    # The universal condition does not depend on the operators, so one member speaks for a family.
    first_members: dict[str, Parameter] = {}
    for parameter in acting:
        first_members.setdefault(parameter.family, parameter)
    return list(first_members.values())


def series_sizes(problem: Problem, duration: float, sizing: str = "range") -> dict[str, float]:
    """The deviation that each parameter's series variable counts as 1.

    `range` takes the edge of the design box. `balanced` raises a weak perturbation to one radian,
    where the conditions are easiest to solve. `network` takes the spread of the whole family in
    the larger network.
    """
    chosen = _expanded(problem)
    if sizing == "network" and problem.network:
        # Independent members add in squares.
        large = Counter(p.family for p in problem.network.system.parameters.values())
        small = Counter(p.family for p in chosen)
        return {p.name: p.spread * (large[p.family] / small[p.family]) ** 0.5 for p in chosen}
    sizes = {}
    for parameter in chosen:
        # Several nominal points share the range between them.
        points = len(problem.robustness.nominal_points.get(parameter.family, ())) or 1
        size = parameter.reach / points
        rate = problem.system.sensitivity(parameter.name) if sizing == "balanced" else 0
        sizes[parameter.name] = max(size, 1 / (rate * duration)) if rate else size
    return sizes


def series_degree(problem: Problem, sizes: dict[str, float]) -> int:
    """The highest degree in the parameters that the conditions reach. Order k has degree k + 1."""
    order = problem.robustness.order
    return 0 if order is None or not sizes else order + 1
