"""The calls that act on a config and a finished pulse."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from torchheng import limits, units
from torchheng.achievability.verdict import Verdict, assess
from torchheng.config.config import Config
from torchheng.errors import InputError, InputWarning
from torchheng.evaluation import report as reports
from torchheng.evaluation.report import Report
from torchheng.evaluation.simulator import Simulator
from torchheng.formats.export import render
from torchheng.formats.qutip import QutipModel, qutip_model
from torchheng.formats.tables import write_table
from torchheng.objectives.average import MagnusTerm, magnus_terms
from torchheng.storage import make_folder, write_file
from torchheng.system.problem import Gate
from torchheng.system.waveform import Waveform

_ROUNDING_LOSS = 1e-7  # with a tenth of the infidelity, what an export may cost without a warning


@dataclass(frozen=True, eq=False)
class Export:
    """The files written, what to set on the instrument, and the scores as written and before rounding."""

    files: list[Path]
    settings: list[str]
    waveform: Waveform
    report: Report
    unrounded: Report


def check(config: Config, *, region: bool = False) -> Verdict:
    """Whether the target is achievable, and at what scales. `region` adds a 2-D achievable region."""
    with config.located():
        return assess(config.problem, region=region)


def evaluate(config: Config, waveform: Waveform) -> Report:
    """Score a pulse by exact simulation, on the config's larger network if it has one."""
    with config.located():
        return reports.evaluate(config.problem, waveform, config.settings.evaluation.samples)


def simulate(config: Config, waveform: Waveform) -> Simulator:
    """The exact simulator, for propagators, infidelities and landscapes at parameter values of your choice."""
    with config.located():
        return Simulator(config.problem, waveform)


def average_hamiltonian(config: Config, waveform: Waveform, order: int = 1) -> list[MagnusTerm]:
    """Every Magnus term up to `order`, in the parameters that have a range."""
    with config.located():
        return magnus_terms(config.problem, waveform, order)


def to_qutip(
    config: Config, waveform: Waveform, values: Mapping[str, float] | None = None
) -> QutipModel:
    """The system with its pulse as QuTiP objects, at nominal values or at `values` in SI units."""
    with config.located():
        return qutip_model(config.problem, waveform, values or {})


def export(
    config: Config,
    waveform: Waveform,
    format: str,
    path: str | Path,
    *,
    sample_time: float | None = None,
    bits: int | None = None,
) -> Export:
    """Write a pulse for an instrument, on a grid of `sample_time` seconds and `bits` amplitude bits if given."""
    system = config.problem.system.with_nominal(waveform.nominal)
    rendering = render(
        system, waveform, format.lower(), Path(path), config.settings.name, sample_time, bits
    )
    before, after = evaluate(config, waveform), evaluate(config, rendering.waveform)
    for file, text in rendering.files.items():
        write_file(make_folder(file.parent) / file.name, text)
    if (
        before.met and not after.met
    ) or before.fidelity - after.fidelity > _ROUNDING_LOSS + 0.1 * before.coherent_infidelity:
        change = f"from {before.fidelity:.8f} to {after.fidelity:.8f}{'' if after.met else ', and the goal is missed'}"
        warnings.warn(
            f"rounding lowers the fidelity {change}; train on the instrument's steps, or use more bits",
            InputWarning,
            2,
        )
    return Export(list(rendering.files), rendering.settings, rendering.waveform, after, before)


def _repeated(name: str, waveform: Waveform, time: float) -> Waveform:
    count = round(time / waveform.duration)
    if count < 1 or abs(count * waveform.duration / time - 1) > 1e-6:
        raise InputError(
            f"{units.show(time, 's')} is not a whole number of cycles of {units.show(waveform.duration, 's')}",
            name,
        )
    limits.require(count * len(waveform.durations), limits.CELLS, "steps", name)
    controls = {control: np.tile(values, count) for control, values in waveform.controls.items()}
    return replace(waveform, durations=np.tile(waveform.durations, count), controls=controls)


def compare(
    config: Config,
    waveforms: Mapping[str, Waveform],
    out: str | Path | None = None,
    *,
    time: float | None = None,
) -> dict[str, Report]:
    """Score several pulses on one config, each repeated to fill `time` seconds if that is given.

    The folder `out` gets comparison.csv, and comparison.png with their landscapes overlaid.
    """
    gate = config.problem.target.operation
    if time and not (isinstance(gate, Gate) and gate.is_identity):
        raise InputError(
            "only a cycle can be repeated to fill a time, so the gate must be I", "target.gate"
        )
    waveforms = {
        name: _repeated(name, waveform, time) if time else waveform
        for name, waveform in waveforms.items()
    }
    found = {name: evaluate(config, waveform) for name, waveform in waveforms.items()}
    if out is not None:
        from torchheng.figures.canvas import png
        from torchheng.figures.landscapes import slices_figure

        columns = ("duration", "peak", "fidelity", "coherent_infidelity", "worst_infidelity", "met")
        rows = [
            {"pulse": name}
            | {c: getattr(r, c) for c in columns}
            | {f"scale_{n}": s for n, s in r.scales.items()}
            for name, r in found.items()
        ]
        write_file(make_folder(Path(out)) / "comparison.csv", write_table(rows))
        if figure := slices_figure(
            {name: simulate(config, waveform) for name, waveform in waveforms.items()}
        ):
            write_file(Path(out) / "comparison.png", png(figure))
    return found
