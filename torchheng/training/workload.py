"""How large a problem's stages are, which decides their members, restarts and optimiser.

These are formulas and not clocks, so a seed gives the same pulse on any machine.
"""

from dataclasses import dataclass
from math import comb

import torch

from torchheng.objectives.assembly import discretize
from torchheng.objectives.exact import BOX_DENSITY, SPARE_NODES, Ensembles
from torchheng.objectives.relaxation import uses_kets
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system import sampling
from torchheng.system.model import System

# A narrow ensemble has this many members, of which a third serve the mean.
USUAL_MEMBERS = 160
# A wide one gets the members that it needs, while one gradient takes under this many seconds.
_GRADIENT_SECONDS = 0.02
_MOST_MEMBERS = 3000
# Where no rule fits, there are at least this many samples, or the pulse would learn them by heart.
_LEAST_SAMPLES = 128
# Levenberg-Marquardt is used while its normal equations take fewer operations than this.
_MOST_OPERATIONS = 5e8
_SECONDS_PER_OPERATION = 3.5e-11
# It needs tens of times fewer iterations than L-BFGS, so a Jacobian may cost this many gradients.
_MOST_GRADIENTS = 25
# The Jacobians of all restarts may hold this many numbers, which take some 4 GB with their copies.
_MOST_NUMBERS = 1e8
# The rows of the universal condition depend on its subspaces. This is typical of order 1.
_UNIVERSAL_ROWS = 200
# A gradient passes through the pulse forwards, forwards again within each cell, and backwards.
_GRADIENT_PASSES = 3


@dataclass(frozen=True)
class Workload:
    """Sums and maxima over a problem's goals.

    Attributes:
        variables: The numbers that are trained.
        rows: The residuals of one member.
        series_rows: Those of the Magnus conditions.
        seconds: Roughly what a gradient takes for one member on one core.
        relaxed_seconds: The same with relaxation.
        needed: The members that the mean needs, or None if no rule is small enough.
        has_penalty: Whether some cost is not a sum of squares.
        box: The members of the usual ensemble's design box.
        series_seconds: Roughly what a gradient of the Magnus conditions takes.
        jacobian_gradients: How many gradients take as long as a Jacobian.
    """

    variables: int
    rows: int
    series_rows: int
    seconds: float
    relaxed_seconds: float
    needed: int | None
    has_penalty: bool
    box: int
    series_seconds: float
    jacobian_gradients: float

    @property
    def is_wide(self) -> bool:
        """Whether the usual ensemble would leave gaps, in which the pulse could do anything."""
        return self.needed is None or self.needed > USUAL_MEMBERS // 3

    def mean_members(self, relaxed: bool = False) -> int:
        """The most members for the mean over the laws."""
        if not self.is_wide:
            return USUAL_MEMBERS // 3
        affordable = int(_GRADIENT_SECONDS / (self.relaxed_seconds if relaxed else self.seconds))
        # Samples gain little beyond their least number, where a whole rule is exact.
        if self.needed is not None and self.needed <= max(affordable, 2 * _LEAST_SAMPLES):
            return self.needed
        return max(_LEAST_SAMPLES, min(affordable, _MOST_MEMBERS // 3))

    def members(self, ensembles: Ensembles) -> int:
        """About how many of the members that `ensembles` allow are used."""
        mean = min(ensembles.mean, self.needed or ensembles.mean)
        room = max(ensembles.total - mean, 0)
        return mean + (room if ensembles.ceiling else min(room, self.box))

    def _operations(self, rows: int) -> int:
        """Those that form and solve the normal equations."""
        side = self.variables if self.has_penalty else min(rows, self.variables)
        return rows * self.variables * side + side**3

    def least_squares_seconds(self, rows: int, gradient_seconds: float) -> float:
        """One iteration of Levenberg-Marquardt on one restart."""
        jacobian = self.jacobian_gradients * gradient_seconds
        return jacobian + _SECONDS_PER_OPERATION * self._operations(rows)

    def suits_least_squares(self, rows: int) -> bool:
        """Whether Levenberg-Marquardt would be quicker than a gradient method, on these rows."""
        is_small = self._operations(rows) <= _MOST_OPERATIONS
        return is_small and self.jacobian_gradients <= _MOST_GRADIENTS

    def series_suits_least_squares(self, restarts: int) -> bool:
        """The same for large Magnus conditions, whose gradient is slow as well."""
        seconds = self.least_squares_seconds(self.series_rows, self.series_seconds)
        fits = restarts * self.series_rows * self.variables <= _MOST_NUMBERS
        return fits and seconds <= _MOST_GRADIENTS * self.series_seconds


def workload(problem: Problem, pulse: Pulse, has_costs: bool) -> Workload:
    """`has_costs` says whether the user has added any."""
    rows = series_rows = box = 0
    seconds = relaxed_seconds = series_seconds = jacobian_gradients = 0.0
    needed: int | None = 1
    for alone in problem.each_goal():
        model = discretize(alone, pulse)
        system, operation = model.system, alone.goal.operation
        d = system.dimension
        identity = torch.eye(d, dtype=torch.complex128)
        own_rows = len(operation.residuals(operation.images(identity)))
        rows += own_rows
        degree = (problem.robustness.order or 0) + 1 if problem.has_series else 0
        monomials = comb(len(system.ranged) + degree, degree)
        series_rows += _UNIVERSAL_ROWS if problem.robustness.universal else own_rows * monomials

        cells = len(model.grid.durations)
        angle = system.strength(system.primary) * model.grid.duration / cells
        links = torch.cat([term.operator.matrices for term in system.terms]).abs().sum(0)
        entries = int((links + identity.real).count_nonzero())
        kets = d if operation.kets is None else operation.kets.shape[1]
        own = cells * (2e-8 if d == 2 else _sparse_seconds(entries, kets, angle))
        seconds += own
        # Magnus terms need every column, of every monomial. The universal condition needs neither.
        is_expanded = degree and not problem.robustness.universal
        series_seconds += own * (monomials * d / kets if is_expanded else 1)
        passes = _jacobian_passes(system, d if is_expanded else kets)
        jacobian_gradients = max(jacobian_gradients, passes / _GRADIENT_PASSES)
        if system.relaxation.jumps and not uses_kets(system, operation):
            own = cells * _sparse_seconds(2 * d * entries, operation.probes.shape[-3], 2 * angle)
        relaxed_seconds += own

        counts = sampling.node_counts(system, model.grid.duration, SPARE_NODES, _MOST_MEMBERS)
        size = None if counts is None else int(sampling.rule_size(system, counts))
        needed = None if size is None or needed is None else max(size, needed)
        box = max(box, len(sampling.box(system, model.grid.duration, BOX_DENSITY, USUAL_MEMBERS)))

    has_penalty = has_costs or bool(problem.system.noise) or any(g.avoided for g in problem.goals)
    variables = pulse.raw.shape[1] + len(problem.system.trainable)
    return Workload(
        variables=variables,
        rows=rows,
        series_rows=series_rows,
        seconds=seconds,
        relaxed_seconds=relaxed_seconds,
        needed=needed,
        has_penalty=has_penalty,
        box=box,
        series_seconds=series_seconds,
        jacobian_gradients=jacobian_gradients,
    )


def _jacobian_passes(system: System, kets: int) -> float:
    """One for the value, one for each driven term, and one with all the levels as its kets."""
    driven = sum(term.field is not None for term in system.terms)
    return 1 + driven + (system.dimension / kets if kets < system.dimension else 0)


def _sparse_seconds(entries: int, kets: int, angle: float) -> float:
    """One cell, there and back: a series of about 10 + angle products with a sparse matrix."""
    return 4e-9 * entries * kets * (10 + angle)
