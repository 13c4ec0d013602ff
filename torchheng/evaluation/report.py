"""The verdict on a pulse, over all the goals of a problem."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from math import hypot
from typing import Any

import numpy as np

from torchheng.evaluation import filters
from torchheng.evaluation.advice import goal_misses, hardware_misses
from torchheng.evaluation.averages import Averager
from torchheng.evaluation.channels import Channel
from torchheng.evaluation.cycles import Watch
from torchheng.evaluation.merit import figures_of_merit
from torchheng.evaluation.noise_rates import RateScan, over_goals
from torchheng.evaluation.remedies import dominant_cause
from torchheng.evaluation.score import Score, score
from torchheng.evaluation.simulator import Simulator
from torchheng.problem.problem import Problem
from torchheng.system.waveform import Waveform

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Report:
    """Figures from exact simulation, in SI units with frequencies in rad/s.

    For a gate V on d levels, the fidelity of a propagator U is its average over all states:

        F = (|Tr V†U|² + d) / (d (d + 1)).

    For a state transfer it is Uhlmann's fidelity, or the overlap of two observables.

    Attributes:
        duration: The pulse's length in seconds.
        fidelity: The mean over the parameters' laws, with relaxation and noise.
        coherent_infidelity: One minus that mean, without relaxation.
        worst_infidelity: The largest in the design box, without relaxation or noise.
        met: Whether every goal and every limit of the instrument is met.
        scales: The scale that each engineered family reaches.
        fidelity_20: The fidelity that 20% of the ensemble lie below.
        fidelity_80: The fidelity that 80% of the ensemble lie below.
        standard_error: That of `fidelity`, if it comes from random draws.
        worst_point: The parameter values at `worst_infidelity`.
        peak: The largest amplitude, as a share of its control's max.
        leakage: The mean population that leaves the judged levels without relaxation, if some are
            not judged.
        field_at_end: With hardware, the largest field after the pulse, as a share of the full one.
        grid_change: With hardware, how far halving the time grid moves the propagator.
        longest_duration: The seconds after which relaxation alone would miss the goal.
        nominal: The values that training chose for trainable parameters.
        budget: The mean infidelity by cause: relaxation, spread, coherent and noise.
        dominant: The largest of those causes.
        advice: One line for each miss, with what to change.
        merit: For a cycle, its figures of merit by name.
        filter_functions: With noise, what `filter_function` gives, unless that would take long.
        channel: Up to 8 levels, the mean channel's `transfer_matrix` and `kraus` operators.
        goals: By name, each goal's `fidelity`, `worst_infidelity` and `met`.
        audit: By approximation, how far its last refinement moved the fidelity.
        dims: The levels of each site in the simulation, which cut-off oscillators may have raised.
        angles: With `up_to: Z`, the radians θ by site for which the pulse performs Rz(θ) · gate.
        avoided: For each entry of `target.avoid`, its largest expectation during the pulse.
        noise_rates: For each noise with a range of rates, the fidelity at fixed ones.

    Example:
        A π pulse that is 10% too strong has the infidelity (2/3) sin²(π/20).

        >>> import torchheng
        >>> config = torchheng.load_config({
        ...     "system": {
        ...         "dims": [2],
        ...         "parameters": {"eps": {"range": [-0.1, 0.1]}},
        ...         "controls": {"drive": {"x": "(1 + eps) * Sx1", "max": "1 MHz"}},
        ...     },
        ...     "target": {"gate": "X"},
        ... })
        >>> report = torchheng.evaluate(config, torchheng.load_pulse(config, "X"))
        >>> round(report.worst_infidelity, 6), report.met
        (0.016314, False)
    """

    duration: float
    fidelity: float
    coherent_infidelity: float
    worst_infidelity: float
    met: bool
    scales: dict[str, float]
    fidelity_20: float
    fidelity_80: float
    standard_error: float | None
    worst_point: dict[str, float]
    peak: float
    leakage: float | None
    field_at_end: float | None
    grid_change: float | None
    longest_duration: float | None
    nominal: dict[str, float]
    budget: dict[str, float]
    dominant: str
    advice: list[str]
    merit: dict[str, Any]
    channel: Channel | None
    goals: dict[str, dict[str, Any]] = field(default_factory=dict)
    audit: dict[str, float] = field(default_factory=dict)
    dims: tuple[int, ...] = ()
    filter_functions: dict[str, filters.FilterFunction] | None = None
    angles: dict[str, float] = field(default_factory=dict)
    avoided: dict[str, float] = field(default_factory=dict)
    noise_rates: dict[str, RateScan] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The content of report.json. Complex numbers become [re, im]."""
        data = {"format": FORMAT} | {
            field.name: getattr(self, field.name) for field in fields(self)
        }
        if self.filter_functions:
            data["filter_functions"] = {n: f.to_dict() for n, f in self.filter_functions.items()}
        if self.channel:
            kraus = self.channel.kraus
            data["channel"] = {
                "transfer_matrix": self.channel.transfer_matrix.tolist(),
                "kraus": np.stack([kraus.real, kraus.imag], -1).tolist(),
                "orthogonality": self.channel.orthogonality,
            }
        return data


def evaluate(
    problem: Problem, waveform: Waveform, samples: int | None = None, watch: Watch | None = None
) -> Report:
    """Score a waveform on each goal, on the problem's larger network if it has one."""
    return scored(problem, waveform, samples, watch)[0]


def scored(
    problem: Problem, waveform: Waveform, samples: int | None, watch: Watch | None
) -> tuple[Report, list[Simulator]]:
    """The report, and each goal's simulator on the levels that the audit chose."""
    require_scorable(problem, waveform, samples)
    goals = (problem.network or problem).each_goal()
    scores = [score(alone, waveform, samples) for alone in goals]
    repeats = watch.count(waveform.duration) if watch else None
    report = _report(scores, [alone.goal.weight for alone in goals], repeats)
    if problem.system.noise:
        design = Simulator(problem, waveform) if problem.network else scores[0].simulator
        if filters.is_affordable(design):
            report = replace(report, filter_functions=filters.filter_functions(design))
    return report, [each.simulator for each in scores]


def require_scorable(problem: Problem, waveform: Waveform, samples: int | None) -> None:
    """Refuse at once what `evaluate` would refuse for any pulse with these steps."""
    for alone in (problem.network or problem).each_goal() if samples else ():
        if (
            any(parameter.law for parameter in alone.system.parameters.values())
            or alone.system.noise
        ):
            Averager(Simulator(alone, waveform)).require_time(samples or 0)


def _report(scores: Sequence[Score], weights: Sequence[float], repeats: int | None) -> Report:
    """Means are weighted over the goals. What cannot be averaged is that of the first goal."""
    first = scores[0].simulator

    def mean(figures: Iterable[float]) -> float:
        return sum(weight * figure for weight, figure in zip(weights, figures, strict=True))

    peak = float((np.abs(first.inputs) / first.system.limits).max())
    field_at_end = _largest(_field_at_end(each.simulator) for each in scores)
    advice = []
    goals = {}
    audit: dict[str, float] = {}
    for each in scores:
        name = each.simulator.goal.name
        misses = goal_misses(each)
        advice += [f"{name}: {line}" if len(scores) > 1 else line for line in misses]
        figures = {"fidelity": each.fidelity, "worst_infidelity": each.worst_infidelity}
        goals[name] = figures | {"met": not misses}
        for approximation, refinement in each.audit.items():
            audit[approximation] = max(refinement.change, audit.get(approximation, 0.0))
    advice += hardware_misses(peak, first.waveform.ideal, field_at_end, first.problem.field_at_end)
    advice += first.problem.schedule.misses(first.system, first.waveform)

    worst = max(scores, key=lambda each: each.worst_infidelity)
    budget = {cause: mean(each.budget[cause] for each in scores) for cause in scores[0].budget}
    errors = [
        w * s.standard_error for w, s in zip(weights, scores, strict=True) if s.standard_error
    ]
    longest = [each.longest_duration for each in scores if each.longest_duration]
    return Report(
        duration=first.duration,
        fidelity=mean(each.fidelity for each in scores),
        coherent_infidelity=mean(each.coherent_infidelity for each in scores),
        worst_infidelity=worst.worst_infidelity,
        met=not advice,
        scales={name: s for each in scores for name, s in each.simulator.scales.items()},
        fidelity_20=mean(each.percentiles[0] for each in scores),
        fidelity_80=mean(each.percentiles[1] for each in scores),
        standard_error=hypot(*errors) if errors else scores[0].standard_error,
        worst_point=worst.worst_point,
        peak=peak,
        leakage=_largest(each.leakage for each in scores),
        field_at_end=field_at_end,
        grid_change=_largest(each.simulator.grid_change for each in scores),
        longest_duration=min(longest, default=None),
        nominal=dict(first.waveform.nominal),
        budget=budget,
        dominant=dominant_cause(budget),
        advice=advice,
        merit=figures_of_merit(first, repeats),
        channel=scores[0].channel,
        goals=goals,
        audit=audit,
        angles={name: a for each in scores for name, a in each.simulator.angles.items()},
        avoided={name: max(each.avoided[name] for each in scores) for name in scores[0].avoided},
        noise_rates={
            name: over_goals([each.noise_rates[name] for each in scores], list(weights))
            for name in scores[0].noise_rates
        },
        dims=max(each.simulator.system.dims for each in scores),
    )


def _largest(figures: Iterable[float | None]) -> float | None:
    return max((figure for figure in figures if figure is not None), default=None)


def _field_at_end(simulator: Simulator) -> float | None:
    if not simulator.grid.rings:
        return None
    ring_down = simulator.fields()[simulator.grid.inside :].abs().numpy()
    return float((ring_down / simulator.system.full_fields).max())
