"""A `torch.optim.Optimizer` over many restarts: the slow are dropped, the finished set aside."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from inspect import unwrap
from math import ceil
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchheng.errors import InputError
from torchheng.optimizers.cost import Cost

State = dict[str, Tensor]
"""Tensors with the restarts on their first axis. `x` and `cost` are the best that each has seen."""

# Progress is judged this many times within the budget, but at most every ten iterations, since a
# single iteration may well be a rejected step.
_CHECKS = 20
_SHORTEST_CHECK = 10
# A restart that gains less than this share between two checks would gain 2% in the whole budget.
_STALLED = 1e-3
# The checks at which the slower half is dropped: soon at first, when most are plainly hopeless.
_HALVINGS = (2, 4, 8, 12)


@dataclass(frozen=True)
class Stopping:
    """Stop after `iterations`, when all restarts stall, or when `solutions` reach `tolerance`.

    A restart has stalled if it gains less than the share `stalled` of its cost between two checks.
    If it `halves`, the slower half of the restarts is dropped at some of the checks.
    """

    iterations: int
    tolerance: float = 1e-12
    solutions: int = 1
    stalled: float = _STALLED
    halves: bool = True


@dataclass(frozen=True, eq=False)
class Restarts:
    """All that an optimiser remembers. The field names are those in checkpoints.

    It is replaced whole at each iteration, so that an interruption never leaves it half updated.

    Attributes:
        state: That of the restarts that still run.
        ended: The `x` and `cost` of the others.
        checked: Each running restart's cost when its progress was last judged.
    """

    state: State
    ended: State
    checked: Tensor
    iteration: int = 0


def choose(take: Tensor, new: State, old: State) -> State:
    """`new` for the restarts in `take`, and `old` for the others."""
    if bool(take.all()):
        return new
    chosen = {}
    for name, value in new.items():
        mask = take.view(-1, *[1] * (value.ndim - 1))
        chosen[name] = torch.where(mask, value, old[name])
    return chosen


def _select(state: State, which: Tensor) -> State:
    return state if bool(which.all()) else {name: value[which] for name, value in state.items()}


class MultiStartOptimizer(torch.optim.Optimizer):
    """Minimises `cost` from each row of its parameters.

    The parameters are (restarts, n) each, and side by side they make up the points x. After a
    step, their first rows hold the restarts that were not discarded, best first. A subclass writes
    `first_state` and `next_state`.

    Args:
        cost: The function to minimise. It may be left for `begin` to give.
        iterations_per_step: As with `max_iter` in PyTorch's L-BFGS, one `step` may iterate often.

    Attributes:
        history: By iteration, the lowest cost of any restart, in the last step and at its start.
    """

    default_iterations: ClassVar[int]

    def __init__(
        self,
        params: Iterable[Tensor],
        cost: Cost | None = None,
        stopping: Stopping | None = None,
        iterations_per_step: int = 1,
        **settings: Any,
    ) -> None:
        stopping = stopping or Stopping(self.default_iterations)
        defaults = asdict(stopping) | {"iterations_per_step": iterations_per_step} | settings
        super().__init__(params, defaults)
        self.cost = cost
        self.history: dict[int, Tensor] = {}

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """PyTorch's own, without its wrapper, which takes seconds to import `torch.compile`."""
        unwrap(torch.optim.Optimizer.add_param_group)(self, param_group)

    def first_state(self, cost: Cost, x: Tensor) -> State:
        """The state at the starting points."""
        raise NotImplementedError

    def next_state(self, cost: Cost, state: State, iteration: int) -> State:
        """The state one iteration later. `state` must be left as it was."""
        raise NotImplementedError

    @property
    def settings(self) -> dict[str, Any]:
        """The one parameter group."""
        return self.param_groups[0]

    @property
    def begun(self) -> bool:
        """Whether it has any state."""
        return bool(self.state.get(self.settings["params"][0]))

    @property
    def restarts(self) -> Restarts:
        """The optimiser's state, which is kept where `state_dict` finds it."""
        return Restarts(**self.state[self.settings["params"][0]])

    @restarts.setter
    def restarts(self, restarts: Restarts) -> None:
        self.state[self.settings["params"][0]] = dict(vars(restarts))

    @property
    def finished(self) -> bool:
        """Whether it has begun, and no restart runs any more."""
        return self.begun and not len(self.restarts.checked)

    def standings(self) -> tuple[Tensor, Tensor]:
        """The points and costs of all restarts, best first."""
        restarts = self.restarts
        costs, order = torch.cat([restarts.ended["cost"], restarts.state["cost"]]).sort(stable=True)
        return torch.cat([restarts.ended["x"], restarts.state["x"]])[order], costs

    @torch.no_grad()
    def begin(self, cost: Cost, x: Tensor) -> None:
        """Start afresh from the points `x`. Those whose cost is not finite are discarded."""
        self.cost = cost
        state = self.first_state(cost, x.detach().clone())
        finite = state["cost"].isfinite()
        if not bool(finite.any()):
            reason = "the cost is NaN or infinite for every restart"
            raise InputError(f"{reason}; check the model and any cost of your own")
        state = _select(state, finite)
        nobody = {"x": state["x"][:0], "cost": state["cost"][:0]}
        self.restarts = self._thinned(Restarts(state, nobody, state["cost"]))

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Iterate, move the parameters, and return each restart's cost, best first.

        The cost is asked of `self.cost`, since a closure gives neither residuals nor restarts.
        A closure is still called once, as trainers expect.
        """
        if closure is not None:
            closure()
        if self.cost is None:
            raise ValueError("the optimiser has no cost; give one to its constructor or to begin()")
        parameters = self.settings["params"]
        with torch.no_grad():
            if not self.begun:
                self.begin(self.cost, torch.cat(parameters, 1))
            self.history = {}
            self._note_lowest_cost(self.restarts)
            for _ in range(self.settings["iterations_per_step"]):
                if self.finished:
                    break
                now = self.restarts
                state = self.next_state(self.cost, now.state, now.iteration)
                self.restarts = self._thinned(
                    replace(now, state=state, iteration=now.iteration + 1)
                )
                self._note_lowest_cost(self.restarts)
            x, costs = self.standings()
            columns = x.split([parameter.shape[1] for parameter in parameters], 1)
            for parameter, values in zip(parameters, columns, strict=True):
                parameter[: len(values)] = values
        return costs

    def _note_lowest_cost(self, restarts: Restarts) -> None:
        # It stays a tensor, since reading it would make a GPU wait.
        costs = torch.cat([restarts.ended["cost"], restarts.state["cost"]])
        self.history[restarts.iteration] = costs.min()

    def _thinned(self, restarts: Restarts) -> Restarts:
        """End the restarts that are solved, stalled or slow, and all if the stage is over."""
        budget = self.settings["iterations"]
        tolerance = self.settings["tolerance"]
        wanted = self.settings["solutions"]
        cost = restarts.state["cost"]
        stop = cost.abs() <= tolerance

        check, since_check = divmod(restarts.iteration, max(budget // _CHECKS, _SHORTEST_CHECK))
        if check and not since_check:
            stop |= restarts.checked - cost <= self.settings["stalled"] * cost.abs()
            if check in _HALVINGS and self.settings["halves"]:
                ranks = cost.argsort(stable=True).argsort()
                stop |= ranks >= max(ceil(len(cost) / 2), min(wanted, 2))
            restarts = replace(restarts, checked=cost)

        out_of_time = restarts.iteration >= budget
        if not out_of_time and not bool(stop.any()):
            return restarts
        solved = int((torch.cat([restarts.ended["cost"], cost]).abs() <= tolerance).sum())
        stop |= out_of_time or solved >= wanted
        ended = {
            name: torch.cat([value, restarts.state[name][stop]])
            for name, value in restarts.ended.items()
        }
        running = _select(restarts.state, ~stop)
        return Restarts(running, ended, restarts.checked[~stop], restarts.iteration)
