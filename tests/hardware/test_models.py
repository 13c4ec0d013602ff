import numpy as np
import pytest
import torch
from scipy.linalg import expm

from tests.physics import (
    MHZ,
    REFERENCE,
    X,
    Y,
    evolve,
    gate_infidelity,
    qubit_config,
    random_waveform,
    waveform_of,
)
from torchheng import InputError, InputWarning, evaluate, load_config, simulate
from torchheng.hardware import StateSpace

W = 80 * MHZ


def field(config, waveform):
    return simulate(config, waveform).propagators({})[0].numpy()


def filtered(**settings):
    return qubit_config(
        {"hardware": [{"bandwidth": {"width": "80 MHz", **settings}}]},
        pulse={"steps": 3, "duration": "18 ns"},
    )


def low_pass(sign=1):
    return StateSpace(
        lambda state, u, s: s["w"] * (u - sign * state),
        states=1,
        fastest=1 / W,
        settling=14 / W,
        w=W,
    )


@pytest.mark.parametrize("alpha", ["0", "0.001"])
def test_resonator_currents_match_the_full_circuit_equation(alpha):
    # Inputs of 1, 1, i and (−1 + i)/2 volts for 20 ns each. A sliver after each step reads its last current.
    system = load_config("resonator").problem.system
    (model, _), values = (
        system.hardware.stages[0],
        {"alpha": torch.tensor(float(alpha), dtype=torch.float64)},
    )
    volts = torch.tensor([1, 1, 1j, -0.5 + 0.5j], dtype=torch.complex128).repeat_interleave(201)[
        :, None
    ]
    widths = torch.tensor(([1e-10] * 200 + [1e-17]) * 4, dtype=torch.float64)
    currents = model(volts, widths, model.resolve(values, volts))[200::201, 0] / (40 * MHZ)
    assert (
        np.abs(torch.view_as_real(currents).numpy() - REFERENCE["resonator"][alpha]).max() < 2e-5
    )  # the reference's own error
    if alpha == "0":  # the linear circuit also has an exact solution
        matching, tuning, state = 1 / (50 * 11e-15), 1 / (50 * 1.479e-12), np.array([0, 0, 0, 1])
        circuit = [
            [-0.01 / 170e-12, 0, 1 / 170e-12],
            [0, -matching, -matching],
            [-1 / 1.479e-12, -tuning, -tuning],
        ]
        for drive, current in zip([1, 1, 1j, -0.5 + 0.5j], currents, strict=True):
            forced = np.c_[
                circuit - 1e4j * MHZ * np.eye(3), drive * np.array([0, matching, tuning])
            ]
            state = expm(20e-9 * np.r_[forced, np.zeros((1, 4))]) @ state
            assert abs(state[0] - complex(current)) < 1e-8


def test_the_bandwidth_kernel_matches_its_step_response():
    config = filtered(transient="20 MHz")
    waveform, times = random_waveform(config), (np.arange(2400) + 0.5) * 2e-11
    ages = np.clip(times[:, None] - np.arange(4) * 6e-9, 0, None)
    fields = (1 - (1 + 20j * MHZ * ages) * np.exp(-W * ages)) @ np.diff(
        np.r_[0, waveform.controls["drive"], 0]
    )
    assert (
        gate_infidelity(
            field(config, waveform),
            evolve([b.real * X + b.imag * Y for b in fields], [2e-11] * 2400),
        )
        < 1e-8
    )


def test_measured_and_state_space_models_match_the_single_pole(tmp_path):
    config, times, offsets = filtered(), np.linspace(0, 30, 1500), np.linspace(0, 8000, 2001)
    waveform = random_waveform(config)
    np.savetxt(
        tmp_path / "h.csv",
        np.c_[times, np.exp(-W * times * 1e-9)],
        delimiter=",",
        header="t (ns),h",
        comments="",
    )
    response = 1 / (1 + 1j * offsets / 80)
    np.savetxt(
        tmp_path / "f.csv",
        np.c_[offsets, response.real, response.imag],
        delimiter=",",
        header="f (MHz),re,im",
        comments="",
    )
    others = [
        config.with_overrides({"system.hardware": [{"response": {k: str(tmp_path / f)}}]})
        for k, f in (("impulse", "h.csv"), ("frequency", "f.csv"))
    ]
    for other in (
        *others,
        config.with_overrides({"system.hardware": []}).with_hardware(low_pass()),
    ):
        assert gate_infidelity(field(other, waveform), field(config, waveform)) < 1e-6


def test_compression_and_crosstalk_chain_in_order():
    controls = {name: {"x": "X1", "y": "Y1", "max": "10 MHz"} for name in "ab"}
    hardware = [
        {"compression": {"saturation": "10 MHz"}, "controls": ["a"]},
        {"crosstalk": [[1, 0], ["0.1 * i", 1]]},
    ]
    config = qubit_config(
        {"controls": controls, "hardware": hardware}, pulse={"steps": 1, "duration": "1 ns"}
    )
    assert simulate(config, waveform_of(config, [1, 0])).fields()[0].numpy() == pytest.approx(
        10 * MHZ / 2**0.5 * np.array([1, 0.1j])
    )


def test_ring_down_counts_against_the_gate():
    config = filtered()
    report = evaluate(config, waveform_of(config, [0, 0, 1]))
    assert report.field_at_end == pytest.approx(1 - np.exp(-W * 6e-9), rel=1e-3)
    assert report.coherent_infidelity == pytest.approx(
        2 / 3 * np.sin(20 * MHZ * 6e-9) ** 2, rel=1e-4
    )
    assert report.grid_change < 1e-4 and "ring-down" in report.advice[-1]


def test_unstable_models_give_a_clear_error():
    with pytest.raises(InputError, match="unstable"):
        load_config("bandwidth", {"system.parameters.W.range": ["-10 MHz", "90 MHz"]})
    with pytest.raises(InputError, match="unstable"):
        load_config("resonator", {"system.hardware.0.resonator.resistance": "-1 ohm"})
    with pytest.raises(InputError, match="diverges"):
        qubit_config().with_hardware(low_pass(-1))


def test_the_ring_down_is_followed_for_every_value_of_a_law():
    system = {"parameters": {"w": {"nominal": "100 MHz", "values": ["100 MHz", "10 MHz"]}}}
    config = qubit_config(
        system | {"hardware": [{"bandwidth": {"width": "w"}}]}, target={"gate": "X"}
    )
    assert (
        evaluate(config, waveform_of(config, [1], [12.5e-9])).coherent_infidelity < 1e-9
    )  # a filter keeps the area


def test_a_quadrature_without_an_operator_gets_a_warning():
    with pytest.warns(InputWarning, match="turns this control's phase"):
        filtered(transient="9 MHz").with_overrides({"system.controls.drive.y": None})
