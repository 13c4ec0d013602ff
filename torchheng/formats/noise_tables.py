"""Tables of a noise spectrum."""

import re
from collections.abc import Sequence
from math import isclose

import numpy as np

from torchheng import units
from torchheng.errors import InputError
from torchheng.formats.columns import excerpt, from_decibels, read_measurement, rising_axis
from torchheng.formats.headings import Heading
from torchheng.formats.tables import Table
from torchheng.formats.text import warn

# An amplitude density, as in V/√Hz, is the root of S.
_ROOT = re.compile(r"(?i)√|sqrt|rt ?\(?[kmg]?hz|hz\^?\(?-?(0\.5|1/2)|(?<![a-z])asd(?![a-z])")
_PER_BANDWIDTH = re.compile(r"(?:/|per[ _])\s*(?:√|sqrt|rt)?[ (]*([kMG]?Hz|\(?rad/s)")
# The unit of the noisy quantity, in MHz^2/Hz or in nT/√Hz.
_QUANTITY_UNIT = re.compile(r"([^\W\d_]+)(?:(?:\^?2|²)\s*/|\s*/\s*(?:√|sqrt|rt))")


def read_noise_table(
    text: str, source: str, columns: Sequence[str] | None, amplitudes: Sequence[units.Unit]
) -> tuple[np.ndarray, np.ndarray]:
    """Rising frequencies in rad/s, and the one-sided density S in amplitude² per Hz.

    `amplitudes` are those that the config gives, which a unit in the header should agree with.
    """
    table = read_measurement(text, source, columns, "Hz").without_index()
    table.require_width(2)
    omegas, table = rising_axis(table, "Hz")
    table.require(omegas >= 0, "a one-sided spectrum has no negative frequency")
    densities = _densities(table)
    if len(omegas) < 2 or not densities.any():
        raise InputError("a spectrum needs two or more rows, not all zero", place=source)
    _warn_of_other_unit(table.headings[1], amplitudes, source)
    return omegas, densities


def _densities(table: Table) -> np.ndarray:
    heading = table.headings[1]
    if "dbc" in heading.words:
        raise InputError(
            "dBc/Hz is a sideband's power L, not the noise on a parameter; tabulate "
            "2·10^(L/10) for a phase or a relative amplitude, or f² times that for a frequency",
            place=table.source,
        )
    if heading.is_decibels:
        densities = from_decibels(table, 1, per_decade=10)
        if "db" not in heading.words:
            warn(table.source, f"0 dB in {excerpt(heading)} is taken as amplitude² per Hz")
    else:
        densities = table.rows[:, 1] * heading.scale
        table.require(densities >= 0, "a density is negative; if the column is in dB, head it so")
        if _ROOT.search(heading.text):
            densities = densities**2
    if match := _PER_BANDWIDTH.search(heading.text):
        hertz = units.parse_unit(match[1].lstrip("(")).factor / units.UNITS["Hz"].factor
        return densities / hertz
    return densities


def _warn_of_other_unit(heading: Heading, amplitudes: Sequence[units.Unit], source: str) -> None:
    match = _QUANTITY_UNIT.search(heading.text)
    if not match or match[1] not in units.UNITS:
        return
    unit = units.UNITS[match[1]]
    for amplitude in amplitudes:
        if unit.dimension == amplitude.dimension and not isclose(unit.factor, amplitude.factor):
            warn(
                source,
                f"{excerpt(heading)} is read as amplitude² per Hz; "
                f"for the header's own unit, set amplitude to 1 {match[1]}",
            )
            return
