"""The best scale at each duration, at order 0, for the oscillator and the amplifier."""

import torchheng
from experiments.manual import IMAGES, LOGS, publish, table
from torchheng.figures.canvas import panels, png

TRAINING = {"restarts": 8, "keep": 3, "iterations": 400, "finetune": 0, "tolerance": 1e-10}
STUDIES = {
    "oscillator": ({"target.effective.delta.scale": "max"}, [120, 180, 240, 360, 480]),
    "amplifier": (
        {
            "target.effective.d.scale": "max",
            "system.network.size": None,
            "system.parameters.w": "450 kHz",
            "pulse.steps": 80,
        },
        [120, 300, 480, 650, 900],
    ),
}


def main() -> None:
    figure, axes = panels(1, 2, 3.8, 3.0)
    rows = []
    for panel, (name, (overrides, durations)) in zip(axes, STUDIES.items(), strict=True):
        grid = {"pulse.duration": [f"{duration} ns" for duration in durations]}
        config = torchheng.load_config(
            name,
            overrides
            | {"target.order": 0, "training": TRAINING, "evaluation": {}, "sweep.grid": grid},
        )
        reports = [
            point.report or {}
            for point in torchheng.sweep(config, LOGS / "scale_vs_duration" / name).points
        ]
        scales, span = (
            [next(iter(report["scales"].values())) for report in reports],
            torchheng.check(config).scale_range,
        )
        assert span
        panel.plot(durations, scales, "o-", label="trained")
        panel.axhline(span[1], color="0.5", ls=":", label="limit at any duration")
        panel.set(title=name, xlabel="duration (ns)", ylabel="scale", ylim=(0, 0.8))
        rows += [
            [name, f"{d} ns", f"{s:.3f}", f"{r['budget']['coherent']:.0e}"]
            for d, s, r in zip(durations, scales, reports, strict=True)
        ]
    axes[0].legend(frameon=False, loc="lower right")
    (IMAGES / "scale_vs_duration.png").write_bytes(png(figure))
    publish(
        "results.md",
        "scales",
        table(["System", "Duration", "Scale", "Infidelity at nominal values"], rows),
    )


if __name__ == "__main__":
    main()
