"""torchheng on every problem, by `solve`. With the variable DEFAULTS set, nothing is tuned."""

import os
from pathlib import Path
from typing import Any

import numpy as np

import torchheng
from experiments.time_to_pulse.problems import FOURIER_STEPS, Problem, Pulse
from experiments.time_to_pulse.serving import serve

# The other libraries make one start. Ours are cheap, so a few often reach the goal sooner than one.
RESTARTS = {"fourier": 1, "fourier_coarse": 1, "stirap": 4, "rydberg": 4, "rotation": 8, "band": 4}


def source(name: str) -> str:
    """A bundled config, or the one beside this file."""
    return str(Path(__file__).with_name("fourier.yaml")) if name in FOURIER_STEPS else name


def stated(problem: Problem, goal: float) -> dict[str, Any]:
    """The overrides that state other steps or another goal than the config's own."""
    if problem.name in FOURIER_STEPS:
        return {"pulse.steps": FOURIER_STEPS[problem.name], "target.fidelity": 1 - goal}
    if goal == problem.goal:
        return {}
    worst = {"target.worst_infidelity": goal} if problem.name == "band" else {}
    return {"target.fidelity": 1 - goal, **worst}


def tuned(problem: Problem, goal: float) -> dict[str, Any]:
    """Like the other libraries, stop at the goal, and do not ask first whether it can be met."""
    # The tolerance bounds a mean, and `band` is judged by its worst point.
    tolerance = goal / 10 if problem.name == "band" else goal
    return {
        "training.restarts": RESTARTS[problem.name],
        "training.tolerance": tolerance,
        "training.check": False,
    }


def as_pulse(waveform: torchheng.Waveform) -> Pulse:
    """In the form that the judges take."""
    return Pulse(waveform.durations, np.array(list(waveform.controls.values())))


def design(problem: Problem, seed: int, goal: float) -> Pulse:
    """Read the config, and train it."""
    settings = {} if os.environ.get("DEFAULTS") else tuned(problem, goal)
    overrides = {"seed": seed, **stated(problem, goal), **settings}
    return as_pulse(torchheng.solve(torchheng.load_config(source(problem.name), overrides)))


if __name__ == "__main__":
    serve(design)
