"""krotov on `stirap`, which is its example of a Lambda system with a non-Hermitian Hamiltonian.

It runs on NumPy arrays, as its manual advises for speed. Krotov's method has no bound on the
amplitude, so each update is projected on the allowed disk.
"""

import logging
import time
from typing import Any

import krotov
import numpy as np
from scipy.linalg import expm

from experiments.time_to_pulse.problems import (
    LIMITS,
    STIRAP_COUPLINGS,
    STIRAP_DRIFT,
    Problem,
    Pulse,
)
from experiments.time_to_pulse.serving import BUDGET, serve

STEPS = 100
INVERSE_STEP = 0.015  # its λₐ; the lower the quicker, but 0.01 is unstable
RIPPLE = 0.01  # the random share of the guess, by which the seeds differ; more slows it
LIMIT = LIMITS["stirap"].amplitude
# x and y of the pump, then of the Stokes field.
OPERATORS = np.array(
    [part * c + np.conj(part) * c.T for c in STIRAP_COUPLINGS for part in (1.0 + 0j, 1j)]
)


def _allowed(quadratures: np.ndarray) -> np.ndarray:
    """Two drives x + iy within the limit, from four quadratures on the first axis."""
    drives = quadratures[::2] + 1j * quadratures[1::2]
    return drives / np.maximum(abs(drives) / LIMIT, 1)


def _quadratures(drives: np.ndarray) -> np.ndarray:
    return np.stack([drives.real, drives.imag], 1).reshape(4, *drives.shape[1:])


def _step(
    H: list[Any],
    state: np.ndarray,
    dt: float,
    c_ops: None = None,
    backwards: bool = False,
    initialize: bool = False,
) -> np.ndarray:
    """One step, with the signature that krotov asks for. Backwards, it passes the adjoint of H."""
    drift, *driven = H
    values = _quadratures(_allowed(np.array([value.real for _, value in driven])))
    hamiltonian = drift + np.tensordot(values, OPERATORS, 1)
    return expm((1j if backwards else -1j) * dt * hamiltonian) @ state


def _project(optimized_pulses: list[np.ndarray], **_: Any) -> None:
    projected = _quadratures(_allowed(np.array(optimized_pulses)))
    for pulse, values in zip(optimized_pulses, projected, strict=True):
        pulse[:] = values


def _guess(seed: int, times: np.ndarray) -> np.ndarray:
    """Its example's guess: Blackman pulses at the limit, the Stokes field before the pump."""
    pump = krotov.shapes.blackman(times, t_start=2.0, t_stop=5.0)
    stokes = krotov.shapes.blackman(times, t_start=0.0, t_stop=3.0)
    ripple = np.random.default_rng(seed).uniform(-RIPPLE, RIPPLE, (4, len(times)))
    return LIMIT * (_quadratures(np.array([pump, stokes])) + ripple)


def design(problem: Problem, seed: int, goal: float) -> Pulse:
    """Maximise the population of level 2."""
    logging.disable()  # it takes the annotations of `_step` for another signature
    duration = LIMITS[problem.name].duration
    times = np.linspace(0, duration, STEPS + 1)
    guess = list(_guess(seed, times))
    start, _, end = np.eye(3, dtype=complex)[:, :, None]
    terms = [STIRAP_DRIFT, *map(list, zip(OPERATORS, guess, strict=True))]
    krotov.Objective.type_checking = False
    deadline = time.perf_counter() + BUDGET

    def is_over(result: Any) -> bool:
        population = abs(result.tau_vals[-1][0]) ** 2
        return 1 - population <= goal or time.perf_counter() > deadline

    result = krotov.optimize_pulses(
        [krotov.Objective(initial_state=start, target=end, H=terms)],
        {id(control): {"lambda_a": INVERSE_STEP, "update_shape": 1} for control in guess},
        times,
        propagator=_step,
        chi_constructor=krotov.functionals.chis_ss,
        mu=lambda objectives, objective, pulses, mapping, pulse, step: OPERATORS[pulse].__matmul__,
        norm=np.linalg.norm,
        overlap=np.vdot,
        modify_params_after_iter=_project,
        check_convergence=is_over,
        store_all_pulses=True,
        iter_stop=10**6,
    )
    return Pulse.in_equal_steps(duration, _allowed(np.array(result.all_pulses[-1])))


if __name__ == "__main__":
    serve(design)
