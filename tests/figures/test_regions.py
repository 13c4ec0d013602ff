import numpy as np

from torchheng import check, load_config
from torchheng.algebra.regions import Region
from torchheng.figures.landscapes import region_figure


def test_a_region_that_is_a_line_is_not_drawn_as_its_rounding():
    line = np.array([[1, -1], [1 + 1e-8, 1]])
    (panel,) = region_figure(Region(("a", "b"), line, None)).axes
    assert np.ptp(panel.get_xlim()) > 0.01
    assert panel.get_xlim()[0] < 1 < panel.get_xlim()[1]


def test_the_hull_of_a_transfer_is_not_called_achievable():
    (panel,) = region_figure(check(load_config("inversion"), region=True).region).axes
    assert panel.get_legend_handles_labels()[1][0].startswith("convex hull")
