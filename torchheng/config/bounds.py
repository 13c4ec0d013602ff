"""A control's `min` and `max` to its limits."""

from torchheng import units
from torchheng.config.system_schema import ControlSection
from torchheng.errors import InputError
from torchheng.language.reader import Reader
from torchheng.system.model import Control


def read_control(reader: Reader, name: str, entry: ControlSection, key: str) -> Control:
    """The control. With a `min`, its full scale is the larger of |min| and |max|."""
    ends = {"max": entry.max} if entry.min is None else {"min": entry.min, "max": entry.max}
    written = [reader.quantity(text, f"{key}.{end}", None)[1] for end, text in ends.items()]
    dimension = units.VOLTAGE if units.VOLTAGE in written else units.FREQUENCY
    unit = units.symbol(dimension)
    if entry.min is None:
        largest = reader.positive(entry.max, f"{key}.max", dimension)
        return Control(name, largest, entry.y is not None, unit)

    if entry.y is not None:
        reason = "min is for a control without y; with y, the only limit is x² + y² ≤ max²"
        raise InputError(reason, f"{key}.min")
    low, high = (reader.real(text, f"{key}.{end}", dimension) for end, text in ends.items())
    if not low < high:
        raise InputError(
            f"expected less than the max of {entry.max}, got {entry.min}", f"{key}.min"
        )
    if high >= -low:
        largest = reader.positive(entry.max, f"{key}.max", dimension)
    else:
        largest = reader.positive(f"-({entry.min})", f"{key}.min", dimension)
    return Control(name, largest, False, unit, None if low == -high else (low, high))
