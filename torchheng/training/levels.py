"""How many levels cut-off oscillators get in training.

An optimiser soon learns to use the top level as a mirror, which the real oscillator lacks. So each
trained pulse is simulated on more levels, and if it fails there, it is trained again on more
levels and with a cost on the top ones.
"""

from dataclasses import dataclass
from math import inf, prod

from torchheng import limits
from torchheng.evaluation.levels import Outcome, enough_levels, grown
from torchheng.problem.problem import Problem
from torchheng.system.waveform import Waveform

# Each round takes about twice as long as the last.
MOST_ROUNDS = 4
# Magnus terms are dense matrices, and beyond this size they are slow. The first round then keeps
# the config's levels, and only the later ones add more.
_QUICK_SERIES_DIMENSION = 32
# The levels sufficed if more of them multiply the error by less than this, or add less than this
# share of what the goal allows.
_WORSENING = 1.5
_SHARE_OF_ALLOWED = 1e-3
# A pulse that errs by more than this on more levels is no better a start than a random one.
_USELESS = 0.05


@dataclass(frozen=True)
class Retraining:
    """The levels for the next round, and whether it starts afresh."""

    dims: tuple[int, ...]
    afresh: bool


def _fits(problem: Problem, dims: tuple[int, ...]) -> bool:
    is_light = problem.resized(dims).needs_only_kets
    return prod(dims) <= (limits.KET_DIMENSION if is_light else limits.DESIGN_DIMENSION)


def _with_more(problem: Problem, dims: tuple[int, ...], sites: list[int]) -> tuple[int, ...]:
    """Each of these sites grown once, as far as that fits."""
    for site in sites:
        larger = grown(dims, site)
        if prod(larger) <= limits.SCORING_DIMENSION and _fits(problem, larger):
            dims = larger
    return dims


def first_levels(problem: Problem) -> tuple[int, ...]:
    """The levels of the first round. The config's own are only a first guess."""
    system = problem.system
    if system.cutoff.model is None:
        return system.dims
    dims = _with_more(problem, system.dims, list(system.cutoff.sites))
    is_slow = problem.has_series and prod(dims) > _QUICK_SERIES_DIMENSION
    return system.dims if is_slow else dims


def retraining(problem: Problem, dims: tuple[int, ...], waveform: Waveform) -> Retraining | None:
    """What the next round needs, or None if the pulse that was trained on `dims` holds up."""
    short: set[int] = set()
    error = 0.0
    holds = True
    for alone in problem.resized(dims).each_goal():
        simulator, refinement = enough_levels(alone, waveform)
        trained = float(Outcome.of(alone, waveform).infidelities.max())
        true = float(Outcome.of(simulator.problem, waveform).infidelities.max())
        allowed = alone.goal.allowed
        is_unknown = refinement is not None and refinement.doubt == inf
        bearable = min(_WORSENING * trained, trained + _USELESS) + _SHARE_OF_ALLOWED * allowed
        if is_unknown or true > bearable:
            holds = False
            short |= {site for site, more in enumerate(simulator.system.dims) if more > dims[site]}
            error = max(error, true - trained)
    if holds:
        return None
    return Retraining(_with_more(problem, dims, sorted(short)), afresh=error > _USELESS)
