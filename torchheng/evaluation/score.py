"""The figures of one pulse on one goal."""

from dataclasses import dataclass
from math import log

from torchheng.evaluation.averages import Average, sampled_average, static_average
from torchheng.evaluation.channels import Channel, relaxation_rate
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.worst import worst_point

# The most points in the search for the worst one: 27 a side for three parameters.
_BOX_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class Score:
    """The fields mean what they do in a `Report`."""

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


def score(simulator: Simulator, samples: int | None = None) -> Score:
    """Simulate the pulse over the laws, the noise and the design box."""
    system = simulator.system
    static = static_average(simulator, samples)
    # Percentiles need random draws, and noise needs its trajectories.
    has_draws = static.ensemble.random and not system.noise
    drawn = static if has_draws else sampled_average(simulator, samples)
    average = drawn if system.noise else static

    worst, where = worst_point(simulator, simulator.affordable(_BOX_POINTS))
    budget = _budget(simulator, static, average)
    channel = None
    if average.channel is not None:
        channel = Channel.of(average.channel, system.dims, simulator.keep)
    return Score(
        simulator,
        fidelity=1 - average.mean(average.relaxed),
        coherent_infidelity=average.mean(average.coherent),
        standard_error=average.standard_error,
        percentiles=drawn.percentiles(0.2, 0.8),
        worst_infidelity=worst,
        worst_point=where,
        leakage=None if average.leakage is None else average.mean(average.leakage),
        budget=budget,
        longest_duration=_longest_duration(simulator, budget["relaxation"]),
        channel=channel,
    )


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
    evolution = goal.operation.evolution
    judges_all_states = evolution is not None and len(evolution[1]) == system.dimension
    if rate and not judges_all_states:
        # Then the rate depends on the path that this pulse takes, so it comes from its `loss`.
        rate = -limit * log(max(1 - loss / limit, 1e-16)) / simulator.duration
    if not rate or allowed >= limit:
        return None
    return -limit * log(1 - allowed / limit) / rate
