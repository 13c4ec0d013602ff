"""The best scale at each duration, at order 0, for the oscillator and the amplifier."""

from typing import Any

import torchheng
from experiments.manual import IMAGES, LOGS, publish, table
from torchheng.figures.canvas import panels, png

# Order 0 without fine-tuning, since that is what the limit from `check` is a limit of.
COMMON = {
    "target.order": 0,
    "training": {"restarts": 8, "keep": 3, "iterations": 400, "finetune": 0, "tolerance": 1e-10},
    "evaluation": {},
}
OVERRIDES = {
    "oscillator": {"target.effective.delta.scale": "max"},
    "amplifier": {
        "target.effective.d.scale": "max",
        "system.network.size": None,
        "system.parameters.w": "450 kHz",
        "pulse.steps": 80,
    },
}
# In ns. Both start at the duration for which the paper states its scales.
DURATIONS = {"oscillator": [120, 180, 240, 360, 480], "amplifier": [120, 300, 480, 650, 900]}
HEADER = ["System", "Duration", "Scale", "Infidelity at nominal values"]


def study(name: str) -> tuple[list[dict[str, Any]], float]:
    """A bundled config's report at each duration, and the largest scale at any duration."""
    grid = {"pulse.duration": [f"{duration} ns" for duration in DURATIONS[name]]}
    config = torchheng.load_config(name, OVERRIDES[name] | COMMON | {"sweep.grid": grid})
    sweep = torchheng.sweep(config, LOGS / "scale_vs_duration" / name)
    reports = []
    for point in sweep.points:
        assert point.report, point.error
        reports.append(point.report)
    scale_range = torchheng.check(config).scale_range
    assert scale_range
    return reports, scale_range[1]


def main() -> None:
    figure, axes = panels(columns=2, width=3.8, height=3.0)
    rows = []
    for panel, (name, durations) in zip(axes, DURATIONS.items(), strict=True):
        reports, limit = study(name)
        scales = []
        for duration, report in zip(durations, reports, strict=True):
            scale = next(iter(report["scales"].values()))
            scales.append(scale)
            infidelity = report["budget"]["coherent"]
            rows.append([name, f"{duration} ns", f"{scale:.3f}", f"{infidelity:.0e}"])
        panel.plot(durations, scales, "o-", label="trained")
        panel.axhline(limit, color="0.5", ls=":", label="limit at any duration")
        panel.set(title=name, xlabel="duration (ns)", ylabel="scale", ylim=(0, 0.8))
    axes[0].legend(frameon=False, loc="lower right")
    (IMAGES / "scale_vs_duration.png").write_bytes(png(figure))
    publish("results.md", "scales", table(HEADER, rows))


if __name__ == "__main__":
    main()
