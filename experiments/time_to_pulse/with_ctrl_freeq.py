"""ctrl-freeq on `rotation` and `band`, which are its universal and its selective pulses.

It draws its offsets at random about a centre, and its gains from a Gaussian. Here it gets even
grids over the problem's own ranges instead, with which it needs fewer members. Its limit on the
amplitude is only a penalty, so its last pulse is clipped.
"""

import logging
import random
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

STEPS = {"rotation": 100, "band": 60}
COEFFICIENTS = {"rotation": 60, "band": 60}
BASIS = "cheb"
MODE = "cart"
ALGORITHM = "bfgs"
ENVELOPE_ORDER = 20
OFFSETS = 30
GAINS = 3
CHECK_EVERY = 10


def _offsets(name: str) -> np.ndarray:
    if name == "band":
        return np.r_[np.linspace(*INVERTED_BAND, OFFSETS // 3), np.linspace(*SPARED_BAND, OFFSETS // 2)]
    return 25 * KHZ * np.polynomial.legendre.leggauss(OFFSETS)[0] if LEG else 25*KHZ*np.linspace(-1,1,OFFSETS)
LEG = False
SCALE = 1
KICK = 0

def _gains(name: str) -> np.ndarray:
    if name == "band":
        return np.ones(1)
    return 1 + 0.1 * np.array({2:[-.577,.577],3:[-.707,0,.707],4:[-.7947,-.1876,.1876,.7947]}[GAINS])


class OnGrids(Initialise):
    """Its set-up, with the ensemble of the problem."""

    def __init__(self, name: str) -> None:
        self.name = name
        super().__init__(_config(name))

    def get_offset(self) -> list[np.ndarray]:
        return [_offsets(self.name)]

    def get_omega_1(self) -> list[np.ndarray]:
        return [gain * self.Omega_R_max for gain in _gains(self.name)]


def _config(name: str) -> dict[str, Any]:
    """Each parameter is a list over the qubits, and frequencies are in Hz."""
    numbers = {
        "pulse_duration": LIMITS[name].duration,
        "point_in_pulse": STEPS[name],
        "n_para": COEFFICIENTS[name],
        "amplitude_order": ENVELOPE_ORDER,
        "Omega_R_max": LIMITS[name].amplitude / (2 * np.pi),
        "pulse_bandwidth": 10e3,  # holds the inverted band, and none of the spared one
        "profile_order": 1,
        **dict.fromkeys(["sw", "sigma_Omega_R_max", "ratio_factor", "pulse_offset"], 0.0),
    }
    words = {
        "coverage": "selective" if name == "band" else "broadband",
        "wf_type": BASIS,
        "wf_mode": MODE,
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
            "H0_snapshots": len(_offsets(name)),
            "Omega_R_snapshots": len(_gains(name)),
        },
        "cpu_cores": 1,
    }


def _clipped(run: CtrlFreeQ, name: str) -> Pulse:
    drives = torch.complex(run.last_cx, run.last_cy).numpy().T
    drives /= np.maximum(abs(drives), 1)
    return Pulse.in_equal_steps(LIMITS[name].duration, LIMITS[name].amplitude * drives)


def design(problem: Problem, seed: int, goal: float) -> Pulse:
    logging.disable()
    np.random.seed(seed)  # noqa: NPY002, since it draws from the global generator
    deadline = time.perf_counter() + BUDGET
    pulses = []
    over = []
    best = [1]

    def after_iteration(run: CtrlFreeQ, point: torch.Tensor) -> None:
        pulses.append(_clipped(run, problem.name))
        best[0] = min(best[0], problem.judge(pulses[-1])) if len(pulses) % 50 == 0 else best[0]
        is_near = 1 - float(run.fid) <= goal and len(pulses) % CHECK_EVERY == 0
        if (is_near and problem.judge(pulses[-1]) <= goal) or time.perf_counter() > deadline:
            over.append(1)
            raise OptimizationInterrupted("over", point)

    with patch.object(CtrlFreeQ, "callback_function", after_iteration):
        setup = OnGrids(problem.name)
        setup.x0_con = setup.x0_con * SCALE
        while not over:
            setup.x0_con = run_ctrl(setup).detach().numpy()
            if time.perf_counter() > deadline:
                break
            setup.x0_con = setup.x0_con + KICK * np.random.normal(size=setup.x0_con.shape)
    print("[", len(pulses), f"{best[0]:.2e}", end="]")
    return pulses[-1]


if __name__ == "__main__":
    serve(design)
