"""The mean over the laws and the noise, refined until it has converged or the verdict is clear."""

from dataclasses import dataclass, field, replace

from torchheng.evaluation import lindblad, trajectories
from torchheng.evaluation.audit import SAFETY, Audit, Refinement, has_converged
from torchheng.evaluation.averages import Average, Averager
from torchheng.evaluation.noise_rates import RateScan, rate_scans
from torchheng.evaluation.simulator import Simulator
from torchheng.system import sampling
from torchheng.system.sampling import Ensemble

# The first ensemble takes about a second, within these sizes. A rule needs a few nodes a parameter.
_MOST_MEMBERS = 4096
_LEAST_NODES = 32
_LEAST_DRAWS = 16
# Gauss nodes beyond what a parameter's angle needs. They leave errors near rounding.
_SPARE_NODES = 9
_FEW_SPARE_NODES = 3  # where that is too slow: exact up to the fifth power of a parameter
# Noise converges only as 1/√trajectories, so it gets four seconds' worth, up to 20,000.
_NOISE_SECONDS = 4
_TRAJECTORIES_PER_SECOND = 5000
# One refinement may take this long, by estimate, and no more members than fit in memory.
_REFINEMENT_SECONDS = 20
_MOST_REFINED_MEMBERS = 1_000_000
# A change below this share of the figure, and of its distance from the goal, decides nothing. It is
# refined further only if that is quick.
_ROUGH = 0.1
_SPARE_SECONDS = 1
# A rule that lies this many standard errors from random draws has missed something.
_DISAGREEMENT = 5


@dataclass(frozen=True, eq=False)
class Means:
    """The ensembles behind a score.

    Attributes:
        static: Without noise.
        whole: With noise. Its `infidelity` is the one that is reported.
        drawn: With noise, and on random draws, which give the percentiles.
        noise_rates: For noise with a range of rates, the means at fixed ones.
    """

    static: Average
    whole: Average
    drawn: Average
    audit: Audit
    noise_rates: dict[str, RateScan] = field(default_factory=dict)


def means(simulator: Simulator, samples: int | None) -> Means:
    """`samples` fixes the number of random draws. By default there are as many as it takes."""
    system = simulator.system
    averager, audit = _with_relaxation_parts(Averager(simulator))
    if audit and (error := lindblad.sampling_error(simulator, averager.relaxation_parts)):
        remedy = f"relaxation is judged on a sample of states, to {error:.1e}; leave more margin"
        audit["relaxation_states"] = Refinement(error, SAFETY * error, remedy)
    per_second = min(_MOST_MEMBERS, int(1 / averager.seconds))
    counts = sampling.node_counts(
        system, simulator.duration, _SPARE_NODES, samples or max(per_second, _LEAST_NODES)
    )
    if system.noise:
        static = averager(_first_ensemble(simulator, counts, samples or per_second))
        parts = trajectories.subdivisions(system, simulator.timeline({}), simulator.grid.inside)
        noisy = replace(averager, noise_parts=parts)
        rate = min(_TRAJECTORIES_PER_SECOND, max(_LEAST_DRAWS, int(1 / noisy.seconds)))
        count = samples or _NOISE_SECONDS * rate
        drawn, audit["samples"] = _settled_draws(noisy, count, samples)
        return Means(static, drawn, drawn, audit, rate_scans(noisy, count))

    draws = samples or max(per_second, _LEAST_NODES if counts is None else _LEAST_DRAWS)
    if counts is not None:
        drawn = averager(sampling.samples(system, draws))
        if not counts:  # nothing is uncertain
            return Means(drawn, drawn, drawn, audit)
        static, refinement = _converged_rule(averager, counts, drawn)
        if refinement.doubt <= SAFETY * (drawn.standard_error or 0):
            return Means(static, static, drawn, audit | {"quadrature": refinement})
    drawn, of_draws = _settled_draws(averager, draws, samples)
    if counts is None and not samples and not _is_clear(simulator, drawn):
        lean = _lean_rule(averager, drawn)
        if lean and lean[1].doubt < of_draws.doubt:
            static, refinement = lean
            return Means(static, static, drawn, audit | {"quadrature": refinement})
    return Means(drawn, drawn, drawn, audit | {"samples": of_draws})


def _is_clear(simulator: Simulator, drawn: Average) -> bool:
    """Whether the goal lies clearly to one side of the draws' mean."""
    allowed = 1 - simulator.goal.fidelity
    return abs(drawn.infidelity - allowed) >= SAFETY * (drawn.standard_error or 0.0)


def _lean_rule(averager: Averager, drawn: Average) -> tuple[Average, Refinement] | None:
    """Where draws leave the verdict open, a rule that was too slow to begin with may settle it."""
    simulator = averager.simulator
    most = min(int(_REFINEMENT_SECONDS / averager.seconds), _MOST_REFINED_MEMBERS)
    counts = sampling.node_counts(simulator.system, simulator.duration, _FEW_SPARE_NODES, most)
    return _converged_rule(averager, counts, drawn) if counts else None


def _first_ensemble(simulator: Simulator, counts: dict[str, int] | None, draws: int) -> Ensemble:
    if counts is None:
        return sampling.samples(simulator.system, max(draws, _LEAST_DRAWS))
    return sampling.quadrature(simulator.system, counts)


def _can_afford(averager: Averager, members: float, seconds: float = _REFINEMENT_SECONDS) -> bool:
    return members <= _MOST_REFINED_MEMBERS and members * averager.seconds <= seconds


def _converged_rule(
    averager: Averager, counts: dict[str, int], drawn: Average
) -> tuple[Average, Refinement]:
    """The first rule that agrees with a coarser one and with the random draws."""
    system = averager.simulator.system
    fewer = {name: max(1, int(count / sampling.NODE_GROWTH)) for name, count in counts.items()}
    coarse = averager(sampling.quadrature(system, fewer))
    while True:
        fine = averager(sampling.quadrature(system, counts))
        change = abs(fine.infidelity - coarse.infidelity)
        apart = abs(fine.infidelity - drawn.infidelity)
        scale = min(fine.infidelity, fine.mean(fine.coherent))
        agrees = has_converged(apart - _DISAGREEMENT * (drawn.standard_error or 0), fine.infidelity)
        if has_converged(change, scale) and agrees:
            return fine, Refinement(change)
        counts = sampling.finer(counts)
        is_exact = sampling.rule_size(system, counts) == len(fine.ensemble)  # only listed values
        if is_exact:
            return fine, Refinement(0.0)
        margin = abs(fine.infidelity - (1 - averager.simulator.goal.fidelity))
        is_enough = agrees and change <= _ROUGH * min(fine.infidelity, margin)
        seconds = _SPARE_SECONDS if is_enough else _REFINEMENT_SECONDS
        if not _can_afford(averager, sampling.rule_size(system, counts), seconds):
            remedy = "the mean over the laws has not converged; raise evaluation.samples"
            return fine, Refinement(change, SAFETY * (change if agrees else apart), remedy)
        coarse = fine


def _settled_draws(averager: Averager, count: int, fixed: int | None) -> tuple[Average, Refinement]:
    """More and more draws, until the goal lies clearly to one side of their mean."""
    while True:
        drawn = averager.of_draws(count)
        error = drawn.standard_error or 0.0
        count *= 4  # which halves the error
        if _is_clear(averager.simulator, drawn) or fixed or not _can_afford(averager, count):
            remedy = f"the mean has a standard error of {error:.1e}; raise evaluation.samples"
            return drawn, Refinement(error, SAFETY * error, remedy)


def _with_relaxation_parts(averager: Averager) -> tuple[Averager, Audit]:
    """Cut the cells of a large Lindblad equation finer, until the nominal outcome converges."""
    system = averager.simulator.system
    if not system.relaxation.jumps or system.dimension <= lindblad.CHANNEL_DIMENSION:
        return averager, {}
    nominal = sampling.grid({})
    before = averager(nominal).infidelity
    while True:
        finer = replace(averager, relaxation_parts=2 * averager.relaxation_parts)
        after = finer(nominal).infidelity
        change = abs(after - before)
        remedy = "the Lindblad equation has not converged in time; use more pulse.steps"
        if has_converged(change, after):
            return averager, {"relaxation_steps": Refinement(change, change, remedy)}
        if not _can_afford(finer, 2):
            return finer, {"relaxation_steps": Refinement(change, SAFETY * change, remedy)}
        averager = finer
        before = after
