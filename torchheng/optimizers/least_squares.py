"""Levenberg-Marquardt on a batch of restarts, each with its own damping."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchheng.optimizers.base import MultiStartOptimizer, State, choose
from torchheng.optimizers.cost import Cost

# The first damping, as a share of the largest curvature times the size of the residuals.
_FIRST_DAMPING = 1e-2
# The share of a step at which the residuals' curvature is measured: far enough to rise above
# rounding, and near enough that the third derivative does not count.
_PROBE = 0.2
# The bend is only a correction, so it is cut to this share of the step's length.
_LARGEST_BEND = 0.5
# Keeps the damping positive and finite, whatever the cost does.
_TINY = 1e-30
# A large symmetric product is formed in strips of so many rows, which skips nearly half of it.
_STRIP = 128


def _apply(matrix: Tensor, vector: Tensor) -> Tensor:
    # PyTorch multiplies a row by a matrix four times as fast as a matrix by a column.
    return (vector.unsqueeze(-2) @ matrix.mT).squeeze(-2)


def _lower_gram(rows: Tensor) -> Tensor:
    """rows · rowsᵀ, of which only the lower triangle counts. Cholesky's method reads no more."""
    side = rows.shape[1]
    if side < 2 * _STRIP:
        return rows @ rows.mT
    gram = rows.new_zeros(len(rows), side, side)
    for start in range(0, side, _STRIP):
        end = start + _STRIP
        gram[:, start:end, :end] = rows[:, start:end] @ rows[:, :end].mT
    return gram


def _length(vectors: Tensor) -> Tensor:
    return vectors.norm(dim=1, keepdim=True)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(1, keepdim=True)


def _solver(matrix: Tensor, damping: Tensor) -> Callable[[Tensor], Tensor]:
    """Multiplication by −(matrix + damping)⁻¹, or by zero where that fails. Overwrites `matrix`."""
    matrix.diagonal(dim1=1, dim2=2).add_(damping)
    factor, failed = torch.linalg.cholesky_ex(matrix)
    succeeded = (failed == 0).unsqueeze(1)

    def solve(vector: Tensor) -> Tensor:
        halfway = torch.linalg.solve_triangular(factor, vector.unsqueeze(-1), upper=False)
        solution = torch.linalg.solve_triangular(factor.mT, halfway, upper=True).squeeze(-1)
        return torch.where(succeeded, -solution, 0.0)

    return solve


class LevenbergMarquardt(MultiStartOptimizer):
    """Damped Gauss-Newton steps with geodesic acceleration, at one linearisation per iteration.

    For residuals r with Jacobian J, the step solves (JᵀJ + damping) δ = −Jᵀr. A penalty that is not
    a sum of squares adds its gradient on the right, and its curvature, by BFGS, on the left.

    Example:
        Any residual function will do, such as that of Rosenbrock's valley.

        >>> import torch
        >>> from torchheng.optimizers.cost import SumOfSquares
        >>> def valley(x):
        ...     return torch.stack([10 * (x[:, 1] - x[:, 0] ** 2), 1 - x[:, 0]], 1)
        >>> x = torch.nn.Parameter(torch.tensor([[-1.2, 1.0]], dtype=torch.float64))
        >>> optimizer = LevenbergMarquardt([x], SumOfSquares(valley))
        >>> while not optimizer.finished:
        ...     costs = optimizer.step()
        >>> x.detach().round(decimals=4).tolist()
        [[1.0, 1.0]]
    """

    default_iterations = 300

    def _point(self, cost: Cost, x: Tensor) -> State:
        at = cost.linearize(x)
        point = {"x": x, "cost": at.cost, "residuals": at.residuals, "jacobian": at.jacobian}
        if at.gradient is not None:
            point["gradient"] = at.gradient / 2  # on the scale of Jᵀr, half the squares' gradient
        return point

    def first_state(self, cost: Cost, x: Tensor) -> State:
        state = self._point(cost, x)
        curvature = state["jacobian"].square().sum(1).amax(1)
        # A start that is already good gets little damping, so that it converges at once.
        distance = state["cost"].abs().sqrt().clamp(1e-4, 10)
        state["damping"] = _FIRST_DAMPING * curvature * distance + _TINY
        state["growth"] = torch.full_like(distance, 2.0)
        if "gradient" in state:
            state["secant"] = x.new_zeros(*x.shape, x.shape[1])
        return state

    def _propose(self, cost: Cost, state: State) -> tuple[Tensor, Tensor]:
        """The step, and the decrease that the linear model predicts for it."""
        jacobian = state["jacobian"]
        residuals = state["residuals"]
        damping = state["damping"][:, None]
        slope = _apply(jacobian.mT, residuals) + state.get("gradient", 0)

        # With fewer rows than variables, (JᵀJ + λ)⁻¹Jᵀ = Jᵀ(JJᵀ + λ)⁻¹ is the smaller system.
        wide = "secant" not in state and jacobian.shape[1] < jacobian.shape[2]
        if wide:
            solve = _solver(_lower_gram(jacobian), damping)
        else:
            solve = _solver(_lower_gram(jacobian.mT) + state.get("secant", 0), damping)

        def cancel(rows: Tensor) -> Tensor:
            """The damped step that undoes these rows."""
            if wide:
                return _apply(jacobian.mT, solve(rows))
            return solve(_apply(jacobian.mT, rows))

        step = cancel(residuals) if wide else solve(slope)
        predicted = (step * (damping * step - slope)).sum(1)

        # Geodesic acceleration: also undo the second-order change of the residuals along the step.
        probed = cost.residuals(state["x"] + _PROBE * step)
        second_order = (probed - residuals - _PROBE * _apply(jacobian, step)) / _PROBE**2
        bend = cancel(second_order)
        share = (_LARGEST_BEND * _length(step) / _length(bend)).clamp(max=1)
        return step + (share * bend).nan_to_num(0.0), predicted

    def next_state(self, cost: Cost, state: State, iteration: int) -> State:
        step, predicted = self._propose(cost, state)
        trial = self._point(cost, state["x"] + step)
        better = (trial["cost"] < state["cost"]) & trial["jacobian"].sum((1, 2)).isfinite()
        new = choose(better, trial, state)

        # Nielsen's rule: less damping the better the model predicted the gain, and after each
        # failure in a row, twice as fast a growth.
        gain = (state["cost"] - trial["cost"]) / predicted
        shrink = (1 - (2 * gain - 1) ** 3).clamp(0.2, 2)
        factor = torch.where(better, shrink, state["growth"])
        new["damping"] = (state["damping"] * factor).clamp(_TINY, 1 / _TINY)
        new["growth"] = torch.where(better, 2.0, (2 * state["growth"]).clamp(max=64))
        if "secant" in state:
            change = trial["gradient"] - state["gradient"]
            new["secant"] = _secant_update(state["secant"], step, change)
        return new


def _secant_update(matrix: Tensor, step: Tensor, change: Tensor) -> Tensor:
    """The BFGS update B + y yᵀ/(y·s) − Bs (Bs)ᵀ/(s·Bs), for a step s and a change of gradient y."""
    image = _apply(matrix, step)
    modelled = _dot(step, image)
    measured = _dot(step, change)
    # Where the cost is not convex, y is tilted towards s until the curvature reaches a floor, which
    # keeps B positive. The share 0.2 is Powell's. The other floor serves while B is still zero.
    floor = torch.maximum(0.2 * modelled, 0.05 * _length(step) * _length(change))
    change = change + step * ((floor - measured).clamp(min=0) / _dot(step, step))
    added = (change / torch.maximum(measured, floor).sqrt()).nan_to_num(0.0, 0.0, 0.0)
    removed = (image / modelled.sqrt()).nan_to_num(0.0, 0.0, 0.0)
    columns = torch.stack([added, removed], 2)
    rows = torch.stack([added, -removed], 1)
    return torch.baddbmm(matrix, columns, rows)
