"""Adam and L-BFGS on a batch of restarts. PyTorch's own would mix the restarts or keep the slow."""

import torch
from torch import Tensor

from torchheng.optimizers.base import MultiStartOptimizer, State, choose
from torchheng.optimizers.cost import Cost

# The memories of Adam's two running means. The second is shorter than usual, since gradients
# fall by many decades on the way to a solution.
_MEAN_MEMORY = 0.9
_SQUARE_MEMORY = 0.99
# Adam's rate has halved after this many iterations, a tenth of its budget, so that it can settle.
_HALF_RATE_ITERATION = 300

# L-BFGS remembers this many steps. Its cost is still small beside that of a gradient.
_HISTORY = 20
# The length of the first step, small beside the range of a pulse's variables, which is about 1.
_FIRST_STEP = 0.1
# Armijo's condition: a step must gain this share of what its slope promises.
_ARMIJO = 1e-4


class Adam(MultiStartOptimizer):
    """Adam, with a rate `lr` that falls as the iterations go by."""

    default_iterations = 3000

    def first_state(self, cost: Cost, x: Tensor) -> State:
        value, _ = cost.value_and_gradient(x)
        zero = torch.zeros_like(x)
        return {"x": x, "cost": value, "position": x, "mean": zero, "square": zero}

    def next_state(self, cost: Cost, state: State, iteration: int) -> State:
        position = state["position"]
        value, gradient = cost.value_and_gradient(position)
        mean = state["mean"].lerp(gradient, 1 - _MEAN_MEMORY)
        square = state["square"].lerp(gradient.square(), 1 - _SQUARE_MEMORY)

        # Both means start from zero, which these divisors make up for.
        count = iteration + 1
        unbiased_mean = mean / (1 - _MEAN_MEMORY**count)
        unbiased_square = square / (1 - _SQUARE_MEMORY**count)
        direction = unbiased_mean / (unbiased_square.sqrt() + 1e-16)
        rate = self.settings["lr"] / (1 + (count / _HALF_RATE_ITERATION) ** 2)

        best = choose(value < state["cost"], {"x": position, "cost": value}, state)
        return best | {"position": position - rate * direction, "mean": mean, "square": square}


class LBFGS(MultiStartOptimizer):
    """L-BFGS with a backtracking line search. Each iteration tries one point per restart."""

    default_iterations = 2000

    def first_state(self, cost: Cost, x: Tensor) -> State:
        value, gradient = cost.value_and_gradient(x)
        empty = x.new_zeros(len(x), _HISTORY, x.shape[1])
        return {
            "x": x,
            "cost": value,
            "gradient": gradient,
            "moves": empty,
            "changes": empty,
            "length": _FIRST_STEP / gradient.norm(dim=1).clamp(min=1e-30),
        }

    def _direction(self, state: State) -> Tensor:
        """−H·gradient by the two-loop recursion, with each loop as one triangular solve."""
        moves = state["moves"]
        changes = state["changes"]
        gradient = state["gradient"].unsqueeze(2)
        products = moves @ changes.mT
        curvatures = products.diagonal(dim1=1, dim2=2)
        # Places in the history that are still empty get a 1, which leaves them without effect.
        upper = products.triu() + torch.diag_embed((curvatures == 0).to(products.dtype))
        scale = (curvatures[:, -1] / changes[:, -1].square().sum(1)).nan_to_num(1.0)

        first = torch.linalg.solve_triangular(upper, moves @ gradient, upper=True)
        middle = scale[:, None, None] * (gradient - changes.mT @ first)
        remainder = curvatures.unsqueeze(2) * first - changes @ middle
        second = torch.linalg.solve_triangular(upper.mT, remainder, upper=False)
        return -(middle + moves.mT @ second).squeeze(2)

    def next_state(self, cost: Cost, state: State, iteration: int) -> State:
        move = state["length"][:, None] * self._direction(state)
        x = state["x"] + move
        value, gradient = cost.value_and_gradient(x)
        promised = (move * state["gradient"]).sum(1).clamp(max=0)
        better = value < state["cost"] + _ARMIJO * promised
        point = choose(better, {"x": x, "cost": value, "gradient": gradient}, state)

        # Only a step along which the cost curves upwards may enter the history.
        change = gradient - state["gradient"]
        curvature = (move * change).sum(1)
        convex = better & (curvature > 1e-8 * move.norm(dim=1) * change.norm(dim=1))
        history = {
            "moves": torch.cat([state["moves"][:, 1:], move[:, None]], 1),
            "changes": torch.cat([state["changes"][:, 1:], change[:, None]], 1),
        }
        # After such a step, try the full quasi-Newton step. Else go further, or back off.
        length = torch.where(convex, 1.0, state["length"] * torch.where(better, 2.0, 0.3))
        return point | choose(convex, history, state) | {"length": length}
