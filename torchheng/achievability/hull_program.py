"""The linear program that goes as far as it can within the convex hull of some given vertices.

    maximise     objective · s − price · Σ |slack|
    subject to   s · axes = Σ weight · vertex + slack,   Σ weight = 1,   weight ≥ 0

The slack keeps the program feasible while the vertices are still too few to reach s · axes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

# Vertices and scales are of order 1, so at this price slack is used only where nothing else works.
_SLACK_PRICE = 1e3
# HiGHS methods with their tolerances. Each is tried if the stricter one before it fails.
_SOLVERS = (("highs-ds", 1e-9), ("highs-ipm", 1e-8), ("highs", 1e-7))


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of the program.

    Attributes:
        point: s, with an entry for each axis.
        slack: Σ |slack|, which is zero if s · axes lies in the hull.
        value: The maximum, with the slack's price taken off.
        weights: The weight of each vertex.
        dual: The direction (rank,) along which a new vertex must pass `value` to improve on it.
    """

    point: np.ndarray
    slack: float
    value: float
    weights: np.ndarray
    dual: np.ndarray


def solve(vertices: np.ndarray, axes: np.ndarray, objective: np.ndarray) -> Solution:
    """Solve for `vertices` (m, rank), `axes` (k, rank) and `objective` (k,).

    With an objective of zero the price is 1, so that the value is minus the least slack.
    """
    scales = len(axes)
    rank = vertices.shape[1]
    # The variables are s, the positive and negative parts of the slack, and the weights.
    first_weight = scales + 2 * rank
    balance_rows = [-axes.T, np.eye(rank), -np.eye(rank), vertices.T]
    total_weight_row = [np.zeros(first_weight), np.ones(len(vertices))]
    matrix = np.block([balance_rows, total_weight_row])
    right_side = np.r_[np.zeros(rank), 1.0]

    price = _SLACK_PRICE if objective.any() else 1.0
    costs = np.r_[-objective, np.full(2 * rank, price), np.zeros(len(vertices))]
    bounds = np.array([(-np.inf, np.inf)] * scales + [(0, np.inf)] * (len(costs) - scales))

    for method, tolerance in _SOLVERS:
        options = {
            "presolve": False,
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
        }
        result = linprog(
            costs, A_eq=matrix, b_eq=right_side, bounds=bounds, method=method, options=options
        )
        if result.success:
            point, slack, weights = np.split(result.x, [scales, first_weight])
            dual = result.eqlin.marginals[:-1]
            return Solution(point, float(slack.sum()), -result.fun, weights, dual)
    raise ArithmeticError(f"HiGHS failed on the scale range: {result.message}")
