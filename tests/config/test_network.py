"""Networks with a geometry or with species, against Hamiltonians that are written out here."""

from functools import reduce
from itertools import combinations

import numpy as np
import pytest

from torchheng import (
    InputError,
    InputWarning,
    average_hamiltonian,
    evaluate,
    load_config,
    load_pulse,
)

KHZ = 2e3 * np.pi
X = np.array([[0, 1], [1, 0]])
Z = np.diag([1, -1])
BASE = {
    "system": {
        "dims": [2, 2],
        "parameters": {"d": {"range": ["0.5 kHz", "1.5 kHz"]}},
        "drift": "sum(d[i,j] * ising(i, j))",
        "controls": {"rf": {"x": "sum(Sx[i])", "y": "sum(Sy[i])", "max": "100 kHz"}},
    },
    "pulse": {"steps": 12, "duration": "60 us"},
    "target": {"gate": "I", "order": 0},
}
TWO_SPECIES = {
    "system.dims": [2, 2, 2],
    "system.network": {"species": {"C": [2], "H": [1, 3, 4, 5]}},
    "system.parameters": {name: {"nominal": 0, "range": ["0.5 kHz", "1.5 kHz"]} for name in "db"},
    "system.drift": "sum(d[i,j] * dipolar(i, j) / 4, H) + sum(b[i,j] * Sz[i] * Sz[j], C, H)",
    "system.controls": {
        name: {"x": f"sum(Sx[i], {name})", "y": f"sum(Sy[i], {name})", "max": "100 kHz"}
        for name in "CH"
    },
}


def on(count, matrix, *sites):
    return reduce(np.kron, [matrix if site in sites else np.eye(2) for site in range(1, count + 1)])


def problem_of(network, **overrides):
    return load_config(BASE, {"system.network": network} | overrides).problem


def weights(problem):
    """The coefficient of each ZZ in the nominal drift, in kHz."""
    count = len(problem.system.dims)
    drift = problem.system.primary.drift.numpy() / KHZ
    pairs = combinations(range(1, count + 1), 2)
    found = {pair: np.trace(drift @ on(count, Z, *pair)).real / 2**count for pair in pairs}
    return {pair: weight for pair, weight in found.items() if abs(weight) > 1e-12}


def bonds(*pairs):
    return {divmod(pair, 10): 1 for pair in pairs}


@pytest.mark.parametrize(
    "network, expected",
    [
        ({"lattice": [4]}, bonds(12, 23, 34)),
        ({"lattice": [4], "periodic": True}, bonds(12, 23, 34, 14)),
        ({"lattice": [2, 3]}, bonds(12, 23, 45, 56, 14, 25, 36)),
        ({"lattice": [3], "exponent": 3}, bonds(12, 23) | {(1, 3): 1 / 8}),
        ({"lattice": [10, 10], "size": 4}, bonds(12, 13, 24, 34)),
        ({"couplings": [[0, 2, 0], [0, 0, -3], [0, 0, 0]]}, {(1, 2): 2, (2, 3): -3}),
        ({"positions": [[0], [1], [5]], "cutoff": 4}, bonds(12, 23)),
        # Along the field, at the magic angle, and at cos²θ = 1/3 again.
        (
            {"positions": [[0, 0, 0], [0, 0, 2], [1, 1, 1]], "exponent": 3, "axis": [0, 0, 5]},
            {(1, 2): 1 / 8},
        ),
        ({"lattice": [3], "axis": [0, 0, 1]}, {(1, 2): -0.5, (2, 3): -0.5}),
    ],
)
def test_a_geometry_weights_the_scored_pairs(network, expected):
    problem = problem_of(network)
    assert weights(problem.network) == pytest.approx(expected)
    assert {p.sites for p in problem.network.system.ranged} == set(expected)
    assert problem.system.dims == (2, 2) and problem.robustness.universal


def test_a_cluster_is_connected_and_the_most_strongly_coupled():
    couplings = np.zeros((6, 6))
    couplings[0, 1] = 5  # a strong pair that is alone
    couplings[[2, 3, 4], [3, 4, 5]] = [1, 2, -3]
    problem = problem_of({"couplings": couplings.tolist()})
    assert weights(problem) == pytest.approx({(1, 2): 5})
    assert weights(problem.cluster(3)) == pytest.approx({(1, 2): 2, (2, 3): -3})
    assert weights(problem_of({"lattice": [6]}).cluster(3)) == pytest.approx(bonds(12, 23))


def test_a_geometry_that_dims_holds_whole_is_designed_on():
    problem = problem_of({"lattice": [3]}, **{"system.dims": [2, 2, 2]})
    assert problem.network is None and not problem.robustness.universal
    assert weights(problem) == pytest.approx(bonds(12, 23))


def test_an_engineered_term_has_the_sign_of_its_bond():
    overrides = {
        "system.parameters.d.nominal": 0,
        "target.effective.d": {"operator": "X[i] * X[j]", "scale": 0.5},
    }
    problem = problem_of({"couplings": [[0, 2, 0], [2, 0, -3], [0, -3, 0]]}, **overrides)
    first, second = problem.network.goal.engineered
    assert np.allclose(first.operator, 2 * on(3, X, 1, 2))
    assert np.allclose(second.operator, -3 * on(3, X, 2, 3))


def test_each_species_has_its_own_drive_and_couplings():
    engineered = {"target.effective.b": {"operator": "X[i] * Z[j]", "scale": 0.1}}
    network = load_config(BASE, TWO_SPECIES | engineered).problem.network
    carbon, proton = (network.system.control_operators(c)[0] for c in network.system.controls)
    assert np.allclose(carbon, on(5, X, 2) / 2)
    assert np.allclose(proton, sum(on(5, X, site) for site in (1, 3, 4, 5)) / 2)
    assert [p.family for p in network.system.ranged] == ["d"] * 6 + ["b"] * 4
    # i is the carbon, though a proton has the lower number.
    assert np.allclose(network.goal.engineered[0].operator, on(5, X, 2) @ on(5, Z, 1) / 4)


def test_added_sites_have_the_levels_of_their_species():
    overrides = {"system.dims": [2, 3, 2], "system.network.species": {"C": [2, 4], "H": [1, 3, 5]}}
    problem = load_config(BASE, TWO_SPECIES | overrides | {"target.subspace": "full"}).problem
    assert problem.network.system.dims == (2, 3, 2, 3, 2)


def test_added_sites_relax_like_their_species():
    config = load_config(BASE, TWO_SPECIES | {"system.relaxation.T2": ["2 s", "8 s", "2 s"]})
    # Pure dephasing is the jump √(2 / T2) n.
    sizes = [float(jump.abs().max()) for jump in config.problem.network.system.relaxation.jumps]
    assert sizes == pytest.approx([1, 0.5, 1, 1, 1])


def test_the_design_sees_every_kind_of_bond():
    # The protons' one bond lies far from the carbon.
    couplings = np.zeros((5, 5))
    couplings[[0, 1, 3], [1, 2, 4]] = [1, 1, 0.2]
    config = load_config(BASE, TWO_SPECIES | {"system.network.couplings": couplings.tolist()})
    terms = average_hamiltonian(config, load_pulse(config, "t"), 0)
    assert {term.parameters for term in terms} == {("d[1,3]",), ("b[1,2]",), ("b[2,3]",)}


def test_a_saved_chain_of_two_species_is_scored_whole(tmp_path):
    overrides = {
        "system.network.lattice": [5],
        "system.network.exponent": 3,
        "system.parameters": {"b": "1 kHz"},
        "system.drift": "sum(b * Sz[i] * Sz[j], C, H)",
    }
    load_config(BASE, TWO_SPECIES | overrides).save(tmp_path)
    config = load_config(tmp_path)
    # The carbon is site 2. Each Ising bond scales Tr U / d by the cosine of its angle.
    angles = KHZ * 60e-6 / 4 / np.array([1, 1, 2, 3]) ** 3
    expected = 32 / 33 * (1 - np.cos(angles).prod() ** 2)
    assert evaluate(config, load_pulse(config, "t")).coherent_infidelity == pytest.approx(expected)


def test_a_sum_without_bonds_is_doubted():
    overrides = {"system.network": {"lattice": [3], "species": {"C": [2], "H": [1, 3]}}}
    with pytest.warns(InputWarning) as caught:
        load_config(BASE, TWO_SPECIES | overrides)
    assert any("no such pair" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "network, words",
    [
        ({"lattice": [4], "positions": [[0], [1]]}, "either lattice or positions"),
        ({"size": 4, "exponent": 0}, "needs lattice or positions"),
        ({"lattice": [4], "size": 5}, "only 4 sites"),
        ({"lattice": [4, 4]}, "a smaller size"),
        ({"positions": [[0], [1]]}, "3 for dipoles"),
        ({"positions": [[0], [1], [0]], "exponent": 3}, "1 and 3 are the same"),
        ({"couplings": [[0, 1], [2, 0]]}, "symmetric"),
        ({"couplings": [[1, 1], [1, 0]]}, "diagonal"),
        ({"couplings": [[0, "1 kHz"], [0, 0]]}, "plain number"),
        ({"lattice": [3], "cutoff": 0.5}, "no two sites"),
        ({"species": {"A": [1], "B": [2, 4]}}, "each of the sites"),
        ({"species": {"A": [1]}}, r"no species has \[2\]"),
        ({"size": 4, "species": {"A": [1], "B": [2, 3]}}, r"no species has \[4\]"),
        ({"species": {"A": [1, 2], "B": [3]}}, "a site of each species"),
        ({"species": {"A": [1], "B": [2, 3]}}, "pairs within B"),
    ],
)
def test_a_network_that_makes_no_sense_is_refused(network, words):
    with pytest.raises(InputError, match=words):
        problem_of(network)


def test_an_unknown_species_is_refused():
    with pytest.raises(InputError, match="system.network.species"):
        load_config(BASE, TWO_SPECIES | {"system.drift": "sum(d[i,j] * ising(i, j), N)"})
