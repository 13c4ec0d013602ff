"""A `response` in `system.hardware`, from its file."""

import numpy as np

from torchheng import units
from torchheng.config.system_schema import ResponseSection
from torchheng.errors import InputError
from torchheng.formats import responses, touchstone
from torchheng.formats.text import decode
from torchheng.hardware import MeasuredResponse
from torchheng.hardware.base import Setting
from torchheng.hardware.measured import FEWEST_OFFSETS
from torchheng.hardware.minimum_phase import with_minimum_phase
from torchheng.language.reader import Reader, at

# An analyser cannot measure at zero. A sweep that starts below this share of its end comes close.
_NEARLY_ZERO = 0.02
# Relative to the peak. A carrier with less gain than this is more likely a slip than meant.
_FAINT_CARRIER = 0.1


def read_response(
    reader: Reader, section: ResponseSection, key: str, gain: Setting
) -> MeasuredResponse:
    """The model of an impulse response or a frequency response, scaled to the steady `gain`."""
    name = section.impulse or section.frequency
    if not name or (section.impulse and section.frequency):
        raise InputError("give one of impulse and frequency", key)
    asset = reader.assets[name]
    with at(key):
        text = decode(asset.content, asset.source)
        if section.frequency:
            return _from_frequencies(reader, section, key, gain, text, asset.source)
        for field in ("carrier", "trace"):
            if getattr(section, field) is not None:
                raise InputError("this goes with frequency, not with impulse", f"{key}.{field}")
        times, impulse = responses.read_impulse(text, asset.source, section.columns)
        return MeasuredResponse(times, impulse, gain)


def _from_frequencies(
    reader: Reader, section: ResponseSection, key: str, gain: Setting, text: str, source: str
) -> MeasuredResponse:
    if not touchstone.is_touchstone(text, source):
        omegas, values = responses.read_spectrum(text, source, section.columns, section.trace)
    elif section.columns is None:
        omegas, values = touchstone.read_touchstone(text, source, section.trace)
    else:
        raise InputError("a Touchstone file states its own columns", f"{key}.columns")

    offsets, values = _about_carrier(reader, section, key, omegas, values)
    if len(offsets) < FEWEST_OFFSETS:
        raise InputError(f"a frequency response needs {FEWEST_OFFSETS} or more rows", key, source)
    magnitudes = np.abs(values)
    if np.interp(0, offsets, magnitudes) < _FAINT_CARRIER * magnitudes.max():
        reader.warn(
            key,
            f"at the carrier, {source} is below a tenth of its peak, and is scaled up to the gain "
            "from there; check the carrier",
        )
    if not np.iscomplexobj(values):
        values = with_minimum_phase(offsets, values)
    return MeasuredResponse.from_spectrum(offsets, values, gain)


def _about_carrier(
    reader: Reader, section: ResponseSection, key: str, omegas: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The table at offsets on both sides of the carrier."""
    key = f"{key}.carrier"
    carrier = 0.0
    if section.carrier is not None:
        carrier = reader.real(section.carrier, key, units.FREQUENCY)
    offsets = omegas - carrier
    if offsets[0] < 0 < offsets[-1]:
        return offsets, values

    # A filter before the mixer is measured from zero up, and is real: H(−ω) = H(ω)*.
    starts_near_zero = section.carrier is not None and 0 < omegas[0] < _NEARLY_ZERO * omegas[-1]
    if carrier == 0 and (omegas[0] == 0 or starts_near_zero):
        positive = omegas > 0
        mirrored = values[positive][::-1].conj()
        return np.r_[-omegas[positive][::-1], omegas], np.r_[mirrored, values]

    span = " to ".join(units.show(omega, "rad/s") for omega in omegas[[0, -1]])
    if section.carrier is None:
        reason = f"the file runs from {span}, so give the carrier; for a filter at baseband, 0 Hz"
    else:
        reason = f"the file runs from {span}, and the carrier must lie within that"
    if section.carrier is not None and omegas[0] < 0:
        reason += "; a file of offsets needs no carrier"
    raise InputError(reason, key)
