"""rydopt's cost under SciPy's L-BFGS-B, which rydopt does not offer, but which is far quicker."""

from collections.abc import Callable
from functools import cache
from typing import Any

import rydopt  # noqa: F401  # isort: skip, since it must set JAX to double precision first

import jax
import numpy as np
from scipy.optimize import minimize

from experiments.time_to_pulse.problems import LIMITS, Problem, Pulse
from experiments.time_to_pulse.serving import serve
from experiments.time_to_pulse.with_rydopt import ANSATZ, GATE, MARGIN, RABI, sampled, start_of

BOUNDS = [(6, RABI * LIMITS["rydberg"].duration), *[(-3, 3)] * 3]  # wide, but for the duration
# Its own tests are off. A start that succeeds needs well under this many evaluations.
OPTIONS = {"gtol": 0, "ftol": 0, "maxfun": 300}


@cache
def _compiled_cost(tolerance: float) -> Callable[..., Any]:
    return jax.jit(jax.value_and_grad(lambda point: GATE.cost(ANSATZ, point, tolerance)))


def design(problem: Problem, seed: int, goal: float) -> Pulse:
    """Minimise until its own infidelity meets the goal."""
    cost = _compiled_cost(goal)

    def stop(intermediate_result: Any) -> None:  # SciPy recognises the argument by its name
        if intermediate_result.fun <= MARGIN * goal:
            raise StopIteration

    result = minimize(
        lambda point: tuple(map(np.asarray, cost(point))),
        start_of(seed),
        jac=True,
        method="L-BFGS-B",
        bounds=BOUNDS,
        callback=stop,
        options=OPTIONS,
    )
    return sampled(jax.numpy.asarray(result.x))


if __name__ == "__main__":
    serve(design)
