"""A pulse for a config, from a file, a run folder, a name or a typed sequence."""

import os
from collections.abc import Sequence
from pathlib import Path

from torchheng import units
from torchheng.config.config import Config
from torchheng.config.shapes import shape_waveform
from torchheng.errors import InputError, suggestion
from torchheng.formats.detection import Statement
from torchheng.formats.pulse_files import NOTHING_STATED, pulse_content, read_waveform
from torchheng.formats.text import plain, read_bytes
from torchheng.language.shapes import PARAMETERS, is_shape
from torchheng.problem.schedule import followed_by_delay
from torchheng.pulses.notation import is_sequence, parse_sequence
from torchheng.pulses.sequences import sequence_waveform
from torchheng.system.model import Control
from torchheng.system.waveform import Waveform


def sequence_controls(config: Config) -> list[Control]:
    """The controls that play a rotation which names none. Among several, none is the default."""
    controls = {control.name: control for control in config.problem.system.controls}
    written = config.settings.sequence.control
    if written is None:
        return list(controls.values()) if len(controls) == 1 else []
    listed = written if isinstance(written, list) else [written]
    names = list(dict.fromkeys(map(str, listed)))
    for name in names:
        if name not in controls:
            reason = f"expected one of the controls {list(controls)}{suggestion(name, controls)}"
            raise InputError(reason, "sequence.control")
    return [controls[name] for name in names]


def sequence_tau(config: Config, delays: float) -> float:
    """The delay τ of a sequence that holds this many."""
    if config.settings.sequence.tau is not None:
        return config.reader.positive(config.settings.sequence.tau, "sequence.tau", units.TIME)
    if not delays:  # a composite pulse, where τ only sets the width of ideal pulses
        return 1 / float(config.problem.system.limits.max())
    if config.settings.pulse.duration is None and not config.settings.pulse.durations:
        raise InputError("a sequence with delays needs this, or pulse.duration", "sequence.tau")
    return config.duration() / delays


def sequence_pulse(config: Config, text: str, ideal: bool) -> Waveform:
    """A classic or a shape by name, or a typed sequence, with the config's timing."""
    if is_shape(text):
        return shape_waveform(config.reader, config.settings, config.problem, plain(text))
    name = text.partition("(")[0].strip()
    if hint := suggestion(name, PARAMETERS):
        raise InputError(f"there is no file or shape {name!r}{hint}")
    system = config.problem.system
    elements = parse_sequence(plain(text))
    tau = sequence_tau(config, sum(element.delay for element in elements))
    waveform = sequence_waveform(elements, system, sequence_controls(config), tau, ideal)
    waveform.inputs(system)  # refuses a y pulse on a control without y
    dead_time = config.problem.schedule.dead_time
    if dead_time and not any(element.delay for element in elements):
        # A sequence with delays has its own timing, and is judged as it was typed.
        return followed_by_delay(waveform, dead_time)
    return waveform


def _from_files(
    config: Config,
    files: Sequence[tuple[str, str | bytes]],
    ideal: bool,
    stated: Statement = NOTHING_STATED,
) -> Waveform:
    """A file may also hold a typed sequence or named shapes, as sequence.txt and shape.txt do."""
    first = files[0][1]
    is_alone = len(files) == 1 and stated == NOTHING_STATED
    if is_alone and isinstance(first, str) and (is_sequence(first) or is_shape(first)):
        return sequence_pulse(config, first, ideal)
    return read_waveform(files, config.problem.system, config.duration, stated)


def load_pulse(
    config: Config,
    source: str | Path | Sequence[str | Path],
    *,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    step: float | None = None,
) -> Waveform:
    """Read a pulse for a config's system.

    Args:
        config: It gives the controls, and the timing that a sequence or a shape file lacks.
        source: A pulse file of any format, a run folder, a sequence by name or as text, or a
            shape such as "gaussian(angle=90 deg)". For several controls, shape files come as a
            list, one for each control in order.
        format: The file's format, where its content does not tell.
        columns: The headings of a table's columns, where it has none that are understood.
        step: The seconds that one row lasts, where the file does not say.

    Returns:
        The pulse in seconds, and in rad/s or volts.

    Example:
        A π/2 pulse of 20 MHz on the Pauli matrix X lasts (π/2) / (2 · 2π · 20 MHz).

        >>> import torchheng
        >>> waveform = torchheng.load_pulse(torchheng.load_config("hadamard"), "x")
        >>> print(f"{waveform.duration:.3g}")
        6.25e-09
    """
    stated = Statement(format and format.lower(), columns, step)
    sources = [source] if isinstance(source, str | Path) else list(source)
    ideal = config.settings.sequence.ideal
    with config.located():
        if len(sources) == 1 and stated == NOTHING_STATED and _names_a_sequence(sources[0]):
            return sequence_pulse(config, str(sources[0]), ideal)
        paths = [Path(s) / "pulse.json" if os.path.isdir(s) else Path(s) for s in sources]
        files = [(str(path), pulse_content(read_bytes(path), str(path))) for path in paths]
        waveform = _from_files(config, files, ideal, stated)
    for family in config.problem.system.trainable:
        if family not in (*waveform.nominal, *config.problem.free_angles):
            message = "the pulse file holds no trained value, so the nominal one is used"
            config.reader.warn(f"system.parameters.{family}", message)
    return waveform


def _names_a_sequence(source: str | Path) -> bool:
    """Text that is no file, and does not look like the path of one."""
    if not isinstance(source, str) or os.path.exists(source):
        return False
    return is_shape(source) or not {"/", "\\"} & set(source)


def starting_pulse(config: Config) -> Waveform | None:
    """The pulse that `pulse.start` names. A sequence starts with finite pulses."""
    start = config.settings.pulse.start
    if start is None:
        return None
    try:
        if asset := config.reader.assets.get(start):
            return _from_files(
                config, [(asset.source, pulse_content(asset.content, asset.source))], ideal=False
            )
        return sequence_pulse(config, start, ideal=False)
    except InputError as error:
        raise InputError(error.reason, error.key or "pulse.start", error.place) from None
