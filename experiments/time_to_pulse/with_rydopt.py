"""rydopt on `rydberg`, with the gate and the ansatz of its README. Its unit of frequency is Ω.

Its `optimize` compiles anew at each call, which is most of its time. So its cost is compiled once
here, and stepped by the same Adam. That spares a warm process the compilation.
"""

import time
from collections.abc import Callable
from functools import cache
from typing import Any

import rydopt  # isort: skip, since it must set JAX to double precision first

import jax
import jax.numpy as jnp
import numpy as np
import optax

from experiments.time_to_pulse.problems import LIMITS, Problem, Pulse
from experiments.time_to_pulse.serving import BUDGET, serve

RABI = LIMITS["rydberg"].amplitude
START = np.array([7.0, 0.0, 0.0, 0.0])  # its README's: the duration, the detuning, and the phase
LEARNING_RATE = 0.1  # a little quicker than its default of 0.05
SPREAD = 0.1  # about the start, by which the seeds differ
MARGIN = 0.8  # its own infidelity reads a little lower than the judge's
SAMPLES = 2000  # of its smooth pulse, for the judge; their error is far below the goal

GATE = rydopt.gates.TwoQubitGate(
    phi=None, theta=np.pi, Vnn=float("inf"), decay=0.0, fidelity_type="average_gate"
)
ANSATZ = rydopt.pulses.SinglePhotonPulseAnsatz(
    detuning_ansatz=rydopt.pulses.Const(), phase_ansatz=rydopt.pulses.SinCrab(2)
)
ADAM = optax.adam(LEARNING_RATE)


@cache
def _compiled_step(tolerance: float) -> Callable[..., Any]:
    error_and_slope = jax.value_and_grad(lambda point: GATE.cost(ANSATZ, point, tolerance))

    def step(point: Any, state: Any) -> tuple[Any, Any, Any]:
        error, slope = error_and_slope(point)
        update, state = ADAM.update(slope, state)
        return error, optax.apply_updates(point, update), state

    return jax.jit(step)


def sampled(point: Any) -> Pulse:
    """A detuning of the Rydberg level is a ramp of the laser's phase."""
    duration = float(point[0])
    times = (np.arange(SAMPLES) + 0.5) * duration / SAMPLES
    _, detuning, phase, amplitude = ANSATZ.evaluate_pulse_functions(times, point)
    drive = RABI * np.asarray(amplitude * jnp.exp(1j * (phase - detuning * times)))
    return Pulse.in_equal_steps(duration / RABI, drive[None])


def start_of(seed: int) -> np.ndarray:
    """Near its README's."""
    return START + np.random.default_rng(seed).uniform(-SPREAD, SPREAD, len(START))


def design(problem: Problem, seed: int, goal: float) -> Pulse:
    """Step until its own infidelity meets the goal. The duration is trained too."""
    step = _compiled_step(goal)
    following = jnp.asarray(start_of(seed))
    state = ADAM.init(following)
    step(following, state)  # compiling counts as its time, but does not use up its budget
    deadline = time.perf_counter() + BUDGET
    while True:
        point = following
        error, following, state = step(point, state)
        if error <= MARGIN * goal or time.perf_counter() > deadline:
            return sampled(point)


if __name__ == "__main__":
    serve(design)
