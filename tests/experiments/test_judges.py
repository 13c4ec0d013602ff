"""The judges of the time to a pulse, against closed forms."""

import numpy as np
import pytest

from experiments.time_to_pulse.problems import KHZ, LIMITS, PROBLEMS, Pulse

CONTROLS = {"fourier": 2, "stirap": 2, "rydberg": 1, "rotation": 1, "band": 1}


def judged(name, duration, *drives):
    pulse = Pulse.in_equal_steps(duration, np.array(drives, dtype=complex))
    return PROBLEMS[name].judge(pulse)


def rabi(drive, offset, duration):
    """The probability of a flip under a constant drive."""
    field = np.hypot(drive, offset)
    return (drive / field * np.sin(field * duration / 2)) ** 2


@pytest.mark.parametrize("name", LIMITS)
def test_a_pulse_may_reach_its_limits_and_not_pass_them(name):
    limits = LIMITS[name]
    # Neither quadrature passes the limit by itself.
    drives = np.full((CONTROLS[name], 3), limits.amplitude * np.exp(0.25j * np.pi))
    assert np.isfinite(judged(name, limits.duration, *drives))
    assert judged(name, limits.duration, *drives * 1.00001) == np.inf
    assert judged(name, limits.duration * 1.00001, *drives) == np.inf
    assert judged(name, -limits.duration, *drives) == np.inf
    assert judged(name, limits.duration, *drives * np.nan) == np.inf


@pytest.mark.parametrize("duration", [0.0, 0.4, np.pi / 2])
def test_the_drift_of_fourier_is_a_partial_swap(duration):
    # U = cos t - i sin t SWAP, up to a phase. tr F = 1 + i, and tr F SWAP = (-1 + i) / 2.
    overlap = (1 - 1j) * np.cos(duration) - 1j * (-1 - 1j) / 2 * np.sin(duration)
    expected = (16 - abs(overlap) ** 2) / 20
    assert judged("fourier", duration, [0], [0]) == pytest.approx(expected)


def test_equal_drives_of_fourier_turn_both_qubits():
    # Equal drives commute with the drift, which is the identity after π s. A right angle gives
    # U = (II ∓ i XI ∓ i IX - XX) / 2, and F† has the traces 1 - i, 1 + i, 0 and 0 with those.
    assert judged("fourier", np.pi, [0.5], [0.5]) == pytest.approx((16 - 2) / 20)
    assert judged("fourier", np.pi, [-0.5], [-0.5]) == pytest.approx(16 / 20)


def test_stirap_under_equal_drives_is_a_damped_oscillation():
    # Half of the amplitude is dark. The other half trades with level 1 at a Rabi frequency √2 Ω.
    drive, duration = 3.0, 1.5
    coupling = drive / np.sqrt(2)
    gap = (0.5 - 0.5j) / 2  # half of level 1's complex energy over that of the other two
    frequency = np.sqrt(coupling**2 + gap**2)
    angle = frequency * duration
    bright = np.exp(-1j * gap * duration) * (np.cos(angle) + 1j * gap / frequency * np.sin(angle))
    expected = 1 - abs((bright - 1) / 2) ** 2
    assert judged("stirap", duration, [drive], [1j * drive]) == pytest.approx(expected)


def test_stirap_prefers_stokes_before_pump():
    angle = np.linspace(0, np.pi / 2, 50)
    rising, falling = 5 * np.sin(angle), 5 * np.cos(angle)
    assert judged("stirap", 5.0, rising, falling) < 0.2 < judged("stirap", 5.0, falling, rising)


def test_no_drive_is_as_near_to_cz_as_the_best_z_rotations():
    # |tr| is at most 2 √2, with both atoms turned by a right angle.
    assert judged("rydberg", 762e-9, [0]) == pytest.approx(1 - (4 + 8) / 20, abs=1e-14)


def test_the_time_optimal_cz_passes():
    # Evered et al., Nature 622, 268 (2023): a sinusoidal phase, at ΩT = 2π 1.215.
    area = 2 * np.pi * 1.215
    time = (np.arange(200) + 0.5) / 200 * area
    phase = 2 * np.pi * 0.1122 * np.cos(1.0431 * time + 0.7318)
    assert judged("rydberg", area / 1e7, 1e7 * np.exp(1j * phase)) < 1e-4


def test_a_hard_pulse_rotates_as_rabi_found():
    drive, duration = 15 * KHZ, 1 / 30e3
    gains = 0.9 + 0.01 * (np.arange(20) + 0.5)
    offsets = (-25 + 0.2 * (np.arange(250) + 0.5)) * KHZ
    expected = 2 / 3 * (1 - rabi(gains[:, None] * drive, offsets, duration).mean())
    assert judged("rotation", duration, [drive]) == pytest.approx(expected)
    assert judged("rotation", duration, [1j * drive]) == pytest.approx(2 / 3)


@pytest.mark.parametrize("kilohertz", [3, 11])  # the inverted band is worse, then the spared one
def test_a_hard_pulse_inverts_a_band_as_rabi_found(kilohertz):
    drive = kilohertz * KHZ
    duration = np.pi / drive
    unflipped = 1 - rabi(drive, 4 * KHZ, duration)
    flipped = rabi(drive, 10 * KHZ, duration)
    assert judged("band", duration, [drive]) == pytest.approx(2 * max(unflipped, flipped))


def test_a_rising_phase_drives_the_spins_of_positive_offset():
    # The drive turns with the spins at 17 kHz, in the middle of the spared band, and flips them.
    duration = 300e-6
    time = (np.arange(600) + 0.5) / 600 * duration
    drive = np.pi / duration * np.exp(17j * KHZ * time)
    assert judged("band", duration, drive) == pytest.approx(2, abs=1e-5)
