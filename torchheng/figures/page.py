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
from torchheng.evaluation.cycles import Watch, stroboscope
from torchheng.evaluation.report import Report
from torchheng.evaluation.simulator import Simulator
from torchheng.figures import landscapes, pulse
from torchheng.figures.canvas import literal, png
from torchheng.figures.goals import GoalView, goal_views, viewed
from torchheng.figures.populations import populations_figure
from torchheng.figures.profile import profile_figure
from torchheng.figures.summary import goal_rows, summary
from torchheng.objectives.average import leading_terms
from torchheng.problem.problem import Problem
from torchheng.storage import write_file, write_json
from torchheng.system.waveform import Waveform

# The transfer matrix of a qutrit still fits across the page.
_MOST_TRANSFER_ROWS = 9

_CAPTIONS = {
    "pulse": "The pulse. Dotted lines mark each control's limits.",
    "profile": (
        "The magnetization after the pulse, without relaxation and with other parameters nominal. "
        "The offsets that are judged are shaded."
    ),
    "populations": (
        "The populations of the bare basis states, with relaxation, at nominal values or in the "
        "middle of a goal's region. A transfer of an observable starts fully polarized along it."
    ),
    "landscape": (
        "The infidelity without relaxation, with other parameters nominal. "
        "The dashed line is the design box."
    ),
    "slices": (
        "The infidelity along each parameter, with the others nominal. The design range is shaded."
    ),
    "toggling_frame": (
        "Each perturbation, integrated in the toggling frame. It ends at zero if order 0 cancels."
    ),
    "filter_function": "Noise harms the pulse where its spectrum overlaps the filter function.",
    "cycles": "The pulse repeated, as a mean over the parameters' laws.",
}


def _of_each_goal(
    name: str, plot: Callable[[Simulator], Figure | None], views: Sequence[GoalView]
) -> dict[str, Figure]:
    """One figure for each goal, under its title. Later goals' are named `name-2` and so on."""
    figures = {}
    for number, view in enumerate(views, 1):
        if figure := plot(view.simulator):
            if view.title:
                figure.suptitle(literal(view.title), fontsize="medium")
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
        figures["cycles"] = pulse.cycles_figure(stroboscope(scored[0], enlarged))
    return {name: png(figure) for name, figure in figures.items() if figure}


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
        figures.append((_CAPTIONS[figure.partition("-")[0]], base64.b64encode(image).decode()))
    transfer = []
    if report.channel and len(report.channel.transfer_matrix) <= _MOST_TRANSFER_ROWS:
        transfer = list(report.channel.transfer_matrix.round(5) + 0.0)  # the sum turns −0 into 0

    shape_file = folder / "shape.txt"
    source = files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = Template(source, autoescape=True).render(
        name=name,
        date=date.today(),
        version=version("torchheng"),
        report=report,
        rows=summary(report, problem, with_goals=False),
        goals=goal_rows(report, problem),
        figures=figures,
        terms=leading_terms(problem, waveform),
        transfer=transfer,
        config=config_text,
        shape=shape_file.read_text("utf-8") if shape_file.is_file() else "",
    )
    write_file(folder / "report.html", page)
    write_json(folder / "report.json", report.to_dict())
