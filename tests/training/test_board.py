"""The costs that training logs for TensorBoard."""

import numpy as np
import torch

from tests.release.stored import curve, event_files
from torchheng import load_config
from torchheng.runs.preparation import design_for
from torchheng.training.board import with_logarithms
from torchheng.training.fit import fit

SHORT = {"target.order": 0, "training": {"restarts": 2, "iterations": 13, "finetune": 3}}


def test_every_iteration_is_logged_once_with_its_logarithm(tmp_path):
    config = load_config("hadamard", SHORT)
    design = design_for(config, None, None, None)
    fit(design, tmp_path, torch.device("cpu"), {})
    events = event_files(tmp_path)
    steps, costs = zip(*curve(events, "cost/total"), strict=True)
    assert list(steps) == list(range(design.iteration + 1))

    # The same design again, one iteration at a time, with each cost worked out anew.
    again = design_for(config, None, None, None)
    for optimizer in again.optimizers:
        optimizer.settings["iterations_per_step"] = 1
    expected = {}
    while not again.finished:
        optimizer = again.optimizer()
        expected[again.iteration] = again.best_costs()["total"]
        optimizer.step()
        expected[again.iteration] = again.best_costs()["total"]
    assert np.allclose(costs, list(expected.values()), rtol=1e-4, atol=1e-24)

    logarithms = curve(events, "log10_cost/total")
    assert np.allclose([value for _, value in logarithms], np.log10(costs), atol=1e-5)
    by_stage = curve(events, "log10_stage/0_perturbative") + curve(events, "log10_stage/1_exact")
    assert by_stage == logarithms


def test_a_cost_of_zero_has_a_finite_logarithm_and_a_negative_one_has_none():
    logged = with_logarithms({"cost/best": 0.0, "cost/mine": -1.0, "score/infidelity": np.nan})
    assert {tag: value for tag, value in logged.items() if "log10" in tag} == {
        "log10_cost/best": -32
    }
