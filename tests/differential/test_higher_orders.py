"""Targets above order 0 on random networks, against the series of the reference's logarithm."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm, logm

import torchheng
from tests.differential import formulas as f
from tests.differential.reference import Law, Model, Pulse, adjoint, propagators

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.differential) for seed in range(1, 10))]
DIMS = (2, 2, 2)
TIME = 1e-3
# Each family is this size, in a range so narrow that one point stands for it. Nominally it is 0.
HERTZ = {"d": 6.0, "h": 9.0}
INDICES = {"d": "ij", "h": "i"}
ISING = f.operator("Sz", "i") * f.operator("Sz", "j")
PERTURBATIONS = {"d": ISING, "h": f.operator("Sz", "i")}
# All of these are engineered at once, so that each must be told from the others.
TARGETS = {
    "h": [f.operator("Sx", "i")],
    "h^2": [f.operator("Sx", "i"), f.operator("Sy", "i")],
    "d * h": [f.operator("Sx", "i") * f.operator("Sx", "j"), f.operator("Sz", "i")],
    "d^2": [f.operator("Sx", "i") * f.operator("Sx", "j"), ISING],
    "h^3": [f.operator(name, "i") for name in ("Sx", "Sx", "Sz")],
    "d * d * h": [f.operator("Sy", "i") * f.operator("Sy", "j"), ISING, f.operator("Sx", "i")],
}
FAMILIES = {"h": "h", "h^2": "hh", "d * h": "dh", "d^2": "dd", "h^3": "hhh", "d * d * h": "ddh"}


def _summed(family, operator):
    return f.summed(INDICES[family], f.parameter(family, INDICES[family]) * operator)


def _values(**shares):
    return {
        f.member_name(family, sites): np.atleast_1d(share) * f.hertz(HERTZ[family], "Hz")
        for family, share in shares.items()
        for sites in f.site_tuples(INDICES[family], len(DIMS))
    }


def _case(random):
    weights = random.uniform(0.5, 1.5, 3) * random.choice([-1, 1], 3)
    model = Model(DIMS, DIMS, dict.fromkeys(_values(d=0, h=0), Law("constant", 0.0)))
    model.weights = dict(zip(f.site_tuples("ij", 3), weights, strict=True))
    model.drift = _summed("d", PERTURBATIONS["d"]) + _summed("h", PERTURBATIONS["h"])
    x, y = (f.summed("i", f.operator(name, "i")) for name in ("Sx", "Sy"))
    model.controls = [(x, y)]
    couplings = np.zeros((3, 3))
    couplings[np.triu_indices(3, 1)] = weights
    system = {
        "dims": [2, 2],
        "network": {"couplings": couplings.tolist()},
        "parameters": {
            family: {"nominal": 0, "range": [f"{size - 1e-6} Hz", f"{size + 1e-6} Hz"]}
            for family, size in HERTZ.items()
        },
        "drift": model.drift.text,
        "controls": {"rf": {"x": x.text, "y": y.text, "max": "2 kHz"}},
    }
    effective = {"h": {"operator": TARGETS["h"][0].text}}
    effective |= {n: {"commutator": [o.text for o in TARGETS[n]]} for n in TARGETS if n != "h"}
    target = {"gate": "I", "order": 2, "effective": effective}
    config = {"system": system, "target": target, "evaluation": {"samples": 16}}
    # The second half undoes the first, so that the Magnus terms are all of the error.
    half = f.hertz(1, "kHz") * np.exp(2j * np.pi * random.random((3, 1)))
    # Unequal steps keep the odd orders, which a mirrored pulse would cancel.
    stretch = 6 * random.dirichlet(np.full(6, 8))
    samples = np.concatenate([half, -half[::-1]]) / stretch[:, None]
    return config, model, Pulse(stretch * TIME / 6, samples)


def _series(model, pulse):
    """T·H̄ by the powers of d and of h, from a polynomial through a grid of their sizes."""
    nodes = np.linspace(-1, 1, 5)
    d, h = np.array(list(product(nodes, nodes))).T
    inverse = adjoint(propagators(model, pulse, {}))
    angles = [1j * logm(each) for each in inverse @ propagators(model, pulse, _values(d=d, h=h))]
    solve = np.linalg.inv(np.vander(nodes, increasing=True))
    return np.einsum("pa,qb,abij->pqij", solve, solve, np.reshape(angles, (5, 5, 8, 8)))


@pytest.mark.parametrize("seed", SEEDS)
def test_scales_and_fidelity_follow_the_series_of_the_logarithm(seed):
    config, model, pulse = _case(np.random.default_rng(seed))
    waveform = torchheng.Waveform(pulse.durations, {"rf": pulse.samples[:, 0]}, {"rf": "rad/s"})
    report = torchheng.evaluate(torchheng.load_config(config), waveform)

    series = _series(model, pulse)
    point = model.point(_values(d=1, h=1))
    wanted = 0
    for name, families in FAMILIES.items():
        pairs = zip(families, TARGETS[name], strict=True)
        factors = [TIME * _summed(family, operator).at(point)[0] for family, operator in pairs]
        unit = reduce(lambda inner, outer: 1j * (outer @ inner - inner @ outer), factors[::-1])
        term = series[families.count("d"), families.count("h")]
        scale = np.vdot(unit, term).real / np.vdot(unit, unit).real
        assert report.scales[name] == pytest.approx(scale, rel=0.01, abs=2e-5)
        wanted = wanted + scale * unit
    overlap = np.vdot(expm(-1j * wanted), propagators(model, pulse, _values(d=1, h=1))[0])
    assert report.coherent_infidelity == pytest.approx((64 - abs(overlap) ** 2) / 72, rel=1e-4)
