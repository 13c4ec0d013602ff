"""Logarithmic axes that are quick to draw: few ticks, and no typeset mathematics."""

from collections.abc import Sequence
from math import ceil, floor, log10

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

_MOST_TICKS = 6
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Numbers in this interval are shorter when they are written out.
_WRITTEN_OUT = (0.1001, 1001)


def power_text(value: float) -> str:
    """A positive number as a physicist writes it.

    >>> power_text(1e-4), power_text(2.5e-3), power_text(0.5)
    ('10⁻⁴', '2.5×10⁻³', '0.5')
    """
    if _WRITTEN_OUT[0] < value < _WRITTEN_OUT[1]:
        return f"{value:.6g}"
    digits, exponent = f"{value:.5e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(digits) == 1 else f"{float(digits):g}×{power}"


class _Decades(Locator):
    """Powers of ten. An axis too short for two of them gets 1, 2 and 5, or else even steps."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        powers = range(ceil(log10(low)), floor(log10(high)) + 1)
        if len(powers) > 1:
            stride = ceil(len(powers) / _MOST_TICKS)
            return [10.0**power for power in powers if power % stride == 0]
        round_numbers = np.outer([1, 10], [1, 2, 5]).ravel() * 10.0 ** floor(log10(low))
        inside = [float(tick) for tick in round_numbers if low <= tick <= high]
        if len(inside) > 1:
            return inside
        return [tick for tick in MaxNLocator(3).tick_values(low, high) if low <= tick <= high]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """A flat curve gets a decade to either side."""
        if not 0 < min(v0, v1) <= max(v0, v1) < np.inf:
            return 0.1, 10.0
        return (v0 / 10, v1 * 10) if np.isclose(v0, v1, rtol=1e-4, atol=0) else (v0, v1)


def mark_decades(axis: Axis) -> None:
    """Ticks for an axis whose scale is already logarithmic."""
    axis.set_major_locator(_Decades())
    axis.set_major_formatter(FuncFormatter(lambda value, _: power_text(value)))
    axis.set_minor_locator(NullLocator())
