"""The lines that say what to set on an instrument, so that a file plays as it was scored."""

import numpy as np

from torchheng import units
from torchheng.formats import sequencers, varian
from torchheng.system.model import Control, System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

# The settings have this many significant figures, and steps that agree that well count as equal.
_DIGITS = 9
_EQUAL_STEP_TOLERANCE = 1e-9

# What each format writes for full scale, where that is not 1.
_FULL_SCALES = {
    "bruker": "100%, which is the pulse's own peak",
    "varian": f"full scale, {varian.FULL_SCALE}",
    "varian-inova": f"full scale, {varian.FULL_SCALE}",
    "quantum-machines": f"a sample of {sequencers.QUANTUM_MACHINES_FULL_SCALE:.6f}",
    "qick": "full scale, 32766, with the pulse's gain",
}
_STATE_THEIR_RATE = ("openpulse", "openpulse-spec", "iq", "zurich-hdawg", "zurich-shfsg", "qick")
_NOTES = {
    "varian": "An Inova rounds more coarsely than was scored; for it, use the format varian-inova.",
    "openpulse": "This is what the openpulse parser takes; for `extern port`, use openpulse-spec.",
    "qblox": "Switch on sync_en, since the program begins with wait_sync.",
    "pulseq": "The block has no dead time or ring-down time; add those of your scanner.",
    "qick": "An interpolating generator smooths these samples, which was not scored.",
}


def settings(
    system: System, waveform: Waveform, name: str, full_scales: dict[str, float]
) -> list[str]:
    """The timing, a line for each control, and then whatever else the format `name` needs.

    `full_scales` is each control's input at the file's full scale.
    """
    lines = [_timing(waveform, name)]
    for control in system.controls:
        peak = float(np.abs(waveform.controls[control.name]).max())
        amplitude = _amplitude(system, control, name, full_scales[control.name], peak)
        lines.append(f"{control.name}: {amplitude}")
    if name in _STATE_THEIR_RATE:
        rate = _show(2 * np.pi / waveform.durations[0], "rad/s").replace("Hz", "S/s")
        lines.append(f"sample rate: {rate}")
    if name in _NOTES:
        lines.append(_NOTES[name])
    if system.hardware:
        lines.append(
            "These are inputs to system.hardware; the field at the sample follows from that model."
        )
    family_units = {parameter.family: parameter.unit for parameter in system.parameters.values()}
    for family, unit in family_units.items():
        if family in waveform.nominal:
            lines.append(f"{family}: {_show(waveform.nominal[family], unit)}")
    return lines


def _timing(waveform: Waveform, name: str) -> str:
    steps = waveform.durations
    line = f"duration: {_show(waveform.duration, 's')} in {len(steps)} steps"
    if np.ptp(steps) <= _EQUAL_STEP_TOLERANCE * steps[0]:
        return f"{line} of {_show(steps[0], 's')}"
    if name.startswith("varian"):
        tick = waveform.duration / varian.ticks(steps).sum()
        return f"{line}; the console must resolve {_show(tick, 's')}, or else give --sample-time"
    return line


def _amplitude(system: System, control: Control, name: str, full_scale: float, peak: float) -> str:
    def as_quoted(value: float) -> str:
        if control.unit == "V":
            return _show(value, "V")
        return f"{_show(value * nutation_factor(system, control), 'rad/s')} nutation frequency"

    if name in ("simpson", "qctrl", "pulseq"):
        return f"the file holds absolute values, and peaks at {as_quoted(peak)}"
    if name not in ("csv", "json"):
        return f"{as_quoted(full_scale)} at {_FULL_SCALES.get(name, 'full scale')}"
    line = f"the file holds x and y as in the config, and peaks at {_show(peak, control.unit)}"
    return line if control.unit == "V" else f"{line}, which gives {as_quoted(peak)}"


def _show(value: float, unit: str) -> str:
    return units.show(value, unit, _DIGITS)
