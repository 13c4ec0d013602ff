"""What a sweep leaves behind: a table, a plot, a TensorBoard summary and a copy of the best run."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from torchheng.figures.canvas import in_units, literal, png
from torchheng.figures.landscapes import tradeoff_figure
from torchheng.formats.tables import write_table
from torchheng.runs.board import Board
from torchheng.storage import make_folder, write_file
from torchheng.sweeps.points import SweepPoint

_FIGURES = ("duration", "fidelity", "coherent_infidelity", "worst_infidelity", "met")


@dataclass(frozen=True)
class Sweep:
    """Every point, and the best: the shortest that meets the goal, or else the one of highest fidelity."""

    folder: Path
    points: list[SweepPoint]
    best: SweepPoint | None


def _rank(point: SweepPoint) -> tuple[Any, ...]:
    report = point.report or {}
    merit = (
        (round(report["duration"] * 1e15), -round(sum(map(abs, report["scales"].values())), 3))
        if point.met
        else ()
    )
    return not point.met, *merit, -report["fidelity"]


def _row(point: SweepPoint, folder: Path) -> dict[str, Any]:
    report = point.report or {"scales": {}}
    figures = {name: report.get(name) for name in _FIGURES} | {
        f"scale_{n}": s for n, s in report["scales"].items()
    }
    return (
        point.overrides
        | figures
        | {"error": point.error, "folder": point.folder.relative_to(folder).as_posix()}
    )


def _plot(folder: Path, points: Sequence[SweepPoint], keys: Sequence[str]) -> None:
    reports = [point.report or {} for point in points]
    x, label = in_units(np.array([report["duration"] for report in reports]), "duration", "s")
    others, ticks = [key for key in keys if key != "pulse.duration"], None
    if (
        np.ptp(x) <= 1e-9 * x[0] and others
    ):  # nothing varies in time, so the first key takes the axis
        values = [str(point.overrides[others[0]]) for point in points]
        ticks, label = list(dict.fromkeys(values)), literal(others.pop(0))
        x = np.array([ticks.index(value) for value in values], float)
    curves = {"mean infidelity": np.array([1 - report["fidelity"] for report in reports])}
    curves["worst infidelity"] = np.array([report["worst_infidelity"] for report in reports])
    for family in dict.fromkeys(family for report in reports for family in report["scales"]):
        curves[f"scale of {family}"] = np.array(
            [report["scales"].get(family, np.nan) for report in reports]
        )
    groups = [
        ", ".join(f"{key.rpartition('.')[2]}={point.overrides[key]}" for key in others)
        for point in points
    ]
    figure = tradeoff_figure(x, label, groups, curves, np.array([point.met for point in points]))
    if ticks:
        figure.axes[-1].set_xticks(range(len(ticks)), [literal(tick) for tick in ticks])
    write_file(folder / "sweep.png", image := png(figure))
    shutil.rmtree(folder / "summary", ignore_errors=True)
    board = Board(make_folder(folder / "summary"))
    for step, index in enumerate(np.argsort(x, kind="stable")):
        values_at = {name: curve[index] for name, curve in curves.items()} | {
            "duration": reports[index]["duration"]
        }
        board.scalars({f"sweep/{name}": value for name, value in values_at.items()}, step)
    board.images({"sweep": image}, len(x))


def _copy_run(source: Path, target: Path) -> None:
    """Without the events, which TensorBoard would show twice."""
    files = [
        p for p in source.rglob("*") if p.is_file() and not p.name.startswith((".", "events."))
    ]
    shutil.rmtree(target, ignore_errors=True)
    for path in sorted(files, key=lambda p: p.name == "report.json"):
        write_file(
            make_folder((target / path.relative_to(source)).parent) / path.name, path.read_bytes()
        )


def conclude(folder: Path, points: list[SweepPoint], keys: Sequence[str]) -> Sweep:
    """Write the results. `keys` are those of the grid."""
    write_file(folder / "sweep.csv", write_table([_row(point, folder) for point in points]))
    scored = [point for point in points if point.report]
    best = min(scored, key=_rank, default=None)
    if best:
        _plot(folder, scored, keys)
        _copy_run(best.folder, folder / "best")
    return Sweep(folder, points, best)
