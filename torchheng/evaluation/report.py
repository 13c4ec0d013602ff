"""The score of a pulse, and what to change when it misses its goal."""

from dataclasses import dataclass, fields
from math import log
from typing import Any

import numpy as np

from torchheng.evaluation.averages import Average, sampled_average, static_average
from torchheng.evaluation.channels import Channel, relaxation_rate
from torchheng.evaluation.cycles import figures_of_merit
from torchheng.evaluation.simulator import Simulator
from torchheng.system.problem import Gate, Problem
from torchheng.system.waveform import Waveform

FORMAT = 1
SCALE_TOLERANCE = 0.01

_ADVICE = {
    "relaxation": "Relaxation dominates: shorten pulse.duration, or raise the controls' max.",
    "spread": "The parameters' spread dominates: lengthen pulse.duration, raise target.order, or narrow the ranges.",
    "coherent": "A coherent error dominates, even at nominal values: lengthen pulse.duration, add pulse.steps, "
    "or raise training.restarts and training.iterations.",
    "noise": "Stochastic noise dominates: shorten pulse.duration, or raise the controls' max to outrun the noise.",
}


@dataclass(frozen=True, eq=False)
class Report:
    """Figures from exact simulation, in SI units. The manual's page on scoring defines each."""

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

    def to_dict(self) -> dict[str, Any]:
        """The content of report.json. Complex numbers become [re, im]."""
        channel = self.channel and {
            "transfer_matrix": self.channel.transfer_matrix.tolist(),
            "kraus": np.stack([self.channel.kraus.real, self.channel.kraus.imag], -1).tolist(),
            "orthogonality": self.channel.orthogonality,
        }
        return (
            {"format": FORMAT}
            | {f.name: getattr(self, f.name) for f in fields(self)}
            | {"channel": channel}
        )


def evaluate(problem: Problem, waveform: Waveform, samples: int | None = None) -> Report:
    """Score a waveform, on the problem's larger network if it has one."""
    return score(Simulator(problem.network or problem, waveform), problem, samples)


def score(simulator: Simulator, problem: Problem, samples: int | None = None) -> Report:
    """`evaluate` with a simulator that is already set up."""
    system, gate = simulator.system, simulator.problem.target.operation
    static = static_average(simulator, samples)
    drawn = (
        static
        if static.ensemble.random and not system.noise
        else sampled_average(simulator, samples)
    )
    average = drawn if system.noise else static
    worst, worst_point = simulator.worst(simulator.affordable(20_000))
    budget = _budget(simulator, static, average)
    ending = simulator.fields()[simulator.grid.inside :].abs().numpy() / system.full_fields
    figures: dict[str, Any] = {
        "fidelity": 1 - average.mean(average.relaxed),
        "worst_infidelity": worst,
        "scales": simulator.scales,
        "peak": float((np.abs(simulator.inputs) / system.limits).max()),
        "field_at_end": float(ending.max()) if simulator.grid.rings else None,
        "dominant": max(budget, key=budget.__getitem__),
    }
    advice = _misses(problem, simulator.waveform.ideal, **figures)
    low, high = drawn.percentiles(0.2, 0.8)
    return Report(
        **figures,
        duration=simulator.duration,
        coherent_infidelity=average.mean(average.coherent),
        met=not advice,
        fidelity_20=low,
        fidelity_80=high,
        standard_error=average.standard_error,
        worst_point=worst_point,
        leakage=average.mean(average.leakage)
        if isinstance(gate, Gate) and len(gate.levels) < system.dimension
        else None,
        grid_change=simulator.grid_change,
        longest_duration=_longest_duration(simulator, budget["relaxation"]),
        nominal=dict(simulator.waveform.nominal),
        budget=budget,
        advice=advice,
        merit=figures_of_merit(simulator),
        channel=average.describe_channel(simulator),
    )


def _budget(simulator: Simulator, static: Average, average: Average) -> dict[str, float]:
    """The mean infidelity, split by cause."""
    still, total = static.mean(static.coherent), average.mean(average.coherent)
    coherent = min(float(simulator.infidelities({})), still)
    parts = {
        "relaxation": average.mean(average.relaxed) - total,
        "spread": still - coherent,
        "coherent": coherent,
    }
    return {cause: max(part, 0.0) for cause, part in (parts | {"noise": total - still}).items()}


def _longest_duration(simulator: Simulator, loss: float) -> float | None:
    """The duration at which relaxation alone uses up the fidelity goal, if it decays exponentially."""
    system, target = simulator.system, simulator.problem.target
    operation, rate, floor = target.operation, relaxation_rate(system), 1 - 1 / system.dimension
    if rate and not (isinstance(operation, Gate) and len(operation.levels) == system.dimension):
        # For a state or a subspace, the rate depends on the path that this pulse takes.
        floor = floor if isinstance(operation, Gate) or not operation.is_observable else 1.0
        rate = -floor * log(max(1 - loss / floor, 1e-16)) / simulator.duration
    return (
        -floor * log(1 - (1 - target.fidelity) / floor) / rate
        if rate and 1 - target.fidelity < floor
        else None
    )


def _misses(
    problem: Problem,
    ideal: bool,
    fidelity: float,
    worst_infidelity: float,
    scales: dict[str, float],
    peak: float,
    field_at_end: float | None,
    dominant: str,
) -> list[str]:
    """One line for each part of the goal that is missed."""
    target, lines = problem.target, []
    if fidelity < target.fidelity:
        lines.append(
            f"The fidelity {fidelity:.7f} is below the goal of {target.fidelity}. {_ADVICE[dominant]}"
        )
    if target.worst_infidelity is not None and worst_infidelity > target.worst_infidelity:
        miss = f"The worst infidelity {worst_infidelity:.2e} is above the goal of {target.worst_infidelity:g}"
        lines.append(f"{miss}: lengthen pulse.duration, add pulse.steps, or narrow the ranges.")
    for family, asked in {term.family: term.scale for term in target.effective}.items():
        if asked is None and scales[family] < SCALE_TOLERANCE**2:
            lines.append(
                f"The scale of {family} is {scales[family]:.4f}, which is not positive: lengthen pulse.duration."
            )
        if asked is not None and abs(scales[family] - asked) > SCALE_TOLERANCE * max(
            abs(asked), 0.01
        ):
            miss = f"The scale of {family} is {scales[family]:.4f}, not {asked:g}"
            lines.append(f"{miss}: lengthen pulse.duration, or ask for a smaller scale.")
    if field_at_end is not None and field_at_end > target.field_at_end:
        miss = f"The field at the end is {field_at_end:.2g} of its full value, above {target.field_at_end:g}"
        lines.append(
            f"{miss}: leave more time for the ring-down, or raise training.weights.ring_down."
        )
    if peak > 1 + 1e-4 and not ideal:
        lines.append(
            f"The pulse reaches {peak:.4g} times a control's max: raise max, or use longer pulses."
        )
    return lines
