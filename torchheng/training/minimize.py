"""Levenberg-Marquardt on one objective, without stages or Lightning."""

from torch import Tensor

from torchheng.errors import InputError
from torchheng.objectives.objective import Objective
from torchheng.optimizers.base import Stopping
from torchheng.optimizers.least_squares import LevenbergMarquardt


def minimize(objective: Objective, *, iterations: int = 300, tolerance: float = 1e-12) -> Tensor:
    """Train the objective's pulse until one restart reaches `tolerance`.

    For residuals r with Jacobian J, each iteration solves (JᵀJ + damping) δ = −Jᵀr.

    Args:
        objective: From `perturbative_objective` or `exact_objective`. The restarts of its pulse
            are replaced by the results, best first.
        iterations: The most iterations.
        tolerance: The cost at which to stop, in units of infidelity.

    Returns:
        Each restart's cost, (restarts,), best first.

    Raises:
        InputError: If the problem has trainable parameters, which a pulse alone cannot hold.

    Example:
        >>> import torchheng
        >>> from torchheng.objectives import perturbative_objective
        >>> config = torchheng.load_config("hadamard", {"training.restarts": 4})
        >>> objective = perturbative_objective(config.problem, config.pulse())
        >>> bool(torchheng.minimize(objective)[0] < 1e-12)
        True
    """
    if objective.variables.bounds:
        reason = "trainable nominal values need `train` or `PulseDesign`"
        raise InputError(reason, "system.parameters")
    raw = objective.variables.pulse.raw
    optimizer = LevenbergMarquardt([raw], objective, Stopping(iterations, tolerance))
    while not optimizer.finished:
        optimizer.step()
    # Restarts whose cost was not finite are gone, so there may be fewer than before.
    raw.data, costs = optimizer.standings()
    return costs
