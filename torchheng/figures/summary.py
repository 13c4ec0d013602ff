"""A report's figures as labelled text, for the terminal and for the HTML page."""

import numpy as np

from torchheng.evaluation.report import Report
from torchheng.system.problem import Gate, Problem
from torchheng.units import show


def fidelity_text(fidelity: float) -> str:
    """Enough decimals to show three digits of the infidelity."""
    decimals = next((n for n in range(6, 12) if 1 - fidelity >= 10 ** (2 - n)), 12)
    return f"{fidelity:.{decimals}f}"


def _judged(problem: Problem) -> str:
    gate, dims = problem.target.operation, problem.system.dims
    if not isinstance(gate, Gate) or len(gate.levels) == problem.system.dimension:
        return ""
    counts = [int(level) + 1 for level in np.unravel_index(max(gate.levels), dims)]
    return f"the lowest {counts} of {list(dims)}; target.subspace changes this"


def summary(report: Report, problem: Problem) -> dict[str, str]:
    """Only the rows that apply to this problem."""
    error = f" ± {report.standard_error:.1e}" if report.standard_error else ""
    units = {p.family: p.unit for p in problem.system.parameters.values()}
    merit = report.merit
    rows = {
        "duration": show(report.duration, "s", 6),
        "mean fidelity": fidelity_text(report.fidelity) + error,
        "20th, 80th percentile": f"{fidelity_text(report.fidelity_20)}, {fidelity_text(report.fidelity_80)}",
        "mean infidelity without relaxation": f"{report.coherent_infidelity:.3g}",
        "worst infidelity in the design box": f"{report.worst_infidelity:.3g}",
        "infidelity by cause": ", ".join(
            f"{cause} {size:.2g}" for cause, size in report.budget.items() if size > 1e-15
        ),
        **{f"scale of {family}": f"{scale:.5f}" for family, scale in report.scales.items()},
        **{
            f"trained value of {family}": show(value, units[family], 7)
            for family, value in report.nominal.items()
        },
        "peak amplitude": f"{report.peak:.4f} of max" if report.peak < 1e4 else "ideal pulses",
        "levels judged": _judged(problem),
        "leakage": report.leakage is not None and f"{report.leakage:.3g}",
        "field at the end": report.field_at_end is not None
        and f"{report.field_at_end:.2g} of full",
        "change on halving the time grid": report.grid_change is not None
        and f"{report.grid_change:.1e}",
        "longest duration for the goal": report.longest_duration
        and show(report.longest_duration, "s"),
        "orthogonality of the channel": report.channel
        and fidelity_text(report.channel.orthogonality),
        "static error of the cycle's energies": merit
        and show(merit["hamiltonian_error"], "rad/s", 3),
        "decay time without relaxation": merit.get("decay_time")
        and show(merit["decay_time"], "s", 3),
        **{
            f"Fisher information on {n}, per cycle": f"{v:.3g} (SI)"
            for n, v in merit.get("fisher_information", {}).items()
        },
        "goal": "met" if report.met else "missed",
    }
    return {label: text for label, text in rows.items() if isinstance(text, str) and text}
