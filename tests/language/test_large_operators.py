"""Products on many spins, which are multiplied as sparse matrices where they can be."""

import numpy as np

from tests.physics import X, Y, Z, kron
from torchheng import load_config


def test_a_product_on_seven_spins_is_the_kronecker_product():
    drift = "1 rad/s * (Y1 * X7 + Y3 * Z4 * Y4 * i + sum(X[i]) * sum(X[i]))"
    system = {"dims": [2] * 7, "drift": drift, "controls": {"c": {"x": "X1", "max": "1 MHz"}}}
    pulse = {"steps": 2, "duration": "1 us"}
    config = load_config({"system": system, "pulse": pulse, "target": {"gate": "I"}})

    def on(site, matrix):
        return kron(np.eye(2 ** (site - 1)), matrix, np.eye(2 ** (7 - site)))

    total = sum(on(site, X) for site in range(1, 8))
    wanted = on(1, Y) @ on(7, X) + 1j * on(3, Y) @ on(4, Z @ Y) + total @ total
    (term,) = [term for term in config.problem.system.terms if term.field is None]
    np.testing.assert_allclose(term.operator({}).numpy(), wanted, atol=1e-13)
