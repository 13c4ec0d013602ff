"""A report's figures as labelled text, each with its meaning, for the terminal and the page."""

from collections.abc import Iterator
from math import degrees
from typing import NamedTuple

from torchheng.evaluation.report import Report
from torchheng.figures.banner import asked, fidelity_text, goal_rows, has_worst
from torchheng.figures.goals import relaxes
from torchheng.problem.goal import Goal
from torchheng.problem.problem import Problem
from torchheng.units import show

# A cause of infidelity below this is rounding.
_ROUNDING = 1e-15
# No real pulse is this many times its control's max.
_IDEAL_PEAK = 1e4
# The worst point of a network has too many coordinates for a row. report.json has them.
_MOST_COORDINATES = 4

_CAUSES = {
    "relaxation": "relaxation is what decay and dephasing add",
    "spread": "spread is what the parameters add by varying",
    "coherent": "coherent is the pulse's error at nominal values",
    "noise": "noise is what the stochastic noise adds",
}
# By approximation, the label and the meaning of its last refinement.
_REFINEMENTS = {
    "levels": ("more levels", "How far the fidelity moved when the oscillators got more levels."),
    "time_grid": ("finer time grid", "How far the fidelity moved when the time grid was halved."),
    "worst_point": ("wider search", "How far a denser search of the box moved the worst case."),
    "quadrature": ("more nodes", "How far the mean moved when its quadrature got more nodes."),
    "samples": ("random draws", "The standard error of a mean that comes from random draws."),
    "relaxation_steps": ("finer relaxation", "How far finer steps of relaxation moved the mean."),
}


class Row(NamedTuple):
    """One figure: its name, its value with any unit, and a sentence that explains it."""

    label: str
    value: str
    meaning: str


def figure_rows(report: Report, problem: Problem) -> list[Row]:
    """Only the figures that apply to this problem."""
    return [
        Row("duration", show(report.duration, "s", 6), "The length of the whole pulse."),
        *_means(report, problem),
        *_worst(report, problem),
        *_worst_rates(report),
        *_outcome(report, problem),
        *_pulse(report, problem),
        *_merit(report, problem),
        *_audit(report, problem),
    ]


def summary(report: Report, problem: Problem) -> dict[str, str]:
    """For the terminal, by label: what was asked, the figures, and the verdicts."""
    rows = asked(problem) | {row.label: row.value for row in figure_rows(report, problem)}
    if len(problem.goals) > 1:
        for goal in goal_rows(report, problem):
            rows[f'goal "{goal.name}"'] = f"{goal.verdict}: {goal.reached}"
    return rows | {"goal": "met" if report.met else "missed"}


def _kind_of_fidelity(goal: Goal) -> str:
    if goal.operation.fixed_levels:
        against = " against the evolution at the scales reached" if goal.engineered else ""
        return f"The average gate fidelity{against}"
    if goal.operation.is_polarization:
        return "The overlap of the final observable with the wanted one, from −1 to 1"
    return "The fidelity of the final state with the wanted one"


def _means(report: Report, problem: Problem) -> Iterator[Row]:
    system = problem.system
    has_laws = any(p.law for alone in problem.each_goal() for p in alone.system.parameters.values())
    sources = {"the parameters' laws": has_laws, "the noise": system.noise}
    ensemble = " and ".join(name for name, is_there in sources.items() if is_there)
    is_single = len(problem.goals) == 1
    parts = [
        _kind_of_fidelity(problem.goals[0]) if is_single else "The goals' fidelities, weighted",
        f"as a mean over {ensemble}" if ensemble else "",
        "with relaxation" if relaxes(system) else "",
    ]
    meaning = ", ".join(filter(None, parts)) + "."
    value = fidelity_text(report.fidelity)
    if report.standard_error:
        value += f" ± {report.standard_error:.1e}"
        meaning += " After ± stands its standard error."
    yield Row("mean fidelity", value, meaning)

    if ensemble:
        percentiles = ", ".join(map(fidelity_text, (report.fidelity_20, report.fidelity_80)))
        meaning = "A fifth of the ensemble lies below the first, and a fifth above the second."
        meaning += "" if is_single else " Each is a weighted mean over the goals."
        yield Row("20% and 80% fidelity", percentiles, meaning)
    yield Row("mean infidelity", f"{1 - report.fidelity:.3g}", "One minus the mean fidelity.")
    if relaxes(system):
        meaning = "The mean infidelity without relaxation."
        yield Row("coherent infidelity", f"{report.coherent_infidelity:.3g}", meaning)

    causes = {cause: size for cause, size in report.budget.items() if size > _ROUNDING}
    if causes and (ensemble or relaxes(system)):
        sizes = ", ".join(f"{cause} {size:.2g}" for cause, size in causes.items())
        meanings = "; ".join(_CAUSES[cause] for cause in causes)
        yield Row("infidelity by cause", sizes, f"Of the mean infidelity, {meanings}.")


def _worst(report: Report, problem: Problem) -> Iterator[Row]:
    if not has_worst(problem):
        return
    is_everywhere = not any(goal.region for goal in problem.goals)
    where = "in the design box" if is_everywhere else "wherever a goal holds"
    meaning = f"The largest found {where}, without relaxation or noise."
    yield Row("worst infidelity", f"{report.worst_infidelity:.3g}", meaning)
    if 0 < len(report.worst_point) <= _MOST_COORDINATES:
        parameters = (problem.network or problem).system.parameters
        point = [
            f"{n} {show(value, parameters[n].unit)}" for n, value in report.worst_point.items()
        ]
        yield Row("worst point", ", ".join(point), "The values at which it was found.")


def _worst_rates(report: Report) -> Iterator[Row]:
    for name, scan in report.noise_rates.items():
        rows = zip(scan["fidelities"], scan["standard_errors"], scan["rates"], strict=True)
        fidelity, error, rate = min(rows)
        value = f"{fidelity_text(fidelity)} ± {error:.1e}, at {rate:.3g} 1/s"
        meaning = "The lowest mean fidelity at a few fixed rates across this noise's range."
        yield Row(f"worst rate of the noise on {name}", value, meaning)


def _outcome(report: Report, problem: Problem) -> Iterator[Row]:
    for family, scale in report.scales.items():
        meaning = "The size of the engineered term over that of the bare one, for the worst member."
        yield Row(f"scale of {family}", f"{scale:z.5f}", meaning)
    for name, angle in report.angles.items():
        meaning = "The θ for which the pulse performs Rz(θ) · gate on this site."
        yield Row(f"final rotation {name}", f"{degrees(angle):.4f}°", meaning)
    for name, largest in report.avoided.items():
        meaning = "The largest expectation of this avoided operator during the pulse."
        yield Row(f"largest {name}", f"{largest:.3g}", meaning)
    for goal in problem.goals:
        if levels := goal.operation.judged_levels(problem.system.dims):
            label = "levels judged" + (f" by {goal.name}" if len(problem.goals) > 1 else "")
            yield Row(label, levels, "The fidelity says nothing of states that start elsewhere.")
    if report.leakage is not None:
        meaning = "The mean population that ends outside the judged levels."
        yield Row("leakage", f"{report.leakage:.3g}", meaning)
    if report.channel and problem.goals[0].operation.fixed_levels:
        meaning = "Tr(ΛᵀΛ)/d² of the average channel Λ. It is 1 if that is a unitary, right or not."
        yield Row("channel's orthogonality", fidelity_text(report.channel.orthogonality), meaning)


def _pulse(report: Report, problem: Problem) -> Iterator[Row]:
    units = {p.family: p.unit for p in problem.system.parameters.values()}
    for family, value in report.nominal.items():
        meaning = "Training chose it. The figures hold only if the experiment is set to it."
        yield Row(f"trained value of {family}", show(value, units[family], 7), meaning)
    if report.peak >= _IDEAL_PEAK:
        yield Row("peak amplitude", "ideal pulses", "They take no time, so no limit applies.")
    else:
        meaning = "The largest input, as a share of its control's limit."
        yield Row("peak amplitude", f"{report.peak:.4f} of max", meaning)
    if report.field_at_end is not None:
        share = f"{report.field_at_end:.2g} of full (at most {problem.field_at_end:g})"
        yield Row("field at the end", share, "The largest field that still rings after the pulse.")
    if report.longest_duration:
        meaning = "In a longer pulse, relaxation alone would miss the fidelity goal."
        yield Row("longest duration", show(report.longest_duration, "s"), meaning)


def _audit(report: Report, problem: Problem) -> Iterator[Row]:
    if report.dims != (problem.network or problem).system.dims:
        meaning = "For each site. The cut-off oscillators got more, to test the cut-off."
        yield Row("levels simulated", str(list(report.dims)), meaning)
    for approximation, change in report.audit.items():
        label, meaning = _REFINEMENTS[approximation]
        moved = "standard error" if approximation == "samples" else "fidelity changes by"
        yield Row(f"audit: {label}", f"{moved} {change:.2g}", meaning)


def _inverse_square(unit: str) -> str:
    """The unit of a Fisher information on a parameter that has this one."""
    if not unit:
        return ""
    return f" per {unit}^2" if unit.isalpha() else f" per ({unit})^2"


def _merit(report: Report, problem: Problem) -> Iterator[Row]:
    merit = report.merit
    if not merit:
        return
    meaning = "The root-mean-square error of the cycle's effective energies."
    yield Row("error of the energies", show(merit["hamiltonian_error"], "rad/s", 3), meaning)
    if merit["infidelity_after_cycles"] is not None:
        value = f"{merit['infidelity_after_cycles']:.3g} after {merit['cycles']:,} cycles"
        if error := merit.get("standard_error_after_cycles"):
            value += f", with a standard error of {error:.1g}"
        meaning = "The mean infidelity of the repeated pulse, without relaxation."
        yield Row("infidelity when repeated", value, meaning)
    if merit["decay_time"]:
        meaning = "When the repeated pulse's overlap with its target is 1/e, without relaxation."
        yield Row("coherent decay time", show(merit["decay_time"], "s", 3), meaning)
        meaning = "1/(π × the decay time): the full width of a line that decays as fast."
        yield Row("linewidth", show(merit["linewidth"], "Hz", 3), meaning)
    for family, time in merit["scaled_decay_time"].items():
        meaning = f"The decay time times the scale, which decides how well {family} is resolved."
        yield Row(f"scaled decay time of {family}", show(time, "s", 3), meaning)
    units = {p.family: p.unit for p in problem.system.parameters.values()}
    for family, information in merit["fisher_information"].items():
        value = f"{information:.3g}{_inverse_square(units.get(family, ''))}"
        meaning = "For one cycle and the best probe. N shots leave a variance of 1/(N × this)."
        yield Row(f"Fisher information on {family}", value, meaning)
