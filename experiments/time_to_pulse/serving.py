"""The command line that every library's side has, and the files that it leaves.

    python -m experiments.time_to_pulse.with_krotov PROBLEM GOAL OUT_DIR SEED...

The seeds run in turn in one process. Each saves OUT_DIR/<position in the list>.npz, and prints a
line of JSON with its `seed`, its `path`, and the wall `seconds` of the design alone.
"""

import argparse
import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from experiments.time_to_pulse.problems import PROBLEMS, Problem, Pulse

BUDGET = 15.0  # seconds, after which a design gives up and returns its best pulse


def serve(design: Callable[[Problem, int, float], Pulse]) -> None:
    """Run `design(problem, seed, goal)` for each seed on the command line."""
    parser = argparse.ArgumentParser(description="Design a pulse from each seed, and time it.")
    parser.add_argument("problem", choices=PROBLEMS)
    parser.add_argument("goal", type=float, help="the error at which to stop")
    parser.add_argument("out_dir", type=Path)
    parser.add_argument("seeds", type=int, nargs="+")
    arguments = parser.parse_args()

    arguments.out_dir.mkdir(parents=True, exist_ok=True)
    for position, seed in enumerate(arguments.seeds):
        start = time.perf_counter()
        pulse = design(PROBLEMS[arguments.problem], seed, arguments.goal)
        seconds = time.perf_counter() - start

        path = arguments.out_dir / f"{position}.npz"
        np.savez(path, durations=pulse.durations, drives=pulse.drives)
        print(json.dumps({"seed": seed, "seconds": seconds, "path": str(path)}), flush=True)


def load(path: str | Path) -> Pulse:
    """The pulse that `serve` saved."""
    with np.load(path) as arrays:
        return Pulse(arrays["durations"], arrays["drives"])
