"""ctrl-freeq on `rotation` and `band`, which are its universal and its selective pulses.

It draws its offsets at random about a centre, and its gains from a Gaussian. Here it gets even
grids over the problem's own ranges instead, with which it needs fewer members. Its limit on the
amplitude is only a penalty, so its last pulse is clipped.
"""

import logging
import time
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from ctrl_freeq.conditions.stopping_conds import OptimizationInterrupted
from ctrl_freeq.ctrlfreeq.ctrl_freeq import CtrlFreeQ
from ctrl_freeq.run.run_ctrl import run_ctrl
from ctrl_freeq.setup.initialise_gui import Initialise

from experiments.time_to_pulse.problems import (
    INVERTED_BAND,
    KHZ,
    LIMITS,
    SPARED_BAND,
    Problem,
    Pulse,
)
from experiments.time_to_pulse.serving import BUDGET, serve

STEPS = {"rotation": 100, "band": 60}  # as in our configs
# The best of the bases, modes, optimisers, sizes and starts that were tried.
MODE = {"rotation": "polar_phase", "band": "cart"}
START_STRENGTH = {"rotation": 0.1, "band": 1.0}
BASIS = "cheb"
COEFFICIENTS = 60
ALGORITHM = "bfgs"
ENVELOPE_ORDER = 100  # nearly a rectangle, so that the whole duration can be used
OFFSETS = {
    "rotation": np.linspace(-25 * KHZ, 25 * KHZ, 40),
    "band": np.r_[np.linspace(*INVERTED_BAND, 10), np.linspace(*SPARED_BAND, 15)],
}
# Chebyshev's three nodes, whose plain mean is that over the range.
GAINS = {"rotation": 1 + 0.1 * np.array([-1, 0, 1]) / np.sqrt(2), "band": np.ones(1)}
KICK = 1e-3  # to the coefficients, when its line search has stopped short of the goal
CHECK_EVERY = 10  # iterations, so that the judge takes a small share of its time


class OnGrids(Initialise):
    """Its set-up, with the ensemble of the problem."""

    def __init__(self, name: str) -> None:
        self.name = name
        super().__init__(_config(name))

    def get_offset(self) -> list[np.ndarray]:
        return [OFFSETS[self.name]]

    def get_omega_1(self) -> list[np.ndarray]:
        return [gain * self.Omega_R_max for gain in GAINS[self.name]]


def _config(name: str) -> dict[str, Any]:
    """Each parameter is a list over the qubits, and frequencies are in Hz."""
    numbers = {
        "pulse_duration": LIMITS[name].duration,
        "point_in_pulse": STEPS[name],
        "n_para": COEFFICIENTS,
        "amplitude_order": ENVELOPE_ORDER,
        "Omega_R_max": LIMITS[name].amplitude / (2 * np.pi),
        "pulse_bandwidth": 10e3,  # holds the inverted band, and none of the spared one
        "profile_order": 1,
        **dict.fromkeys(["sw", "sigma_Omega_R_max", "ratio_factor", "pulse_offset"], 0.0),
    }
    words = {
        "coverage": "selective" if name == "band" else "broadband",
        "wf_type": BASIS,
        "wf_mode": MODE[name],
        "amplitude_envelope": "gn",
    }
    parameters = {key: np.array([value]) for key, value in (numbers | words).items()}
    return {
        "qubits": ["q1"],
        "parameters": parameters,
        "initial_states": [["Z"]],
        "target_states": {"Axis": [["-Z"]]} if name == "band" else {"Gate": ["X"]},
        "optimization": {
            "space": "hilbert",
            "algorithm": ALGORITHM,
            "max_iter": 10**6,
            "targ_fid": 1.0,
            "H0_snapshots": len(OFFSETS[name]),
            "Omega_R_snapshots": len(GAINS[name]),
        },
        "cpu_cores": 1,
    }


def _clipped(run: CtrlFreeQ, name: str) -> Pulse:
    drives = torch.complex(run.last_cx, run.last_cy).numpy().T
    drives /= np.maximum(abs(drives), 1)
    return Pulse.in_equal_steps(LIMITS[name].duration, LIMITS[name].amplitude * drives)


def design(problem: Problem, seed: int, goal: float) -> Pulse:
    """It lowers a mean error, so once that meets the goal, the judge decides when to stop."""
    logging.disable()
    np.random.seed(seed)  # it draws from the global generator
    deadline = time.perf_counter() + BUDGET
    pulses = []
    is_over = False

    def after_iteration(run: CtrlFreeQ, point: torch.Tensor) -> None:
        nonlocal is_over
        pulses.append(_clipped(run, problem.name))
        is_near = 1 - float(run.fid) <= goal and len(pulses) % CHECK_EVERY == 0
        is_over = is_near and problem.judge(pulses[-1]) <= goal
        if is_over or time.perf_counter() > deadline:
            raise OptimizationInterrupted("over", point)

    setup = OnGrids(problem.name)
    setup.x0_con = START_STRENGTH[problem.name] * setup.x0_con
    with patch.object(CtrlFreeQ, "callback_function", after_iteration):
        while not is_over and time.perf_counter() < deadline:
            reached = run_ctrl(setup).detach().numpy()
            setup.x0_con = reached + KICK * np.random.normal(size=reached.shape)
    return pulses[-1]


if __name__ == "__main__":
    serve(design)
