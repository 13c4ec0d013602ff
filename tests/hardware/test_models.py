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


def propagator(config, waveform):
    return simulate(config, waveform).propagators({})[0].numpy()


def filtered(**settings):
    return qubit_config(
        {"hardware": [{"bandwidth": {"width": "80 MHz", **settings}}]},
        pulse={"steps": 3, "duration": "18 ns"},
    )


def low_pass(sign=1):
    return StateSpace(
        lambda state, drive, settings: settings["w"] * (drive - sign * state),
        states=1,
        fastest=1 / W,
        settling=14 / W,
        w=W,
    )


def exact_linear_currents(inputs):
    """The current of the linear resonator after each of some inputs, held for 20 ns each."""
    matching = 1 / (50 * 11e-15)
    tuning = 1 / (50 * 1.479e-12)
    circuit = [
        [-0.01 / 170e-12, 0, 1 / 170e-12],
        [0, -matching, -matching],
        [-1 / 1.479e-12, -tuning, -tuning],
    ]
    rotating = circuit - 1e4j * MHZ * np.eye(3)
    state = np.array([0, 0, 0, 1])  # the constant last entry carries the source
    currents = []
    for volts in inputs:
        forced = np.c_[rotating, volts * np.array([0, matching, tuning])]
        state = expm(20e-9 * np.r_[forced, np.zeros((1, 4))]) @ state
        currents.append(state[0])
    return np.array(currents)


def save_table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return str(path)


@pytest.mark.parametrize("alpha", ["0", "0.001"])
def test_resonator_currents_match_the_full_circuit_equation(alpha):
    model, _ = load_config("resonator").problem.system.hardware.stages[0]
    values = {"alpha": torch.tensor(float(alpha), dtype=torch.float64)}

    # Each input lasts 20 ns. A sliver after each reads its last current.
    inputs = [1, 1, 1j, -0.5 + 0.5j]
    volts = torch.tensor(inputs, dtype=torch.complex128).repeat_interleave(201)[:, None]
    widths = torch.tensor(([1e-10] * 200 + [1e-17]) * 4, dtype=torch.float64)
    fields = model(volts, widths, model.resolve(values, volts))
    currents = fields[200::201, 0] / (40 * MHZ)

    difference = torch.view_as_real(currents).numpy() - REFERENCE["resonator"][alpha]
    assert np.abs(difference).max() < 2e-5  # the reference's own error
    if alpha == "0":
        assert np.abs(exact_linear_currents(inputs) - currents.numpy()).max() < 1e-8


def test_the_bandwidth_kernel_matches_its_step_response():
    config = filtered(transient="20 MHz")
    waveform = random_waveform(config)

    times = (np.arange(2400) + 0.5) * 2e-11
    ages = np.clip(times[:, None] - np.arange(4) * 6e-9, 0, None)
    step_responses = 1 - (1 + 20j * MHZ * ages) * np.exp(-W * ages)
    jumps = np.diff(np.r_[0, waveform.controls["drive"], 0])
    hamiltonians = [value.real * X + value.imag * Y for value in step_responses @ jumps]
    expected = evolve(hamiltonians, [2e-11] * 2400)
    assert gate_infidelity(propagator(config, waveform), expected) < 1e-8


def test_measured_and_state_space_models_match_the_single_pole(tmp_path):
    config = filtered()
    waveform = random_waveform(config)

    times = np.linspace(0, 30, 1500)
    impulse = save_table(tmp_path / "h.csv", "t (ns),h", times, np.exp(-W * times * 1e-9))
    offsets = np.linspace(0, 8000, 2001)
    gains = 1 / (1 + 1j * offsets / 80)
    frequency = save_table(tmp_path / "f.csv", "f (MHz),re,im", offsets, gains.real, gains.imag)

    others = [
        config.with_overrides({"system.hardware": [{"response": {"impulse": impulse}}]}),
        config.with_overrides({"system.hardware": [{"response": {"frequency": frequency}}]}),
        config.with_overrides({"system.hardware": []}).with_hardware(low_pass()),
    ]
    for other in others:
        assert gate_infidelity(propagator(other, waveform), propagator(config, waveform)) < 1e-6


def test_compression_and_crosstalk_chain_in_order():
    controls = {name: {"x": "X1", "y": "Y1", "max": "10 MHz"} for name in "ab"}
    hardware = [
        {"compression": {"saturation": "10 MHz"}, "controls": ["a"]},
        {"crosstalk": [[1, 0], ["0.1 * i", 1]]},
    ]
    config = qubit_config(
        {"controls": controls, "hardware": hardware}, pulse={"steps": 1, "duration": "1 ns"}
    )
    fields = simulate(config, waveform_of(config, [1, 0])).fields()[0].numpy()
    assert fields == pytest.approx(10 * MHZ / 2**0.5 * np.array([1, 0.1j]))


def test_ring_down_counts_against_the_gate():
    config = filtered()
    report = evaluate(config, waveform_of(config, [0, 0, 1]))
    assert report.field_at_end == pytest.approx(1 - np.exp(-W * 6e-9), rel=1e-3)
    expected = 2 / 3 * np.sin(20 * MHZ * 6e-9) ** 2
    assert report.coherent_infidelity == pytest.approx(expected, rel=1e-4)
    assert report.grid_change < 1e-4
    assert "ring-down" in report.advice[-1]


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
    report = evaluate(config, waveform_of(config, [1], [12.5e-9]))
    assert report.coherent_infidelity < 1e-9  # a filter keeps the area


def test_a_quadrature_without_an_operator_gets_a_warning():
    with pytest.warns(InputWarning, match="turns this control's phase"):
        filtered(transient="9 MHz").with_overrides({"system.controls.drive.y": None})
