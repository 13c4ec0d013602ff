"""Levenberg-Marquardt on a batch of restarts, each with its own damping."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchheng.objectives.objective import Objective

State = dict[str, Tensor]
"""An optimiser's tensors, with the restarts on the first axis. All have `x` and `cost`."""

_PROBE = 0.2  # the fraction of a step at which the residuals' curvature is measured


def choose(take: Tensor, new: State, old: State) -> State:
    """`new` for the restarts in `take`, and `old` for the others."""
    if bool(take.all()):
        return new
    return {
        name: torch.where(take.view(-1, *[1] * (v.ndim - 1)), v, old[name])
        for name, v in new.items()
    }


def _apply(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix @ vector.unsqueeze(-1)).squeeze(-1)


def _solver(matrix: Tensor, damping: Tensor) -> Callable[[Tensor], Tensor]:
    """Multiplication by −(matrix + damping)⁻¹, or by zero where that fails. Overwrites `matrix`."""
    matrix.diagonal(dim1=1, dim2=2).add_(damping)
    factor, failed = torch.linalg.cholesky_ex(matrix)
    good = (failed == 0).unsqueeze(1)
    return lambda vector: torch.where(
        good, -torch.cholesky_solve(vector.unsqueeze(-1), factor).squeeze(-1), 0.0
    )


class LevenbergMarquardt:
    """Damped Gauss-Newton steps with geodesic acceleration, at one linearisation per iteration.

    Costs that are not sums of squares add their gradient, and a BFGS estimate of their curvature.
    """

    iterations = 300

    def _point(self, objective: Objective, x: Tensor) -> State:
        at = objective.linearize(x)
        point = {"x": x, "cost": at.cost, "residuals": at.residuals, "jacobian": at.jacobian}
        return point if at.gradient is None else point | {"gradient": at.gradient / 2}

    def start(self, objective: Objective, x: Tensor) -> State:
        state = self._point(objective, x)
        damping = (
            1e-2
            * state["jacobian"].square().sum(1).amax(1)
            * state["cost"].abs().sqrt().clamp(1e-4, 10)
            + 1e-30
        )
        state |= {"damping": damping, "growth": torch.full_like(damping, 2.0)}
        if "gradient" in state:
            state["secant"] = x.new_zeros(*x.shape, x.shape[1])
        return state

    def _propose(self, objective: Objective, state: State) -> tuple[Tensor, Tensor]:
        """The step, and the decrease that the model predicts for it."""
        jacobian, residuals, damping = (
            state["jacobian"],
            state["residuals"],
            state["damping"][:, None],
        )
        slope = _apply(jacobian.mT, residuals) + state.get("gradient", 0)
        wide = "secant" not in state and jacobian.shape[1] < jacobian.shape[2]
        solve = _solver(
            jacobian @ jacobian.mT if wide else jacobian.mT @ jacobian + state.get("secant", 0),
            damping,
        )

        def cancel(rows: Tensor) -> Tensor:
            return _apply(jacobian.mT, solve(rows)) if wide else solve(_apply(jacobian.mT, rows))

        step = cancel(residuals) if wide else solve(slope)
        curved = (
            objective.residuals(state["x"] + _PROBE * step)
            - residuals
            - _PROBE * _apply(jacobian, step)
        )
        bend = cancel(curved / _PROBE**2)
        share = (0.5 * step.norm(dim=1, keepdim=True) / bend.norm(dim=1, keepdim=True)).clamp(max=1)
        return step + (share * bend).nan_to_num(0.0), (step * (damping * step - slope)).sum(1)

    def step(self, objective: Objective, state: State, iteration: int) -> State:
        step, predicted = self._propose(objective, state)
        trial = self._point(objective, state["x"] + step)
        gain = (state["cost"] - trial["cost"]) / predicted
        better = (trial["cost"] < state["cost"]) & trial["jacobian"].sum((1, 2)).isfinite()
        shrink = (1 - (2 * gain - 1) ** 3).clamp(0.2, 2)
        new = choose(better, trial, state)
        new["damping"] = (state["damping"] * torch.where(better, shrink, state["growth"])).clamp(
            1e-30, 1e30
        )
        new["growth"] = torch.where(better, 2.0, (2 * state["growth"]).clamp(max=64))
        if "secant" in state:
            new["secant"] = _secant_update(
                state["secant"], step, trial["gradient"] - state["gradient"]
            )
        return new


def _secant_update(matrix: Tensor, step: Tensor, change: Tensor) -> Tensor:
    """The BFGS update, with a floor on the curvature that keeps it positive where the cost is not convex."""
    image = _apply(matrix, step)
    modelled, measured = (step * image).sum(1, keepdim=True), (step * change).sum(1, keepdim=True)
    floor = torch.maximum(
        0.2 * modelled, 0.05 * step.norm(dim=1, keepdim=True) * change.norm(dim=1, keepdim=True)
    )
    change = change + step * ((floor - measured).clamp(min=0) / step.square().sum(1, keepdim=True))
    added = (change / torch.maximum(measured, floor).sqrt()).nan_to_num(0.0, 0.0, 0.0)
    removed = (image / modelled.sqrt()).nan_to_num(0.0, 0.0, 0.0)
    return torch.baddbmm(
        matrix, torch.stack([added, removed], 2), torch.stack([added, -removed], 1)
    )
