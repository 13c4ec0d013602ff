"""Optimisers that advance all restarts at once. Their state is plain tensors, so a checkpoint holds all of it."""

from math import pi
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from torchheng.objectives.objective import Objective
from torchheng.training.least_squares import LevenbergMarquardt, State, choose


class Optimizer(Protocol):
    """`x` and `cost` in a state are the best that each restart has seen."""

    iterations: int
    """The default budget of a stage."""

    def start(self, objective: Objective, x: Tensor) -> State:
        """The state at the starting points `x` (restarts, variables)."""

    def step(self, objective: Objective, state: State, iteration: int) -> State:
        """The next state; `state` is left as it was."""


class Adam:
    """Adam, with a rate that falls as the iterations go by."""

    iterations = 3000

    def __init__(self, learning_rate: float) -> None:
        self.learning_rate = learning_rate

    def start(self, objective: Objective, x: Tensor) -> State:
        zero = torch.zeros_like(x)
        return {
            "x": x,
            "cost": objective.value_and_gradient(x)[0],
            "position": x,
            "mean": zero,
            "square": zero,
        }

    def step(self, objective: Objective, state: State, iteration: int) -> State:
        position, count = state["position"], iteration + 1
        cost, gradient = objective.value_and_gradient(position)
        mean, square = (
            state["mean"].lerp(gradient, 0.1),
            state["square"].lerp(gradient.square(), 0.01),
        )
        direction = mean / (1 - 0.9**count) / ((square / (1 - 0.99**count)).sqrt() + 1e-16)
        moved = position - self.learning_rate / (1 + (count / 300) ** 2) * direction
        best = choose(cost < state["cost"], {"x": position, "cost": cost}, state)
        return best | {"position": moved, "mean": mean, "square": square}


class LBFGS:
    """L-BFGS with a backtracking line search. Each iteration tries one point per restart."""

    iterations = 2000
    history = 20

    def start(self, objective: Objective, x: Tensor) -> State:
        cost, gradient = objective.value_and_gradient(x)
        past = x.new_zeros(len(x), self.history, x.shape[1])
        length = 0.1 / gradient.norm(dim=1).clamp(min=1e-30)
        return {
            "x": x,
            "cost": cost,
            "gradient": gradient,
            "moves": past,
            "changes": past,
            "length": length,
        }

    def _direction(self, state: State) -> Tensor:
        """The two-loop recursion, with each loop as one triangular solve."""
        moves, changes, gradient = state["moves"], state["changes"], state["gradient"].unsqueeze(2)
        products = moves @ changes.mT
        curvatures = products.diagonal(dim1=1, dim2=2)
        upper = products.triu() + torch.diag_embed((curvatures == 0).to(products.dtype))
        scale = (curvatures[:, -1] / changes[:, -1].square().sum(1)).nan_to_num(1.0)[:, None, None]
        first = torch.linalg.solve_triangular(upper, moves @ gradient, upper=True)
        middle = scale * (gradient - changes.mT @ first)
        second = torch.linalg.solve_triangular(
            upper.mT, curvatures.unsqueeze(2) * first - changes @ middle, upper=False
        )
        return -(middle + moves.mT @ second).squeeze(2)

    def step(self, objective: Objective, state: State, iteration: int) -> State:
        move = state["length"][:, None] * self._direction(state)
        cost, gradient = objective.value_and_gradient(state["x"] + move)
        change = gradient - state["gradient"]
        better = cost < state["cost"] + 1e-4 * (move * state["gradient"]).sum(1).clamp(max=0)
        convex = better & ((move * change).sum(1) > 1e-8 * move.norm(dim=1) * change.norm(dim=1))
        pairs = {
            n: torch.cat([state[n][:, 1:], v[:, None]], 1)
            for n, v in (("moves", move), ("changes", change))
        }
        length = torch.where(convex, 1.0, state["length"] * torch.where(better, 2.0, 0.3))
        point = choose(better, {"x": state["x"] + move, "cost": cost, "gradient": gradient}, state)
        return point | choose(convex, pairs, state) | {"length": length}


class Annealing:
    """Generalised simulated annealing, by SciPy's dual_annealing. An iteration anneals one restart."""

    iterations = 4
    cycles = 10

    def __init__(self, seed: int, tolerance: float) -> None:
        self.seed, self.tolerance = seed, tolerance

    def start(self, objective: Objective, x: Tensor) -> State:
        return {"x": x, "cost": objective.value_and_gradient(x)[0]}

    def step(self, objective: Objective, state: State, iteration: int) -> State:
        from scipy.optimize import dual_annealing

        x, index = state["x"], iteration % len(state["x"])
        start = np.array(x[index].tolist())
        bounds = [(-edge, edge) for edge in np.maximum(np.abs(start) * 1.01, pi)]

        def gradient(point: np.ndarray) -> np.ndarray:
            return np.array(objective.value_and_gradient(x.new_tensor(point)[None])[1][0].tolist())

        result = dual_annealing(
            lambda point: float(objective(x.new_tensor(point)[None])),
            bounds,
            maxiter=self.cycles,
            minimizer_kwargs={
                "method": "L-BFGS-B",
                "jac": gradient,
                "options": {"maxiter": 300, "ftol": 0, "gtol": 0},
            },
            rng=[self.seed, iteration],
            callback=lambda _, cost, __: cost <= self.tolerance,
            x0=start,
        )
        found = {
            "x": x.new_tensor(result.x).expand_as(x),
            "cost": torch.full_like(state["cost"], result.fun),
        }
        return choose(
            (torch.arange(len(x), device=x.device) == index) & (found["cost"] < state["cost"]),
            found,
            state,
        )


def optimizer_named(
    name: str, learning_rate: float = 0.03, seed: int = 0, tolerance: float = 0.0
) -> Optimizer:
    """The optimiser that `training.optimizer` names."""
    known: dict[str, Optimizer] = {
        "lm": LevenbergMarquardt(),
        "adam": Adam(learning_rate),
        "lbfgs": LBFGS(),
        "annealing": Annealing(seed, tolerance),
    }
    return known[name]
