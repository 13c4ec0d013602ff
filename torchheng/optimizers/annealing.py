"""Generalised simulated annealing, by SciPy's dual_annealing."""

from math import pi

import numpy as np
import torch
from torch import Tensor

from torchheng.optimizers.base import MultiStartOptimizer, State, choose
from torchheng.optimizers.cost import Cost

# Each cycle visits every variable twice, one evaluation at a time, so a few must do.
_CYCLES = 10
# The local search runs to its budget: SciPy's own tolerances would stop it near a cost of 1e-9.
_LOCAL_SEARCH = {"maxiter": 300, "ftol": 0, "gtol": 0}


class Annealing(MultiStartOptimizer):
    """An iteration anneals one restart. The setting `seed` fixes its random moves."""

    default_iterations = 4

    def first_state(self, cost: Cost, x: Tensor) -> State:
        value, _ = cost.value_and_gradient(x)
        return {"x": x, "cost": value}

    def next_state(self, cost: Cost, state: State, iteration: int) -> State:
        from scipy.optimize import dual_annealing

        x = state["x"]
        index = iteration % len(x)
        start = np.array(x[index].tolist())
        # The variables are angles, so ±π reaches every value. The start must lie inside, too.
        edges = np.maximum(np.abs(start) * 1.01, pi)

        def value(point: np.ndarray) -> float:
            return float(cost(x.new_tensor(point)[None]))

        def gradient(point: np.ndarray) -> np.ndarray:
            _, slope = cost.value_and_gradient(x.new_tensor(point)[None])
            return np.array(slope[0].tolist())

        result = dual_annealing(
            value,
            [(-edge, edge) for edge in edges],
            maxiter=_CYCLES,
            minimizer_kwargs={"method": "L-BFGS-B", "jac": gradient, "options": _LOCAL_SEARCH},
            rng=[self.settings["seed"], iteration],
            callback=lambda point, found, context: found <= self.settings["tolerance"],
            x0=start,
        )
        found = {
            "x": x.new_tensor(result.x).expand_as(x),
            "cost": torch.full_like(state["cost"], result.fun),
        }
        is_annealed = torch.arange(len(x), device=x.device) == index
        return choose(is_annealed & (found["cost"] < state["cost"]), found, state)
