"""The building blocks of the config's schema, and its errors in plain words."""

import re
from collections.abc import Mapping
from math import isfinite
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)

from torchheng.errors import EXCERPT_CHARACTERS, InputError, suggestion

_UNKNOWN_KEY = "extra_forbidden"  # pydantic's name for this error
_T2_STAR = re.compile(r"T_?2[_ ^]?(\*|s|star)", re.IGNORECASE)


class Section(BaseModel):
    """A mapping with fixed keys. The docstring under a key becomes its help in editors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )


def _expression(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("expected a number or an expression")
    if not isinstance(value, str) and not isfinite(value):
        raise ValueError("expected a finite number, not NaN or infinity")
    return value


def _expression_or_vector(value: Any) -> Any:
    if isinstance(value, list):
        return [_expression(entry) for entry in value]
    return _expression(value)


def _nested(value: Any) -> Any:
    if isinstance(value, list):
        return [_expression_or_vector(row) for row in value]
    return _expression(value)


def _not_boolean(value: Any) -> Any:
    # Python, and so pydantic, would take `true` for the number 1.
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _number_as_text(value: Any) -> Any:
    # YAML reads a name such as 2024 as a number. The exact type leaves booleans out.
    return str(value) if type(value) in (int, float) else value


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Expression = Annotated[
    Any,
    PlainValidator(_expression),
    WithJsonSchema({"type": ["string", "number"]}),
]
"""A number, a quantity with its unit, or a formula."""
Nested = Annotated[
    Any,
    PlainValidator(_nested),
    WithJsonSchema({"type": ["string", "number", "array"]}),
]
"""An expression, or a vector or matrix of them."""
Text = Annotated[str, BeforeValidator(_number_as_text)]
"""Text, even if it looks like a number."""
Whole = Annotated[int, BeforeValidator(_not_boolean)]
"""A whole number without a unit."""
Real = Annotated[float, BeforeValidator(_not_boolean)]
"""A real number without a unit."""
AnyCase = BeforeValidator(_lower_case)
"""Lets a choice among lower-case words be written in any case."""

SectionType = TypeVar("SectionType", bound=Section)


def validate(section: type[SectionType], data: Any) -> SectionType:
    """The data as a section, or an `InputError` for one of its faults."""
    try:
        return section.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key is both unknown and missing, and only the first of these shows the slip.
    unknown = [error for error in errors if error["type"] == _UNKNOWN_KEY]
    error = unknown[0] if unknown else errors[0]
    path = [str(part) for part in error["loc"] if part != "[key]"]
    if error["type"] == _UNKNOWN_KEY:
        reason = _unknown_key_reason(section, path, error["input"])
    elif error["type"] == "missing":
        reason = "this is required"
    else:
        reason = _wrong_value_reason(error)
    raise InputError(reason, ".".join(path))


def _unknown_key_reason(section: type[Section], path: list[str], value: Any) -> str:
    name = path[-1]
    # YAML splits {x: proj(1, 0)} at the comma, which leaves the key "0)" without a value.
    if value is None and not name.isidentifier():
        return (
            "unknown key; inside { }, quote an expression that holds a comma, "
            "and write decimals with a point"
        )
    known = _keys_at(section, path[:-1])
    if "T2" in known and _T2_STAR.fullmatch(name):
        return (
            "unknown key; T2* comes from static offsets, which a pulse can refocus. "
            "Put offset * Sz1 in the drift, and give that parameter a std of 1.41 rad / T2*"
        )
    hint = suggestion(name, known)
    if not hint:
        hint = f"; the keys here are {', '.join(known)}"
    return f"unknown key{hint}"


def _wrong_value_reason(error: Mapping[str, Any]) -> str:
    expected = error["msg"]
    if error["type"] in ("model_type", "dict_type"):
        expected = "expected a mapping of keys"
    expected = expected.replace("Value error, ", "")
    expected = expected.replace("Input should be", "expected")
    given = repr(error["input"])[:EXCERPT_CHARACTERS]
    return f"{expected}; got {given}"


def _section_within(annotation: Any) -> type[Section] | None:
    """The first section in a type such as `list[NoiseSection] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    for argument in get_args(annotation):
        if section := _section_within(argument):
            return section
    return None


def _keys_at(section: type[Section], path: list[str]) -> list[str]:
    """The keys that the schema allows below `path`."""
    for part in path:
        # A position in a list, or a name that the user chose, stays within the same section.
        if part not in section.model_fields:
            continue
        inner = _section_within(section.model_fields[part].annotation)
        if inner is not None:
            section = inner
    return [field.alias or name for name, field in section.model_fields.items()]
