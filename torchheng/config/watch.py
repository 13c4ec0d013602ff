"""`evaluation` to what is followed while the pulse is repeated."""

from torchheng import limits, units
from torchheng.config.schema import EvaluationSection
from torchheng.errors import InputError
from torchheng.evaluation.cycles import Watch
from torchheng.language.reader import Reader, require_hermitian
from torchheng.language.states import read_ket
from torchheng.system.model import System


def read_watch(reader: Reader, section: EvaluationSection, system: System) -> Watch | None:
    """None if the config does not ask to repeat the pulse."""
    if not (section.cycles or section.time or section.states or section.observables):
        return None
    if (section.cycles is None) == (section.time is None):
        raise InputError("to repeat the pulse, give one of cycles and time", "evaluation")
    if section.observables and not section.states:
        raise InputError("observables need states to start from", "evaluation.observables")
    if not system.is_periodic:
        reason = "a repeated pulse needs functions of t whose periods divide pulse.duration"
        raise InputError(reason, "evaluation")
    if system.relaxation.jumps and section.states:
        what = "levels in a repeated pulse with T1, T2 or lindblad"
        limits.require(system.dimension, limits.CHANNEL_DIMENSION, what, "evaluation")

    states = {}
    for index, entry in enumerate(section.states):
        key = f"evaluation.states.{index}"
        ket = read_ket(reader, entry, key)
        if ket is None:
            raise InputError('expected a label such as "01", or a ket', key)
        is_array = isinstance(entry, list) or entry in reader.assets
        label = f"state {index + 1}" if is_array else str(entry)
        states[label] = ket

    observables = {}
    for index, text in enumerate(section.observables):
        key = f"evaluation.observables.{index}"
        label = f"observable {index + 1}" if text in reader.assets else str(text)
        observables[label] = reader.matrix(text, key)
        require_hermitian(observables[label], key)

    time = None
    if section.time is not None:
        time = reader.positive(section.time, "evaluation.time", units.TIME)
    return Watch(states, observables, section.cycles, time)
