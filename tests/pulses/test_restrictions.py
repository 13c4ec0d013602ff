"""One-sided bounds, frozen steps and the dead time: in training, in the verdict and on export."""

import numpy as np
import pytest
import torch

import torchheng
from tests.physics import MHZ, X, Z, designed, evolve, gate_infidelity, waveform_of
from torchheng import InputError, InputWarning
from torchheng.figures.pulse import pulse_figure
from torchheng.pulses import FreePulse
from torchheng.runs.preparation import design_for

DRIVE = {"x": "X1", "y": "Y1", "max": "20 MHz"}
SMOOTH = {"shape": "smooth", "bandwidth": "20 MHz"}
FROZEN = [{"steps": [4, 5], "x": "3 MHz"}, {"during": ["50 ns", "55 ns"]}]


def flux(low=0, high=20):
    return {"x": "X1", "min": f"{low} MHz", "max": f"{high} MHz"}


def config_of(control, gate="H", **pulse):
    return torchheng.load_config(
        {
            "system": {"dims": [2], "drift": "8 MHz * Z1", "controls": {"drive": control}},
            "pulse": {"steps": 20, "duration": "100 ns"} | pulse,
            "target": {"gate": gate},
            "training": {"restarts": 4, "iterations": 60},
        }
    )


def wild_inputs(config):
    """In MHz, (pulses, steps), from raw numbers of all sizes."""
    pulse = config.pulse()
    generator = torch.Generator().manual_seed(1)
    raw = torch.randn(60, pulse.raw.shape[1], generator=generator, dtype=torch.float64)
    raw *= torch.logspace(-3, 1.5, 60)[:, None]
    return pulse.shape(raw).numpy()[..., 0] * config.problem.system.limits / MHZ


@pytest.mark.parametrize("bounds", [(0, 20), (-5, 20), (-20, 0), (-20, 4)])
@pytest.mark.parametrize("shape", [{}, SMOOTH])
@pytest.mark.parametrize("zero_ends", [False, True])
@pytest.mark.parametrize("slew", [None, "1 MHz/ns"])
@pytest.mark.parametrize("dead_time", [None, "10 ns"])
def test_no_raw_numbers_break_a_limit(bounds, shape, zero_ends, slew, dead_time):
    config = config_of(flux(*bounds), zero_ends=zero_ends, slew=slew, dead_time=dead_time, **shape)
    inputs = wild_inputs(config)
    live = 18 if dead_time else 20
    assert not inputs.imag.any() and not inputs[:, live:].any()
    assert bounds[0] <= inputs.real.min() and inputs.real.max() <= bounds[1]
    assert not (zero_ends and inputs[:, [0, live - 1]].any())
    assert not slew or np.abs(np.diff(inputs)).max() <= 5


@pytest.mark.parametrize(
    ("control", "pulse"),
    [
        (DRIVE, {}),
        (DRIVE, {"shape": "phase"}),
        (DRIVE, {"slew": "1 MHz/ns", "zero_ends": True}),
        (flux(), {"slew": "1 MHz/ns"}),
    ],
)
def test_frozen_steps_keep_their_values_and_jacobians_are_right(control, pulse):
    config = config_of(control, frozen=FROZEN, dead_time="10 ns", **pulse)
    inputs = wild_inputs(config)
    assert np.allclose(inputs[:, 3:5], 3, rtol=1e-14) and not inputs[:, [10, 18, 19]].any()
    assert np.abs(inputs).max() <= 20 and np.abs(inputs[:, [2, 5, 9, 11]]).max(0).all()
    assert "slew" not in pulse or np.abs(np.diff(inputs)).max() <= 5

    module = config.pulse()
    raw = module.raw.detach()[:1]
    rows = torch.randn(1, 1, 20, 1, 2, dtype=torch.float64)
    step = 1e-7 * torch.randn_like(raw)
    change = torch.view_as_real(module.shape(raw + step) - module.shape(raw - step)) / 2
    predicted = (module.pullback(raw, rows) * step).sum()
    assert float(predicted) == pytest.approx(float((rows * change).sum()), rel=1e-5)


def test_a_symmetric_cycle_fills_the_time_before_the_dead_time():
    inputs = wild_inputs(config_of(DRIVE, symmetry="mirror", dead_time="10 ns"))
    assert np.array_equal(inputs[:, :18], -inputs[:, 17::-1]) and not inputs[:, 18:].any()


def test_a_pulse_can_rise_from_held_steps_as_fast_as_the_slew_allows():
    config = config_of(flux(), zero_ends=True, slew="1 MHz/ns")
    trapezoid = 0.9 * np.minimum(1, np.minimum(np.arange(20), np.arange(20)[::-1]) / 4)
    pulse = config.pulse()
    raw = pulse.invert(torch.tensor(trapezoid[:, None] + 0j))
    assert np.allclose(pulse.shape(raw)[:, 0], trapezoid, atol=1e-6)
    # Beside a control with y, the pulse is tapered and scaled instead.
    other = {"x": "X1", "y": "Y1", "max": "20 MHz"}
    pulse = config.with_overrides({"system.controls.other": other}).pulse()
    flat = pulse.shape(0 * pulse.raw.detach()[0])
    assert float(flat.real.max()) == pytest.approx(0.5)  # and not weakened


def test_a_lifted_pulse_stays_in_its_band():
    inputs = wild_inputs(config_of(flux(), zero_ends=True, **SMOOTH)).real
    # Half a cycle in 95 ns is 5.26 MHz, so three harmonics fit.
    sines = np.sin(np.pi * np.outer(np.arange(20) / 19, [1, 2, 3]))
    assert np.allclose(sines @ np.linalg.lstsq(sines, inputs.T)[0], inputs.T)


@pytest.mark.parametrize(
    ("control", "pulse"),
    [
        (flux(2), {"slew": "1 MHz/ns"}),
        (flux(), {"frozen": FROZEN, "dead_time": "10 ns", "slew": "3 MHz/ns", "zero_ends": True}),
        (flux(), {"zero_ends": True, "shape": "smooth", "bandwidth": "40 MHz"}),
    ],
)
def test_training_reaches_a_gate_within_the_restrictions(control, pulse):
    config = config_of(control, **pulse)
    waveform = designed(config)
    steps = [8 * MHZ * Z + x * X for x in waveform.controls["drive"].real]
    assert gate_infidelity(evolve(steps, waveform.durations), (X + Z) / 2**0.5) < 1e-9
    assert torchheng.evaluate(config, waveform).met


@pytest.mark.parametrize(
    ("step", "value", "words"),
    [(7, -0.01, "beyond its min"), (3, 0.16, "frozen"), (10, 0.01, "frozen"), (18, 0.01, "dead")],
)
def test_the_verdict_misses_a_foreign_pulse(step, value, words):
    config = config_of(flux(), frozen=FROZEN, dead_time="10 ns")
    config = config.with_overrides({"target.fidelity": 0.01})
    amplitudes = np.zeros(20)
    amplitudes[3:5] = 0.15
    finer = np.full(60, 100e-9 / 60)
    assert torchheng.evaluate(config, waveform_of(config, amplitudes.repeat(3), finer)).met
    amplitudes[step] = value
    report = torchheng.evaluate(config, waveform_of(config, amplitudes.repeat(3), finer))
    assert not report.met and len(report.advice) == 1 and words in report.advice[0]


def test_the_verdict_sees_a_max_below_full_scale_and_a_pulse_that_ends_early():
    config = config_of(flux(-20, 4), frozen=FROZEN[:1]).with_overrides({"target.fidelity": 0.01})
    advice = torchheng.evaluate(config, waveform_of(config, [0.5], [10e-9])).advice
    assert "beyond its max of 4 MHz" in advice[0] and "3 MHz off" in advice[1]


def test_a_start_is_fitted_before_the_dead_time():
    config = config_of(DRIVE, dead_time="20 ns")
    square = waveform_of(config, [0.5], [40e-9])
    design = design_for(config, None, None, square)
    first = design.pulse.shape(design._starting_points()[0])[:, 0]
    assert np.allclose(first, [0.25] * 16 + [0] * 4)  # twice as long, with the same angle
    composite = torchheng.load_pulse(config, "BB1")
    assert composite.durations[-1] == pytest.approx(20e-9) and composite.controls["drive"][-1] == 0


@pytest.mark.filterwarnings("ignore:rounding lowers")
@pytest.mark.parametrize("name", ["bruker", "varian", "simpson", "xepr", "iq", "csv"])
def test_exports_stay_within_the_bounds(name, tmp_path):
    config = config_of(flux(-6.1, 20), dead_time="10 ns").with_overrides({"target.fidelity": 0.01})
    amplitudes = np.r_[np.linspace(-0.305, 1, 18), 0, 0]
    path = tmp_path / ("shape.csv" if name in ("iq", "csv") else "shape")
    written = torchheng.export(config, waveform_of(config, amplitudes), name, path, bits=5)
    assert written.report.met
    assert -6.1 <= written.waveform.controls["drive"].real.min() / MHZ < -4
    with pytest.raises(InputError, match="beyond its min"):
        torchheng.export(config, waveform_of(config, -amplitudes), name, path, bits=5)


def test_the_figure_shows_the_restrictions():
    config = config_of(flux(), frozen=FROZEN, dead_time="10 ns")
    figure = pulse_figure(torchheng.simulate(config, waveform_of(config, np.zeros(20))))
    (panel,) = figure.axes
    assert [line.get_ydata()[0] for line in panel.lines] == pytest.approx([0, 20])
    spans = [(p.get_x(), p.get_width()) for p in panel.patches if p.get_hatch()]
    assert np.allclose(spans, [(15, 10), (50, 5), (90, 10)])


@pytest.mark.parametrize(
    ("control", "pulse", "words"),
    [
        (DRIVE | {"min": 0}, {}, "without y"),
        (flux(20, 20), {}, "less than the max"),
        (flux() | {"min": 3}, {}, "no unit"),
        (flux(), {"shape": "phase"}, "y operator"),
        (flux(2), {"zero_ends": True}, "needs zero input"),
        (flux(2), {"dead_time": "10 ns"}, "needs zero input"),
        (flux(2), {"frozen": [{"steps": [1, 2]}]}, "outside the range"),
        (flux(), {"frozen": [{"steps": [1, 2], "y": "1 MHz"}]}, "no y operator"),
        (DRIVE, {"dead_time": "100 ns"}, "no time to drive"),
        (DRIVE, {"dead_time": "-1 ns"}, "positive"),
        (DRIVE, {"dead_time": "10 ns", "shape": "phase", "slew": "1 MHz/ns"}, "jumps"),
        (flux(), {"symmetry": "mirror"}, "break a control's min"),
        (DRIVE, {"frozen": FROZEN, "symmetry": "mirror"}, "break the symmetry"),
        (DRIVE, {"frozen": FROZEN} | SMOOTH, "cut into"),
        (DRIVE, {"frozen": [{"steps": [0, 2]}]}, "from 1 to 20"),
        (DRIVE, {"frozen": [{"steps": [1, 20]}]}, "nothing to train"),
        (DRIVE, {"frozen": [{"x": "1 MHz"}]}, "give either"),
        (DRIVE, {"frozen": [{"during": ["90 ns", "110 ns"]}]}, "lasts 100 ns"),
        (DRIVE, {"frozen": [{"steps": [1, 2], "controls": ["rf"]}]}, "controls"),
        (DRIVE, {"frozen": [{"steps": [1, 2], "x": "1 MHz"}], "zero_ends": True}, "two values"),
        (DRIVE, {"frozen": FROZEN, "slew": "0.05 MHz/ns"}, "2 times pulse.slew"),
    ],
)
def test_what_cannot_be_kept_is_refused(control, pulse, words):
    with pytest.raises(InputError, match=words):
        config_of(control, **pulse)


def test_a_dead_time_within_a_step_takes_all_of_it():
    with pytest.warns(InputWarning, match="7 ns becomes 10 ns"):
        assert not wild_inputs(config_of(DRIVE, dead_time="7 ns"))[:, 18:].any()


def test_a_module_from_python_must_keep_the_restrictions():
    config = config_of(DRIVE, dead_time="10 ns")
    with pytest.raises(InputError, match="must itself keep.*last 10 ns"):
        design_for(config, FreePulse(config.durations()), None, None)
