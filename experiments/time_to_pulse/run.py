"""Time each library on each problem, judge its pulses, and write the table in docs/speed.md."""

import argparse
import json
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import Queue
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import torchheng
from experiments import pinned
from experiments.manual import machine, publish, table
from experiments.time_to_pulse.problems import PROBLEMS
from experiments.time_to_pulse.serving import BUDGET, load
from experiments.time_to_pulse.with_torchheng import as_pulse, source

SEEDS = range(5)
CORES = 2  # each runs its own contests, which keeps `make bench` within half an hour
ROUNDING = 1e-15  # the judges resolve no smaller error
HEADER = ["Problem", "Goal", "Library", "Succeed", "Error", "Warm process", "Whole command"]


@dataclass(frozen=True)
class Contest:
    """A problem, the library whose kind of problem it is, and the error to reach.

    A `variant` repeats an earlier contest on terms that suit the other library better.
    """

    name: str
    library: str
    easier_goal: float | None = None
    variant: bool = False

    @property
    def goal(self) -> float:
        return self.easier_goal or PROBLEMS[self.name].goal


CONTESTS = [
    Contest("fourier", "qutip-qtrl"),
    Contest("fourier_coarse", "qutip-qtrl", variant=True),
    Contest("stirap", "krotov"),
    Contest("rydberg", "rydopt"),
    Contest("rydberg", "rydopt-lbfgs", variant=True),
    Contest("rotation", "ctrl-freeq"),
    Contest("band", "ctrl-freeq"),
    Contest("band", "ctrl-freeq", easier_goal=0.005, variant=True),
]


@dataclass(frozen=True)
class Attempt:
    """The judged error of one seed's pulse, and the seconds that it took."""

    error: float
    seconds: float


def time_to(goal: float, attempts: list[Attempt]) -> float:
    """The median seconds, where a seed that misses the goal takes for ever."""
    return float(np.median([each.seconds if each.error <= goal else np.inf for each in attempts]))


def _run(python: str, module: str, *arguments: object, **variables: str) -> tuple[list[str], float]:
    """The lines that a new process prints, and its seconds from start to end."""
    start = time.perf_counter()
    lines = pinned.output(pinned.start(python, module, arguments, variables=variables))
    return lines, time.perf_counter() - start


@dataclass(frozen=True)
class Side:
    """A library, and the Python of the environment that holds it."""

    library: str
    python: str
    defaults: bool = False

    def _script(self, contest: Contest, seeds: list[int]) -> tuple[list[Attempt], float]:
        """The seeds in turn in one new process, each timed within it, and that process's time."""
        module = f"experiments.time_to_pulse.with_{self.library.replace('-', '_')}"
        judge = PROBLEMS[contest.name].judge
        with TemporaryDirectory() as folder:
            arguments = [contest.name, contest.goal, folder, *seeds]
            defaults = "1" if self.defaults else ""
            lines, seconds = _run(self.python, module, *arguments, DEFAULTS=defaults)
            found = [json.loads(line) for line in lines if line.startswith("{")]
            return [Attempt(judge(load(each["path"])), each["seconds"]) for each in found], seconds

    def warm(self, contest: Contest) -> list[Attempt]:
        """A first design, which is not counted, loads or compiles all that the others need."""
        attempts, _ = self._script(contest, [SEEDS[0], *SEEDS])
        return attempts[1:]

    def whole(self, contest: Contest, seed: int) -> Attempt:
        """A new process, timed from outside."""
        if self.defaults:
            return _train_command(contest.name, seed)
        (attempt,), seconds = self._script(contest, [seed])
        return Attempt(attempt.error, seconds)


def _train_command(name: str, seed: int) -> Attempt:
    """`torchheng train`, which also checks, logs, scores, audits and draws."""
    with TemporaryDirectory() as parent:
        folder = Path(parent) / "run"
        arguments = ["train", source(name), f"seed={seed}", "--out", folder]
        _, seconds = _run(sys.executable, "torchheng", *arguments)
        waveform = torchheng.load_pulse(torchheng.load_config(folder), folder)
    return Attempt(PROBLEMS[name].judge(as_pulse(waveform)), seconds)


def _time_cell(seconds: float, theirs: float) -> str:
    """A time, and how many times as fast as the other library that is."""
    if not np.isfinite(seconds):
        return "never"
    text = f"{float(f'{seconds:.2g}'):g} s"
    has_ratio = np.isfinite(theirs) and theirs != seconds
    return f"{text} ({float(f'{theirs / seconds:.2g}'):g}×)" if has_ratio else text


def rows_of(contest: Contest, their_python: str) -> list[list[str]]:
    """A row for the other library, one for ours, and one for ours with nothing tuned."""
    rival = Side(contest.library, their_python)
    sides = [rival, Side("torchheng", sys.executable)]
    if not contest.variant:
        sides.append(Side("torchheng", sys.executable, defaults=True))

    goal = contest.goal
    rows = []
    their_times = None
    for side in sides:
        warm = side.warm(contest)
        # We have no clock to give up by, so the others' budget is held against us here.
        counted = warm if side is rival else [_within_budget(each) for each in warm]
        times = [time_to(goal, counted), np.inf]
        if np.isfinite(times[0]):
            times[1] = time_to(goal, [side.whole(contest, seed) for seed in SEEDS])
        their_times = their_times or times
        row = [
            *([f"`{contest.name}`", f"{goal:g}"] if side is rival else ["", ""]),
            side.library + (", defaults" if side.defaults else ""),
            f"{sum(each.error <= goal for each in counted)} of {len(SEEDS)}",
            f"{max(np.median([each.error for each in warm]), ROUNDING):.3g}",
            *map(_time_cell, times, their_times),
        ]
        print(*row, sep=" | ", file=sys.stderr)
        rows.append(row)
    return rows


def _within_budget(attempt: Attempt) -> Attempt:
    return attempt if attempt.seconds <= BUDGET else Attempt(np.inf, attempt.seconds)


def _take_a_core(cores: "Queue[int]") -> None:
    """Both sides of a contest then run on their worker's core."""
    os.sched_setaffinity(0, {cores.get()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals", required=True, help="the Python that has the other libraries")
    parser.add_argument("--krotov", required=True, help="the one that has krotov, on QuTiP 4")
    options = parser.parse_args()

    pythons = [options.krotov if each.library == "krotov" else options.rivals for each in CONTESTS]
    chosen = sorted(os.sched_getaffinity(0))[-CORES:]
    cores: Queue[int] = Queue()
    for core in chosen:
        cores.put(core)
    with ProcessPoolExecutor(len(chosen), initializer=_take_a_core, initargs=(cores,)) as pool:
        rows = [row for rows in pool.map(rows_of, CONTESTS, pythons) for row in rows]
    publish("speed.md", "time_to_pulse", f"{table(HEADER, rows)}\n\nMeasured on: {machine()}.")


if __name__ == "__main__":
    main()
