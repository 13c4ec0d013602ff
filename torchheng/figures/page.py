"""The files that describe a scored pulse: figures, report.html and report.json."""

import base64
from datetime import date
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from jinja2 import Template

from torchheng import limits
from torchheng.config.config import Config
from torchheng.evaluation.cycles import stroboscope
from torchheng.evaluation.report import Report
from torchheng.evaluation.simulator import Simulator
from torchheng.figures import landscapes, pulse
from torchheng.figures.canvas import png
from torchheng.figures.summary import summary
from torchheng.language.document import dump
from torchheng.objectives.average import leading_terms
from torchheng.storage import write_file, write_json
from torchheng.system.waveform import Waveform

_CAPTIONS = {
    "pulse": "The pulse. Dotted lines mark the control's max.",
    "landscape": "The infidelity without relaxation, with other parameters nominal. The dashed line is the design box.",
    "slices": "The infidelity along each parameter, with the others nominal. The design range is shaded.",
    "toggling_frame": "Each perturbation, integrated in the toggling frame. It ends at zero if order 0 cancels.",
    "filter_function": "Noise harms the pulse where its spectrum overlaps the filter function.",
    "cycles": "The pulse repeated, as a mean over the parameters' laws.",
}


def draw(config: Config, waveform: Waveform) -> dict[str, bytes]:
    """The figures that apply, as PNG images by name. Only the cycles are shown on the larger network."""
    problem = config.problem
    simulator = Simulator(problem, waveform)
    small = problem.system.dimension <= limits.DESIGN_DIMENSION
    figures = {
        "pulse": pulse.pulse_figure(simulator),
        "landscape": landscapes.landscape_figure(simulator),
        "slices": landscapes.slices_figure({"": simulator}),
        "toggling_frame": small and pulse.frame_figure(simulator),
        "filter_function": small and pulse.filter_figure(simulator),
    }
    if config.watch:
        scored = Simulator(problem.network, waveform) if problem.network else simulator
        figures["cycles"] = pulse.cycles_figure(stroboscope(scored, config.watch))
    return {name: png(figure) for name, figure in figures.items() if figure}


def write_report(
    folder: Path, config: Config, waveform: Waveform, report: Report, images: dict[str, bytes]
) -> None:
    """report.json comes last, since it marks a run as finished."""
    for name, image in images.items():
        write_file(folder / f"{name}.png", image)
    transfer = report.channel.transfer_matrix.round(5) + 0.0 if report.channel else ()
    page = Template(
        files(__package__).joinpath("report.html.jinja").read_text("utf-8"), autoescape=True
    ).render(
        name=config.settings.name,
        date=date.today(),
        version=version("torchheng"),
        report=report,
        rows=summary(report, config.problem),
        figures=[
            (_CAPTIONS[name], base64.b64encode(image).decode()) for name, image in images.items()
        ],
        terms=leading_terms(config.problem, waveform),
        transfer=list(transfer) if len(transfer) <= 9 else [],
        config=dump(config.settings.model_dump(by_alias=True, exclude_defaults=True)),
    )
    write_file(folder / "report.html", page)
    write_json(folder / "report.json", report.to_dict())
