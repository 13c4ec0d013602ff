"""The shortest CNOT against the qubits' detuning under one shared drive, anchored by known speed limits."""

from math import isnan, nan
from typing import Any

import torchheng
from experiments.manual import IMAGES, LOGS, publish, table
from torchheng.figures.canvas import panels, png

COUPLINGS = {"Ising": "J * Z1 * Z2", "Heisenberg": "J * heisenberg(1, 2) / sqrt(3)"}
LIMITS = {"Ising": 250.0, "Heisenberg": 250 * 3**0.5}  # ns: π/4J and √3·π/4J at J = 0.5 MHz
DETUNINGS = [0.25, 0.5, 1, 2, 4, 8]  # MHz


def shortest(
    name: str, drives: list[str], grid: dict[str, list[str]], bracket: tuple[int, int, int]
) -> dict[Any, float]:
    """The shortest duration in ns with an infidelity of at most 1e-5, for each point of the grid."""
    controls = {
        f"drive{i}": {"x": sites.format("X"), "y": sites.format("Y"), "max": "20 MHz"}
        for i, sites in enumerate(drives)
    }
    config = {
        "system": {
            "dims": [2, 2],
            "parameters": {"J": "0.5 MHz", "detuning": "0 MHz"},
            "controls": controls,
        },
        "pulse": {"steps": 40 if len(drives) > 1 else 60},
        "target": {"gate": "CNOT", "order": None, "fidelity": 1 - 1e-5},
        "training": {"restarts": 4, "iterations": 200, "tolerance": 1e-7, "check": False},
        "sweep": {
            "grid": grid,
            "shortest": {
                k: f"{v} ns" for k, v in zip(("low", "high", "resolution"), bracket, strict=True)
            },
        },
    }
    found: dict[Any, float] = {}
    for point in torchheng.sweep(torchheng.load_config(config), LOGS / "cnot" / name).points:
        if point.met and point.report:
            key = tuple(point.overrides[k] for k in grid)
            found[key] = min(found.get(key, float("inf")), point.report["duration"] * 1e9)
    return found


def main() -> None:
    drifts = {
        name: f"{coupling} + detuning * (Z1 - Z2) / 2" for name, coupling in COUPLINGS.items()
    }
    anchors = shortest(
        "independent", ["{}1", "{}2"], {"system.drift": list(drifts.values())}, (240, 540, 4)
    )
    grid = {
        "system.drift": list(drifts.values()),
        "system.parameters.detuning": [f"{d} MHz" for d in DETUNINGS],
    }
    shared = shortest("shared", ["{0}1 + {0}2"], grid, (240, 2000, 20))
    figure, (panel,) = panels(height=3.6)
    rows = []
    for index, (name, drift) in enumerate(drifts.items()):
        durations, anchor = (
            [shared.get((drift, f"{d} MHz"), nan) for d in DETUNINGS],
            anchors.get((drift,), nan),
        )
        panel.loglog(DETUNINGS, durations, f"C{index}o-", label=name)
        panel.axhline(LIMITS[name], color=f"C{index}", ls=":", label=f"{name}: limit")
        rows.append(
            [
                name,
                f"{LIMITS[name]:.0f}",
                f"{anchor:.0f} ({anchor / LIMITS[name] - 1:+.1%})",
                *("over 2000" if isnan(d) else f"{d:.0f}" for d in durations),
            ]
        )
    panel.set(xlabel="detuning Δ (MHz)", ylabel="shortest CNOT (ns)")
    panel.set_xticks(DETUNINGS, map(str, DETUNINGS))
    panel.set_yticks([250, 500, 1000, 2000], ["250", "500", "1000", "2000"])
    panel.minorticks_off()
    panel.legend(frameon=False)
    (IMAGES / "cnot.png").write_bytes(png(figure))
    publish(
        "results.md",
        "cnot",
        table(
            ["Coupling", "Limit", "Independent drives", *(f"Δ = {d} MHz" for d in DETUNINGS)], rows
        ),
    )


if __name__ == "__main__":
    main()
