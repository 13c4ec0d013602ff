"""Results as text."""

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


def _printable(text: str) -> str:
    """Names from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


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
    """Rows in aligned columns."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def say_report(report: "Report", config: "Config") -> None:
    """The score, and what to change."""
    from torchheng.figures.summary import summary

    say_table(summary(report, config.problem).items())
    for line in report.advice:
        say(line)


def say_terms(terms: Sequence["MagnusTerm"]) -> None:
    """The average Hamiltonian, term by term."""
    if terms:
        say(
            "\nAverage Hamiltonian of system.drift on the design sites, with each parameter at the edge of its range:"
        )
        say_table(
            [
                ("order", "parameters", "term"),
                *((str(t.order), " * ".join(t.parameters), t.text) for t in terms),
            ]
        )


def say_verdict(verdict: "Verdict") -> None:
    """What is achievable, and what is missing."""
    rows = [
        ("achievable", "yes" if verdict.achievable else "no"),
        ("dimension of the primary algebra", str(verdict.algebra_dim)),
    ]
    rows += [
        (f"dimension of the subspace of {name}", str(size))
        for name, size in verdict.space_dims.items()
    ]
    rows.append(("best fidelity at nominal values", f"{verdict.best_fidelity:.8g}"))
    if verdict.scale_range:
        names = [
            name if weight == 1 else f"{name} ({weight:.4g} s)"
            for name, weight in verdict.scale_direction.items()
        ]
        low, high = verdict.scale_range
        rows.append(
            (
                f"scale s of {', '.join(names[:6])}",
                f"{low:.6f} to {high:.6f} (gap {verdict.scale_gap:.0e})",
            )
        )
    say_table(rows)
    for line in verdict.missing:
        say(line)
    if verdict.unchecked:
        say(
            f"Only training tells if {', '.join(verdict.unchecked)} can cancel: such terms vary with the controls."
        )
    say("This ignores time limits: a short pulse may reach less.")


def point_line(point: "SweepPoint") -> str:
    """One point of a sweep."""
    name = ", ".join(f"{key}={value}" for key, value in point.overrides.items())
    if not (report := point.report):
        return f"{name}: failed: {point.error}"
    scales = "".join(
        f", scale of {family} {scale:.4f}" for family, scale in report["scales"].items()
    )
    figures = (
        f"infidelity {1 - report['fidelity']:.3g}, worst {report['worst_infidelity']:.3g}{scales}"
    )
    return f"{name}: {'met' if point.met else 'missed'} in {show(report['duration'], 's', 6)}; {figures}"


def say_comparison(reports: "dict[str, Report]") -> None:
    """A row for each pulse."""
    from torchheng.figures.summary import fidelity_text

    families = list(next(iter(reports.values())).scales)
    rows = [
        [
            "pulse",
            "duration",
            "fidelity",
            "coherent",
            "worst",
            *(f"scale of {f}" for f in families),
            "goal",
        ]
    ]
    for name, r in reports.items():
        figures = [
            show(r.duration, "s"),
            fidelity_text(r.fidelity),
            f"{r.coherent_infidelity:.2e}",
            f"{r.worst_infidelity:.2e}",
        ]
        rows.append(
            [
                name,
                *figures,
                *(f"{r.scales[f]:.4f}" for f in families),
                "met" if r.met else "missed",
            ]
        )
    say_table(rows)
