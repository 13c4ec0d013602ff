"""The commands. Each imports what it needs when it runs, so that help appears at once.

A command's docstring is its help text.
"""

import os
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

import torchheng
from torchheng.cli import output
from torchheng.cli.arguments import (
    Columns,
    Json,
    Out,
    Overrides,
    PulseFormat,
    Pulses,
    PulseStep,
    Resume,
    Source,
    export_format,
    output_folder,
    pulse_options,
    read_config,
    read_seconds,
    read_waveform,
    refuse_overwriting_source,
)
from torchheng.errors import InputError, suggestion

if TYPE_CHECKING:
    from torchheng import Run
    from torchheng.achievability.verdict import Verdict

# A search plays many short rounds, and a line for each would flood the terminal.
_PROGRESS_SECONDS = 10

app = Typer(
    help="Design robust quantum control pulses. To begin: torchheng train hadamard",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _exit(goal_met: bool) -> Exit:
    return Exit(output.DONE if goal_met else output.GOAL_MISSED)


def _conclude(run: "Run") -> None:
    output.say_report(run.report, run.config)
    output.say_prose(f"The run is in {run.folder}; open report.html there.")
    raise _exit(run.report.met)


def _plot_region(verdict: "Verdict", path: Path) -> None:
    if not verdict.region:
        output.note(
            "warning: nothing to plot: a region needs a state transfer, "
            "or two static perturbations within reach"
        )
        return

    from torchheng.figures.canvas import png
    from torchheng.figures.landscapes import region_figure
    from torchheng.storage import write_file

    write_file(path, png(region_figure(verdict.region)))


@app.command()
def example(name: Annotated[str | None, Argument(metavar="[NAME]")] = None) -> None:
    """List the bundled configs, or print one to start from."""
    from torchheng.config.examples import examples

    texts = {stem: path.read_text("utf-8") for stem, path in examples().items()}
    if name is None:
        rows = []
        for stem, text in texts.items():
            # Each example opens with a comment that describes it.
            first_line = text.partition("\n")[0]
            rows.append((stem, first_line.lstrip("# ")))
        output.say_table(rows)
    elif name in texts:
        output.say(texts[name].rstrip())
    else:
        hint = suggestion(name, texts)
        if not hint:
            hint = "; `torchheng example` lists them"
        raise InputError(f"there is no example {name!r}{hint}")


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
    loaded = read_config(config, overrides)
    verdict = torchheng.check(loaded, region=plot is not None)
    if as_json:
        output.say_json(verdict.to_dict())
    else:
        output.say_verdict(verdict, loaded)
    if plot:
        _plot_region(verdict, plot)
    raise _exit(verdict.achievable)


@app.command()
def train(
    config: Source, overrides: Overrides = None, out: Out = None, resume: Resume = False
) -> None:
    """Check, train and score a pulse, and write a run folder."""
    loaded = read_config(config, overrides)
    folder = output_folder(config, out, resume)
    run = torchheng.train(loaded, folder, resume=resume, progress=True)
    _conclude(run)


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
    pulse_format: PulseFormat = None,
    columns: Columns = None,
    pulse_step: PulseStep = None,
) -> None:
    """Score a run, a pulse file or a sequence by exact simulation."""
    from torchheng.objectives.average import leading_terms

    loaded = read_config(config, overrides)
    options = pulse_options(loaded, pulse_format, columns, pulse_step)
    waveform = read_waveform(loaded, config, pulses, options)
    if out:
        from torchheng.runs.folder import record_score

        report = record_score(out, loaded, waveform).report
    else:
        report = torchheng.evaluate(loaded, waveform)

    if as_json:
        output.say_json(report.to_dict())
    else:
        output.say_report(report, loaded)
        terms = None
        if order is not None:
            terms = torchheng.average_hamiltonian(loaded, waveform, order)
        if not terms:
            terms = leading_terms(loaded.problem, waveform)
        output.say_terms(terms)
    raise _exit(report.met)


@app.command()
def sweep(
    config: Source, overrides: Overrides = None, out: Out = None, resume: Resume = False
) -> None:
    """Train over a grid, or find the shortest good pulse."""
    loaded = read_config(config, overrides)
    folder = output_folder(config, out, resume)
    result = torchheng.sweep(loaded, folder, resume=resume, listener=output.note_point)
    output.say_sweep(result)
    raise _exit(result.best is not None and result.best.met)


@app.command()
def search(
    config: Source, overrides: Overrides = None, out: Out = None, resume: Resume = False
) -> None:
    """Find a sequence of hard pulses, by reinforcement learning or a beam search."""
    last_shown = -float("inf")

    def show_progress(evaluations: int, cost: float) -> None:
        nonlocal last_shown
        if monotonic() > last_shown + _PROGRESS_SECONDS:
            output.note(f"best cost {cost:.2e} after {evaluations} sequences")
            last_shown = monotonic()

    loaded = read_config(config, overrides)
    folder = output_folder(config, out, resume)
    run = torchheng.search(loaded, folder, resume=resume, listener=show_progress)
    output.say((run.folder / "sequence.txt").read_text())
    _conclude(run)


@app.command()
def export(
    config: Annotated[str, Argument(metavar="RUN", help="A run folder, or a config with --pulse.")],
    out: Annotated[Path, Option(metavar="FILE", help="The file to write.")],
    overrides: Overrides = None,
    format: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="bruker, varian, varian-inova, simpson, xepr, qctrl, openpulse, openpulse-spec, "
            "iq, zurich-hdawg, zurich-shfsg, quantum-machines, qblox, qick, pulseq, csv or json. "
            "By default the config's instrument.",
        ),
    ] = None,
    pulses: Pulses = None,
    sample_time: Annotated[
        str | None, Option(metavar="TIME", help="The instrument's sample time, such as 2ns.")
    ] = None,
    bits: Annotated[int | None, Option(help="The instrument's amplitude resolution.")] = None,
    shape_number: Annotated[int | None, Option(help="Xepr's shape; by default 10.")] = None,
    pulse_format: PulseFormat = None,
    columns: Columns = None,
    pulse_step: PulseStep = None,
) -> None:
    """Write a pulse for an instrument, and score it as written."""
    from torchheng.formats.export import Options

    loaded = read_config(config, overrides)
    options = pulse_options(loaded, pulse_format, columns, pulse_step)
    waveform = read_waveform(loaded, config, pulses, options)
    sample_seconds = read_seconds(loaded, sample_time, "--sample-time")
    name = export_format(loaded, format)
    outputs = Options(name, out).paths(loaded.problem.system)
    refuse_overwriting_source(outputs, loaded, config, pulses)
    result = torchheng.export(
        loaded,
        waveform,
        name,
        out,
        sample_time=sample_seconds,
        bits=bits,
        shape_number=shape_number,
    )

    files = ", ".join(map(str, result.files))
    output.say(f"Wrote {files}. Set on the instrument:")
    output.say("\n".join(f"  {line}" for line in result.settings))
    output.say(
        f"Fidelity as written: {result.report.fidelity:.8f} "
        f"(before rounding: {result.unrounded.fidelity:.8f})"
    )


@app.command()
def compare(
    config: Source,
    pulses: Annotated[
        list[str],
        Argument(metavar="PULSE... [KEY=VALUE]...", help="Runs, files, sequences and shapes."),
    ],
    as_json: Json = False,
    time: Annotated[
        str | None, Option(metavar="TIME", help="Repeat each pulse to fill this time.")
    ] = None,
    out: Out = None,
    pulse_format: PulseFormat = None,
    columns: Columns = None,
    pulse_step: PulseStep = None,
) -> None:
    """Score several pulses, and overlay their landscapes."""
    from torchheng.language.shapes import is_shape
    from torchheng.runs.record import default_folder

    # A command can take only one list of words, so the pulses and the overrides come mixed.
    with_equals = [word for word in pulses if "=" in word and not is_shape(word)]
    overrides = [word for word in with_equals if not os.path.exists(word)]
    sources = [word for word in pulses if word not in overrides]
    loaded = read_config(config, overrides)
    options = pulse_options(loaded, pulse_format, columns, pulse_step)
    files = [source for source in sources if os.path.isfile(source)]
    if options and not files:
        raise InputError("--pulse-format, --columns and --pulse-step describe pulse files")
    waveforms = {}
    for source in sources:
        stated = options if source in files else {}
        waveforms[source] = torchheng.load_pulse(loaded, source, **stated)
    if not waveforms:
        raise InputError("give at least one pulse to compare")
    seconds = read_seconds(loaded, time, "--time")
    if out is None and not as_json:
        out = default_folder(loaded, "compare", resume=False)

    reports = torchheng.compare(loaded, waveforms, out, time=seconds)
    if as_json:
        output.say_json({name: report.to_dict() for name, report in reports.items()})
    else:
        output.say_comparison(reports, loaded)
        output.say_prose(f"The table and the landscapes are in {out}.")


@app.command()
def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from torchheng.config.schema import Settings

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    output.say_json(dialect | Settings.model_json_schema())
