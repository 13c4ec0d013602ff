"""`system.parameters` to parameters."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchheng import units
from torchheng.config.system_schema import ParameterSection
from torchheng.errors import InputError
from torchheng.language.expressions import is_reserved
from torchheng.language.reader import Reader
from torchheng.system.parameters import (
    HalfNormal,
    Law,
    Normal,
    Parameter,
    Sine,
    Uniform,
    WeightedList,
)

# An angle is a plain number, so only the way that it was written tells an axis to say "rad".
_ANGLE = re.compile(r"[\d\s](deg\b|°|[mkMG]?rad\b)")

_Interval = tuple[float, float]
_HALF_TURN = 3.1416  # π, as it is often typed


def require_free_name(name: str, key: str) -> None:
    """Refuse a name that an expression could not refer to."""
    if not name.isidentifier() or is_reserved(name):
        raise InputError(
            f"{name!r} cannot be a name: use letters, digits and _, "
            "and none of pi, i, j, I, X1, a1, …",
            key,
        )


def read_parameter(
    reader: Reader, name: str, section: ParameterSection
) -> tuple[Parameter, units.Dimension]:
    """One parameter in SI units, and the dimension that all of its values share."""
    key = f"system.parameters.{name}"
    require_free_name(name, key)
    dimension = _shared_dimension(reader, section, key)
    entry = _Entry(reader, section, key, dimension)

    box = entry.interval("range")
    trainable = entry.interval("trainable")
    listed = entry.weighted_list()
    nominal = entry.nominal(listed, box, trainable)
    # About zero, the whole of a value is the perturbation, as for a coupling that is engineered.
    if nominal or section.std is not None:
        _require_within(nominal, box, key, "range")
    _require_within(nominal, trainable, key, "trainable")
    law = listed if listed is not None else entry.continuous_law(nominal, box)
    if trainable and law and not _contains(box, trainable):
        raise InputError(
            "an uncertain value can only be expanded about a point within its range; "
            f"to tune it, add a trainable parameter to it, as in ({name} + shift)",
            f"{key}.trainable",
        )
    parameter = Parameter(
        name,
        nominal,
        family=name,
        range=box,
        law=law,
        trainable=trainable,
        unit=units.symbol(dimension) or ("rad" if _ANGLE.search(str(section)) else ""),
    )
    return parameter, dimension


def _shared_dimension(reader: Reader, section: ParameterSection, key: str) -> units.Dimension:
    """That of the first value with a unit, since a zero may be written without one."""
    texts = [section.nominal, section.std]
    for group in (section.range, section.values, section.trainable):
        if group:
            texts.extend(group)
    shared = units.PLAIN
    for text in texts:
        if text is None:
            continue
        _, dimension = reader.quantity(text, key, None)
        if shared == units.PLAIN and dimension != units.PLAIN:
            shared = dimension
    return shared


def _require_within(nominal: float, interval: _Interval | None, key: str, field: str) -> None:
    if interval and not interval[0] <= nominal <= interval[1]:
        reason = f"the nominal value lies outside {field}, which holds values, not deviations"
        raise InputError(reason, f"{key}.{field}")


def _contains(outer: _Interval | None, inner: _Interval) -> bool:
    if outer is None:
        return False
    return outer[0] <= inner[0] and inner[1] <= outer[1]


@dataclass(frozen=True)
class _Entry:
    """Reads the keys of one parameter, all in the same dimension."""

    reader: Reader
    section: ParameterSection
    key: str
    dimension: units.Dimension

    def real(self, text: Any, field: str) -> float:
        return self.reader.real(text, f"{self.key}.{field}", self.dimension)

    def interval(self, field: str) -> _Interval | None:
        texts = getattr(self.section, field)
        if not texts:
            return None
        low = self.real(texts[0], field)
        high = self.real(texts[1], field)
        if not low < high:
            reason = f"expected [low, high] with low below high, got {texts}"
            raise InputError(reason, f"{self.key}.{field}")
        return low, high

    def nominal(
        self, listed: WeightedList | None, box: _Interval | None, trainable: _Interval | None
    ) -> float:
        """As written, or else the mean of the list, or else the middle of an interval."""
        if self.section.nominal is not None:
            return self.real(self.section.nominal, "nominal")
        if listed:
            return float(np.dot(listed.values, listed.weights))
        for interval in (box, trainable):
            if interval:
                return sum(interval) / 2
        raise InputError("give a value, or nominal, range or values", self.key)

    def weighted_list(self) -> WeightedList | None:
        section = self.section
        if section.values is None and section.weights is None:
            return None
        texts = [] if section.values is None else section.values
        values = np.array([self.real(text, "values") for text in texts])
        weights = np.ones(len(values)) if section.weights is None else np.array(section.weights)
        if len(weights) != len(values) or not weights.sum() > 0:
            reason = f"expected one weight for each of the {len(values)} values, not all zero"
            raise InputError(reason, f"{self.key}.weights")
        if section.std is not None or section.distribution:
            raise InputError("a list of values is the law; drop std and distribution", self.key)
        # The law's quantiles need the values in rising order.
        order = values.argsort()
        rising = values[order]
        probabilities = weights[order] / weights.sum()
        return WeightedList(tuple(rising.tolist()), tuple(probabilities.tolist()))

    def continuous_law(self, nominal: float, box: _Interval | None) -> Law | None:
        """By default normal with a std, or else uniform on the range. A constant has none."""
        section = self.section
        kind = section.distribution
        if kind is None and section.std is not None:
            kind = "normal"
        if kind in ("normal", "half-normal"):
            std = self.reader.positive(section.std, f"{self.key}.std", self.dimension)
            return Normal(nominal, std) if kind == "normal" else HalfNormal(nominal, std)
        if kind and (box is None or section.std is not None):
            raise InputError(f"a {kind} law takes a range, and no std", f"{self.key}.distribution")
        if kind == "sine" and box:
            if self.dimension != units.PLAIN or box[0] < 0 or box[1] > _HALF_TURN:
                raise InputError("a sine law needs angles from 0 to 180 deg", f"{self.key}.range")
            return Sine(box[0], min(box[1], np.pi))
        return Uniform(*box) if box else None
