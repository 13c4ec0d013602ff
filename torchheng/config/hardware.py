"""`system.hardware` to a chain of models."""

from collections.abc import Sequence

from torchheng import hardware, units
from torchheng.algebra.symbolic import Scalar
from torchheng.config.system_schema import HardwareSection, ResponseSection
from torchheng.errors import InputError, suggestion
from torchheng.hardware.base import Setting
from torchheng.hardware.chain import Chain
from torchheng.language.reader import Reader, at

_KINDS = [name for name in HardwareSection.model_fields if name != "controls"]
_CIRCUIT = {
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
    """The chain, after following each control's unit through it: a field must come out as a frequency."""
    names, signals = list(inputs), dict(inputs)
    stages = []
    for index, section in enumerate(sections):
        key = f"system.hardware.{index}"
        chosen = section.controls or names
        for name in chosen:
            if name not in names or chosen.count(name) > 1:
                raise InputError(
                    f"{name!r} is not a control, or is listed twice{suggestion(name, names)}",
                    f"{key}.controls",
                )
        kinds = [kind for kind in _KINDS if getattr(section, kind) is not None]
        if len(kinds) != 1:
            raise InputError(f"give exactly one of {', '.join(_KINDS)} in each entry", key)
        if len({signals[name] for name in chosen}) > 1:
            raise InputError("the controls of one model must share a unit", key)
        model = _model(reader, section, f"{key}.{kinds[0]}", signals[chosen[0]], len(chosen))
        signals |= dict.fromkeys(chosen if section.resonator else (), units.FREQUENCY)
        stages.append((model, [names.index(name) for name in chosen] if section.controls else None))
    for name, dimension in signals.items():
        if dimension != units.FREQUENCY:
            raise InputError(
                "a control in volts needs a resonator in system.hardware",
                f"system.controls.{name}.max",
            )
    return Chain(tuple(stages))


def _model(
    reader: Reader, section: HardwareSection, key: str, signal: units.Dimension, channels: int
) -> hardware.Hardware:
    def setting(part: object, field: str, dimension: units.Dimension) -> Setting:
        reader.real(getattr(part, field), f"{key}.{field}", dimension)
        value = reader.number(getattr(part, field), f"{key}.{field}", dimension).value
        return value if isinstance(value, Scalar) else value.real

    if part := section.bandwidth:
        return hardware.Bandwidth(
            setting(part, "width", units.FREQUENCY), setting(part, "transient", units.FREQUENCY)
        )
    if amplifier := section.compression:
        phase = setting(amplifier, "phase", units.PLAIN)
        return hardware.Compression(
            setting(amplifier, "saturation", signal), amplifier.sharpness, phase
        )
    if section.response:
        return _response(
            reader, section.response, key, setting(section.response, "gain", units.PLAIN)
        )
    if section.resonator:
        if signal != units.VOLTAGE:
            raise InputError(
                "a resonator is driven in volts; give its controls a max such as 1 V", key
            )
        return hardware.Resonator(
            **{field: setting(section.resonator, field, d) for field, d in _CIRCUIT.items()}
        )
    rows = section.crosstalk or []
    if [len(row) for row in rows] != [channels] * channels:
        raise InputError(
            f"wrong dimension: expected a {channels}×{channels} matrix, a row for each control", key
        )
    return hardware.Crosstalk(
        [[Scalar.of(reader.number(x, key, units.PLAIN).value) for x in row] for row in rows]
    )


def _response(
    reader: Reader, section: ResponseSection, key: str, gain: Setting
) -> hardware.MeasuredResponse:
    file = section.impulse or section.frequency
    if not file or (section.impulse and section.frequency):
        raise InputError("give one of impulse and frequency", key)
    axis, table = reader.table(file, key, *(((2, 3), "s") if section.impulse else ((3,), "Hz")))
    if any(word in " ".join(table.header[1:]).lower() for word in ("db", "deg", "phase")):
        raise InputError(
            "expected the real and imaginary parts, not magnitude and phase", key, table.source
        )
    values = table.rows[:, 1] + 1j * (table.rows[:, 2] if table.rows.shape[1] == 3 else 0)
    with at(key):
        return (
            hardware.MeasuredResponse
            if section.impulse
            else hardware.MeasuredResponse.from_spectrum
        )(axis, values, gain)
