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
from torchheng.config.examples import examples
from torchheng.figures.summary import fidelity_text
from torchheng.units import show

FOLDER = LOGS / "reproduce"
PAPER = {
    "hadamard": "0.99955",
    "hadamard_fast": "0.99955 in 350 ns",
    "hadamard_sweep": "350 ns",
    "bandwidth": "coherent 1e-6",
    "resonator": "0.99981",
    "oscillator": "scale 0.221",
    "amplifier": "scale 0.327",
}


def run(command: str, source: str, name: str, *overrides: str) -> tuple[Path, float]:
    """The run folder, and the seconds from a cold start. A run that is already there keeps its time."""
    folder, record = FOLDER / name, FOLDER / f"{name}.seconds"
    if not record.exists():
        shutil.rmtree(folder, ignore_errors=True)
        start, words = (
            time.perf_counter(),
            [sys.executable, "-m", "torchheng", command, source, *overrides, "--out", folder],
        )
        if (status := subprocess.run(words).returncode) not in (0, 3):
            raise SystemExit(status)
        record.write_text(str(time.perf_counter() - start))
    return folder / "best" if command == "sweep" else folder, float(record.read_text())


def limit(config: torchheng.Config, report: dict[str, Any]) -> str:
    """The largest scale at any duration, or else the fidelity that relaxation allows at this one."""
    if report["scales"] and (span := torchheng.check(config).scale_range):
        return f"scale {span[1]:.4f}"
    return (
        fidelity_text(1 - report["budget"]["relaxation"])
        if report["budget"]["relaxation"] > 1e-12
        else ""
    )


def row(name: str) -> list[str]:
    """Train one config."""
    folder, seconds = run(
        next((word for word in ("sweep", "search") if word in name), "train"), name, name
    )
    report = json.loads((folder / "report.json").read_text())
    notes = [f"scale {scale:.4f}" for scale in report["scales"].values()]
    notes += [
        f"{key.replace('_', ' ')} {report[key]:.0e}"
        for key in ("leakage", "field_at_end")
        if report[key] is not None
    ]
    ours = [
        fidelity_text(report["fidelity"]),
        f"{report['coherent_infidelity']:.1e}",
        f"{report['worst_infidelity']:.1e}",
    ]
    ours.append(", ".join(notes + ["goal missed"] * (not report["met"])))
    others = [PAPER.get(name, ""), limit(torchheng.load_config(folder), report)]
    return [f"`{name}`", show(report["duration"], "s"), *ours, *others, f"{seconds:.0f} s"]


def suspension() -> str:
    """The searched cycle, polished, against published ones over the length of one Cory-48."""
    found = run("search", "search_suspension", "search_suspension")[0]
    polished = run("train", "search_suspension", "polished", f"pulse.start={found}")[0]
    config = torchheng.load_config(
        "search_suspension", {"sequence.tau": "4 us", "evaluation.samples": 128}
    )
    sources = {
        "searched": found,
        "searched, then polished": polished,
        "yxx24": "yxx24",
        "Cory-48": "Cory-48",
    }
    waveforms = {name: torchheng.load_pulse(config, source) for name, source in sources.items()}
    reports = torchheng.compare(
        config, waveforms, FOLDER / "suspension", time=waveforms["Cory-48"].duration
    )
    shutil.copy(FOLDER / "suspension" / "comparison.png", IMAGES / "suspension.png")
    rows = [
        [name, f"{r.coherent_infidelity:.1e} ± {r.standard_error:.0e}", f"{r.peak:.3f}"]
        for name, r in reports.items()
    ]
    return table(["Sequence", "Mean infidelity", "Peak over max"], rows)


def overview() -> None:
    """The README's picture: the Hadamard beside its landscape."""
    from matplotlib.image import imread, imsave

    parts = [imread(FOLDER / "hadamard" / f"{name}.png") for name in ("pulse", "landscape")]
    height = max(len(part) for part in parts)
    padded = [
        np.pad(p, ((extra // 2, extra - extra // 2), (0, 0), (0, 0)), constant_values=1)
        for p in parts
        for extra in [height - len(p)]
    ]
    imsave(IMAGES / "hadamard.png", np.hstack(padded))


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    header = [
        "Config",
        "Duration",
        "Fidelity",
        "Coherent",
        "Worst",
        "Also",
        "Paper",
        "Limit",
        "Time",
    ]
    publish(
        "results.md",
        "configs",
        f"{table(header, [row(name) for name in examples()])}\n\nMeasured on: {machine()}.",
    )
    publish("results.md", "suspension", suspension())
    shutil.copy(FOLDER / "amplifier" / "cycles.png", IMAGES / "amplifier.png")
    overview()


if __name__ == "__main__":
    main()
