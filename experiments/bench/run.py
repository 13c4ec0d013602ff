"""Run both sides, each case in a fresh process, check that they agree, and write docs/speed.md."""

import argparse
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments import pinned
from experiments.bench.workloads import AGREEMENT, BATCH, SEEDS, WORKLOADS
from experiments.manual import machine, publish, table

SECONDS = 4  # of turns, for each row
FEWEST_TURNS = 3  # so that a median can drop an outlier, however slow the calls are
HEADER = ["Both compute", "Peer", "Peer's time", "Ours", "Ratio", "First calls", "Agreement"]

# Qubits, steps, degree, restarts and samples. Each row changes one thing in the first.
_GROWTH = {
    "1 qubit, 35 steps, order 1, 32 restarts": (1, 35, 2, 32, 0),
    "350 steps": (1, 350, 2, 32, 0),
    "320 restarts": (1, 35, 2, 320, 0),
    "order 0": (1, 35, 1, 32, 0),
    "order 2": (1, 35, 3, 32, 0),
    "order 3": (1, 35, 4, 32, 0),
    "2 qubits, each with its own drive": (2, 35, 2, 32, 0),
    "3 qubits, each with its own drive": (3, 35, 2, 32, 0),
    "4 qubits, each with its own drive": (4, 35, 2, 32, 0),
    "scoring 100,000 samples": (1, 35, 2, 1, 10**5),
    "scoring 1,000,000 samples": (1, 35, 2, 1, 10**6),
}


@dataclass(frozen=True)
class Comparison:
    """A row of the table: its two labels, and the case with its arguments on each side."""

    work: str
    peer: str
    theirs: str
    ours: str
    cores: int = 1


def workload_rows(case: str, count: int, cores: int = 1) -> list[Comparison]:
    """A gradient or a Jacobian of `count` pulses against JAX, on each workload."""
    what = "Jacobian" if case == "jacobian" else "Gradient"
    pulses = "one pulse" if count == 1 else f"{count} pulses"
    where = "" if cores == 1 else f", {cores} cores"
    rows = []
    for name in WORKLOADS:
        both = f"{case} {name} {count}"
        rows.append(Comparison(f"{what} of {name}, {pulses}{where}", "JAX", both, both, cores))
    return rows


COMPARISONS = [
    *workload_rows("jacobian", BATCH),
    *workload_rows("jacobian", BATCH, cores=2),
    *workload_rows("jacobian", 1),
    *workload_rows("gradient", BATCH),
    *workload_rows("gradient", 1),
    *(
        Comparison(
            f"Gradient of {name}, one pulse",
            "qiskit-dynamics",
            f"qiskit_dynamics {name} 1",
            f"gradient {name} 1",
        )
        for name in WORKLOADS
    ),
    Comparison("Gradient of a noise cost, one pulse", "filter_functions", "noise", "noise"),
    Comparison("Fidelity of 10,000 samples", "dynamiqs", "scoring_dynamiqs", "scoring"),
    Comparison("Fidelity of 10,000 samples", "closed-form NumPy", "scoring_numpy", "scoring"),
    Comparison("W1 solved to 1e-12, one start", "JAX with L-BFGS-B", "solve", "solve"),
]


def launch(python: str, side: str, arguments: str, cores: int = 1) -> subprocess.Popen[str]:
    """One case of the module `side` in a new process, pinned to some cores."""
    return pinned.start(python, f"experiments.bench.{side}", arguments.split(), cores)


def finish(process: subprocess.Popen[str]) -> dict[str, Any]:
    """What a case reports at its end."""
    return json.loads(pinned.output(process)[-1])


def run_theirs(peers: str, arguments: str) -> dict[str, Any]:
    """One case on its own, in `peers`, the Python that has the other libraries."""
    return finish(launch(peers, "peers", arguments))


def run_ours(arguments: str) -> dict[str, Any]:
    """One of our cases on its own."""
    return finish(launch(sys.executable, "ours", arguments))


def ready(process: subprocess.Popen[str]) -> subprocess.Popen[str]:
    """The process, once it has made its first call."""
    if process.stdout.readline() != "ready\n":
        raise SystemExit(f"{process.args} failed")
    return process


def take_turn(process: subprocess.Popen[str]) -> float:
    """The seconds of a call, from one short turn."""
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def in_turns(peers: str, comparison: Comparison) -> list[dict[str, Any]]:
    """Their measurements and ours.

    Both sides stay loaded and take short turns, so that a shared machine's drifting speed affects
    them alike.
    """
    theirs = ready(launch(peers, "peers", comparison.theirs, comparison.cores))
    ours = ready(launch(sys.executable, "ours", comparison.ours, comparison.cores))
    turns = []
    start = time.monotonic()
    while len(turns) < FEWEST_TURNS or time.monotonic() < start + SECONDS:
        turns.append([take_turn(theirs), take_turn(ours)])
    their_seconds, our_seconds = np.median(turns, 0)
    return [finish(theirs) | {"seconds": their_seconds}, finish(ours) | {"seconds": our_seconds}]


def milliseconds(seconds: float) -> str:
    """Three digits, without an exponent."""
    rounded = float(f"{1e3 * seconds:.3g}")
    return f"{rounded:,g} ms"


def disagreement(theirs: dict[str, Any], ours: dict[str, Any]) -> float:
    """The largest relative difference among the results, such as a value and its gradient."""
    errors = []
    pairs = zip(theirs.get("results", ()), ours.get("results", ()), strict=True)
    for their_result, our_result in pairs:
        difference = np.ravel(their_result) - np.ravel(our_result)
        errors.append(np.linalg.norm(difference) / np.linalg.norm(our_result))
    return max(errors, default=0.0)


def side_by_side(peers: str, comparison: Comparison) -> list[str]:
    """A row of the table. Results that disagree stop the benchmark."""
    if comparison.ours == "solve":
        theirs = run_theirs(peers, comparison.theirs)
        ours = run_ours(comparison.ours)
        agreement = f"{theirs['solved']} and {ours['solved']} of {len(SEEDS)} solved"
    else:
        theirs, ours = in_turns(peers, comparison)
        error = disagreement(theirs, ours)
        if not error <= AGREEMENT:  # written so that a NaN stops it too
            sides = f"{comparison.peer} and torchheng"
            raise SystemExit(f"{comparison.work}: {sides} differ by {error:.1e}")
        agreement = f"{error:.0e}"
    row = [
        comparison.work,
        comparison.peer,
        milliseconds(theirs["seconds"]),
        milliseconds(ours["seconds"]),
        f"{theirs['seconds'] / ours['seconds']:.3g}×",
        f"{theirs['first']:.2g} s, {ours['first']:.2g} s",
        agreement,
    ]
    print(*row, sep=" | ", file=sys.stderr)
    return row


def growth() -> str:
    """The table of time and memory against the problem's size."""
    rows = []
    for name, sizes in _GROWTH.items():
        arguments = " ".join(map(str, sizes))
        found = run_ours(f"growth {arguments}")
        rows.append([name, milliseconds(found["seconds"]), f"{found['megabytes']:.0f} MB"])
    return table(["Case", "Time", "Added peak memory"], rows)


def overhead() -> str:
    """What Lightning costs."""
    share = run_ours("overhead")["share"]
    return f"Lightning, logging and checkpoints take {share:.0%} of the Hadamard's training time."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peers",
        required=True,
        help="the Python of the environment that holds the other libraries",
    )
    parser.add_argument(
        "--device", default="cpu", help="for torchheng; the other libraries stay on the CPU"
    )
    parser.add_argument(
        "--cores", type=int, default=2, help="1 leaves out the rows that need two idle cores"
    )
    options = parser.parse_args()
    os.environ["BENCH_DEVICE"] = options.device

    # A user compiles once for all runs, so the first calls are timed with the kernels on disk.
    kernels = [f"{case} {name} 1" for case in ("gradient", "jacobian") for name in ("W1", "W3")]
    for case in (*kernels, "noise", "solve", "overhead"):
        run_ours(case)
    chosen = [comparison for comparison in COMPARISONS if comparison.cores <= options.cores]
    rows = [side_by_side(options.peers, comparison) for comparison in chosen]
    footnote = f"Measured on: {machine()}, device {options.device}."
    publish("speed.md", "peers", f"{table(HEADER, rows)}\n\n{footnote}")
    publish("speed.md", "growth", growth())
    publish("speed.md", "overhead", overhead())


if __name__ == "__main__":
    main()
