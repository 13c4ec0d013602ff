"""The average Hamiltonians within reach: the convex hull of the perturbations' orbit.

The orbit is under the primary group, and each element U gives the vertex U† H U. Linear programs
over sampled vertices give points that are surely inside. Column generation then adds the group
elements that go furthest along the dual direction, which also bounds the optimum from outside.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torchheng.achievability.hull_program import Solution, solve
from torchheng.algebra.group import Group, matrix_effort
from torchheng.algebra.spaces import combine, coordinates

# Points are of order 1, and count as the same within this distance.
TOLERANCE = 1e-6
# A search ends when its value and bound are this close, which is within that tolerance.
_GAP = 5e-7
# A bound this far below zero proves a point outside, with room to spare for the tolerance.
_CLEARLY_OUTSIDE = -10 * TOLERANCE
# A singular value below this, relative to the largest, is a direction that only rounding spans.
_RANK_TOLERANCE = 1e-9
# Floors under two divisors, for an error map or a direction that vanishes.
_SMALLEST_MAP = 1e-9
_SMALLEST_DIRECTION = 1e-12

# The program's own dual jumps about, so the search looks between it and the best direction so far,
# which has this weight.
_SMOOTHING = 0.6
# An optimum needs at most one vertex more than there are dimensions. A few times as many are kept
# from round to round: that keeps the program small, and loses few that are needed again.
_COLUMNS_PER_DIMENSION = 6
_SPARE_COLUMNS = 20

# Each round takes a few Newton steps on the group. It starts where maxima are likely, at the
# program's heaviest vertices and the last round's best elements, and at a few random ones.
_ROUND_ITERATIONS = 6
_HEAVIEST_STARTS = 10
_CARRIED_STARTS = 4
_RANDOM_STARTS = 3
_FIRST_STARTS = 7  # random elements, in place of a last round before the first
# The bound holds only if the global maximum is found, so a thorough search has the last word.
_THOROUGH_ITERATIONS = 30
_THOROUGH_STARTS = 48
_THOROUGH_KEPT = 8

# The budget is a rough count of operations rather than a clock, so that a check always gives the
# same answer. The charge for a round as such limits even a tiny problem to 300 of them.
_WORK_BUDGET = 3e9
_ROUND_WORK = 1e7
# Each round is also charged for this many Newton steps of each element and passes over the program.
_PASSES_CHARGED = 3


@dataclass(frozen=True, eq=False)
class Extreme:
    """The outcome of `Hull.extreme`.

    Attributes:
        point: The best s found, with an entry for each axis.
        value: The objective there.
        bound: A value that no point of the hull passes.
        miss: How far the point still lies outside the hull, summed over its coordinates.
    """

    point: np.ndarray
    value: float
    bound: float
    miss: float


class Hull:
    """The averages of U† H U for several perturbations H that share one sequence of frames U.

    Args:
        group: The primary group, from which the frames come.
        perturbations: Hermitian operators of unit norm, (p, d, d).
        bases: An orthonormal basis (n, d, d) of each perturbation's subspace.
        error_maps: For each subspace, the linear map (n, rows) from its coordinates to the rows
            whose squared length is the infidelity. The hull lies in the space of those rows, so a
            part of an operator that does not affect the target is free.

    Attributes:
        elements: The group elements met so far, (m, d, d). Every search adds to them.
        vertices: The point that each of them gives, (m, rows of all the maps).
    """

    def __init__(
        self,
        group: Group,
        perturbations: Tensor,
        bases: Sequence[Tensor],
        error_maps: Sequence[Tensor],
    ) -> None:
        self.group = group
        self.perturbations = perturbations
        self.bases = bases

        # Scaling the map makes points of order 1, as the tolerances assume.
        error_map = torch.block_diag(*error_maps)
        largest = error_map.norm(dim=1).max()
        self._error_map = error_map / largest.clamp(min=_SMALLEST_MAP)

        samples = group.sample(_sample_count(len(error_map)))
        self.elements = torch.cat([group.identity, samples])
        self.vertices = self._orbit(self.elements)

    def vector(self, operators: Tensor) -> np.ndarray:
        """Operators (..., p, d, d), one for each perturbation, as a point (..., rows)."""
        parts = [
            coordinates(basis, operators[..., index, :, :])
            for index, basis in enumerate(self.bases)
        ]
        return (torch.cat(parts, -1) @ self._error_map).numpy()

    def extreme(
        self, offset: np.ndarray, axes: np.ndarray, objective: np.ndarray, gap: float = _GAP
    ) -> Extreme:
        """Maximise objective · s with offset + s · axes in the hull, to within `gap`.

        `offset` is a point (rows,), `axes` is (k, rows) and `objective` is (k,). An objective of
        zero minimises the miss instead, and the bound is then one on minus the miss.
        """
        return _ColumnGeneration(self, offset, axes, objective, gap).run()

    def excludes(self, offset: np.ndarray, axes: np.ndarray) -> bool:
        """Whether offset + s · axes is shown to lie outside the hull for every s."""
        nearest = self.extreme(offset, axes, np.zeros(len(axes)))
        return nearest.bound < -TOLERANCE

    def holds(self, point: np.ndarray) -> bool:
        """Whether a point is shown to lie inside the hull, as a mean of vertices."""
        return self.extreme(point, np.zeros((0, len(point))), np.zeros(0)).miss < _GAP

    def furthest(
        self, direction: np.ndarray, starts: Tensor, iterations: int
    ) -> tuple[Tensor, float]:
        """Climb from the elements `starts` (m, d, d) along a direction (rows,).

        Returns the elements reached, best first, and the largest direction · vertex among them.
        """
        # direction · vertex = Σ Tr(dual · U† H U). The ascent wants that to be of order 1.
        weights = self._error_map @ torch.as_tensor(direction)
        size = max(float(weights.norm()), _SMALLEST_DIRECTION)
        parts = (weights / size).split([len(basis) for basis in self.bases])
        duals = [combine(basis, part) for basis, part in zip(self.bases, parts, strict=True)]

        overlap = self.group.overlap(self.perturbations, torch.stack(duals))
        elements, values = self.group.ascend(overlap, starts, iterations)
        best_first = values.argsort(descending=True)
        return elements[best_first], float(values.max()) * size

    def add(self, elements: Tensor) -> None:
        """Keep the vertices of some elements (m, d, d). Of those that coincide, the first stays."""
        vertices = self._orbit(elements)
        distances = np.linalg.norm(vertices[:, None] - vertices, axis=-1)
        is_repeat = np.tril(distances < TOLERANCE, -1).any(1)
        distinct = ~is_repeat
        self.elements = torch.cat([self.elements, elements[torch.as_tensor(distinct)]])
        self.vertices = np.vstack([self.vertices, vertices[distinct]])

    def _orbit(self, elements: Tensor) -> np.ndarray:
        return self.vector(elements.mH[:, None] @ self.perturbations @ elements[:, None])


def _sample_count(dimensions: int) -> int:
    """How many random vertices to start from.

    It takes about two a dimension to surround the centre of a hull. Small programs are cheap, so
    they get more.
    """
    return min(8 * dimensions + 40, 3 * dimensions + 200)


class _ColumnGeneration:
    """One call of `Hull.extreme`, which closes in on the optimum from both sides.

    The program's value is a lower bound. For any dual direction y, the largest
    y · (vertex − offset) over the whole group is an upper bound.
    """

    def __init__(
        self, hull: Hull, offset: np.ndarray, axes: np.ndarray, objective: np.ndarray, gap: float
    ) -> None:
        self.hull = hull
        self.offset = offset
        self.axes = axes
        self.objective = objective
        self.gap = gap

        # The program is posed in the span of its points, so that none of its rows is redundant.
        points = np.vstack([hull.vertices, offset, axes])
        _, sizes, directions = np.linalg.svd(points, full_matrices=False)
        self.span = directions[sizes > _RANK_TOLERANCE * max(sizes[0], 1)]

        self.columns = np.arange(len(hull.vertices))  # the vertices that are in the program
        self.bound = np.inf
        self.best_direction: np.ndarray | None = None  # the one that gave the bound
        self.elements = hull.group.starts(_FIRST_STARTS)  # from the latest search, best first
        self.work = 0.0

    def run(self) -> Extreme:
        while True:
            solution = self._solve()
            if not self.objective.any() and solution.value > -self.gap:
                # Nothing is missing, so the point lies inside.
                return Extreme(solution.point, 0.0, 0.0, solution.slack)

            first_new = len(self.hull.vertices)
            self._search(solution)
            self._charge_round()
            if self._is_finished(solution):
                self._search_thoroughly()
                if self._is_finished(solution):
                    break
            self._choose_columns(solution, first_new)

        value = float(self.objective @ solution.point)
        bound = float(max(self.bound, solution.value))
        return Extreme(solution.point, value, bound, solution.slack)

    def _solve(self) -> Solution:
        """The program on the present columns, with its dual in the hull's own coordinates."""
        vertices = self.hull.vertices[self.columns] - self.offset
        solution = solve(vertices @ self.span.T, self.axes @ self.span.T, self.objective)
        return replace(solution, dual=solution.dual @ self.span)

    def _search(self, solution: Solution) -> None:
        """Add the vertices that go furthest near the dual direction, and update the bound."""
        hull = self.hull
        direction = solution.dual
        if self.best_direction is not None:
            direction = _SMOOTHING * self.best_direction + (1 - _SMOOTHING) * solution.dual

        heaviest = self.columns[np.argsort(-solution.weights)[:_HEAVIEST_STARTS]]
        starts = [
            hull.elements[heaviest],
            self.elements[:_CARRIED_STARTS],
            hull.group.starts(_RANDOM_STARTS),
        ]
        self.elements, height = hull.furthest(direction, torch.cat(starts), _ROUND_ITERATIONS)
        first_new = len(hull.vertices)
        hull.add(self.elements)
        new_vertices = hull.vertices[first_new:]

        if self.best_direction is not None:
            # A later search may find a maximum that an earlier one missed.
            heights = (new_vertices - self.offset) @ self.best_direction
            self.bound = max(self.bound, float(heights.max()))

        # If no new vertex improves the program, the same dual comes back. The search then moves
        # towards it even at the cost of a looser bound, or it would repeat this round.
        promised = (new_vertices @ solution.dual).max() - solution.dual @ self.offset
        is_stalled = promised < solution.value + self.gap / 10
        new_bound = height - direction @ self.offset
        if new_bound < self.bound or is_stalled:
            self.bound = new_bound
            self.best_direction = direction

    def _search_thoroughly(self) -> None:
        """Test the bound from many more starts, and loosen it if they go further."""
        direction = self.best_direction
        assert direction is not None
        starts = torch.cat([self.elements, self.hull.group.starts(_THOROUGH_STARTS)])
        self.elements, height = self.hull.furthest(direction, starts, _THOROUGH_ITERATIONS)
        self.hull.add(self.elements[:_THOROUGH_KEPT])
        self.bound = max(self.bound, height - direction @ self.offset)

    def _charge_round(self) -> None:
        group = self.hull.group
        matrices = matrix_effort(len(group.algebra), group.dimension, len(self.hull.bases))
        ascent = len(self.elements) * max(group.effort, matrices)
        program = len(self.span) ** 2 * len(self.columns)
        self.work += _ROUND_WORK + _PASSES_CHARGED * ascent + _PASSES_CHARGED * program

    def _is_finished(self, solution: Solution) -> bool:
        has_converged = self.bound < solution.value + self.gap
        is_excluded = not self.objective.any() and self.bound < _CLEARLY_OUTSIDE
        return has_converged or is_excluded or self.work > _WORK_BUDGET

    def _choose_columns(self, solution: Solution, first_new: int) -> None:
        """Keep the vertices in use, those that come closest to being used, and the new ones."""
        vertices = self.hull.vertices
        ranking = np.argsort(-vertices[self.columns] @ solution.dual - solution.weights)
        kept = ranking[: _COLUMNS_PER_DIMENSION * len(self.span) + _SPARE_COLUMNS]
        self.columns = np.r_[self.columns[kept], first_new : len(vertices)]
