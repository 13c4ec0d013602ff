"""The average Hamiltonians within reach: the convex hull of the perturbations' orbit under the primary group.

Linear programs over sampled vertices give points that are surely inside. Column generation then adds
the group elements that go furthest along the dual direction, which also bounds the optimum from outside.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import linprog
from torch import Tensor

from torchheng.achievability.group import Group
from torchheng.algebra.spaces import combine, coordinates

TOLERANCE = 1e-6
_GAP = 5e-7
_SLACK_PRICE = 1e3
_ROUND_WORK = 1e7
_SMOOTHING = 0.6
_COLUMNS = 6  # kept from round to round, per dimension
_WORK = 3e9  # a fixed count rather than a clock, so that a check always gives the same answer


@dataclass(frozen=True, eq=False)
class Extreme:
    """The best `point` found, and a `bound` that no objective passes. `miss` is what the point still lacks."""

    point: np.ndarray
    value: float
    bound: float
    miss: float


class Hull:
    """Averages of U† H U for perturbations (p, d, d) of unit norm that share one sequence of frames U.

    `bases` are their subspaces, and `harms` map coordinates there to the part that the target feels.
    """

    def __init__(
        self, group: Group, perturbations: Tensor, bases: Sequence[Tensor], harms: Sequence[Tensor]
    ) -> None:
        self.group, self.perturbations, self.bases = group, perturbations, bases
        harm = torch.block_diag(*harms)
        self._map = harm / harm.norm(dim=1).max().clamp(min=1e-9)
        self._elements = torch.cat(
            [group.identity, group.sample(min(8 * len(harm) + 40, 3 * len(harm) + 200))]
        )
        self._vertices = self._orbit(self._elements)

    def vector(self, operators: Tensor) -> np.ndarray:
        """Operators (..., p, d, d), one for each perturbation, as a point."""
        parts = [coordinates(basis, operators[..., p, :, :]) for p, basis in enumerate(self.bases)]
        return (torch.cat(parts, -1) @ self._map).numpy()

    def _orbit(self, elements: Tensor) -> np.ndarray:
        return self.vector(elements.mH[:, None] @ self.perturbations @ elements[:, None])

    def _furthest(
        self, direction: np.ndarray, starts: Tensor, iterations: int
    ) -> tuple[Tensor, float]:
        """Elements whose vertices go locally furthest along a direction, best first, and how far that is."""
        weights = self._map @ torch.as_tensor(direction)
        size = max(float(weights.norm()), 1e-12)
        parts = (weights / size).split([len(basis) for basis in self.bases])
        duals = torch.stack(
            [combine(basis, part) for basis, part in zip(self.bases, parts, strict=True)]
        )
        elements, values = self.group.ascend(
            self.group.overlap(self.perturbations, duals), starts, iterations
        )
        return elements[values.argsort(descending=True)], float(values.max()) * size

    def extreme(
        self, offset: np.ndarray, axes: np.ndarray, objective: np.ndarray, gap: float = _GAP
    ) -> Extreme:
        """Maximise objective · s with offset + s · axes in the hull. With no objective, minimise the miss."""
        _, sizes, span = np.linalg.svd(
            np.vstack([self._vertices, offset, axes]), full_matrices=False
        )
        span, vertices = span[sizes > 1e-9 * max(sizes[0], 1)], np.arange(len(self._vertices))
        bound, centre, work, elements = np.inf, None, 0.0, self.group.starts(7)
        enough = -np.inf if objective.any() else -10 * TOLERANCE
        while True:
            point, miss, value, weights, dual = _solve(
                (self._vertices[vertices] - offset) @ span.T, axes @ span.T, objective
            )
            if not objective.any() and value > -gap:
                return Extreme(point, 0.0, 0.0, miss)
            # The program's own dual jumps about, so the search looks between it and the best one so far.
            dual, known = dual @ span, len(self._vertices)
            direction = dual if centre is None else _SMOOTHING * centre + (1 - _SMOOTHING) * dual
            starts = torch.cat(
                [
                    self._elements[vertices[np.argsort(-weights)[:10]]],
                    elements[:4],
                    self.group.starts(3),
                ]
            )
            elements, reach = self._furthest(direction, starts, 6)
            self._add(elements)
            if centre is not None:  # a later search may find a maximum that an earlier one missed
                bound = max(bound, float(((self._vertices[known:] - offset) @ centre).max()))
            if (
                reach - direction @ offset < bound
                or (self._vertices[known:] @ dual).max() - dual @ offset < value + gap / 10
            ):
                bound, centre = reach - direction @ offset, direction
            work += (
                _ROUND_WORK
                + 3 * len(elements) * self.group.effort
                + 3 * len(span) ** 2 * len(vertices)
            )
            if (
                bound < max(value + gap, enough) or work > _WORK
            ):  # a thorough search has the last word on the bound
                assert centre is not None
                elements, reach = self._furthest(
                    centre, torch.cat([elements, self.group.starts(48)]), 30
                )
                self._add(elements[:8])
                bound = max(bound, reach - centre @ offset)
                if bound < max(value + gap, enough) or work > _WORK:
                    break
            useful = np.argsort(-self._vertices[vertices] @ dual - weights)[
                : _COLUMNS * len(span) + 20
            ]
            vertices = np.r_[vertices[useful], known : len(self._vertices)]
        return Extreme(point, float(objective @ point), float(max(bound, value)), miss)

    def _add(self, elements: Tensor) -> None:
        vertices = self._orbit(elements)
        close = np.linalg.norm(vertices[:, None] - vertices, axis=-1) < 1e-6
        fresh = ~np.tril(close, -1).any(1)
        self._elements = torch.cat([self._elements, elements[torch.as_tensor(fresh)]])
        self._vertices = np.vstack([self._vertices, vertices[fresh]])

    def excludes(self, offset: np.ndarray, axes: np.ndarray) -> bool:
        """Whether offset + s · axes is shown to lie outside the hull for every s."""
        return self.extreme(offset, axes, np.zeros(len(axes))).bound < -TOLERANCE


def _solve(
    vertices: np.ndarray, axes: np.ndarray, objective: np.ndarray
) -> tuple[np.ndarray, float, float, np.ndarray, np.ndarray]:
    """The program on given vertices, with priced slack: s, the slack used, the optimum, the weights and the dual."""
    count, rank = len(axes), vertices.shape[1]
    matrix = np.block(
        [
            [-axes.T, np.eye(rank), -np.eye(rank), vertices.T],
            [np.zeros(count + 2 * rank), np.ones(len(vertices))],
        ]
    )
    costs = np.r_[
        -objective,
        np.full(2 * rank, _SLACK_PRICE if objective.any() else 1.0),
        np.zeros(len(vertices)),
    ]
    bounds = np.array([(-np.inf, np.inf)] * count + [(0, np.inf)] * (len(costs) - count))
    for method, tolerance in (("highs-ds", 1e-9), ("highs-ipm", 1e-8), ("highs", 1e-7)):
        options = {
            "presolve": False,
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
        }
        result = linprog(
            costs,
            A_eq=matrix,
            b_eq=np.eye(rank + 1)[-1],
            bounds=bounds,
            method=method,
            options=options,
        )
        if result.success:
            point, slack, weights = np.split(result.x, [count, count + 2 * rank])
            return point, float(slack.sum()), -result.fun, weights, result.eqlin.marginals[:-1]
    raise ArithmeticError(f"HiGHS failed on the scale range: {result.message}")
