"""Results as text and as an exit status."""

import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from torchheng.cli.tables import table, wrapped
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
# A larger sweep would scroll off the screen, so only its best point is shown.
_MOST_POINTS = 24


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


def say_prose(text: str) -> None:
    """Sentences. They wrap on a terminal, and in a pipe they stay on one line, for `grep`."""
    has_width = sys.stdout.isatty() or "COLUMNS" in os.environ
    text = _printable(text)
    say("\n".join(wrapped(text, shutil.get_terminal_size().columns)) if has_width else text)


def say_table(rows: Iterable[Sequence[str]]) -> None:
    """Rows of equal length, in columns that fit the terminal, or else 80 characters."""
    printable = [[_printable(cell) for cell in row] for row in rows]
    say("\n".join(table(printable, shutil.get_terminal_size().columns)))


def say_report(report: "Report", config: "Config") -> None:
    """What was asked, the score, and what to change."""
    from torchheng.figures.summary import summary

    say_table(summary(report, config.problem).items())
    for line in report.advice:
        say_prose(line)


def say_terms(terms: Sequence["MagnusTerm"]) -> None:
    """The average Hamiltonian, term by term."""
    if not terms:
        return
    say("\nAverage Hamiltonian, with each parameter at the edge of its range:")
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


def say_verdict(verdict: "Verdict", config: "Config") -> None:
    """What was asked, what is achievable, and what is missing."""
    from torchheng.figures.banner import asked

    rows = [
        *asked(config.problem).items(),
        ("achievable", "yes" if verdict.achievable else "no"),
        ("primary algebra", f"dimension {verdict.algebra_dim}"),
    ]
    for name, dimension in verdict.space_dims.items():
        rows.append((f"subspace of {name}", f"dimension {dimension}"))
    rows.append(("best fidelity at nominal values", f"{verdict.best_fidelity:.8g}"))
    if verdict.scale_range:
        low, high = verdict.scale_range
        span = f"{low:.6f} to {high:.6f} (gap {verdict.scale_gap:.0e})"
        rows.append((_scale_label(verdict.scale_direction), span))
    say_table(rows)

    for line in (*verdict.missing, *verdict.notes):
        say_prose(line)
    if verdict.unchecked:
        names = ", ".join(verdict.unchecked)
        say_prose(f"Only training tells if {names} can cancel: such terms vary in time.")
    say("This ignores time limits: a short pulse may reach less.")


def _point_name(point: "SweepPoint") -> str:
    return ", ".join(f"{key}={value}" for key, value in point.overrides.items())


def note_point(point: "SweepPoint") -> None:
    """A point of a sweep that has just ended, as progress."""
    if point.report:
        verdict = "met" if point.met else "missed"
        outcome = f"{verdict}, mean infidelity {1 - point.report['fidelity']:.2e}"
    else:
        outcome = f"failed: {point.error}"
    note(f"{_point_name(point)}: {outcome}")


def _say_scores(heading: str, reports: Sequence[tuple[str, Mapping[str, Any]]]) -> None:
    """A row for each named report, which is given by the keys of report.json."""
    from torchheng.figures.banner import fidelity_text

    infidelities = ["coherent\ninfidelity", "worst\ninfidelity"]
    rows = [[f"\n{heading}", "\nduration", "mean\nfidelity", *infidelities, "\ngoal"]]
    scales: dict[str, dict[str, str]] = {}
    for name, report in reports:
        figures = [
            show(report["duration"], "s", 6),
            fidelity_text(report["fidelity"]),
            f"{report['coherent_infidelity']:.2e}",
            f"{report['worst_infidelity']:.2e}",
        ]
        rows.append([name, *figures, "met" if report["met"] else "missed"])
        for family, scale in report["scales"].items():
            scales.setdefault(family, {})[name] = f"{scale:z.4f}"
    say_table(rows)
    say("Infidelities are without relaxation: the mean, and the worst in the design box.")

    if scales:  # beside the rest, they would not fit
        rows = [[heading, *(f"scale of {family}" for family in scales)]]
        rows += [[name, *(each.get(name, "") for each in scales.values())] for name, _ in reports]
        say()
        say_table(rows)


def say_sweep(sweep: "Sweep") -> None:
    """The points' figures, how many failed, which is best, and where the results are."""
    shown = sweep.points if len(sweep.points) <= _MOST_POINTS else [sweep.best]
    if scored := [point for point in shown if point and point.report]:
        scored.sort(key=lambda point: (point.report or {})["duration"])
        _say_scores("point", [(_point_name(point), point.report or {}) for point in scored])
    failed = sum(point.report is None for point in sweep.points)
    if failed:
        say(f"{failed} of {len(sweep.points)} points failed; sweep.csv says why.")
    if sweep.best:
        verdict = "meets" if sweep.best.met else "misses"
        say_prose(f"Best: {_point_name(sweep.best)}, which {verdict} the goal.")
        say_prose(f"The sweep is in {sweep.folder}; best/ holds the best run.")
    else:
        say_prose(f"The sweep is in {sweep.folder}.")


def say_comparison(reports: "dict[str, Report]", config: "Config") -> None:
    """What was asked, and a row for each pulse, from the reports by name."""
    from torchheng.figures.banner import asked

    say_table(asked(config.problem).items())
    say()
    _say_scores("pulse", [(name, vars(report)) for name, report in reports.items()])
