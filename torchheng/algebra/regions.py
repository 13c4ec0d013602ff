"""Convex sets in a plane, which are known by their furthest point in each direction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Enough for a plotted boundary to look smooth.
_BOUNDARY_POINTS = 48


@dataclass(frozen=True, eq=False)
class Region:
    """A convex set in a plane: its axes' names, its boundary (points, 2), and the point wanted."""

    axes: tuple[str, str]
    boundary: np.ndarray
    wanted: tuple[float, float] | None
    label: str = "achievable"


def boundary_of(furthest: Callable[[np.ndarray], np.ndarray], tolerance: float) -> np.ndarray:
    """The `furthest` point for each of some unit vectors round the circle, (points, 2).

    A corner that is furthest in two directions, to within `tolerance`, is so in all between.
    """
    angles = np.linspace(0, 2 * np.pi, _BOUNDARY_POINTS + 1)
    directions = np.stack([np.cos(angles), np.sin(angles)], 1)
    points = np.empty(directions.shape)

    def fill_between(first: int, last: int) -> None:
        if last - first < 2:
            return
        for corner, other in ((first, last), (last, first)):
            if directions[other] @ (points[other] - points[corner]) < tolerance:
                points[first + 1 : last] = points[corner]
                return
        middle = (first + last) // 2
        points[middle] = furthest(directions[middle])
        fill_between(first, middle)
        fill_between(middle, last)

    quarter = _BOUNDARY_POINTS // 4
    points[:-1:quarter] = [furthest(direction) for direction in directions[:-1:quarter]]
    points[-1] = points[0]
    for first in range(0, _BOUNDARY_POINTS, quarter):
        fill_between(first, first + quarter)
    return points[:-1]
