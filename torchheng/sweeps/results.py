"""What a sweep leaves behind: a table, a plot, a TensorBoard summary and a copy of the best run."""

import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from torchheng.figures.canvas import in_units, literal, png
from torchheng.figures.landscapes import tradeoff_figure
from torchheng.formats.tables import write_table
from torchheng.problem.goal import Goal
from torchheng.storage import make_folder, write_file
from torchheng.sweeps.points import SweepPoint, short_key
from torchheng.training.board import Board

# The keys of report.json that become columns of sweep.csv.
_COLUMNS = ("duration", "fidelity", "coherent_infidelity", "worst_infidelity", "met")

# A duration is a sum of steps, so equal ones may differ by rounding. They are ranked in whole
# femtoseconds, and plotted as one if their relative spread is below _SAME_DURATION.
_FEMTOSECONDS_PER_SECOND = 1e15
_SAME_DURATION = 1e-9
# Scales that agree to this many decimals tie, and leave the choice to the fidelity.
_SCALE_DECIMALS = 3
# A grid over one of these keys may give each point its own threshold, so no one line can show it.
_SETS_GOAL = re.compile(r"target(\.goals(\.\d+)?)?(\.fidelity|\.worst_infidelity)?")


@dataclass(frozen=True)
class Sweep:
    """The result of a sweep.

    Attributes:
        folder: Where its files are.
        points: The outcome of every point.
        best: The shortest point that meets the goal, or else the one of highest fidelity. None if
            every point failed.
    """

    folder: Path
    points: list[SweepPoint]
    best: SweepPoint | None


def _report(point: SweepPoint) -> dict[str, Any]:
    """The report of a point that is known to be scored."""
    assert point.report
    return point.report


def _rank(point: SweepPoint) -> tuple[float, ...]:
    """Lower is better: the goal met, then a short duration, large scales, and a high fidelity."""
    report = _report(point)
    if not point.met:
        return (1, -report["fidelity"])
    femtoseconds = round(report["duration"] * _FEMTOSECONDS_PER_SECOND)
    total_scale = sum(abs(scale) for scale in report["scales"].values())
    return (0, femtoseconds, -round(total_scale, _SCALE_DECIMALS), -report["fidelity"])


def _row(point: SweepPoint, folder: Path) -> dict[str, Any]:
    """A point's row of sweep.csv, by column."""
    row = point.overrides | dict.fromkeys(_COLUMNS)
    if point.report:
        for name in _COLUMNS:
            row[name] = point.report.get(name)
        for family, scale in point.report["scales"].items():
            row[f"scale_{family}"] = scale
    row["error"] = point.error
    row["folder"] = point.folder.relative_to(folder).as_posix()
    return row


def _curves(reports: Sequence[dict[str, Any]]) -> dict[str, np.ndarray]:
    """Each figure to plot by name, (points,). A scale that a point lacks is NaN."""
    curves = {
        "mean infidelity": np.array([1 - report["fidelity"] for report in reports]),
        "worst infidelity": np.array([report["worst_infidelity"] for report in reports]),
    }
    families: list[str] = []
    for report in reports:
        families.extend(report["scales"])
    for family in dict.fromkeys(families):
        scales = [report["scales"].get(family, np.nan) for report in reports]
        curves[f"scale of {family}"] = np.array(scales)
    return curves


def _group_name(point: SweepPoint, keys: Sequence[str]) -> str:
    """Points that agree in these keys share a line of the plot."""
    return ", ".join(f"{short_key(key)}={point.overrides[key]}" for key in keys)


def _plot(
    folder: Path, points: Sequence[SweepPoint], keys: Sequence[str], goals: Sequence[Goal]
) -> None:
    """Write the scored points' trade-off to sweep.png, and to summary/ for TensorBoard."""
    reports = [_report(point) for point in points]
    durations = np.array([report["duration"] for report in reports])
    positions, label = in_units(durations, "duration", "s")
    group_keys = [key for key in keys if key != "pulse.duration"]
    ticks = []
    one_duration = np.ptp(positions) <= _SAME_DURATION * positions[0]
    if one_duration and group_keys:
        # Nothing varies in time, so the first key takes the axis. Its values may be any text.
        axis_key = group_keys.pop(0)
        label = literal(axis_key)
        values = [str(point.overrides[axis_key]) for point in points]
        ticks = list(dict.fromkeys(values))
        positions = np.array([ticks.index(value) for value in values], float)

    curves = _curves(reports)
    groups = [_group_name(point, group_keys) for point in points]
    met = np.array([point.met for point in points])
    shared_goals = () if any(map(_SETS_GOAL.fullmatch, keys)) else goals
    figure = tradeoff_figure(positions, label, groups, curves, met, shared_goals)
    for panel in figure.axes if ticks else ():
        panel.set_xticks(range(len(ticks)), [literal(tick) for tick in ticks])
    image = png(figure)
    write_file(folder / "sweep.png", image)
    _write_summary(folder / "summary", positions, curves | {"duration": durations}, image)


def _write_summary(
    folder: Path, positions: np.ndarray, curves: dict[str, np.ndarray], image: bytes
) -> None:
    """The curves (points,) as TensorBoard events, with one step a point in order of position."""
    # Events are appended, so those from an earlier run of the sweep would show too.
    shutil.rmtree(folder, ignore_errors=True)
    board = Board(make_folder(folder))
    for step, index in enumerate(np.argsort(positions, kind="stable")):
        scalars = {f"sweep/{name}": curve[index] for name, curve in curves.items()}
        board.scalars(scalars, step)
    board.images({"sweep": image}, len(positions))


def _copy_run(source: Path, target: Path) -> None:
    """Copy a run folder without hidden files, or events, which TensorBoard would show twice."""
    files = []
    for path in source.rglob("*"):
        if path.is_file() and not path.name.startswith((".", "events.")):
            files.append(path)
    # report.json marks a run as finished, so it goes last.
    files.sort(key=lambda path: path.name == "report.json")
    shutil.rmtree(target, ignore_errors=True)
    for path in files:
        copy = target / path.relative_to(source)
        make_folder(copy.parent)
        write_file(copy, path.read_bytes())


def conclude(
    folder: Path, points: list[SweepPoint], keys: Sequence[str], goals: Sequence[Goal] = ()
) -> Sweep:
    """Write the results into the sweep's folder. `keys` are the dotted keys of the grid."""
    rows = [_row(point, folder) for point in points]
    write_file(folder / "sweep.csv", write_table(rows))
    scored = [point for point in points if point.report]
    best = min(scored, key=_rank, default=None)
    if best:
        _plot(folder, scored, keys, goals)
        _copy_run(best.folder, folder / "best")
    return Sweep(folder, points, best)
