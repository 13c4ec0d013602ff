"""The files that describe a scored pulse: figures, report.html and report.json."""

import base64
from collections.abc import Callable, Sequence
from datetime import date
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from jinja2 import Template
from matplotlib.figure import Figure

from torchheng import limits
from torchheng.algebra.levels import places
from torchheng.evaluation.cycles import Watch
from torchheng.evaluation.report import Report
from torchheng.evaluation.simulator import Simulator
from torchheng.figures import landscapes, pulse
from torchheng.figures.banner import goal_rows, setting
from torchheng.figures.canvas import literal, png
from torchheng.figures.captions import caption
from torchheng.figures.cycles import cycles_figure
from torchheng.figures.goals import GoalView, goal_views, viewed
from torchheng.figures.names import operator_names
from torchheng.figures.populations import populations_figure
from torchheng.figures.profile import profile_figure
from torchheng.figures.summary import figure_rows
from torchheng.objectives.average import leading_terms
from torchheng.problem.problem import Problem
from torchheng.storage import write_file, write_json
from torchheng.system.waveform import Waveform

# The transfer matrix of two qubits still fits across the page, with fewer decimals than a qutrit's.
_MOST_TRANSFER_ROWS = 16
_NARROW_TRANSFER_ROWS = 9


def _of_each_goal(
    name: str, plot: Callable[[Simulator], Figure | None], views: Sequence[GoalView]
) -> dict[str, Figure]:
    """One figure for each goal, under its title. Later goals' are named `name-2` and so on."""
    figures = {}
    for number, view in enumerate(views, 1):
        if figure := plot(view.simulator):
            if view.title:
                figure.axes[0].set_title(literal(view.title), loc="left", fontsize="medium", y=1)
            figures[name if number == 1 else f"{name}-{number}"] = figure
    return figures


def draw(problem: Problem, scored: Sequence[Simulator], watch: Watch | None) -> dict[str, bytes]:
    """The figures that apply, as PNG images by name, from each goal's simulator in the score.

    Only the cycles use the larger network.
    """
    views = goal_views(problem, scored[0].waveform) if problem.network else viewed(problem, scored)
    simulator = views[0].simulator
    figures = {
        "pulse": pulse.pulse_figure(simulator),
        "profile": profile_figure(views),
        **_of_each_goal("landscape", landscapes.landscape_figure, views),
        "slices": landscapes.slices_figure({"": views}),
        **_of_each_goal("populations", populations_figure, views),
    }
    if max(view.simulator.system.dimension for view in views) <= limits.DESIGN_DIMENSION:
        figures |= _of_each_goal("toggling_frame", pulse.frame_figure, views)
        figures |= _of_each_goal("filter_function", pulse.filter_figure, views)
    if watch and watch.states:
        system = scored[0].system
        where = places((problem.network or problem).system.dims, system.dims)
        enlarged = watch.enlarged(where, system.dimension)
        figures["cycles"] = cycles_figure(scored[0], enlarged)
    return {name: png(figure) for name, figure in figures.items() if figure}


def _transfer_rows(report: Report, dims: Sequence[int]) -> dict[str, list[str]]:
    """The rows of the transfer matrix as text, by their operators' names, if it fits the page."""
    if not report.channel or len(report.channel.transfer_matrix) > _MOST_TRANSFER_ROWS:
        return {}
    matrix = report.channel.transfer_matrix
    decimals = 5 if len(matrix) <= _NARROW_TRANSFER_ROWS else 3
    rounded = matrix.round(decimals) + 0.0  # the sum turns −0 into 0
    rows = [[f"{entry:.{decimals}f}" for entry in row] for row in rounded]
    return dict(zip(operator_names(dims), rows, strict=True))


def _text_if_any(file: Path) -> str:
    return file.read_text("utf-8") if file.is_file() else ""


def write_report(
    folder: Path,
    name: str,
    config_text: str,
    problem: Problem,
    waveform: Waveform,
    report: Report,
    images: dict[str, bytes],
) -> None:
    """Write the images and both reports. report.json comes last, as it marks a run as finished."""
    figures = []
    for figure, image in images.items():
        write_file(folder / f"{figure}.png", image)
        figures.append((caption(figure, problem, waveform), base64.b64encode(image).decode()))

    dims = (problem.network or problem).system.dims
    source = files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = Template(source, autoescape=True).render(
        name=name,
        date=date.today(),
        version=version("torchheng"),
        report=report,
        setting=setting(problem),
        rows=figure_rows(report, problem),
        goals=goal_rows(report, problem),
        figures=figures,
        terms=leading_terms(problem, waveform),
        dims=dims,
        transfer=_transfer_rows(report, dims),
        config=config_text,
        shape=_text_if_any(folder / "shape.txt"),
        sequence=_text_if_any(folder / "sequence.txt"),
    )
    write_file(folder / "report.html", page)
    write_json(folder / "report.json", report.to_dict())
