"""A pulse as files for an instrument, scored as they are written."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from torchheng.api import evaluate
from torchheng.config.config import Config
from torchheng.config.instrument import export_sample_time
from torchheng.errors import InputWarning
from torchheng.evaluation.report import Report
from torchheng.formats.export import Options, remedies, render
from torchheng.storage import make_folder, write_file
from torchheng.system.waveform import Waveform

# An export may lose this much fidelity without a warning, and a tenth of the infidelity besides.
_ROUNDING_LOSS = 1e-7


@dataclass(frozen=True, eq=False)
class Export:
    """The files, what to set on the instrument, and the scores as written and before rounding."""

    files: list[Path]
    settings: list[str]
    waveform: Waveform
    report: Report
    unrounded: Report


def export(
    config: Config,
    waveform: Waveform,
    format: str,
    path: str | Path,
    *,
    sample_time: float | None = None,
    bits: int | None = None,
    shape_number: int | None = None,
) -> Export:
    """Write a pulse for an instrument, and score it as written.

    Args:
        config: The system that plays the pulse.
        waveform: The pulse.
        format: One of the manual's formats, such as "bruker" or "csv".
        path: The file. Formats that hold one control get a file for each.
        sample_time: The instrument's grid in seconds, onto which the pulse is averaged.
        bits: Its resolution: amplitudes are rounded to max / (2^(bits − 1) − 1).
        shape_number: For Xepr, the number under which the shape is loaded.

    Returns:
        The `files`, the `settings` for the instrument, the `waveform` and `report` as written, and
        the `unrounded` report.

    Example:
        >>> import torchheng
        >>> config = torchheng.load_config("hadamard", ["target.gate=X"])
        >>> waveform = torchheng.load_pulse(config, "BB1")
        >>> result = torchheng.export(config, waveform, "json", "bb1.json")
        >>> [file.name for file in result.files], result.report.met
        (['bb1.json'], True)
    """
    system = config.problem.system.with_nominal(waveform.nominal)
    name = format.lower()
    sample_time = sample_time or export_sample_time(config.reader, config.settings.instrument, name)
    options = Options(name, Path(path), config.settings.name, sample_time, bits, shape_number)
    rendering = render(system, waveform, options)
    before = evaluate(config, waveform)
    is_lossless = _are_same(waveform, rendering.waveform)
    after = before if is_lossless else evaluate(config, rendering.waveform)
    for file, text in rendering.files.items():
        write_file(make_folder(file.parent) / file.name, text)
    remedy = remedies(options, has_instrument=config.settings.instrument is not None)
    _warn_of_rounding(before, after, remedy)
    settings = rendering.settings + [
        f"{name}: follow the pulse with a virtual Rz({-np.degrees(angle):z.4f}°), to get the gate"
        for name, angle in after.angles.items()
    ]
    return Export(list(rendering.files), settings, rendering.waveform, after, before)


def _are_same(first: Waveform, second: Waveform) -> bool:
    first_labels, second_labels = (
        (set(each.controls), each.units, each.nominal, each.ideal) for each in (first, second)
    )
    if first_labels != second_labels:
        return False
    pairs = [(samples, second.controls[name]) for name, samples in first.controls.items()]
    return all(np.array_equal(*pair) for pair in [(first.durations, second.durations), *pairs])


def _warn_of_rounding(before: Report, after: Report, remedy: str) -> None:
    allowed = _ROUNDING_LOSS + 0.1 * before.coherent_infidelity
    newly_missed = before.met and not after.met
    if not newly_missed and before.fidelity - after.fidelity <= allowed:
        return
    change = f"rounding lowers the fidelity from {before.fidelity:.8f} to {after.fidelity:.8f}"
    if not after.met:
        change += ", and the goal is missed"
    if newly_missed:
        miss = after.advice[0].partition(": ")[0].rstrip(".")
        is_small_loss = before.fidelity - after.fidelity <= allowed
        if is_small_loss:
            change = f"as written, the goal is missed. {miss}"
        elif not miss.startswith("The fidelity"):
            change += f". {miss}"
    warnings.warn(f"{change}; {remedy}", InputWarning, 3)
