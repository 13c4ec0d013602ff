"""A waveform as Pulser's pulses, for H = Ω/2 (cos φ X + sin φ Y) − δ |1⟩⟨1| on each atom.

Level 0 is the ground state, and level 1 the Rydberg state.
"""

from typing import Any

import numpy as np

from torchheng.errors import InputError, require_extra
from torchheng.system.model import Control, System
from torchheng.system.waveform import Waveform

_NANOSECOND = 1e-9
_MICROSECOND = 1e-6
# In nanoseconds, as on Pulser's own devices.
_CLOCK = 4
_SHORTEST_PULSE = 16
_LONGEST_SEQUENCE = 10**7
# In nanoseconds, radians, or fractions of the largest entry: far above rounding.
_TOLERANCE = 1e-6
_ADVICE = "train with `instrument: pulser`"


def pulser_pulses(system: System, waveform: Waveform) -> list[Any]:
    """Pulses that play the waveform exactly, back to back: one for each stretch of one phase."""
    field, detuning = _field_and_detuning(system, waveform)
    counts = np.round(waveform.durations / _NANOSECOND)
    if np.abs(counts - waveform.durations / _NANOSECOND).max() > _TOLERANCE:
        raise InputError(f"Pulser takes steps of whole nanoseconds; {_ADVICE}")
    if counts.sum() > _LONGEST_SEQUENCE:
        raise InputError("the pulse is longer than 10 ms, and Pulser samples every nanosecond")

    stretches = _stretches(field)
    for steps, _ in stretches:
        length = counts[steps].sum()
        if length < _SHORTEST_PULSE or length % _CLOCK:
            raise InputError(
                f"a phase lasts {length:g} ns, and Pulser needs a multiple of {_CLOCK} ns, "
                f"at least {_SHORTEST_PULSE}; {_ADVICE}"
            )
    pulser = require_extra("pulser", "pulser")
    pulses = []
    for steps, phase in stretches:
        repeats = counts[steps].astype(int)
        amplitude = pulser.CustomWaveform(np.repeat(np.abs(field[steps]), repeats) * _MICROSECOND)
        offset = pulser.CustomWaveform(np.repeat(detuning[steps], repeats) * _MICROSECOND)
        pulses.append(pulser.Pulse(amplitude, offset, phase))
    return pulses


def _stretches(field: np.ndarray) -> list[tuple[slice, float]]:
    """The runs of steps that share a phase, and that phase. A step with no field has any phase."""
    driven = np.flatnonzero(np.abs(field) > _TOLERANCE * np.abs(field).max())
    if not len(driven):
        return [(slice(None), 0.0)]
    turns = np.abs(np.angle(field[driven[1:]] / field[driven[:-1]])) > _TOLERANCE
    firsts = [driven[0], *driven[1:][turns]]
    edges = [0, *firsts[1:], len(field)]
    phases = np.angle(field[firsts]).tolist()
    return [(slice(*edges[index : index + 2]), phase) for index, phase in enumerate(phases)]


def _field_and_detuning(system: System, waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """Ω exp(iφ) and δ in rad/s, each (steps,), summed over the controls."""
    if set(system.dims) != {2} or system.hardware:
        raise InputError("Pulser takes qubits, and models its own hardware", "system")
    field = np.zeros(len(waveform.durations), complex)
    detuning = np.zeros(len(waveform.durations))
    for control, samples in zip(system.controls, waveform.inputs(system).T, strict=True):
        operators = system.control_operators(control)
        for operator, values in zip(operators, (samples.real, samples.imag), strict=False):
            block = _on_every_atom(operator.numpy(), len(system.dims), control)
            field += 2 * block[1, 0] * values
            detuning -= block[1, 1].real * values
    return field, detuning


def _on_every_atom(operator: np.ndarray, atoms: int, control: Control) -> np.ndarray:
    """The 2×2 block h, with h₀₀ = 0, for which the operator is Σ hᵢ and a constant."""
    shifted = operator - operator[0, 0] * np.eye(len(operator))
    block = shifted[:2, :2]
    total = np.zeros_like(operator)
    for atom in range(atoms):
        total += np.kron(np.kron(np.eye(2**atom), block), np.eye(2 ** (atoms - atom - 1)))
    if np.abs(total - shifted).max() > _TOLERANCE * np.abs(shifted).max():
        reason = "Pulser's global channel acts alike on every atom, and this control does not"
        raise InputError(reason, f"system.controls.{control.name}")
    return block
