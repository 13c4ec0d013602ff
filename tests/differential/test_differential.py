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
from torchheng.runs.preparation import design_for

# Quick ones that cover the features between them. 41 has found a fault in `up_to`.
QUICK_SEEDS = (1, 2, 24, 36, 41, 48, 61, 85, 90, 91, 129, 130, 132, 156, 173, 246, 301)
LONG_SEEDS = range(int(os.environ.get("CONFIGS", 500)))

# The shares of an infidelity to which the manual says that it is refined.
_CONVERGED = 1e-3
_CONVERGED_LEVELS = 0.02
_CONVERGED_WORST = 0.02
_ROUNDING = 1e-7
# A time grid errs in amplitude, which moves an infidelity by this (or by the reported
# change of the grid) times its root.
_GRID_ERROR = 2e-4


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
        tolerance = (
            0.02
            if judge.model.dims != judge.model.stated
            else 1e-4 + 10 * (report.grid_change or 0)
        )
        assert report.scales[engineered.family] == pytest.approx(worst, abs=tolerance)


def _thresholds(random, judge, figures):
    """Goals that lie just to one side or the other of the true figures."""
    has_box = any(law.range for law in judge.model.laws.values())
    mean_factor, worst_factor = random.choice([0.9, 1.1, 1.1, 1.1], 2)
    keys = {"fidelity": float(np.clip(1 - mean_factor * figures.infidelity, 1e-3, 1 - 1e-6))}
    if has_box and random.random() < 0.5:
        keys["worst_infidelity"] = float(max(worst_factor * figures.worst, 1e-6))
    return keys


def _angles(report, index, case):
    suffix = f" of target.goals.{index}" if len(case.goals) > 1 else ""
    sites = range(1, len(case.model.dims) + 1)
    return np.array([report.angles.get(f"Z{site}{suffix}", 0.0) for site in sites])


def _judges(case, config, waveform, model, pulse):
    """One for each goal. Free rotations are those reported, once no others are found better."""
    if "up to Z" not in case.features:
        return [Judge(model, pulse, goal) for goal in case.goals]
    report = torchheng.evaluate(config, waveform)
    judges = [Judge(model, pulse, g, _angles(report, i, case)) for i, g in enumerate(case.goals)]
    for judge in judges:
        if judge.is_gate and judge.operation.is_up_to_z:
            reported, least = judge.with_other_angles()
            assert reported <= least * (1 + _CONVERGED_LEVELS) + _ROUNDING
    return judges


def _compare_goal(found, judge, figures, asked, tolerance):
    """`found` is the goal's entry in the report. This gives whether it should be met."""
    assert 1 - found["fidelity"] == pytest.approx(figures.infidelity, **tolerance)
    assert found["worst_infidelity"] >= figures.worst * (1 - _CONVERGED_WORST) - tolerance["abs"]
    worst = max(figures.worst, found["worst_infidelity"])
    is_met = 1 - figures.infidelity >= asked["fidelity"] and _scales_are_met(judge)
    is_met = is_met and worst <= asked.get("worst_infidelity", 2)
    assert is_met or not found["met"]
    return is_met


def _tolerance(model, report, figures):
    share = _CONVERGED_LEVELS if model.dims != model.stated else _CONVERGED
    slack = _ROUNDING + 3 * max(each.error for each in figures)
    drawn = (report.standard_error or 0) * len(figures) + report.audit.get("relaxation_states", 0)
    if model.filter or model.drift_rate:
        slack += (
            max(_GRID_ERROR, 3 * report.grid_change) * max(each.worst for each in figures) ** 0.5
        )
    return {"rel": share, "abs": slack + 4 * drawn}


def compare(seed):
    case = draw_case(seed)
    config = torchheng.load_config(case.config)
    waveform, pulse, model = _pulse(case, config)
    judges = _judges(case, config, waveform, model, pulse)
    figures = [judge.figures() for judge in judges]

    random = np.random.default_rng(seed)
    asked = [_thresholds(random, *pair) for pair in zip(judges, figures, strict=True)]
    overrides = {"target.field_at_end": 10.0}
    for index, thresholds in enumerate(asked):
        section = f"target.goals.{index}" if len(asked) > 1 else "target"
        overrides |= {f"{section}.{key}": value for key, value in thresholds.items()}
    report = torchheng.evaluate(config.with_overrides(overrides), waveform)

    close = _tolerance(model, report, figures)
    verdicts = [
        _compare_goal(report.goals[goal.name], *each, close)
        for goal, *each in zip(case.goals, judges, figures, asked, strict=True)
    ]
    assert all(verdicts) or not report.met
    if all(verdicts) and "engineered" not in case.features:
        assert all("not certain" in line for line in report.advice)

    weights = [goal.weight for goal in case.goals]
    infidelity = np.average([each.infidelity for each in figures], weights=weights)
    coherent = np.average([each.coherent for each in figures], weights=weights)
    leakage = max(each.leakage for each in figures)
    assert 1 - report.fidelity == pytest.approx(infidelity, **close)
    assert report.coherent_infidelity == pytest.approx(coherent, **close)
    assert abs((report.leakage or 0) - leakage) <= close["abs"] + close["rel"] * max(
        coherent, leakage
    )

    highest = np.argmax([report.goals[goal.name]["worst_infidelity"] for goal in case.goals])
    (at_its_worst,), _ = judges[highest].coherent(report.worst_point)
    assert report.worst_infidelity == pytest.approx(at_its_worst, **close)
    _compare_scales(report, judges[0])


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
