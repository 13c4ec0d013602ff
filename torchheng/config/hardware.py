"""`system.hardware` to a chain of models."""

from collections.abc import Sequence
from typing import Any

from torchheng import hardware, units
from torchheng.algebra.symbolic import Scalar
from torchheng.config.response import read_response
from torchheng.config.system_schema import (
    BandwidthSection,
    CompressionSection,
    HardwareSection,
    ResonatorSection,
)
from torchheng.errors import InputError, suggestion
from torchheng.hardware.base import Setting
from torchheng.hardware.chain import Chain
from torchheng.hardware.kick import Kick
from torchheng.language.reader import Reader
from torchheng.system.model import Control

_KINDS = [name for name in HardwareSection.model_fields if name != "controls"]
_RESONATOR_DIMENSIONS = {
    "source_resistance": units.RESISTANCE,
    "resistance": units.RESISTANCE,
    "matching_capacitance": units.CAPACITANCE,
    "tuning_capacitance": units.CAPACITANCE,
    "inductance": units.INDUCTANCE,
    "carrier": units.FREQUENCY,
    "coupling": units.parse_unit("Hz/A").dimension,
    "nonlinearity": units.parse_unit("1/A^2").dimension,
}


def read_chain(
    reader: Reader, sections: Sequence[HardwareSection], inputs: dict[str, units.Dimension]
) -> Chain:
    """The chain of models, in order from input to field.

    `inputs` gives the dimension of each control's max. It is followed through the chain, at whose
    end every field must be a frequency.
    """
    names = list(inputs)
    signals = dict(inputs)
    stages = []
    for index, section in enumerate(sections):
        key = f"system.hardware.{index}"
        chosen = _chosen_controls(section, names, key)
        kind = _kind(section, key)
        if len({signals[name] for name in chosen}) > 1:
            raise InputError("the controls of one model must share a unit", key)
        model = _model(reader, section, f"{key}.{kind}", signals[chosen[0]], len(chosen))
        # Only a resonator changes the unit: it takes volts, and gives a field.
        if section.resonator:
            signals.update(dict.fromkeys(chosen, units.FREQUENCY))
        channels = [names.index(name) for name in chosen] if section.controls else None
        stages.append((model, channels))
    for name, dimension in signals.items():
        if dimension != units.FREQUENCY:
            reason = "a control in volts needs a resonator in system.hardware"
            raise InputError(reason, f"system.controls.{name}.max")
    return Chain(tuple(stages))


def require_quadratures(chain: Chain, controls: Sequence[Control]) -> None:
    """Refuse a kick that would have no operator to act through."""
    for index, (model, channels) in enumerate(chain.stages):
        chosen = controls if channels is None else [controls[channel] for channel in channels]
        lacking = [control.name for control in chosen if not control.has_y]
        if isinstance(model, Kick) and lacking:
            reason = f"a kick acts in quadrature, but the control {lacking[0]} has no y operator"
            fix = "give it one, or list the other controls in this entry"
            raise InputError(f"{reason}; {fix}", f"system.hardware.{index}.kick")


def _chosen_controls(section: HardwareSection, names: list[str], key: str) -> list[str]:
    if not section.controls:
        return names
    for name in section.controls:
        if name not in names or section.controls.count(name) > 1:
            reason = f"{name!r} is not a control, or is listed twice{suggestion(name, names)}"
            raise InputError(reason, f"{key}.controls")
    return section.controls


def _kind(section: HardwareSection, key: str) -> str:
    kinds = [kind for kind in _KINDS if getattr(section, kind) is not None]
    if len(kinds) != 1:
        raise InputError(f"give exactly one of {', '.join(_KINDS)} in each entry", key)
    return kinds[0]


def _model(
    reader: Reader, section: HardwareSection, key: str, signal: units.Dimension, channels: int
) -> hardware.Hardware:
    """The one model of an entry, for `channels` inputs of the dimension `signal`."""
    if section.bandwidth:
        return _bandwidth(reader, section.bandwidth, key)
    if section.compression:
        return _compression(reader, section.compression, key, signal)
    if section.response:
        gain = _setting(reader, section.response.gain, f"{key}.gain", units.PLAIN)
        return read_response(reader, section.response, key, gain)
    if section.resonator:
        return _resonator(reader, section.resonator, key, signal)
    if section.kick is not None:
        return Kick(_setting(reader, section.kick, key, units.TIME))
    assert section.crosstalk is not None
    return _crosstalk(reader, section.crosstalk, key, channels)


def _setting(reader: Reader, text: Any, key: str, dimension: units.Dimension) -> Setting:
    """A real constant in SI units, or a function of the parameters."""
    # Refuses anything that is not real at the nominal values.
    reader.real(text, key, dimension)
    value = reader.number(text, key, dimension).value
    return value if isinstance(value, Scalar) else value.real


def _bandwidth(reader: Reader, section: BandwidthSection, key: str) -> hardware.Bandwidth:
    width = _setting(reader, section.width, f"{key}.width", units.FREQUENCY)
    transient = _setting(reader, section.transient, f"{key}.transient", units.FREQUENCY)
    return hardware.Bandwidth(width, transient)


def _compression(
    reader: Reader, section: CompressionSection, key: str, signal: units.Dimension
) -> hardware.Compression:
    phase = _setting(reader, section.phase, f"{key}.phase", units.PLAIN)
    saturation = _setting(reader, section.saturation, f"{key}.saturation", signal)
    return hardware.Compression(saturation, section.sharpness, phase)


def _resonator(
    reader: Reader, section: ResonatorSection, key: str, signal: units.Dimension
) -> hardware.Resonator:
    if signal != units.VOLTAGE:
        raise InputError("a resonator is driven in volts; give its controls a max such as 1 V", key)
    circuit = {}
    for field, dimension in _RESONATOR_DIMENSIONS.items():
        circuit[field] = _setting(reader, getattr(section, field), f"{key}.{field}", dimension)
    return hardware.Resonator(**circuit)


def _crosstalk(
    reader: Reader, rows: list[list[Any]], key: str, channels: int
) -> hardware.Crosstalk:
    row_lengths = [len(row) for row in rows]
    if row_lengths != [channels] * channels:
        expected = f"a {channels}×{channels} matrix, a row for each control"
        raise InputError(f"wrong dimension: expected {expected}", key)
    matrix = []
    for row in rows:
        # Unlike other settings these may be complex, for crosstalk with a phase shift.
        numbers = [reader.number(text, key, units.PLAIN) for text in row]
        matrix.append([Scalar.of(number.value) for number in numbers])
    return hardware.Crosstalk(matrix)
