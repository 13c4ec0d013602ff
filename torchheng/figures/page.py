"""The files that describe a scored pulse: figures, report.html and report.json."""

import base64
from datetime import date
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from jinja2 import Template

from torchheng import limits
from torchheng.algebra.levels import places
from torchheng.evaluation.cycles import Watch, stroboscope
from torchheng.evaluation.levels import enough_levels
from torchheng.evaluation.report import Report
from torchheng.figures import landscapes, pulse
from torchheng.figures.canvas import png
from torchheng.figures.summary import summary
from torchheng.objectives.average import leading_terms
from torchheng.problem.problem import Problem
from torchheng.storage import write_file, write_json
from torchheng.system.waveform import Waveform

# The transfer matrix of a qutrit still fits across the page.
_MOST_TRANSFER_ROWS = 9

_CAPTIONS = {
    "pulse": "The pulse. Dotted lines mark each control's limits.",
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


def draw(problem: Problem, waveform: Waveform, watch: Watch | None) -> dict[str, bytes]:
    """The figures that apply, as PNG images by name. Only the cycles use the larger network."""
    simulator, _ = enough_levels(problem.each_goal()[0], waveform)
    figures = {
        "pulse": pulse.pulse_figure(simulator),
        "landscape": landscapes.landscape_figure(simulator),
        "slices": landscapes.slices_figure({"": simulator}),
    }
    if simulator.system.dimension <= limits.DESIGN_DIMENSION:
        figures["toggling_frame"] = pulse.frame_figure(simulator)
        figures["filter_function"] = pulse.filter_figure(simulator)
    if watch and watch.states:
        scored = problem.network or problem
        if problem.network:
            simulator, _ = enough_levels(scored.each_goal()[0], waveform)
        where = places(scored.system.dims, simulator.system.dims)
        enlarged = watch.enlarged(where, simulator.system.dimension)
        figures["cycles"] = pulse.cycles_figure(stroboscope(simulator, enlarged))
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
        figures.append((_CAPTIONS[figure], base64.b64encode(image).decode()))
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
        rows=summary(report, problem),
        figures=figures,
        terms=leading_terms(problem, waveform),
        transfer=transfer,
        config=config_text,
        shape=shape_file.read_text("utf-8") if shape_file.is_file() else "",
    )
    write_file(folder / "report.html", page)
    write_json(folder / "report.json", report.to_dict())
