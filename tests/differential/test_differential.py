"""Reports on random configs, against a simulator that shares no code with the package.

`make test-differential` runs the long test. To look into a seed that fails, print its
`draw_case(seed).config`.
"""

import os
import warnings
from dataclasses import replace

import numpy as np
import pytest

import torchheng
from tests.differential.cases import draw_case
from tests.differential.figures import Judge
from tests.differential.reference import Law, Pulse
from torchheng.runs.train import design_for

QUICK_SEEDS = range(12)
LONG_SEEDS = range(int(os.environ.get("CONFIGS", 500)))

# The shares of an infidelity to which the manual says that it is refined.
_CONVERGED = 1e-3
_CONVERGED_LEVELS = 0.02
_CONVERGED_WORST = 0.02
_ROUNDING = 1e-7


def _pulse(case, config):
    """The same pulse for the package and for the reference, and the model at trained values."""
    names = list(case.config["system"]["controls"])
    if not case.is_trained:
        controls = dict(zip(names, case.pulse.samples.T, strict=True))
        units = dict.fromkeys(names, "rad/s")
        return torchheng.Waveform(case.pulse.durations, controls, units), case.pulse, case.model
    design = design_for(config, None, None, None)
    while not design.finished:
        design.optimizer().step()
    waveform = design.waveform()
    pulse = Pulse(waveform.durations, np.stack([waveform.controls[name] for name in names], 1))
    trained = {name: Law("constant", value) for name, value in waveform.nominal.items()}
    return waveform, pulse, replace(case.model, laws=case.model.laws | trained)


def _scales_are_met(judge):
    for engineered, members in judge.families:
        scales = np.array([scale for _, scale, _ in members.values()])
        astray = max(astray for _, _, astray in members.values())
        wanted = engineered.asked or scales.mean()
        if wanted <= 0 or abs(scales - wanted).max() > 0.02 * wanted or astray > 0.04 * wanted:
            return False
    return True


def _compare_scales(report, judge):
    for engineered, members in judge.families:
        scales = [scale for _, scale, _ in members.values()]
        asked = engineered.asked
        worst = min(scales) if asked is None else max(scales, key=lambda s: abs(s - asked))
        tolerance = 0.02 if judge.model.dims != judge.model.stated else 1e-4
        assert report.scales[engineered.family] == pytest.approx(worst, abs=tolerance)


def _thresholds(seed, infidelity, worst, has_box):
    """Goals that lie just to one side or the other of the true figures."""
    random = np.random.default_rng(seed)
    mean_factor, worst_factor = random.choice([0.9, 1.1, 1.1, 1.1], 2)
    keys = {"fidelity": float(np.clip(1 - mean_factor * infidelity, 1e-3, 1 - 1e-6))}
    if has_box and random.random() < 0.5:
        keys["worst_infidelity"] = float(max(worst_factor * worst, 1e-6))
    return keys


def compare(seed):
    case = draw_case(seed)
    config = torchheng.load_config(case.config)
    waveform, pulse, model = _pulse(case, config)
    (judge,) = (Judge(model, pulse, goal) for goal in case.goals)
    infidelity, coherent, leakage, error = judge.means()
    worst = judge.worst()

    has_box = any(law.range for law in judge.model.laws.values())
    goals = _thresholds(seed, infidelity, worst, has_box)
    overrides = {f"target.{key}": value for key, value in goals.items()}
    if model.filter:
        overrides["target.field_at_end"] = 2.0
    report = torchheng.evaluate(config.with_overrides(overrides), waveform)

    share = _CONVERGED_LEVELS if model.dims != model.stated else _CONVERGED
    slack = _ROUNDING + 3 * error + 4 * (report.standard_error or 0)
    if model.filter:
        slack += 1e-4 * coherent**0.5  # the time grid's error is one of amplitude
    close = {"rel": share, "abs": slack}
    assert 1 - report.fidelity == pytest.approx(infidelity, **close)
    assert report.coherent_infidelity == pytest.approx(coherent, **close)
    assert (report.leakage or 0) == pytest.approx(leakage, rel=share, abs=slack + share * coherent)
    (at_its_worst,), _ = judge.coherent(report.worst_point)
    assert report.worst_infidelity == pytest.approx(at_its_worst, rel=share, abs=_ROUNDING * 10)
    assert report.worst_infidelity >= worst * (1 - _CONVERGED_WORST) - _ROUNDING
    _compare_scales(report, judge)

    worst = max(worst, at_its_worst)
    is_met = 1 - infidelity >= goals["fidelity"] and worst <= goals.get("worst_infidelity", 2)
    if not is_met or not _scales_are_met(judge):
        assert not report.met
    elif not judge.families:
        assert all("not certain" in line for line in report.advice)


@pytest.fixture(autouse=True)
def _without_doubts():
    """Random configs are often legal but odd."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", torchheng.InputWarning)
        yield


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_a_report_agrees_with_the_reference(seed):
    compare(seed)


@pytest.mark.differential
@pytest.mark.parametrize("seed", LONG_SEEDS)
def test_many_reports_agree_with_the_reference(seed):
    compare(seed)
