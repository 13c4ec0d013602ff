"""qutip-qtrl's GRAPE with L-BFGS-B on `fourier`, which is one of its own tutorials."""

import numpy as np
from qutip import Qobj, qeye
from qutip_qtrl.pulseoptim import optimize_pulse_unitary

from experiments.time_to_pulse.problems import (
    FOURIER_CONTROLS,
    FOURIER_DRIFT,
    FOURIER_GATE,
    FOURIER_STEPS,
    LIMITS,
    Problem,
    Pulse,
)
from experiments.time_to_pulse.serving import BUDGET, serve

QUADRATURE_LIMIT = 5.0  # it bounds x and y apart, and this square lies within the problem's circle
# The quickest of its kinds and strengths of start.
START = "RND"
STRENGTH = 0.3


def design(problem: Problem, seed: int, goal: float) -> Pulse:
    """Its error is 1 − |tr F†U| / d, and the judge's is (1 − |tr F†U|² / d²) d / (d + 1)."""
    np.random.seed(seed)  # it draws from the global generator
    duration = LIMITS["fourier"].duration
    d = len(FOURIER_GATE)
    result = optimize_pulse_unitary(
        Qobj(FOURIER_DRIFT),
        [Qobj(control) for control in FOURIER_CONTROLS],
        qeye(d),
        Qobj(FOURIER_GATE),
        num_tslots=FOURIER_STEPS[problem.name],
        evo_time=duration,
        amp_lbound=-QUADRATURE_LIMIT,
        amp_ubound=QUADRATURE_LIMIT,
        fid_err_targ=1 - np.sqrt(1 - goal * (d + 1) / d),
        max_wall_time=BUDGET,
        init_pulse_type=START,
        pulse_scaling=STRENGTH,
    )
    quadratures = result.final_amps.T  # x1, y1, x2, y2
    return Pulse.in_equal_steps(duration, quadratures[::2] + 1j * quadratures[1::2])


if __name__ == "__main__":
    serve(design)
