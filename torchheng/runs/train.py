"""A config to a finished run folder."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchheng.config.config import Config
from torchheng.config.python_hardware import summary_numbers
from torchheng.config.shapes import trained_shape_text
from torchheng.config.sources import load_pulse
from torchheng.evaluation.report import require_scorable
from torchheng.formats.native import write_json
from torchheng.objectives.assembly import Costs
from torchheng.pulses import Pulse
from torchheng.pulses.base import amplitudes_of
from torchheng.runs import folder as folders
from torchheng.runs.folder import Run
from torchheng.runs.preparation import bound_scales, design_for, require_achievable
from torchheng.runs.process import chosen_device, exit_on_signals, on_device, threads
from torchheng.runs.record import claim, default_folder
from torchheng.storage import write_file
from torchheng.system.waveform import Waveform
from torchheng.training.design import Design


@torch.no_grad()
def _python_parts(
    pulse: Pulse | None, costs: Costs, start: Waveform | None, design: Design
) -> dict[str, Any]:
    """What run.json notes of the parts that a config cannot hold: their names, and what they do."""
    raw = design.pulse.raw
    fixed_raw = torch.arange(raw.shape[1], dtype=raw.dtype, device=raw.device).cos()[None]
    amplitudes = amplitudes_of(design.pulse, fixed_raw)
    fingerprints = {
        f"cost {name}": summary_numbers(cost(amplitudes)) for name, cost in costs.items()
    }
    if pulse is not None:
        durations = pulse.durations / pulse.durations.max()
        fingerprints["pulse"] = summary_numbers(amplitudes * durations[:, None])
        fingerprints["pulse's length"] = summary_numbers(pulse.durations.sum())
    return {
        "costs": list(costs),
        "pulse": pulse and type(pulse).__name__,
        "start": start and hashlib.sha256(write_json(start).encode()).hexdigest()[:12],
        "fingerprints": fingerprints,
    }


def _require_scorable(config: Config, pulse: Pulse | None) -> None:
    """Scoring comes after training, which would be lost if it were refused only then."""
    system = config.problem.system
    durations = config.durations() if pulse is None else np.array(pulse.durations.tolist())
    idle = Waveform.for_system(system, durations, np.zeros((len(durations), len(system.controls))))
    require_scorable(config.problem, idle, config.settings.evaluation.samples)


def train(
    config: Config,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    pulse: Pulse | None = None,
    costs: Costs | None = None,
    start: Waveform | None = None,
    progress: bool = False,
) -> Run:
    """Check the target, train a pulse, score it, and write a run folder.

    Training first solves U₀ = target and H̄⁽ᵏ⁾ = wanted for k up to `target.order`, from many random
    starts. It then lowers the exact mean infidelity of the best of them.

    Args:
        config: The problem, the pulse's form and the training options.
        out: The folder to write. By default a new one under logs/.
        resume: Go on from the folder's checkpoint. Without `out`, the folder is the latest run of
            this name under logs/.
        pulse: A module of your own, in place of the config's.
        costs: Further costs by name, from amplitudes (restarts, steps, controls) to (restarts,),
            in units of infidelity.
        start: A pulse to start from, in place of `pulse.start`.
        progress: Whether to show the stages on standard error.

    Returns:
        The finished run. A missed goal raises nothing, and shows in its `report.met`.

    Raises:
        InputError: If the problem does not fit in memory, or the folder is in use or holds
            another run.
        UnachievableError: If no pulse can reach the target.

    Example:
        >>> import torchheng
        >>> config = torchheng.load_config({
        ...     "system": {"dims": [2], "controls": {"drive": {"x": "Sx1", "max": "25 kHz"}}},
        ...     "pulse": {"steps": 4, "duration": "40 us"},
        ...     "target": {"gate": "X"},
        ... })
        >>> run = torchheng.train(config, "not_gate")
        >>> run.report.met, round(run.report.fidelity, 9)
        (True, 1.0)
    """
    settings = config.settings.training
    with config.located(), threads(settings.threads), exit_on_signals():
        device = chosen_device(settings.device or "cpu")
        _require_scorable(config, pulse)
        design = design_for(config, pulse, costs, start)
        # The checks are made on the device, so that they judge its own memory.
        with on_device(design.pulse, device):
            design.validate()
            verdict = require_achievable(config)
            folder = default_folder(config, "train", resume) if out is None else Path(out)
            python_parts = _python_parts(pulse, costs or {}, start, design)
            with claim(folder, config, "train", resume, python_parts):
                if folders.is_finished(folder):
                    return folders.scored_run(folder, config, load_pulse(config, folder))
                bound_scales(design, verdict)
                return _train_in(folder, config, design, device, progress)


def _train_in(
    folder: Path, config: Config, design: Design, device: torch.device, progress: bool
) -> Run:
    # Lightning takes seconds to import, so bad input is refused before this point.
    from torchheng.training.fit import fit

    board = fit(design, folder, device, config.to_dict(), progress)
    waveform = design.waveform()
    if shape_text := trained_shape_text(design.pulse, waveform):
        write_file(folder / "shape.txt", shape_text)
    return folders.finish(folder, config, waveform, board, design.iteration)
