"""Targets that a known pulse reaches, and that a plain search of the group does not find."""

import numpy as np
import pytest

import torchheng
from tests.physics import waveform_of

SPIN = {"controls": {"rf": {"x": "Sx1", "y": "Sy1", "max": "1 MHz"}}}


@pytest.mark.parametrize(
    "target",
    [
        {"gate": "exp(-i * (0.7 * Sx1 + 2 * Sz1))", "subspace": "full"},
        {"state": {"from": "proj(1, 0)", "to": "exp(-2i * Sy1) * proj(1, 0) * exp(2i * Sy1)"}},
    ],
)
def test_a_rotation_of_a_large_spin_is_achievable(target):
    config = torchheng.load_config({"system": SPIN | {"dims": [30]}, "target": target})
    verdict = torchheng.check(config)
    assert verdict.achievable
    assert verdict.best_fidelity == pytest.approx(1)


def test_twisting_a_large_spin_is_still_refused():
    target = {"gate": "exp(-i * Sz1^2)", "subspace": "full"}
    config = torchheng.load_config({"system": SPIN | {"dims": [12]}, "target": target})
    assert not torchheng.check(config).achievable


def test_a_weak_coupling_beside_a_fast_offset_has_time_to_act():
    """In 250 ns the coupling makes its quarter turn, and the offset a whole number of turns."""
    system = {
        "dims": [2, 2, 2],
        "drift": "400 MHz * Z2 + 0.5 MHz * Z2 * Z3",
        "controls": {"rf": {"x": "X1", "y": "Y1", "max": "10 MHz"}},
    }
    target = {"gate": "H1 * exp(-i * pi/4 * Z2 * Z3)"}
    pulse = {"steps": 4, "duration": "250 ns"}
    config = torchheng.load_config({"system": system, "target": target, "pulse": pulse})
    assert torchheng.check(config).achievable


def test_a_way_through_the_levels_above_the_cut_off_is_left_to_training():
    """A full turn from level 1 to level 3 and back is a Z gate."""
    system = {"dims": [3]}
    system["controls"] = {"pump": {"x": "n1 * a1^2 + adag1^2 * n1", "max": "1 MHz"}}
    system["drift"] = "1 MHz * n1 * (n1 - 1) * (n1 - 2) * (n1 - 3)"
    target = {"gate": "Z", "fidelity": 0.99}
    pulse = {"steps": 1, "duration": "4 us"}
    config = torchheng.load_config({"system": system, "target": target, "pulse": pulse})
    verdict = torchheng.check(config)
    assert verdict.achievable
    assert "above the cut-off" in " ".join(verdict.notes)
    amplitude = 1 / (2 * np.sqrt(6) * 4)  # √6 · 2π MHz · 4 µs times this is π
    assert torchheng.evaluate(config, waveform_of(config, [amplitude])).met


def test_three_spins_have_the_scale_of_two_and_nothing_that_cannot_cancel():
    overrides = {"system.dims": [2, 2, 2], "system.network": {}, "evaluation": {}}
    verdict = torchheng.check(torchheng.load_config("decoupling", overrides))
    assert verdict.scale_range[1] == pytest.approx(1 / np.sqrt(3), abs=1e-5)
    assert verdict.notes == []


def test_a_small_algebra_on_many_levels_is_said_to_be_unsearched():
    target = {"gate": "exp(-i * Sx1)", "subspace": "full"}
    verdict = torchheng.check(
        torchheng.load_config({"system": SPIN | {"dims": [128]}, "target": target})
    )
    assert verdict.achievable
    assert "Only training tells" in verdict.notes[0]
