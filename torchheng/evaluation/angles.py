"""The values of an operation's free angles that suit a pulse best, over its whole ensemble."""

from collections.abc import Callable, Sequence
from math import pi

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

# The fidelity has one peak in each angle of a qubit, and a few for a qudit. A scan this fine finds
# the highest, and a few sweeps over the angles let each settle beside the others.
_SCAN_POINTS = 12
_SWEEPS = 3
# One angle at a time can stall on a lower peak, so the sweeps start from the best of these points.
_JOINT_POINTS = 64
# With a slope this small, the infidelity is within rounding of its least.
_FLAT = 1e-9


def best_angles(
    names: Sequence[str], infidelity: Callable[[dict[str, Tensor]], Tensor]
) -> dict[str, float]:
    """The angles, from −π to π, at which a differentiable mean infidelity is least."""

    def at(angles: Tensor) -> Tensor:
        return infidelity(dict(zip(names, angles.unbind(), strict=True)))

    def with_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
        with torch.inference_mode(False), torch.enable_grad():
            angles = torch.tensor(point, requires_grad=True)
            value = at(angles)
            (slope,) = torch.autograd.grad(value, angles)
        return float(value.detach()), slope.numpy()

    cube = torch.quasirandom.SobolEngine(len(names)).draw(_JOINT_POINTS, dtype=torch.float64)
    best = min(2 * pi * cube, key=lambda trial: float(at(trial)))
    for _ in range(_SWEEPS):
        for index in range(len(names)):
            trials = best.repeat(_SCAN_POINTS, 1)
            trials[:, index] += torch.arange(_SCAN_POINTS) * (2 * pi / _SCAN_POINTS)
            best = min(trials, key=lambda trial: float(at(trial)))
    found = minimize(with_slope, best.numpy(), jac=True, method="BFGS", options={"gtol": _FLAT})
    return dict(zip(names, np.angle(np.exp(1j * found.x)).tolist(), strict=True))
