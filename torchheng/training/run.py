"""A config to a finished run folder."""

import hashlib
from pathlib import Path

from torchheng.achievability.verdict import Verdict, assess
from torchheng.config.config import Config
from torchheng.config.sources import load_pulse, starting_pulse
from torchheng.errors import UnachievableError
from torchheng.formats.native import write_json
from torchheng.objectives.build import Costs
from torchheng.pulses import Pulse
from torchheng.runs import folder as folders
from torchheng.runs.folder import Run
from torchheng.runs.process import chosen_device, exit_on_signals, threads
from torchheng.runs.record import claim, default_folder
from torchheng.system.waveform import Waveform
from torchheng.training.design import Design


def require_achievable(config: Config) -> Verdict | None:
    """Raise `UnachievableError` for an impossible target, unless `training.check` is off."""
    if not config.settings.training.check:
        return None
    verdict = assess(config.problem, ranges=False)
    if not verdict.achievable:
        span = (
            verdict.scale_range
            and f" Achievable scales run from {verdict.scale_range[0]:.5f} to {verdict.scale_range[1]:.5f}."
        )
        raise UnachievableError(" ".join(verdict.missing) + (span or ""))
    return verdict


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
    """Check the target, train, score, and write the run folder `out` (by default a new one under logs/).

    `pulse`, `costs` and `start` are as in `PulseDesign`. A missed goal shows in the report's `met`.
    """
    with config.located(), threads(config.settings.training.threads), exit_on_signals():
        device = chosen_device(config.settings.training.device or "cpu")
        digest = start and hashlib.sha256(write_json(start).encode()).hexdigest()[:12]
        python = {
            "costs": list(costs or {}),
            "pulse": pulse and type(pulse).__name__,
            "start": digest,
        }
        pulse, start = config.pulse() if pulse is None else pulse, start or starting_pulse(config)
        Design(config, pulse, costs or {}, {}, start).validate()
        verdict = require_achievable(config)
        folder = default_folder(config, "train", resume) if out is None else Path(out)
        with claim(folder, config, "train", resume, python):
            if folders.is_finished(folder):
                return folders.scored_run(folder, config, load_pulse(config, folder))
            # Lightning takes seconds to import, so bad input is refused before this point.
            from torchheng.training.fit import fit
            from torchheng.training.module import PulseDesign

            module = PulseDesign(config, pulse=pulse, costs=costs, start=start, verdict=verdict)
            board, step = fit(module, folder, device, progress)
            return folders.finish(folder, config, module.waveform(), board, step)
