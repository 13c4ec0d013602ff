"""Time each library on each problem, judge its pulses, and write the table in docs/speed.md."""

import argparse
import json
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import torchheng
from experiments import pinned
from experiments.manual import machine, publish, table
from experiments.time_to_pulse.problems import PROBLEMS, Pulse
from experiments.time_to_pulse.serving import load
from experiments.time_to_pulse.with_torchheng import as_pulse, source

SEEDS = range(5)
CORES = 2  # each runs its own contests, which keeps `make bench` within half an hour
# The problem, the error to reach, and the library whose kind of problem it is.
CONTESTS = [
    ("fourier", PROBLEMS["fourier"].goal, "qutip-qtrl"),
    ("stirap", PROBLEMS["stirap"].goal, "krotov"),
    ("rydberg", PROBLEMS["rydberg"].goal, "rydopt"),
    ("rotation", PROBLEMS["rotation"].goal, "ctrl-freeq"),
    ("band", PROBLEMS["band"].goal, "ctrl-freeq"),
    ("band", 0.005, "ctrl-freeq"),  # an error that it does reach, so that there is a ratio
]
HEADER = ["Problem", "Goal", "Library", "Succeed", "Error", "Warm process", "Whole command"]


@dataclass(frozen=True)
class Attempts:
    """The judged error and the seconds of each seed."""

    errors: list[float]
    seconds: list[float]

    def time_to(self, goal: float) -> float:
        """The median seconds, where a seed that misses the goal takes for ever."""
        return float(np.median(np.where(np.less_equal(self.errors, goal), self.seconds, np.inf)))


@dataclass(frozen=True)
class Side:
    """A library, and the Python of the environment that holds it."""

    library: str
    python: str
    defaults: bool = False

    def design(self, name: str, goal: float, seeds: list[int]) -> Attempts:
        """The seeds in turn in one new process, each timed within it."""
        module = f"experiments.time_to_pulse.with_{self.library.replace('-', '_')}"
        variables = {"DEFAULTS": "1" if self.defaults else ""}
        with TemporaryDirectory() as folder:
            arguments = [name, goal, folder, *seeds]
            process = pinned.start(self.python, module, arguments, variables=variables)
            found = [json.loads(line) for line in pinned.output(process) if line.startswith("{")]
            errors = [PROBLEMS[name].judge(load(each["path"])) for each in found]
        return Attempts(errors, [each["seconds"] for each in found])

    def warm(self, name: str, goal: float) -> Attempts:
        """A first design, which is not counted, loads or compiles all that the others need."""
        found = self.design(name, goal, [SEEDS[0], *SEEDS])
        return Attempts(found.errors[1:], found.seconds[1:])

    def whole(self, name: str, goal: float) -> Attempts:
        """A new process for each seed, timed from outside."""
        errors, seconds = [], []
        for seed in SEEDS:
            start = time.perf_counter()
            if self.defaults:
                error = PROBLEMS[name].judge(_train_command(name, seed))
            else:
                (error,) = self.design(name, goal, [seed]).errors
            seconds.append(time.perf_counter() - start)
            errors.append(error)
        return Attempts(errors, seconds)


def _train_command(name: str, seed: int) -> Pulse:
    """`torchheng train`, which also checks, logs, scores, audits and draws."""
    with TemporaryDirectory() as parent:
        folder = Path(parent) / "run"
        arguments = ["train", source(name), f"seed={seed}", "--out", folder]
        pinned.output(pinned.start(sys.executable, "torchheng", arguments))
        return as_pulse(torchheng.load_pulse(torchheng.load_config(folder), folder))


def _time_cell(seconds: float, theirs: float) -> str:
    """A time, and how many times as fast as the other library that is."""
    if not np.isfinite(seconds):
        return "never"
    text = f"{float(f'{seconds:.2g}'):g} s"
    has_ratio = np.isfinite(theirs) and theirs != seconds
    return f"{text} ({float(f'{theirs / seconds:.2g}'):g}×)" if has_ratio else text


def contest(name: str, goal: float, rival: Side) -> list[list[str]]:
    """A row for the other library, one for ours, and one for ours with nothing tuned."""
    sides = [rival, Side("torchheng", sys.executable)]
    if goal == PROBLEMS[name].goal:
        sides.append(Side("torchheng", sys.executable, defaults=True))

    rows = []
    their_times = None
    for side in sides:
        warm = side.warm(name, goal)
        times = [warm.time_to(goal), np.inf]
        if np.isfinite(times[0]):
            times[1] = side.whole(name, goal).time_to(goal)
        their_times = their_times or times
        row = [
            *([f"`{name}`", f"{goal:g}"] if side is rival else ["", ""]),
            side.library + (", defaults" if side.defaults else ""),
            f"{sum(error <= goal for error in warm.errors)} of {len(SEEDS)}",
            f"{max(np.median(warm.errors), 0):.3g}",
            *map(_time_cell, times, their_times),
        ]
        print(*row, sep=" | ", file=sys.stderr)
        rows.append(row)
    return rows


def on_core(core: int, contests: list[tuple[str, float, Side]]) -> list[list[list[str]]]:
    """Some contests in turn. Both sides of each run on this core."""
    os.sched_setaffinity(0, {core})
    return [contest(*each) for each in contests]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals", required=True, help="the Python that has the other libraries")
    parser.add_argument("--krotov", required=True, help="the one that has krotov, on QuTiP 4")
    options = parser.parse_args()

    contests = []
    for name, goal, library in CONTESTS:
        python = options.krotov if library == "krotov" else options.rivals
        contests.append((name, goal, Side(library, python)))
    cores = sorted(os.sched_getaffinity(0))[-CORES:]
    count = len(cores)
    with ProcessPoolExecutor(count) as pool:
        shares = list(pool.map(on_core, cores, [contests[first::count] for first in range(count)]))

    rows = []
    for index in range(len(contests)):
        turn, share = divmod(index, count)
        rows += shares[share][turn]
    publish("speed.md", "time_to_pulse", f"{table(HEADER, rows)}\n\nMeasured on: {machine()}.")


if __name__ == "__main__":
    main()
