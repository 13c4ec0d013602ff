"""The commands. Each imports what it needs when it runs, so that help appears at once."""

import os
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

import torchheng
from torchheng import units
from torchheng.cli import output
from torchheng.errors import InputError, suggestion

if TYPE_CHECKING:
    from torchheng import Config, Run, Waveform

app = Typer(
    help="Design robust quantum control pulses. To begin: torchheng train hadamard",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_RUN_FILES = (
    "config.yaml",
    "pulse.json",
    "report.json",
    "report.html",
    "run.json",
    "checkpoint.pt",
)

Source = Annotated[
    str, Argument(metavar="CONFIG", help="A config file, a run folder, or a bundled example.")
]
Overrides = Annotated[
    list[str] | None, Argument(metavar="[KEY=VALUE]...", help="Such as pulse.steps=20.")
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="The folder to write; by default a new one under logs/."),
]
Resume = Annotated[bool, Option("--resume", help="Go on from where the folder's run stopped.")]
Json = Annotated[bool, Option("--json", help="Print only JSON.")]
Pulses = Annotated[
    list[str] | None,
    Option(
        "--pulse",
        metavar="FILE",
        help="A pulse file, run folder, or sequence. Repeat it for one shape file per control.",
    ),
]


def _config(source: str, overrides: list[str] | None) -> "Config":
    from torchheng.runs.record import open_config

    return open_config(source, overrides or [])


def _waveform(config: "Config", source: str, pulses: list[str] | None) -> "Waveform":
    if not pulses and not (Path(source) / "pulse.json").is_file():
        raise InputError(
            "this is not a finished run; give a run folder, or a pulse with --pulse", place=source
        )
    return torchheng.load_pulse(config, pulses or Path(source))


def _seconds(config: "Config", text: str | None, flag: str) -> float | None:
    return None if text is None else config.reader.positive(text, flag, units.TIME)


def _folder(source: str, out: Path | None, resume: bool) -> Path | None:
    return Path(source) if out is None and resume and os.path.isdir(source) else out


def _conclude(run: "Run") -> None:
    output.say_report(run.report, run.config)
    output.say(f"The run is in {run.folder}; open report.html there.")
    raise Exit(0 if run.report.met else 3)


@app.command()
def example(name: Annotated[str | None, Argument(metavar="[NAME]")] = None) -> None:
    """List the bundled configs, or print one to start from."""
    from torchheng.config.examples import examples

    texts = {stem: path.read_text("utf-8") for stem, path in examples().items()}
    if name is None:
        output.say_table(
            (stem, text.partition("\n")[0].lstrip("# ")) for stem, text in texts.items()
        )
    elif name in texts:
        output.say(texts[name].rstrip())
    else:
        raise InputError(
            f"there is no example {name!r}{suggestion(name, texts) or '; `torchheng example` lists them'}"
        )


@app.command()
def check(
    config: Source,
    overrides: Overrides = None,
    as_json: Json = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the 2-D achievable region as a PNG.")
    ] = None,
) -> None:
    """Say whether the target is achievable, and at what scales."""
    verdict = torchheng.check(_config(config, overrides), region=plot is not None)
    output.say_json(verdict.to_dict()) if as_json else output.say_verdict(verdict)
    if plot and verdict.region:
        from torchheng.figures.canvas import png
        from torchheng.figures.landscapes import region_figure
        from torchheng.storage import write_file

        write_file(plot, png(region_figure(verdict.region)))
    elif plot:
        output.note(
            "warning: nothing to plot: a region needs a state transfer, or two static perturbations within reach"
        )
    raise Exit(0 if verdict.achievable else 3)


@app.command()
def train(
    config: Source, overrides: Overrides = None, out: Out = None, resume: Resume = False
) -> None:
    """Check, train and score a pulse, and write a run folder."""
    _conclude(
        torchheng.train(
            _config(config, overrides), _folder(config, out, resume), resume=resume, progress=True
        )
    )


@app.command()
def evaluate(
    config: Source,
    overrides: Overrides = None,
    pulses: Pulses = None,
    as_json: Json = False,
    order: Annotated[
        int | None, Option(min=0, help="List the average Hamiltonian up to this order.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Also write a run folder with figures and a report."),
    ] = None,
) -> None:
    """Score a run, a pulse file or a sequence by exact simulation."""
    from torchheng.objectives.average import leading_terms

    loaded = _config(config, overrides)
    waveform = _waveform(loaded, config, pulses)
    if out:
        from torchheng.runs.folder import record_score

        report = record_score(out, loaded, waveform).report
    else:
        report = torchheng.evaluate(loaded, waveform)
    if as_json:
        output.say_json(report.to_dict())
    else:
        output.say_report(report, loaded)
        chosen = order is not None and torchheng.average_hamiltonian(loaded, waveform, order)
        output.say_terms(chosen or leading_terms(loaded.problem, waveform))
    raise Exit(0 if report.met else 3)


@app.command()
def sweep(
    config: Source, overrides: Overrides = None, out: Out = None, resume: Resume = False
) -> None:
    """Train over a grid, or find the shortest good pulse."""
    loaded, folder = _config(config, overrides), _folder(config, out, resume)
    result = torchheng.sweep(
        loaded, folder, resume=resume, listener=lambda point: output.note(output.point_line(point))
    )
    if failed := sum(point.report is None for point in result.points):
        output.say(f"{failed} of {len(result.points)} points failed; sweep.csv says why.")
    if result.best:
        output.say(f"Best: {output.point_line(result.best)}")
    output.say(
        f"The sweep is in {result.folder}{'; best/ holds the best run' if result.best else ''}."
    )
    raise Exit(0 if result.best and result.best.met else 3)


@app.command()
def search(
    config: Source, overrides: Overrides = None, out: Out = None, resume: Resume = False
) -> None:
    """Find a sequence of hard pulses by reinforcement learning."""
    shown = -float("inf")

    def listener(evaluations: int, cost: float) -> None:
        nonlocal shown
        if monotonic() > shown + 10:
            output.note(f"best cost {cost:.2e} after {evaluations} sequences")
            shown = monotonic()

    run = torchheng.search(
        _config(config, overrides), _folder(config, out, resume), resume=resume, listener=listener
    )
    output.say((run.folder / "sequence.txt").read_text())
    _conclude(run)


@app.command()
def export(
    config: Annotated[str, Argument(metavar="RUN", help="A run folder, or a config with --pulse.")],
    format: Annotated[
        str,
        Option(
            metavar="NAME", help="bruker, varian, simpson, xepr, qctrl, openpulse, csv or json."
        ),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The file to write.")],
    overrides: Overrides = None,
    pulses: Pulses = None,
    sample_time: Annotated[
        str | None, Option(metavar="TIME", help="The instrument's sample time, such as 2ns.")
    ] = None,
    bits: Annotated[int | None, Option(help="The instrument's amplitude resolution.")] = None,
) -> None:
    """Write a pulse for an instrument, and score it as written."""
    loaded = _config(config, overrides)
    waveform, step = (
        _waveform(loaded, config, pulses),
        _seconds(loaded, sample_time, "--sample-time"),
    )
    inputs = [config, *(pulses or ()), *(Path(config) / name for name in _RUN_FILES)]
    if any(os.path.realpath(out) == os.path.realpath(path) for path in inputs):
        raise InputError(
            "this would overwrite the pulse's own source; choose another file", "--out", str(out)
        )
    result = torchheng.export(loaded, waveform, format, out, sample_time=step, bits=bits)
    output.say(f"Wrote {', '.join(map(str, result.files))}. Set on the instrument:")
    output.say("\n".join(f"  {line}" for line in result.settings))
    output.say(
        f"Fidelity as written: {result.report.fidelity:.8f} (before rounding: {result.unrounded.fidelity:.8f})"
    )


@app.command()
def compare(
    config: Source,
    pulses: Annotated[
        list[str],
        Argument(metavar="PULSE... [KEY=VALUE]...", help="Runs, pulse files and sequences."),
    ],
    as_json: Json = False,
    time: Annotated[
        str | None, Option(metavar="TIME", help="Repeat each pulse to fill this time.")
    ] = None,
    out: Out = None,
) -> None:
    """Score several pulses, and overlay their landscapes."""
    from torchheng.runs.record import default_folder

    overrides = [word for word in pulses if "=" in word and not os.path.exists(word)]
    loaded = _config(config, overrides)
    waveforms = {
        word: torchheng.load_pulse(loaded, word) for word in pulses if word not in overrides
    }
    if not waveforms:
        raise InputError("give at least one pulse to compare")
    seconds = _seconds(loaded, time, "--time")
    out = out or (None if as_json else default_folder(loaded, "compare", False))
    reports = torchheng.compare(loaded, waveforms, out, time=seconds)
    if as_json:
        output.say_json({name: report.to_dict() for name, report in reports.items()})
    else:
        output.say_comparison(reports)
        output.say(f"The table and the landscapes are in {out}.")


@app.command()
def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from torchheng.config.schema import Settings

    output.say_json(
        {"$schema": "https://json-schema.org/draft/2020-12/schema", **Settings.model_json_schema()}
    )
