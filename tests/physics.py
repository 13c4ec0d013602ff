"""Plain NumPy references, which use no torchheng code, and small configs that the tests share."""

import json
import time
from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import torchheng

MHZ = 2e6 * np.pi
I2, X, Y, Z = (
    np.array(m, complex)
    for m in ([[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]])
)
HADAMARD = (X + Z) / np.sqrt(2)
QUICK = {"training.restarts": 4, "training.keep": 2, "training.finetune": 20, "pulse.steps": 12}
PAIR = {"system.network": {}, "target.condition": "universal", "evaluation": {}}


def kron(*factors):
    return reduce(np.kron, factors)


def hermitian(rng, *shape):
    matrices = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return (matrices + matrices.conj().swapaxes(-1, -2)) / 4


def evolve(hamiltonians, durations):
    return reduce(
        lambda total, step: expm(-1j * step[0] * step[1]) @ total,
        zip(hamiltonians, durations, strict=True),
        np.eye(len(hamiltonians[0])),
    )


def gate_infidelity(unitary, target):
    d = len(target)
    return (d * d - abs(np.vdot(target, unitary)) ** 2) / (d * d + d)


def qubit_propagator(waveform, eps=0.0, delta=0.0):
    (drive,) = waveform.controls.values()
    return evolve(
        [(1 + eps) * (a.real * X + a.imag * Y) + delta * Z for a in drive], waveform.durations
    )


def magnus_by_logarithm(primary, perturbations, durations, points=16, radius=0.08):
    """Taylor coefficients of i log(U₀†U(μ)) by powers, from a Cauchy integral over μ."""
    ring, count, d = (
        radius * np.exp(2j * np.pi * np.arange(points) / points),
        len(perturbations),
        primary.shape[-1],
    )
    inverse, logs = evolve(primary, durations).conj().T, []
    for mu in product(ring, repeat=count):
        values, vectors = np.linalg.eig(
            inverse @ evolve(primary + np.tensordot(mu, perturbations, 1), durations)
        )
        logs.append(1j * (vectors * np.log(values)) @ np.linalg.inv(vectors))
    series = (
        np.fft.fftn(np.reshape(logs, (points,) * count + (d, d)), axes=range(count)) / points**count
    )
    return series / radius ** np.indices((points,) * count).sum(0)[..., None, None]


def qubit_config(system=(), **sections):
    controls = {"drive": {"x": "X1", "y": "Y1", "max": "20 MHz"}}
    base = {
        "system": {"dims": [2], "controls": controls, **dict(system)},
        "pulse": {"steps": 8, "duration": "80 ns"},
    }
    return torchheng.load_config(base | {"target": {"gate": "I"}} | sections)


def waveform_of(config, amplitudes, durations=None):
    system, durations = (
        config.problem.system,
        config.durations() if durations is None else np.array(durations),
    )
    return torchheng.Waveform.for_system(
        system, durations, np.reshape(amplitudes, (len(durations), -1)) * system.limits
    )


def random_waveform(config, seed=0):
    rng, shape = (
        np.random.default_rng(seed),
        (len(config.durations()), len(config.problem.system.controls)),
    )
    return waveform_of(
        config, rng.uniform(0, 1, shape) * np.exp(2j * np.pi * rng.uniform(size=shape))
    )


def designed(config, pulse=None, costs=None, start=None, largest_scale=None):
    """The trained waveform, without Lightning or a folder."""
    from torchheng.runs.preparation import design_for

    design = design_for(config, pulse, costs, start)
    design.largest_scale = largest_scale
    while not design.finished:
        design.optimizer().step()
    return design.waveform()


# From direct ODE integration and closed forms. Each test that reads a value states its setting.
REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())


def words(overrides):
    """Overrides as command-line arguments."""
    return [f"{key}={json.dumps(value)}" for key, value in overrides.items()]


def wait_for(condition, process):
    """Poll until the condition holds. The process must not end first."""
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)
