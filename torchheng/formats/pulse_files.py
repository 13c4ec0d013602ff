"""Any pulse file to a waveform for a system."""

from collections.abc import Callable, Sequence

import numpy as np

from torchheng import limits, units
from torchheng.errors import InputError
from torchheng.formats import iq
from torchheng.formats.detection import Statement, parse
from torchheng.formats.shapes import Shape
from torchheng.formats.text import decode, warn
from torchheng.system.model import Control, System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

NOTHING_STATED = Statement()
# Of the control's max. Numbers in kHz or MHz that were read as Hz peak below this.
_SUSPICIOUS_PEAK = 1e-3
# Relative. Shape files give their steps to six decimals.
_STEP_TOLERANCE = 1e-6
_TIMED_ALREADY = "the file holds its own times; leave this out"


def pulse_content(content: bytes, source: str) -> str | bytes:
    """A pulse file's text, or its bytes as they are if it is a .npy or .mat file."""
    is_array = content.startswith((iq.NPY_MARK, iq.MAT_MARK)) and b"\0" in content
    return content if is_array else decode(content, source)


def read_waveform(
    files: Sequence[tuple[str, str | bytes]],
    system: System,
    duration: Callable[[], float],
    stated: Statement = NOTHING_STATED,
) -> Waveform:
    """The waveform in some files, checked against the system.

    `files` holds (source, content) pairs: one whole pulse, or a shape for each control in order.
    `duration` gives the pulse's length in seconds, and is called only if nothing else does.
    """
    try:
        # A number that overflows is refused by Waveform, so NumPy need not warn of it too.
        with np.errstate(all="ignore"):
            waveform = _joined(files, system, duration, stated)
        limits.require(len(waveform.durations), limits.CELLS, "steps")
        # Refuses controls or units that are not the system's.
        waveform.inputs(system)
    except InputError as error:
        place = error.place
        # A fault in `pulse.duration` lies in the config, not in the file.
        if not place and not error.key.startswith("pulse"):
            place = files[0][0]
        raise InputError(error.reason, error.key, place) from None
    return waveform


def _joined(
    files: Sequence[tuple[str, str | bytes]],
    system: System,
    duration: Callable[[], float],
    stated: Statement,
) -> Waveform:
    channels = []
    for source, content in files:
        parsed = parse(content, source, system, stated)
        if not isinstance(parsed, Waveform):
            channels += [(source, shape) for shape in parsed]
        elif len(files) > 1:
            raise InputError("this file holds a whole pulse, so give it alone", place=source)
        elif stated.step:
            raise InputError(_TIMED_ALREADY, "--pulse-step")
        else:
            return parsed
    if len(channels) != len(system.controls):
        names = [control.name for control in system.controls]
        raise InputError(
            "a shape file holds one channel; "
            f"give one file for each of the controls {names}, in order"
        )

    steps = []
    columns = []
    for (source, shape), control in zip(channels, system.controls, strict=True):
        steps.append(_step_durations(shape, system, control, duration, stated.step))
        columns.append(_control_inputs(shape, system, control, source))
    if channels[0][1].sampled:
        _warn_of_end_point(steps[0], duration, channels[0][0])
    if not all(_same_steps(other, steps[0]) for other in steps):
        raise InputError("the files of one pulse must have the same steps")
    return Waveform.for_system(system, steps[0], np.stack(columns, 1))


def _step_durations(
    shape: Shape,
    system: System,
    control: Control,
    duration: Callable[[], float],
    step: float | None,
) -> np.ndarray:
    if shape.timed and step:
        raise InputError(_TIMED_ALREADY, "--pulse-step")
    if shape.timed:
        return shape.lengths
    if step:
        return shape.lengths * step
    if shape.quarter_turns and control.unit == "rad/s":
        return shape.lengths * (np.pi / 2) / (control.max * nutation_factor(system, control))
    return shape.lengths * (duration() / shape.lengths.sum())


def _warn_of_end_point(steps: np.ndarray, duration: Callable[[], float], source: str) -> None:
    """Times from 0 to T inclusive, as QuTiP has them, make one step more than the pulse has."""
    try:
        intended = duration()
    except InputError:
        # The config has no duration to compare with.
        return
    if abs(steps[:-1].sum() - intended) < _STEP_TOLERANCE * intended:
        total = units.show(steps.sum(), "s")
        warn(
            source, f"the last row is played too, which makes {total}; if it is the end, delete it"
        )


def _same_steps(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    # NumPy's own absolute tolerance would be 10 ns.
    return np.allclose(first, second, rtol=_STEP_TOLERANCE, atol=0)


def _control_inputs(shape: Shape, system: System, control: Control, source: str) -> np.ndarray:
    """The shape's samples (steps,) in the control's unit, rad/s or V."""
    unit = "rad/s" if shape.nutation else shape.unit
    if unit is None:
        return shape.samples * control.max
    if unit != control.unit:
        held = "volts" if unit == "V" else "frequencies"
        reason = f"the file holds {held}, but the control {control.name} is in {control.unit}"
        raise InputError(reason, place=source)
    samples = shape.samples
    if shape.nutation:
        samples = samples * shape.nutation / nutation_factor(system, control)
    peak = np.abs(samples).max()
    if 0 < peak < _SUSPICIOUS_PEAK * control.max:
        shown = units.show(peak, control.unit)
        warn(source, f"the pulse peaks at {shown}, far below the control's max; check its unit")
    return samples
