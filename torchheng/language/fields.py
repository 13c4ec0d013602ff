"""The building blocks of the config's schema, and its errors in plain words."""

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

from torchheng.errors import InputError, suggestion


class Section(BaseModel):
    """A mapping with fixed keys. The docstring under a key becomes its help in editors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _expression(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("expected a number or an expression")
    if not isinstance(value, str) and not isfinite(value):
        raise ValueError("expected a finite number, not NaN or infinity")
    return value


def _nested(value: Any) -> Any:
    if not isinstance(value, list):
        return _expression(value)
    return [
        [_expression(x) for x in row] if isinstance(row, list) else _expression(row)
        for row in value
    ]


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


Expression = Annotated[
    Any, PlainValidator(_expression), WithJsonSchema({"type": ["string", "number"]})
]
"""A number, a quantity with its unit, or a formula."""
Nested = Annotated[
    Any, PlainValidator(_nested), WithJsonSchema({"type": ["string", "number", "array"]})
]
"""An expression, or a vector or matrix of them."""
Text = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) in (int, float) else v)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Real = Annotated[float, BeforeValidator(_not_boolean)]
AnyCase = BeforeValidator(lambda v: v.lower() if isinstance(v, str) else v)

S = TypeVar("S", bound=Section)


def validate(section: type[S], data: Any) -> S:
    """The data as a section. An unknown key is reported before the missing one that it may stand for."""
    try:
        return section.model_validate(data)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
    path = [str(part) for part in error["loc"] if part != "[key]"]
    if error["type"] == "extra_forbidden":
        known = _keys_at(section, path[:-1])
        reason = "unknown key" + (
            suggestion(path[-1], known) or f"; the keys here are {', '.join(known)}"
        )
        if error["input"] is None and not path[-1].isidentifier():
            reason = "unknown key; inside { }, quote an expression that holds a comma, and write decimals with a point"
    elif error["type"] == "missing":
        reason = "this is required"
    else:
        expected = (
            "expected a mapping of keys"
            if error["type"] in ("model_type", "dict_type")
            else error["msg"]
        )
        expected = expected.replace("Value error, ", "").replace("Input should be", "expected")
        reason = f"{expected}; got {repr(error['input'])[:60]}"
    raise InputError(reason, ".".join(path))


def _sections(annotation: Any) -> list[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [annotation]
    return [found for argument in get_args(annotation) for found in _sections(argument)]


def _keys_at(section: type[Section], path: list[str]) -> list[str]:
    for part in path:
        if part in section.model_fields and (
            inner := _sections(section.model_fields[part].annotation)
        ):
            section = inner[0]
    return [field.alias or name for name, field in section.model_fields.items()]
