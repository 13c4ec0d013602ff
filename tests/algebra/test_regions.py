import numpy as np
import pytest

from torchheng.algebra.regions import boundary_of

ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
DIRECTIONS = np.stack([np.cos(ANGLES), np.sin(ANGLES)], 1)


@pytest.mark.parametrize("radius", [0, 0.3])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 9, 200])
def test_a_polygon_with_rounded_corners_is_reached_in_every_direction(count, radius):
    corners = np.random.default_rng(count).normal(size=(count, 2))
    asked = []

    def furthest(direction):
        asked.append(direction)
        return corners[(corners @ direction).argmax()] + radius * direction

    heights = (boundary_of(furthest, 1e-9) * DIRECTIONS).sum(1)
    assert heights == pytest.approx((DIRECTIONS @ corners.T).max(1) + radius, abs=1e-9)
    assert len(asked) == 48 if radius else len(asked) <= 4 + 4 * min(count, 9)
