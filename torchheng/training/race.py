"""Restarts racing on one objective: the slow are dropped, and the finished stop costing time."""

from dataclasses import dataclass, replace
from math import ceil

import torch
from torch import Tensor

from torchheng.errors import InputError
from torchheng.objectives.objective import Objective
from torchheng.training.least_squares import LevenbergMarquardt, State
from torchheng.training.optimizers import Optimizer

_CHECKS = 20  # times within the budget that progress is judged
_STALLED = 1e-3  # a relative gain below this between two checks ends a restart
_CUTS = (2, 4, 8, 12)  # checks at which the slower half is dropped


@dataclass(frozen=True)
class Rules:
    """A race ends after `iterations`, when all restarts stall, or when `winners` of them reach `tolerance`."""

    iterations: int
    tolerance: float = 1e-12
    winners: int = 1


@dataclass(frozen=True, eq=False)
class Race:
    """`state` holds the restarts that still run, and `ended` the `x` and `cost` of the others."""

    state: State
    ended: State
    checked: Tensor
    iteration: int = 0

    @classmethod
    @torch.no_grad()
    def begin(cls, objective: Objective, optimizer: Optimizer, x: Tensor, rules: Rules) -> "Race":
        """A race from the points `x`. Those with a cost that is not finite are dropped."""
        state = optimizer.start(objective, x.detach().clone())
        finite = state["cost"].isfinite()
        if not bool(finite.any()):
            raise InputError(
                "the cost is NaN or infinite for every restart; check the model and any cost of your own"
            )
        state = _select(state, finite)
        return cls(state, {"x": state["x"][:0], "cost": state["cost"][:0]}, state["cost"])._settled(
            rules
        )

    @property
    def over(self) -> bool:
        """Whether no restart runs any more."""
        return not len(self.checked)

    def standings(self) -> tuple[Tensor, Tensor]:
        """The points and costs of all restarts, best first."""
        cost, order = torch.cat([self.ended["cost"], self.state["cost"]]).sort(stable=True)
        return torch.cat([self.ended["x"], self.state["x"]])[order], cost

    @torch.no_grad()
    def advanced(self, objective: Objective, optimizer: Optimizer, rules: Rules) -> "Race":
        """The race one iteration later."""
        state = optimizer.step(objective, self.state, self.iteration)
        return Race(state, self.ended, self.checked, self.iteration + 1)._settled(rules)

    def _settled(self, rules: Rules) -> "Race":
        cost, race = self.state["cost"], self
        stop = cost.abs() <= rules.tolerance
        check, rest = divmod(self.iteration, max(rules.iterations // _CHECKS, 10))
        if check and not rest:
            stop |= self.checked - cost <= _STALLED * cost.abs()
            if check in _CUTS:
                stop |= cost.argsort(stable=True).argsort() >= max(
                    ceil(len(cost) / 2), min(rules.winners, 2)
                )
            race = replace(self, checked=cost)
        if self.iteration < rules.iterations and not bool(stop.any()):
            return race
        solved = int((torch.cat([self.ended["cost"], cost]).abs() <= rules.tolerance).sum())
        stop |= solved >= rules.winners or self.iteration >= rules.iterations
        ended = {
            name: torch.cat([value, self.state[name][stop]]) for name, value in self.ended.items()
        }
        return Race(_select(self.state, ~stop), ended, race.checked[~stop], self.iteration)


def _select(state: State, which: Tensor) -> State:
    return state if bool(which.all()) else {name: value[which] for name, value in state.items()}


def minimize(objective: Objective, *, iterations: int = 300, tolerance: float = 1e-12) -> Tensor:
    """Run Levenberg-Marquardt on the objective's pulse, without Lightning, until one restart reaches `tolerance`.

    The pulse's restarts are replaced by the results, best first, and their costs are returned.
    """
    optimizer, rules, variables = (
        LevenbergMarquardt(),
        Rules(iterations, tolerance),
        objective.variables,
    )
    if variables.bounds:
        raise InputError(
            "trainable nominal values need `train` or `PulseDesign`", "system.parameters"
        )
    race = Race.begin(objective, optimizer, variables.start(), rules)
    while not race.over:
        race = race.advanced(objective, optimizer, rules)
    x, cost = race.standings()
    variables.pulse.raw.data = x
    return cost
