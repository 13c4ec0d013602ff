"""Retrain every bundled config from the command line, and write the table in docs/results.md."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import torchheng
from experiments.manual import IMAGES, LOGS, machine, publish, table
from torchheng.cli.output import DONE, GOAL_MISSED
from torchheng.config.examples import examples
from torchheng.figures.banner import fidelity_text
from torchheng.training import dissipation
from torchheng.units import show

FOLDER = LOGS / "reproduce"
# The paper's figures first, and then those of other known pulses.
COMPARISON = {
    "hadamard": "0.99955",
    "hadamard_fast": "0.99955 in 350 ns",
    "hadamard_sweep": "350 ns",
    "bandwidth": "coherent 1e-6",
    "resonator": "0.99981",
    "oscillator": "scale 0.221",
    "amplifier": "scale 0.327",
    "band": "Q3: worst 1.3e-2",
    "recoupling": "a ramped contact: 0.31",
    "rope": "INEPT: 0.322; the bound: 0.414",
    "rydberg": "the shortest: 761.2 ns",
    "sensing": "ideal pulses: scale 0.368",
    "stirap": "sine and cosine: 0.90",
    "three_body": "ideal pulses: scale 1/18",
}
HEADER = ["Config", "Duration", "Fidelity", "Coherent", "Worst", "Also", "Compare", "Limit", "Time"]
ROUNDING = 1e-12  # an infidelity from relaxation below this means that the config has none


def run(command: str, source: str, name: str, *overrides: str) -> tuple[Path, float]:
    """The run folder, and the seconds from a cold start. A run that is there keeps its time."""
    folder = FOLDER / name
    time_file = FOLDER / f"{name}.seconds"
    if not time_file.exists():
        # An interrupted run starts again, since resuming it would give too short a time.
        shutil.rmtree(folder, ignore_errors=True)
        words = [sys.executable, "-m", "torchheng", command, source, *overrides, "--out", folder]
        start = time.perf_counter()
        status = subprocess.run(words).returncode
        # A missed goal is a result too, and the table says so.
        if status not in (DONE, GOAL_MISSED):
            raise SystemExit(status)
        time_file.write_text(str(time.perf_counter() - start))
    if command == "sweep":
        folder = folder / "best"
    return folder, float(time_file.read_text())


def command_for(name: str) -> str:
    """The command that a bundled config is for, which its name tells."""
    for command in ("sweep", "search"):
        if command in name:
            return command
    return "train"


def limit(config: torchheng.Config, report: dict[str, Any]) -> str:
    """The largest scale at any duration, or else the fidelity that relaxation allows at this."""
    if report["scales"]:
        verdict = torchheng.check(config)
        # The range is that of order 0 and of static terms, and may leave some families out.
        if verdict.scale_range and set(report["scales"]) <= set(verdict.scale_direction):
            return f"scale {verdict.scale_range[1]:.4f}"
        return ""
    relaxation = report["budget"]["relaxation"]
    # Strong relaxation depends on the pulse, so this pulse's share of it bounds nothing.
    is_strong = dissipation.is_strong(config.problem, report["duration"])
    is_bound = relaxation > ROUNDING and not is_strong
    return fidelity_text(1 - relaxation) if is_bound else ""


def notes(report: dict[str, Any]) -> str:
    """The figures that only some configs have."""
    parts = [f"scale of {name} {scale:.4f}" for name, scale in report["scales"].items()]
    for key in ("leakage", "field_at_end"):
        if report[key] is not None:
            label = key.replace("_", " ")
            parts.append(f"{label} {report[key]:.0e}")
    if not report["met"]:
        parts.append("goal missed")
    return ", ".join(parts)


def row(name: str) -> list[str]:
    """Train one config, and give its row of the table."""
    folder, seconds = run(command_for(name), name, name)
    report = json.loads((folder / "report.json").read_text())
    return [
        f"`{name}`",
        show(report["duration"], "s"),
        fidelity_text(report["fidelity"]),
        f"{report['coherent_infidelity']:.1e}",
        f"{report['worst_infidelity']:.1e}",
        notes(report),
        COMPARISON.get(name, ""),
        limit(torchheng.load_config(folder), report),
        f"{seconds:.0f} s",
    ]


def suspension() -> str:
    """The searched cycle, polished, against published ones over the length of one Cory-48."""
    found, _ = run("search", "search_suspension", "search_suspension")
    polish = (f"pulse.start={found}", "training.finetune=30")  # later iterations gain little
    polished, _ = run("train", "search_suspension", "polished", *polish)
    # The published cycles get the searched one's τ, which is 288 µs over 72 slots.
    overrides = {"sequence.tau": "4 us", "evaluation.samples": 128}
    config = torchheng.load_config("search_suspension", overrides)
    sources = {
        "searched": found,
        "searched, then polished": polished,
        "yxx24": "yxx24",
        "Cory-48": "Cory-48",
    }
    waveforms = {name: torchheng.load_pulse(config, source) for name, source in sources.items()}
    folder = FOLDER / "comparison"
    reports = torchheng.compare(config, waveforms, folder, time=waveforms["Cory-48"].duration)
    shutil.copy(folder / "comparison.png", IMAGES / "suspension.png")

    rows = []
    for name, report in reports.items():
        infidelity = f"{report.coherent_infidelity:.1e} ± {report.standard_error:.0e}"
        rows.append([name, infidelity, f"{report.peak:.3f}"])
    return table(["Sequence", "Mean infidelity", "Peak over max"], rows)


def centred(image: np.ndarray, height: int) -> np.ndarray:
    """An image (rows, columns, RGBA) with white above and below it, up to `height` rows."""
    extra = height - len(image)
    above = extra // 2
    below = extra - above
    return np.pad(image, ((above, below), (0, 0), (0, 0)), constant_values=1)


def overview() -> None:
    """The README's picture: the Hadamard beside its landscape."""
    from matplotlib.image import imread, imsave

    parts = [imread(FOLDER / "hadamard" / f"{name}.png") for name in ("pulse", "landscape")]
    height = max(len(part) for part in parts)
    padded = [centred(part, height) for part in parts]
    imsave(IMAGES / "hadamard.png", np.hstack(padded))


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    rows = [row(name) for name in examples()]
    publish("results.md", "configs", f"{table(HEADER, rows)}\n\nMeasured on: {machine()}.")
    publish("results.md", "suspension", suspension())
    shutil.copy(FOLDER / "amplifier" / "cycles.png", IMAGES / "amplifier.png")
    overview()


if __name__ == "__main__":
    main()
