"""Results as text and as an exit status."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from torchheng.units import show

if TYPE_CHECKING:
    from torchheng.achievability.verdict import Verdict
    from torchheng.config.config import Config
    from torchheng.evaluation.report import Report
    from torchheng.objectives.average import MagnusTerm
    from torchheng.sweeps.points import SweepPoint
    from torchheng.sweeps.results import Sweep

DONE = 0
BAD_INPUT = 2  # the status that Typer itself gives to a wrong flag
GOAL_MISSED = 3

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")  # all but the line feed
# A network has a parameter for each pair of spins, which are too many for one row.
_MOST_SCALE_NAMES = 6


def _printable(text: str) -> str:
    """Names from a file must not steer the terminal."""
    return _CONTROL_CHARACTERS.sub("?", text)


def say(text: str = "") -> None:
    """A result, on standard output."""
    print(_printable(text))


def note(text: str) -> None:
    """Progress, a warning or an error, on standard error."""
    print(_printable(text), file=sys.stderr, flush=True)


def say_json(data: Any) -> None:
    """Strict JSON, alone on standard output."""
    print(json.dumps(data, indent=1, allow_nan=False))


def say_table(rows: Iterable[Sequence[str]]) -> None:
    """Rows of equal length, in aligned columns."""
    rows = list(rows)
    columns = zip(*rows, strict=True)
    widths = [max(map(len, column)) for column in columns]
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        say("  ".join(cells).rstrip())


def say_report(report: "Report", config: "Config") -> None:
    """The score, and what to change."""
    from torchheng.figures.summary import summary

    say_table(summary(report, config.problem).items())
    for line in report.advice:
        say(line)


def say_terms(terms: Sequence["MagnusTerm"]) -> None:
    """The average Hamiltonian, term by term."""
    if not terms:
        return
    say("\nAverage Hamiltonian of system.drift, with each parameter at the edge of its range:")
    rows = [("order", "parameters", "term")]
    for term in terms:
        monomial = " * ".join(term.parameters)
        rows.append((str(term.order), monomial, term.text))
    say_table(rows)


def _scale_label(direction: dict[str, float]) -> str:
    """The parameters that are scaled together, each with its multiple of the common scale s."""
    names = []
    for name, weight in direction.items():
        names.append(name if weight == 1 else f"{name} ({weight:.4g} s)")
    listed = ", ".join(names[:_MOST_SCALE_NAMES])
    return f"scale s of {listed}"


def say_verdict(verdict: "Verdict") -> None:
    """What is achievable, and what is missing."""
    rows = [
        ("achievable", "yes" if verdict.achievable else "no"),
        ("dimension of the primary algebra", str(verdict.algebra_dim)),
    ]
    for name, dimension in verdict.space_dims.items():
        rows.append((f"dimension of the subspace of {name}", str(dimension)))
    rows.append(("best fidelity at nominal values", f"{verdict.best_fidelity:.8g}"))
    if verdict.scale_range:
        low, high = verdict.scale_range
        span = f"{low:.6f} to {high:.6f} (gap {verdict.scale_gap:.0e})"
        rows.append((_scale_label(verdict.scale_direction), span))
    say_table(rows)

    for line in (*verdict.missing, *verdict.notes):
        say(line)
    if verdict.unchecked:
        names = ", ".join(verdict.unchecked)
        say(f"Only training tells if {names} can cancel: such terms vary in time.")
    say("This ignores time limits: a short pulse may reach less.")


def _point_line(point: "SweepPoint") -> str:
    """A point's overrides, then its figures or its error."""
    name = ", ".join(f"{key}={value}" for key, value in point.overrides.items())
    report = point.report
    if not report:
        return f"{name}: failed: {point.error}"

    infidelity = 1 - report["fidelity"]
    figures = f"infidelity {infidelity:.3g}, worst {report['worst_infidelity']:.3g}"
    for family, scale in report["scales"].items():
        figures += f", scale of {family} {scale:.4f}"
    goal = "met" if point.met else "missed"
    duration = show(report["duration"], "s", 6)
    return f"{name}: {goal} in {duration}; {figures}"


def note_point(point: "SweepPoint") -> None:
    """A point of a sweep that has just ended, as progress."""
    note(_point_line(point))


def say_sweep(sweep: "Sweep") -> None:
    """How many points failed, which is best, and where the results are."""
    failed = sum(point.report is None for point in sweep.points)
    if failed:
        say(f"{failed} of {len(sweep.points)} points failed; sweep.csv says why.")
    if sweep.best:
        say(f"Best: {_point_line(sweep.best)}")
        say(f"The sweep is in {sweep.folder}; best/ holds the best run.")
    else:
        say(f"The sweep is in {sweep.folder}.")


def say_comparison(reports: "dict[str, Report]") -> None:
    """A row for each pulse, from the reports by name."""
    from torchheng.figures.summary import fidelity_text

    # The pulses are scored on one config, so they all have the same scales.
    first = next(iter(reports.values()))
    families = list(first.scales)
    scale_headers = [f"scale of {family}" for family in families]
    rows = [["pulse", "duration", "fidelity", "coherent", "worst", *scale_headers, "goal"]]
    for name, report in reports.items():
        figures = [
            show(report.duration, "s"),
            fidelity_text(report.fidelity),
            f"{report.coherent_infidelity:.2e}",
            f"{report.worst_infidelity:.2e}",
        ]
        scales = [f"{report.scales[family]:.4f}" for family in families]
        goal = "met" if report.met else "missed"
        rows.append([name, *figures, *scales, goal])
    say_table(rows)
