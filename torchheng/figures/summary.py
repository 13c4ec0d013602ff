"""A report's figures as labelled text, for the terminal and for the HTML page."""

from collections.abc import Iterator
from math import degrees
from typing import NamedTuple

from torchheng.evaluation.report import Report
from torchheng.figures.goals import region_text
from torchheng.problem.problem import Problem
from torchheng.units import show

Rows = Iterator[tuple[str, str]]

# A cause of infidelity below this is rounding.
_ROUNDING = 1e-15
# No real pulse is this many times its control's max.
_IDEAL_PEAK = 1e4
_REFINEMENTS = {
    "levels": "change with more levels",
    "time_grid": "change on a finer time grid",
    "worst_point": "change in a wider search of the box",
    "quadrature": "change with more nodes",
    "samples": "standard error of the draws",
    "relaxation_steps": "change with finer relaxation",
}


def fidelity_text(fidelity: float) -> str:
    """Enough decimals to show three digits of the infidelity, from 6 to 12."""
    decimals = next((n for n in range(6, 12) if 1 - fidelity >= 10 ** (2 - n)), 12)
    return f"{fidelity:.{decimals}f}"


class GoalRow(NamedTuple):
    """One goal's region, figures and verdict, as text."""

    name: str
    where: str
    fidelity: str
    worst: str
    verdict: str


def goal_rows(report: Report, problem: Problem) -> list[GoalRow]:
    """A row for each goal. A single one without a region needs none, as the summary says it all."""
    if len(problem.goals) == 1 and not problem.goals[0].region:
        return []
    rows = []
    for goal in problem.goals:
        figures = report.goals[goal.name]
        row = GoalRow(
            goal.name,
            where=region_text(goal, problem.system),
            fidelity=fidelity_text(figures["fidelity"]),
            worst=f"{figures['worst_infidelity']:.3g}",
            verdict="met" if figures["met"] else "missed",
        )
        rows.append(row)
    return rows


def _goals(report: Report, problem: Problem) -> Rows:
    for row in goal_rows(report, problem):
        where = f" for {row.where}" if row.where else ""
        figures = f"fidelity {row.fidelity}, worst infidelity {row.worst}"
        yield f'goal "{row.name}"', f"{row.verdict}{where}: {figures}"


def summary(report: Report, problem: Problem, with_goals: bool = True) -> dict[str, str]:
    """Only the rows that apply to this problem. The page shows the goals in a table of its own."""
    return dict(
        [
            ("duration", show(report.duration, "s", 6)),
            *_fidelities(report),
            *_pulse(report, problem),
            *_merit(report),
            *_audit(report, problem),
            *(_goals(report, problem) if with_goals else ()),
            ("goal", "met" if report.met else "missed"),
        ]
    )


def _fidelities(report: Report) -> Rows:
    error = f" ± {report.standard_error:.1e}" if report.standard_error else ""
    yield "mean fidelity", fidelity_text(report.fidelity) + error
    percentiles = map(fidelity_text, (report.fidelity_20, report.fidelity_80))
    yield "20th, 80th percentile", ", ".join(percentiles)
    yield "mean infidelity without relaxation", f"{report.coherent_infidelity:.3g}"
    yield "worst infidelity in the design box", f"{report.worst_infidelity:.3g}"
    causes = [f"{cause} {size:.2g}" for cause, size in report.budget.items() if size > _ROUNDING]
    if causes:
        yield "infidelity by cause", ", ".join(causes)
    for family, scale in report.scales.items():
        yield f"scale of {family}", f"{scale:.5f}"


def _pulse(report: Report, problem: Problem) -> Rows:
    units = {p.family: p.unit for p in problem.system.parameters.values()}
    for family, value in report.nominal.items():
        yield f"trained value of {family}", show(value, units[family], 7)
    for name, angle in report.angles.items():
        yield f"final rotation {name}", f"{degrees(angle):.4f}°"
    for name, largest in report.avoided.items():
        yield f"largest {name} during the pulse", f"{largest:.3g}"
    is_ideal = report.peak >= _IDEAL_PEAK
    yield "peak amplitude", "ideal pulses" if is_ideal else f"{report.peak:.4f} of max"
    for goal in problem.goals:
        if levels := goal.operation.judged_levels(problem.system.dims):
            yield "levels judged" + (f" by {goal.name}" if len(problem.goals) > 1 else ""), levels
    if report.leakage is not None:
        yield "leakage", f"{report.leakage:.3g}"
    if report.field_at_end is not None:
        yield "field at the end", f"{report.field_at_end:.2g} of full"
    if report.longest_duration:
        yield "longest duration for the goal", show(report.longest_duration, "s")
    if report.channel:
        yield "orthogonality of the channel", fidelity_text(report.channel.orthogonality)


def _audit(report: Report, problem: Problem) -> Rows:
    if report.dims != (problem.network or problem).system.dims:
        yield "levels simulated", str(list(report.dims))
    for approximation, change in report.audit.items():
        yield f"audit: {_REFINEMENTS[approximation]}", f"{change:.1e}"


def _merit(report: Report) -> Rows:
    merit = report.merit
    if not merit:
        return
    yield "static error of the cycle's energies", show(merit["hamiltonian_error"], "rad/s", 3)
    if merit["infidelity_after_cycles"] is not None:
        label = f"infidelity after {merit['cycles']:,} cycles, without relaxation"
        yield label, f"{merit['infidelity_after_cycles']:.3g}"
    if merit["decay_time"]:
        yield "decay time without relaxation", show(merit["decay_time"], "s", 3)
    for family, information in merit["fisher_information"].items():
        yield f"Fisher information on {family}, per cycle", f"{information:.3g} (SI)"
