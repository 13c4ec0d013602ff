"""The check before training finds a range only if it must, and gives the same verdict."""

import pytest

from torchheng import UnachievableError, load_config
from torchheng.runs.preparation import require_achievable


def turned_towards_x(scale):
    """Rotations keep the length of Z, so its mean is s (X + Y) / √2 for any s from −1 to 1."""
    effective = {"delta": {"operator": "X1 + Y1", "scale": scale}}
    return load_config("hadamard", {"target": {"gate": "I", "effective": effective, "order": 0}})


@pytest.mark.parametrize("scale", [-0.99, 0.01, 0.5, 0.9999])
def test_a_scale_inside_the_range_passes(scale):
    assert require_achievable(turned_towards_x(scale)).achievable


@pytest.mark.parametrize("scale", [-1.03, 1.03, 2])
def test_a_scale_outside_is_refused_with_the_range(scale):
    with pytest.raises(UnachievableError, match="from -1.00000 to 1.00000"):
        require_achievable(turned_towards_x(scale))


def test_a_free_scale_still_gets_its_range():
    verdict = require_achievable(turned_towards_x("max"))
    assert verdict.scale_range == pytest.approx((-1, 1), abs=1e-5)
