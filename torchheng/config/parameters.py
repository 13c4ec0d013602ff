"""`system.parameters` to parameters."""

import numpy as np

from torchheng import units
from torchheng.config.system_schema import ParameterSection
from torchheng.errors import InputError
from torchheng.language.expressions import is_reserved
from torchheng.language.reader import Reader
from torchheng.system.parameters import HalfNormal, Law, Normal, Parameter, Uniform, WeightedList


def require_free_name(name: str, key: str) -> None:
    """Refuse a name that an expression could not refer to."""
    if not name.isidentifier() or is_reserved(name):
        raise InputError(
            f"{name!r} cannot be a name: use letters, digits and _, and none of pi, i, j, I, X1, a1, …",
            key,
        )


def read_parameter(
    reader: Reader, name: str, section: ParameterSection
) -> tuple[Parameter, units.Dimension]:
    """One parameter, and the dimension that all of its values share."""
    key = f"system.parameters.{name}"
    require_free_name(name, key)
    written = [
        section.nominal,
        section.std,
        *(section.range or ()),
        *(section.values or ()),
        *(section.trainable or ()),
    ]
    found = [reader.quantity(text, key, None)[1] for text in written if text is not None]
    dimension = next((d for d in found if d != units.PLAIN), units.PLAIN)

    def interval(field: str) -> tuple[float, float] | None:
        if not (texts := getattr(section, field)):
            return None
        low, high = (reader.real(text, f"{key}.{field}", dimension) for text in texts)
        if not low < high:
            raise InputError(
                f"expected [low, high] with low below high, got {texts}", f"{key}.{field}"
            )
        return low, high

    box, bounds, listed = (
        interval("range"),
        interval("trainable"),
        _weighted_list(reader, section, key, dimension),
    )
    if section.nominal is not None:
        nominal = reader.real(section.nominal, f"{key}.nominal", dimension)
    elif listed:
        nominal = float(np.dot(listed.values, listed.weights))
    elif middle := box or bounds:
        nominal = sum(middle) / 2
    else:
        raise InputError("give a value, or nominal, range or values", key)
    for field, edges in (("range", box), ("trainable", bounds)):
        if edges and not edges[0] <= nominal <= edges[1]:
            raise InputError(
                f"the nominal value lies outside {field}, which holds values, not deviations",
                f"{key}.{field}",
            )
    law = listed or _law(reader, section, key, dimension, nominal, box)
    if bounds and law and not (box and box[0] <= bounds[0] and bounds[1] <= box[1]):
        reason = "an uncertain value can only be expanded about a point within its range"
        raise InputError(
            f"{reason}; to tune it, add a trainable parameter to it, as in ({name} + shift)",
            f"{key}.trainable",
        )
    return Parameter(name, nominal, name, box, law, bounds, units.symbol(dimension)), dimension


def _weighted_list(
    reader: Reader, section: ParameterSection, key: str, dimension: units.Dimension
) -> WeightedList | None:
    if section.values is None and section.weights is None:
        return None
    values = np.array(
        [reader.real(text, f"{key}.values", dimension) for text in section.values or ()]
    )
    weights = np.array([1.0] * len(values) if section.weights is None else section.weights)
    if len(weights) != len(values) or not weights.sum() > 0:
        raise InputError(
            f"expected one weight for each of the {len(values)} values, not all zero",
            f"{key}.weights",
        )
    if section.std is not None or section.distribution:
        raise InputError("a list of values is the law; drop std and distribution", key)
    order = values.argsort()
    return WeightedList(
        tuple(values[order].tolist()), tuple((weights[order] / weights.sum()).tolist())
    )


def _law(
    reader: Reader,
    section: ParameterSection,
    key: str,
    dimension: units.Dimension,
    nominal: float,
    box: tuple[float, float] | None,
) -> Law | None:
    kind = section.distribution or ("normal" if section.std is not None else None)
    if kind in ("normal", "half-normal"):
        return (Normal if kind == "normal" else HalfNormal)(
            nominal, reader.positive(section.std, f"{key}.std", dimension)
        )
    if kind and (box is None or section.std is not None):
        raise InputError("a uniform law takes a range, and no std", f"{key}.distribution")
    return Uniform(*box) if box else None
