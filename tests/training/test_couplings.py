"""What training makes of a network's couplings: their strength, and their nominal part."""

import numpy as np
import pytest
import torch

from torchheng import SequenceEnvironment, load_config, load_pulse
from torchheng.evaluation.simulator import Simulator
from torchheng.objectives.couplings import about_no_coupling
from torchheng.objectives.sizes import series_sizes
from torchheng.runs.preparation import design_for
from torchheng.training.cluster import cluster_of

KHZ = 2e3 * np.pi
DIPOLAR = "dipolar(i, j) / 4"
# Σ weight² over a chain of five sites with 1/r³, and over three of them.
FIVE = 4 + 3 / 2**6 + 2 / 3**6 + 1 / 4**6
THREE = 2 + 1 / 2**6


def chain(coupling, entry, **overrides):
    system = {
        "dims": [2, 2],
        "network": {"lattice": [5], "exponent": 3},
        "parameters": {"d": entry},
        "drift": f"sum({coupling} * {DIPOLAR})",
        "controls": {"rf": {"x": "sum(Sx[i])", "y": "sum(Sy[i])", "max": "250 kHz"}},
    }
    pulse = {"steps": 6, "duration": "24 us"}
    config = {"system": system, "pulse": pulse, "target": {"gate": "I", "order": 0}}
    return load_config(config, overrides)


@pytest.mark.parametrize("coupling", ["d[i,j]", "d"])
def test_couplings_count_with_the_squares_of_their_weights(coupling):
    problem = chain(coupling, {"range": ["-3 kHz", "3 kHz"]}).problem
    spread = 3**0.5 * KHZ
    (size,) = series_sizes(problem, 24e-6, "network").values()
    assert size == pytest.approx(spread * FIVE**0.5)
    for member in cluster_of(problem).system.ranged:
        assert member.spread == pytest.approx(spread * (FIVE / 5 / (THREE / 3)) ** 0.5)


@pytest.mark.parametrize(
    ("coupling", "entry"),
    [
        ("d[i,j]", {"range": ["4 kHz", "6 kHz"]}),
        ("d", {"range": ["4 kHz", "6 kHz"]}),
        ("d", "5 kHz"),
        ("(5 kHz + d[i,j])", {"range": ["-1 kHz", "1 kHz"]}),
        ("5 kHz / d[i,j]^3", {"range": [0.9, 1.1]}),
    ],
)
def test_an_idle_network_is_expanded_about_no_coupling(coupling, entry):
    config = chain(coupling, entry, **{"search.slots": 6, "search.alphabet": ["t", "x"]})
    moved = about_no_coupling(config.problem)
    assert not moved.system.primary.drift.any() and not moved.cluster(4).system.primary.drift.any()

    # The physics stays: at the middle of each range, the propagator is the nominal one.
    pulse = load_pulse(config, "t x")
    middles = {p.name: np.mean(p.range) for p in moved.system.ranged}
    nominal = Simulator(config.problem, pulse).propagators({})
    assert torch.allclose(Simulator(moved, pulse).propagators(middles), nominal)

    # A search then has masks, and sees a delay's error at order 0.
    environment = SequenceEnvironment(config, 1)
    while not environment.done:
        environment.step(torch.tensor([0]))
    costs = environment.costs()
    assert environment.masks and costs["gate"] < 1e-20 and costs["order0"] > 0.1


def test_a_coupling_to_a_site_outside_the_network_stays_primary():
    problem = load_config("amplifier").problem
    assert about_no_coupling(problem).system is problem.system


def test_fixed_couplings_are_fine_tuned_and_the_worst_points_come_after_the_mean():
    def stages(config):
        return design_for(config, None, None, None).stages

    assert "cluster" in [stage.name for stage in stages(chain("d", "5 kHz"))]
    ranged = chain("d", {"range": ["4 kHz", "6 kHz"]}, **{"target.worst_infidelity": 1e-4})
    ceilings = [(s.name, bool(s.ensembles.ceiling)) for s in stages(ranged) if s.ensembles]
    assert ceilings == 2 * [("cluster", False), ("worst", True)]
