import pytest
import torch

from torchheng import load_config
from torchheng.objectives.assembly import discretize
from torchheng.objectives.ensemble import EnsembleResiduals
from torchheng.objectives.held import HeldScales
from torchheng.objectives.wanted import WantedOperation
from torchheng.system import sampling


@pytest.mark.parametrize("aligned", [False, True])
@pytest.mark.parametrize(("dims", "gate"), [([2], "I"), ([2], "T"), ([2, 2], "CZ")])
def test_a_wrong_scale_is_all_scale_at_any_global_phase(dims, gate, aligned):
    system = {
        "dims": dims,
        "parameters": {"a": {"range": ["-3 kHz", "3 kHz"]}},
        "drift": "a * Sz1",
        "controls": {"rf": {"x": "Sx1", "y": "Sy1", "max": "200 kHz"}},
    }
    target = {"gate": gate, "effective": {"a^2": {"operator": "Y1", "scale": 0.03}}}
    pulse = {"steps": 4, "duration": "40 us"}
    config = load_config({"system": system, "target": target, "pulse": pulse})
    goal = config.problem.goal
    model = discretize(config.problem, config.pulse())
    mean = sampling.samples(model.system, 4)
    errors = EnsembleResiduals(model, goal, mean, mean.part(slice(0)), aligned=aligned)
    directions = HeldScales(errors, model, goal, 1.0).directions

    # A pulse has the determinant 1, which leaves it d global phases.
    wrong = WantedOperation(model, goal.with_scales({"a^2": 0.031}), mean.values).untrained.unitary
    d = wrong.shape[-1]
    for turn in range(d):
        phase = (torch.linalg.det(wrong[0]).angle() + 2 * torch.pi * turn) / d
        rows = errors._named(
            errors._rows(errors.wanted.untrained, wrong[None] / (1j * phase).exp())
        )
        scale = directions @ rows["mean"][0]
        assert float(scale.norm()) == pytest.approx(float(rows["mean"].norm()), rel=1e-4)
