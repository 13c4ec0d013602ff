"""Sequences of hard pulses and delays as waveforms. Their text is in `notation`."""

from collections.abc import Sequence

import numpy as np

from torchheng import units
from torchheng.errors import InputError, suggestion
from torchheng.pulses.notation import Element
from torchheng.system.model import Control, System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

# An ideal pulse lasts this fraction of τ per radian, so that next to nothing else happens in it.
_IDEAL_WIDTH = 1e-9
# What is left of a delay counts as rounding below this fraction of τ.
_NEGLIGIBLE_DELAY = 1e-9
# exp(iφ) is rounded to this many decimals, so that a pulse along one axis has none of the other.
_DRIVE_DECIMALS = 15


def sequence_waveform(
    elements: Sequence[Element],
    system: System,
    players: Sequence[Control],
    tau: float,
    ideal: bool,
) -> Waveform:
    """The sequence with the delay `tau` in seconds. The `players` play what names no control.

    Rotations are played at the control's max, or almost instantaneously if `ideal`. Simultaneous
    ones start and end together, so all but the slowest are played below the max.
    """
    if ideal and system.hardware:
        raise InputError("ideal pulses cannot pass through system.hardware", "sequence.ideal")
    angles, axes = _rotations(elements, system, players)

    # The nutation frequency is this multiple of the input: 2 for X1, and 1 for Sx1.
    factors = np.ones(len(system.controls))
    for index in np.flatnonzero(angles.any(0)):
        control = system.controls[index]
        if control.unit != "rad/s":
            reason = "a sequence needs a control whose max is a frequency"
            raise InputError(reason, f"system.controls.{control.name}.max")
        factors[index] = nutation_factor(system, control)
    full_inputs = 1 / (_IDEAL_WIDTH * tau * factors) if ideal else system.limits

    delays = tau * np.array([element.delay for element in elements])
    durations, drives = _timed_steps(delays, angles / (factors * full_inputs), axes, tau)
    return Waveform.for_system(system, durations, drives * full_inputs, ideal=ideal)


def _rotations(
    elements: Sequence[Element], system: System, players: Sequence[Control]
) -> tuple[np.ndarray, np.ndarray]:
    """The angle in radians and the axis exp(iφ) of each element, both (elements, controls)."""
    names = [control.name for control in system.controls]
    angles = np.zeros((len(elements), len(names)))
    phases = np.zeros_like(angles)
    for row, element in enumerate(elements):
        for rotation in element.rotations:
            for column in _columns(rotation.control, names, players):
                if angles[row, column]:
                    reason = f"{names[column]} cannot play two rotations at once"
                    raise InputError(f"{reason}; put a blank between them, in place of +")
                angles[row, column] = rotation.angle
                phases[row, column] = rotation.phase
    return angles, np.exp(1j * phases).round(_DRIVE_DECIMALS)


def _columns(name: str | None, names: list[str], players: Sequence[Control]) -> list[int]:
    """The positions of the controls that play a rotation."""
    if name in names:
        return [names.index(name)]
    if name is not None:
        hint = suggestion(name, names)
        raise InputError(f"the sequence names {name!r}, but the controls are {names}{hint}")
    if not players:
        fix = f"or name one in each rotation, as in {names[0]}:x"
        raise InputError(
            f"expected one of the controls {names} or a list, {fix}", "sequence.control"
        )
    return [names.index(control.name) for control in players]


def _timed_steps(
    delays: np.ndarray, widths: np.ndarray, axes: np.ndarray, tau: float
) -> tuple[np.ndarray, np.ndarray]:
    """Durations (steps,), and complex drives (steps, controls) as fractions of the full input.

    `delays` is (elements,). `widths` (elements, controls) is how long each rotation takes at the
    full input. All times are in seconds. A run of pulses takes half of its width from the delay on
    either side, round the cycle, so that a sequence with delays lasts as long as they add up to.
    """
    durations, drives = _back_to_back(delays, widths, axes)
    is_pulse = drives.any(1)
    waits = np.flatnonzero(~is_pulse)
    pulses = np.flatnonzero(is_pulse)
    if len(waits):
        following = np.searchsorted(waits, pulses)
        delay_after = waits[following % len(waits)]
        delay_before = waits[following - 1]
        half_widths = durations[pulses] / 2
        # Several pulses may share a delay, and `subtract.at` counts each of them.
        np.subtract.at(durations, delay_after, half_widths)
        np.subtract.at(durations, delay_before, half_widths)

    if durations.min() < -_NEGLIGIBLE_DELAY * tau:
        reason = f"the pulses do not fit between delays of {units.show(tau, 's')}"
        fix = "lengthen them, raise the control's max, or set sequence.ideal"
        raise InputError(f"{reason}; {fix}", "sequence.tau")
    kept = is_pulse | (durations > _NEGLIGIBLE_DELAY * tau)
    return durations[kept], drives[kept]


def _back_to_back(
    delays: np.ndarray, widths: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Durations and drives with every delay at its full length, and neighbouring delays merged."""
    durations: list[float] = []
    drives: list[np.ndarray] = []
    for delay, own_widths, own_axes in zip(delays, widths, axes, strict=True):
        if slowest := own_widths.max():
            durations.append(slowest)
            drives.append(own_axes * (own_widths / slowest))
        elif drives and not drives[-1].any():
            durations[-1] += delay
        elif delay:
            durations.append(delay)
            drives.append(np.zeros_like(own_axes))
    return np.array(durations, float), np.array(drives, complex)


def with_finite_pulses(waveform: Waveform, system: System) -> Waveform:
    """A sequence of ideal rotations, with each widened until it fits its control's max."""
    amplitudes = waveform.inputs(system) / system.limits
    widths = np.abs(amplitudes) * waveform.durations[:, None]
    axes = np.exp(1j * np.angle(amplitudes)).round(_DRIVE_DECIMALS)
    delays = waveform.durations * ~amplitudes.any(1)
    durations, drives = _timed_steps(delays, widths, axes, waveform.duration)
    return Waveform.for_system(system, durations, drives * system.limits)
