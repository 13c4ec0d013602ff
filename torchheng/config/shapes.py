"""A named shape to a waveform or to a pulse module, and a trained one back to text."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import acosh, pi, sin, tanh

import numpy as np
import torch

from torchheng import limits, units
from torchheng.config.schedule import live_steps
from torchheng.config.schema import Settings
from torchheng.config.steps import read_duration, read_durations
from torchheng.errors import InputError, suggestion
from torchheng.language.reader import Reader
from torchheng.language.shapes import PLACEMENT, ShapeText, parse_shapes
from torchheng.problem.problem import Problem
from torchheng.problem.schedule import followed_by_delay
from torchheng.pulses import Pulse
from torchheng.pulses.constraints import free_steps
from torchheng.pulses.drag import drag_coefficient
from torchheng.pulses.envelopes import Envelope
from torchheng.pulses.parametric import ParametricPulse
from torchheng.system.model import Control, System
from torchheng.system.nutation import nutation_factor
from torchheng.system.waveform import Waveform

# The SI unit of each parameter. An amplitude has its control's.
_UNITS = {
    "angle": "rad",
    "phase": "rad",
    "detuning": "rad/s",
    "sigma": "s",
    "beta": "s",
    "truncation": "",
    "sweep": "rad/s",
}
# A pulse four σ long is the usual one on superconducting qubits.
_SIGMAS = 4
# The usual adiabatic inversion is sech^(1 + iμ) with μ = 5, cut off at 1% of its peak.
_MU = 5
_TRUNCATION = 0.01
# Where the config has no steps. A sweep at the defaults then turns by 0.3 rad in the outermost.
_STEPS = 200
# Relative, and in radians: anything smaller is rounding.
_ROUNDING = 1e-9


@contextmanager
def _about(text: ShapeText, key: str) -> Iterator[None]:
    """Put the shape and its key in an error's reason, as they are no keys of the config."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key} of {text.name}: {error.reason}") from None


def _given_values(reader: Reader, text: ShapeText, control: Control) -> dict[str, float]:
    values = {}
    for key, expression in text.arguments.items():
        if key in PLACEMENT:
            continue
        dimension = units.parse_unit(_UNITS.get(key, control.unit)).dimension
        read = reader.positive if key in ("sigma", "truncation") else reader.real
        with _about(text, key):
            values[key] = read(expression, f"{text.name}.{key}", dimension)
            if key == "truncation" and values[key] >= 1:
                raise InputError(f"expected a share of the peak such as 1%, got {expression}")
            if key == "angle" and control.unit != "rad/s":
                raise InputError(f"{control.name} is in volts, so give an amplitude instead")
    return values


def _defaults(
    name: str, given: dict[str, float], system: System, control: Control, length: float
) -> dict[str, float]:
    """The textbook's values, but for the size. There is a `beta` only if the system gives one."""
    values = {"phase": 0.0, "detuning": 0.0}
    if name == "sech":
        b = acosh(1 / given.get("truncation", _TRUNCATION))
        sweep = 4 * _MU * b * tanh(b) / length if control.has_y else 0.0
        return values | {"truncation": _TRUNCATION, "sweep": sweep}
    values["sigma"] = length / _SIGMAS
    if name == "drag" and (beta := drag_coefficient(system, control)) is not None:
        values["beta"] = beta
    return values


def _read_values(
    reader: Reader, text: ShapeText, system: System, control: Control, length: float
) -> dict[str, float]:
    given = _given_values(reader, text, control)
    needs_y = ["a derivative"] if text.name == "drag" else []
    needs_y += [f"a {key}" for key in ("detuning", "sweep") if given.get(key)]
    needs_y += ["this phase"] if abs(sin(given.get("phase", 0))) > _ROUNDING else []
    if needs_y and not control.has_y:
        raise InputError(f"{text.name} with {needs_y[0]} needs a y operator on {control.name}")
    return _defaults(text.name, given, system, control, length) | given


def trained_envelopes(reader: Reader, shape: str, system: System, length: float) -> list[Envelope]:
    """`pulse.shape` on each control. What it does not state is trained."""
    text, *others = parse_shapes(shape)
    if others or set(text.arguments) & set(PLACEMENT):
        raise InputError(f"here one shape serves every control, without {', '.join(PLACEMENT)}")
    envelopes = []
    for control in system.controls:
        values = _read_values(reader, text, system, control, length)
        if "angle" not in values:
            values.setdefault("amplitude", control.max)
        if text.name == "drag":
            values.setdefault("beta", 0.0)
        fixed = set(text.arguments)
        if text.name != "drag":  # there it cancels the phase error, if β is spent on leakage
            fixed.add("detuning")
        if not control.has_y:
            fixed |= {"phase", "sweep"}
        trained = tuple(key for key in values if key not in fixed)
        envelopes.append(Envelope(text.name, values, nutation_factor(system, control), trained))
    if not any(envelope.trained for envelope in envelopes):
        raise InputError("every parameter is given; leave some out, or score it with --pulse")
    return envelopes


def shape_waveform(reader: Reader, settings: Settings, problem: Problem, source: str) -> Waveform:
    """Named shapes on the config's steps, before its dead time. Other controls rest."""
    system = problem.system
    texts = parse_shapes(source)
    timings = {(text.arguments.get("duration"), text.arguments.get("steps")) for text in texts}
    if len(timings) > 1:
        raise InputError("shapes that play together need the same duration and steps")
    durations, live = _read_timing(reader, settings, problem, texts[0])
    ends = int(settings.pulse.zero_ends)
    driven = slice(ends, ends + free_steps(durations[:live], settings.pulse.zero_ends))

    controls = [_read_control(settings, system, text) for text in texts]
    if len(set(controls)) < len(controls):
        raise InputError("two shapes are on one control; give each its own, as in control=drive")
    inputs = np.zeros((len(durations), len(system.controls)), complex)
    for text, control in zip(texts, controls, strict=True):
        samples = _samples(reader, text, system, control, durations[driven])
        inputs[driven, system.controls.index(control)] = samples
    waveform = Waveform.for_system(system, durations, inputs)
    if problem.schedule.dead_time and live == len(durations):
        return followed_by_delay(waveform, problem.schedule.dead_time)
    return waveform


def _read_timing(
    reader: Reader, settings: Settings, problem: Problem, text: ShapeText
) -> tuple[np.ndarray, int]:
    """The steps in seconds, and how many of them are not dead."""
    section = settings.pulse
    if {"duration", "steps"}.isdisjoint(text.arguments) and (section.steps or section.durations):
        durations = read_durations(reader, settings)
        return durations, live_steps(reader, problem.schedule, durations)
    with _about(text, "steps"):
        count = reader.real(text.arguments.get("steps", section.steps or _STEPS), "", units.PLAIN)
        if count < 1 or count % 1:
            raise InputError(f"expected a whole number from 1 up, got {count:g}")
        limits.require(count, limits.STEPS, "steps")
    if "duration" in text.arguments:
        with _about(text, "duration"):
            length = reader.positive(text.arguments["duration"], "", units.TIME)
    elif section.durations or section.duration is not None:
        length = read_duration(reader, settings) - problem.schedule.dead_time
    else:
        raise InputError(f"a shape needs this, or {text.name}(duration=…)", "pulse.duration")
    return np.full(int(count), length / count), int(count)


def _read_control(settings: Settings, system: System, text: ShapeText) -> Control:
    controls = {control.name: control for control in system.controls}
    name = text.arguments.get("control", settings.sequence.control)
    if name is None and len(controls) == 1:
        return system.controls[0]
    if name not in controls:
        hint = suggestion(name or "", controls)
        raise InputError(f"give {text.name}(control=…) one of the controls {list(controls)}{hint}")
    return controls[name]


def _samples(
    reader: Reader, text: ShapeText, system: System, control: Control, durations: np.ndarray
) -> np.ndarray:
    """One control's inputs (steps,). By default, a π pulse or a sweep at full amplitude."""
    values = _read_values(reader, text, system, control, float(durations.sum()))
    if text.name == "drag" and "beta" not in values:
        cause = f"{control.name} drives no anharmonic ladder from which β would follow"
        raise InputError(f"{cause}; give it as in drag(beta=0.3 ns)")
    if "angle" not in values and "amplitude" not in values:
        if values.get("sweep"):
            values["amplitude"] = control.max
        elif control.unit == "rad/s":
            values["angle"] = pi
        else:
            raise InputError(f"{control.name} is in volts, so give {text.name} an amplitude")
    envelope = Envelope(text.name, values, nutation_factor(system, control))
    samples = envelope.inputs(torch.tensor(durations)).numpy()
    if not np.isfinite(samples).all():
        raise InputError(f"this {text.name} is too narrow for its steps; use more of them")
    return samples if control.has_y else samples.real


@torch.no_grad()
def trained_shape_text(pulse: Pulse, waveform: Waveform) -> str | None:
    """The named shapes that give a trained waveform, a line for each control, if there are such."""
    shaped = [module for module in pulse.modules() if isinstance(module, ParametricPulse)]
    if not shaped:
        return None
    (module,) = shaped
    raw = pulse.raw[0]
    lines = []
    for index, own_raw in enumerate(module.split(raw)):
        control = module.controls[index]
        envelope = module.envelopes[index]
        trained = module.trained_values(index, own_raw)
        values = {**envelope.values, **{key: float(value) for key, value in trained.items()}}
        values.pop("angle", None)
        # A limit may have scaled the envelope down, so its amplitude is read off the waveform.
        unit = Envelope(envelope.name, values | {"amplitude": 1.0}).inputs(module.driven).numpy()
        played = waveform.controls[control.name]
        after = len(played) - len(unit) - module.ends
        unit = np.pad(unit, (module.ends, after))
        amplitude = np.vdot(unit, played).real / np.vdot(unit, unit).real
        if not np.abs(played - amplitude * unit).max() < _ROUNDING * control.max:
            return None
        if amplitude < 0 and control.has_y:
            amplitude = -amplitude
            values["phase"] += pi
        values["phase"] = (values["phase"] + pi) % (2 * pi) - pi
        lines.append(_as_text(envelope.name, control, values | {"amplitude": amplitude}))
    return "\n".join(lines) + "\n"


def _as_text(name: str, control: Control, values: dict[str, float]) -> str:
    # Ten digits move a fidelity by less than rounding does.
    words = [f"control={control.name}"]
    for key, value in sorted(values.items()):
        if key == "phase":
            words.append(f"phase={np.degrees(value):.10g} deg")
        else:
            words.append(f"{key}={units.show(value, _UNITS.get(key, control.unit), 10)}")
    return f"{name}({', '.join(words)})"
