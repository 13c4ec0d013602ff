"""What each restart and each member of an ensemble should do."""

from torchheng.algebra.symbolic import Values
from torchheng.objectives.drive import Discretization
from torchheng.objectives.residuals import Candidates, Named
from torchheng.problem.goal import Goal
from torchheng.problem.operation import Operation


class WantedOperation:
    """A goal's operation at some `points`, (members,) by name, and at the trained values."""

    def __init__(self, model: Discretization, goal: Goal, points: Values) -> None:
        self.model = model
        self.goal = goal
        self.points = {name: value.to(model.device) for name, value in points.items()}
        followed = goal.operation.names.union(*(term.monomial for term in goal.engineered))
        self._is_trained = any(model.system.parameters[name].trainable for name in followed)
        self.untrained = self._at({})

    def _at(self, trained: Named) -> Operation:
        model = self.model
        nominal = model.system.nominal(model.device)
        nominal |= {name: value[:, None] for name, value in trained.items()}
        values = nominal | self.points
        return self.goal.operation_at(values, nominal, model.grid.duration, model.device)

    def of(self, candidates: Candidates) -> Operation:
        """Its leading axes broadcast against (restarts, members)."""
        return self._at(candidates.nominal) if self._is_trained else self.untrained
