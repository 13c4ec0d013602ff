"""The shortest CNOT against the qubits' detuning under one shared drive, beside speed limits."""

from math import inf, isnan, nan
from typing import Any

import torchheng
from experiments.manual import IMAGES, LOGS, publish, table
from torchheng.figures.canvas import panels, png

COUPLINGS = {"Ising": "J * Z1 * Z2", "Heisenberg": "J * heisenberg(1, 2) / sqrt(3)"}
DRIFTS = {name: f"{coupling} + detuning * (Z1 - Z2) / 2" for name, coupling in COUPLINGS.items()}
# In ns: π/4J and √3·π/4J at J = 0.5 MHz, which hold for instantaneous local gates.
LIMITS = {"Ising": 250.0, "Heisenberg": 250 * 3**0.5}
DETUNINGS = [0.25, 0.5, 1, 2, 4, 8]  # MHz, in octaves from below J to far above it
INFIDELITY = 1e-5  # what counts as a CNOT

# Both searches start just below the lower limit. A shared drive tells the qubits apart only by
# their detuning, so it needs longer pulses, and more steps.
INDEPENDENT_BRACKET = {"low": "240 ns", "high": "540 ns", "resolution": "4 ns"}
INDEPENDENT_STEPS = 40
LONGEST = 2000  # ns
SHARED_BRACKET = {"low": "240 ns", "high": f"{LONGEST} ns", "resolution": "20 ns"}
SHARED_STEPS = 60


def shortest(
    name: str, drives: list[str], steps: int, grid: dict[str, list[str]], bracket: dict[str, str]
) -> dict[tuple[str, ...], float]:
    """The shortest duration in ns that meets the goal, by the grid's values, where one does.

    Each of `drives` is a control's operator, with {0} in place of X or Y.
    """
    controls = {}
    for index, operator in enumerate(drives):
        controls[f"drive{index}"] = {
            "x": operator.format("X"),
            "y": operator.format("Y"),
            "max": "20 MHz",
        }
    settings: dict[str, Any] = {
        "system": {
            "dims": [2, 2],
            "parameters": {"J": "0.5 MHz", "detuning": "0 MHz"},
            "controls": controls,
        },
        "pulse": {"steps": steps},
        "target": {"gate": "CNOT", "order": None, "fidelity": 1 - INFIDELITY},
        "training": {"restarts": 4, "iterations": 200, "tolerance": 1e-7, "check": False},
        "sweep": {"grid": grid, "shortest": bracket},
    }
    sweep = torchheng.sweep(torchheng.load_config(settings), LOGS / "cnot" / name)

    found: dict[tuple[str, ...], float] = {}
    for point in sweep.points:
        if point.met and point.report:
            values = tuple(point.overrides[key] for key in grid)
            nanoseconds = point.report["duration"] * 1e9
            found[values] = min(found.get(values, inf), nanoseconds)
    return found


def plot(durations: dict[str, list[float]]) -> None:
    """Each coupling's shortest durations in ns, one for each detuning, above its limit."""
    figure, (panel,) = panels(height=3.6)
    for index, name in enumerate(durations):
        panel.loglog(DETUNINGS, durations[name], f"C{index}o-", label=name)
        panel.axhline(LIMITS[name], color=f"C{index}", ls=":", label=f"{name}: limit")
    panel.set(xlabel="detuning Δ (MHz)", ylabel="shortest CNOT (ns)")
    # Plain numbers, where a log axis would show powers of ten.
    ticks = [250, 500, 1000, 2000]
    panel.set_xticks(DETUNINGS, map(str, DETUNINGS))
    panel.set_yticks(ticks, map(str, ticks))
    panel.minorticks_off()
    panel.legend(frameon=False)
    (IMAGES / "cnot.png").write_bytes(png(figure))


def row(name: str, independent: float, shared: list[float]) -> list[str]:
    """A coupling's row of the table, from durations in ns that are NaN where none was found."""
    excess = independent / LIMITS[name] - 1
    cells = [name, f"{LIMITS[name]:.0f}", f"{independent:.0f} ({excess:+.1%})"]
    for duration in shared:
        cells.append(f"over {LONGEST}" if isnan(duration) else f"{duration:.0f}")
    return cells


def main() -> None:
    # Independent drives should come close to the limits, which checks the search itself.
    grid = {"system.drift": list(DRIFTS.values())}
    independent = shortest(
        "independent", ["{0}1", "{0}2"], INDEPENDENT_STEPS, grid, INDEPENDENT_BRACKET
    )
    detunings = [f"{detuning} MHz" for detuning in DETUNINGS]
    grid = grid | {"system.parameters.detuning": detunings}
    shared = shortest("shared", ["{0}1 + {0}2"], SHARED_STEPS, grid, SHARED_BRACKET)

    durations = {}
    rows = []
    for name, drift in DRIFTS.items():
        durations[name] = [shared.get((drift, detuning), nan) for detuning in detunings]
        rows.append(row(name, independent.get((drift,), nan), durations[name]))
    plot(durations)
    header = ["Coupling", "Limit", "Independent drives"]
    header += [f"Δ = {detuning}" for detuning in detunings]
    publish("results.md", "cnot", table(header, rows))


if __name__ == "__main__":
    main()
