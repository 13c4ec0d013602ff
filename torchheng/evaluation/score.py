"""The figures of one pulse on one goal, with every approximation refined."""

from dataclasses import dataclass
from math import log

from torchheng.algebra.levels import places
from torchheng.evaluation import simulate
from torchheng.evaluation.audit import Audit, Refinement
from torchheng.evaluation.averages import Average
from torchheng.evaluation.channels import Channel, relaxation_rate
from torchheng.evaluation.history import largest_avoided
from torchheng.evaluation.levels import enough_levels
from torchheng.evaluation.means import means
from torchheng.evaluation.noise_rates import RateScan
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import Timeline
from torchheng.evaluation.worst import worst_point
from torchheng.problem.problem import Problem
from torchheng.system.waveform import Waveform


@dataclass(frozen=True, eq=False)
class Score:
    """The fields mean what they do in a `Report`. The simulator has levels that suffice."""

    simulator: Simulator
    fidelity: float
    coherent_infidelity: float
    standard_error: float | None
    percentiles: list[float]
    worst_infidelity: float
    worst_point: dict[str, float]
    leakage: float | None
    budget: dict[str, float]
    longest_duration: float | None
    channel: Channel | None
    audit: Audit
    avoided: dict[str, float]
    noise_rates: dict[str, RateScan]


def score(problem: Problem, waveform: Waveform, samples: int | None = None) -> Score:
    """Simulate the pulse over the laws, the noise and the design box of a problem's one goal."""
    simulator, levels = enough_levels(problem, waveform)
    found = means(simulator, samples)
    average = found.whole
    worst, where, search = worst_point(simulator)
    refinements = {"levels": levels, "time_grid": _halved_grid(simulator), "worst_point": search}
    budget = _budget(simulator, found.static, average)
    return Score(
        simulator,
        fidelity=1 - average.infidelity,
        coherent_infidelity=average.mean(average.coherent),
        standard_error=average.standard_error,
        percentiles=found.drawn.percentiles(0.2, 0.8),
        worst_infidelity=worst,
        worst_point=where,
        leakage=None if average.leakage is None else average.mean(average.leakage),
        budget=budget,
        longest_duration=_longest_duration(simulator, budget["relaxation"]),
        channel=_channel(simulator, average, problem.system.dims),
        audit={name: each for name, each in refinements.items() if each} | found.audit,
        avoided=largest_avoided(simulator),
        noise_rates=found.noise_rates,
    )


def _halved_grid(simulator: Simulator) -> Refinement | None:
    """How far halving the time grid moves the infidelity, unless the grid is exact."""
    if simulator.grid_change is None:
        return None
    system = simulator.system
    members = simulator.far_points
    grid = system.time_grid(simulator.waveform.durations, 2 * simulator.grid.refinement)
    finer = simulate.propagators(system, Timeline.of(system, grid, simulator.inputs, members))
    moved = simulator.operation(members).infidelities(finer) - simulator.infidelities(members)
    change = float(moved.abs().max())
    return Refinement(change, float(moved.abs().mean()), "the time grid leaves it open")


def _channel(simulator: Simulator, average: Average, dims: tuple[int, ...]) -> Channel | None:
    """The mean channel among the levels that were asked for, though more may have been used."""
    if average.channel is None:
        return None
    where = places(dims, simulator.system.dims)
    pairs = (where[:, None] * simulator.system.dimension + where).flatten()
    return Channel.of(average.channel[pairs[:, None], pairs], dims, simulator.keep)


def _budget(simulator: Simulator, static: Average, average: Average) -> dict[str, float]:
    """The mean infidelity, split by cause."""
    without_relaxation = average.mean(average.coherent)
    without_noise = static.mean(static.coherent)
    at_nominal = min(float(simulator.infidelities({})), without_noise)
    parts = {
        "relaxation": average.mean(average.relaxed) - without_relaxation,
        "spread": without_noise - at_nominal,
        "coherent": at_nominal,
        "noise": without_relaxation - without_noise,
    }
    return {cause: max(part, 0.0) for cause, part in parts.items()}


def _longest_duration(simulator: Simulator, loss: float) -> float | None:
    """The duration at which relaxation alone uses up the goal.

    The infidelity is taken to rise as limit · (1 − exp(−rate · t / limit)).
    """
    system, goal = simulator.system, simulator.goal
    limit = goal.operation.mixed_infidelity(system.dimension)
    allowed = 1 - goal.fidelity
    rate = relaxation_rate(system)
    judges_all_states = goal.operation.fixed_levels == system.dimension
    if not goal.operation.fixed_levels and system.relaxation.jumps:
        return None  # a state can often avoid the loss better in a longer pulse
    if rate and not judges_all_states:
        # Then the rate depends on the levels that are judged, so it comes from this pulse's `loss`.
        rate = -limit * log(max(1 - loss / limit, 1e-16)) / simulator.duration
    if not rate or allowed >= limit:
        return None
    return -limit * log(1 - allowed / limit) / rate
