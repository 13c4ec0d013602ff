"""More levels for cut-off oscillators, until the pulse's outcome no longer depends on them."""

from dataclasses import dataclass
from math import ceil, inf, prod

import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.levels import places, top_levels
from torchheng.evaluation.audit import Refinement
from torchheng.evaluation.averages import Averager
from torchheng.evaluation.history import largest_expectations
from torchheng.evaluation.simulator import Simulator
from torchheng.problem.problem import Problem
from torchheng.system import sampling
from torchheng.system.waveform import Waveform

# One more level can leave a mirror nearly as it was, and a two-photon drive skips a level.
_LEAST_GROWTH = 2
_GROWTH = 1.4
# The levels suffice if more of them move the infidelity by less than this share of it, or by less
# than this much, which no bench can tell.
_RELATIVE = 0.01
_NEGLIGIBLE = 1e-10
# A peak during the pulse is only read to 1%, at times that change with the levels.
_PEAK_RELATIVE = 0.02
# One trial of more levels may take this long, by estimate.
_SECONDS = 60


def grown(dims: tuple[int, ...], site: int) -> tuple[int, ...]:
    """`dims` with the next size to try for one site."""
    levels = max(dims[site] + _LEAST_GROWTH, ceil(dims[site] * _GROWTH))
    return (*dims[:site], levels, *dims[site + 1 :])


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the pulse does at some size, at the nominal point and a few far from it."""

    simulator: Simulator
    propagators: Tensor
    infidelities: Tensor
    heated: float
    """The nominal infidelity with relaxation, if that can climb the levels, and else 0."""
    avoided: Tensor
    """The largest nominal expectation of each avoided operator, which may outgrow the result."""

    @classmethod
    def of(cls, problem: Problem, waveform: Waveform) -> "Outcome":
        """For a problem with one goal."""
        simulator = Simulator(problem, waveform)
        members = simulator.far_points
        propagators = simulator.propagators(members)
        infidelities = simulator.operation(members).infidelities(propagators)
        climbs = any(jump.tril(-1).any() for jump in simulator.system.relaxation.jumps)
        heated = Averager(simulator)(sampling.grid({})).infidelity if climbs else 0.0
        operators = [each.operator for each in simulator.goal.avoided]
        avoided = torch.zeros(0, dtype=torch.float64)
        if operators:
            avoided = largest_expectations(simulator, torch.stack(operators), {})
        return cls(simulator, propagators, infidelities, heated, avoided)

    def change(self, larger: "Outcome") -> float:
        """How far more levels move an infidelity."""
        coherent = float((self.infidelities - larger.infidelities).abs().max())
        return max(coherent, abs(self.heated - larger.heated))

    def agrees_with(self, larger: "Outcome") -> bool:
        """Whether more levels leave the infidelities and the final states nearly as they were."""
        system = self.simulator.system
        where = places(system.dims, larger.simulator.system.dims)
        start = self.simulator.goal.operation.start(system.dimension)
        block = larger.propagators[:, where[:, None], where]
        overlaps = (self.propagators.conj() * (block @ start)).sum((-1, -2))
        moved = (self.infidelities - larger.infidelities).abs()
        negligible = min(_NEGLIGIBLE, _RELATIVE * (1 - self.simulator.goal.fidelity))
        # Of a pulse that misses by far, it is enough to know how far. But one poor point in the
        # tail of a law must not excuse the others.
        sizes = larger.infidelities.clamp(min=float(larger.infidelities.median()))
        return bool(
            (moved <= _RELATIVE * sizes + negligible).all()
            and (1 - overlaps.abs().square()).max() <= _RELATIVE * sizes.max() + negligible
            and abs(self.heated - larger.heated) <= _RELATIVE * larger.heated + negligible
            and torch.allclose(self.avoided, larger.avoided, _PEAK_RELATIVE, negligible)
        )


def enough_levels(problem: Problem, waveform: Waveform) -> tuple[Simulator, Refinement | None]:
    """A simulator for a problem with one goal, on enough levels, and their last refinement."""
    cutoff = problem.system.cutoff
    if not cutoff.sites:
        return Simulator(problem, waveform), None
    now = Outcome.of(problem, waveform)
    if cutoff.model is None:
        return now.simulator, _unextended(now.simulator)

    # Growing one site can unsettle another, so all must pass in a row.
    changes: dict[int, float] = {}
    while unsettled := [site for site in cutoff.sites if site not in changes]:
        site = unsettled[0]
        dims = _affordable_growth(now.simulator, site)
        if dims is None:
            return now.simulator, _unaffordable(now.simulator, site)
        larger = Outcome.of(problem.resized(dims), waveform)
        if now.agrees_with(larger):
            changes[site] = now.change(larger)
        else:
            now = larger
            changes = {}
    change = sum(changes.values())
    remedy = "the oscillators' levels leave it open; raise system.dims"
    return now.simulator, Refinement(change, change, remedy)


def _affordable_growth(simulator: Simulator, site: int) -> tuple[int, ...] | None:
    """The usual growth, or else as much as the limits allow."""
    dims = list(grown(simulator.system.dims, site))
    members = max(map(len, simulator.far_points.values()), default=1)
    while dims[site] > simulator.system.dims[site]:
        size = prod(dims)
        if size <= limits.SCORING_DIMENSION and members * simulator.seconds(size) <= _SECONDS:
            return tuple(dims)
        dims[site] -= 1
    return None


def _unaffordable(simulator: Simulator, site: int) -> Refinement:
    top = _top_population(simulator, (site,))
    cause = f"site {site + 1} may need more than the {simulator.system.dims[site]} levels"
    remedy = "lower its control's max, or use fewer sites"
    return _judged_by_population(top, simulator, f"{cause} that can be afforded; {remedy}")


def _unextended(simulator: Simulator) -> Refinement:
    top = _top_population(simulator, simulator.system.cutoff.sites)
    cause = f"a top level holds up to {top:.2g} of the population, and no level can be added"
    remedy = "give the matrices more levels, or set system.truncated to [] if there are none"
    return _judged_by_population(top, simulator, f"{cause}; {remedy}")


def _judged_by_population(top: float, simulator: Simulator, remedy: str) -> Refinement:
    """Without a larger model, only a top level that stays empty shows that the levels suffice."""
    is_empty = top <= _RELATIVE * (1 - simulator.goal.fidelity)
    return Refinement(top, top if is_empty else inf, remedy)


def _top_population(simulator: Simulator, sites: tuple[int, ...]) -> float:
    """The largest population of these sites' last levels during the pulse, at nominal values."""
    system = simulator.system
    projector = torch.diag(top_levels(system.dims, sites).to(torch.complex128))
    return float(largest_expectations(simulator, projector[None], {}))
