"""A goal's keys as one line of words, for the head of a report."""

from typing import Any

from pydantic import BaseModel

from torchheng.config.kinds import KINDS
from torchheng.config.schema import EffectiveSection, GoalSection
from torchheng.language.reader import Reader

# A list that takes more characters is only given by its size, and the page's config has it all.
_LONGEST_LIST = 48


def statement(reader: Reader, section: GoalSection) -> str:
    """Such as "gate CZ, up to Z" or "state from Sz1 to -Sz1".

    The words are the names of the keys, so a new kind of operation needs no code here.
    """
    parts = []
    for kind in KINDS:
        for name, field in kind.model_fields.items():
            value = getattr(section, name)
            if value != field.default:
                parts.append(f"{name.replace('_', ' ')} {_written(reader, value)}")
    if not any(getattr(section, kind.key) is not None for kind in KINDS):
        parts.insert(0, f"{KINDS[0].key} I")
    if section.basis == "dressed":
        parts.append("in the dressed basis")
    engineered = [_engineered(reader, name, entry) for name, entry in section.effective.items()]
    return "; ".join([", ".join(parts), *engineered])


def _engineered(reader: Reader, name: str, entry: EffectiveSection) -> str:
    *outer, wanted = (_written(reader, each) for each in entry.commutator or [entry.operator])
    for factor in reversed(outer):
        wanted = f"i[{factor}, {wanted}]"
    scale = "the largest scale" if str(entry.scale).lower() == "max" else f"scale {entry.scale}"
    return f"{name} engineered into {wanted} at {scale}"


def _written(reader: Reader, value: Any) -> str:
    """A setting much as it was typed."""
    if isinstance(value, BaseModel):
        value = value.model_dump(by_alias=True, exclude_defaults=True)
    if isinstance(value, dict):
        return " ".join(f"{key} {_written(reader, entry)}" for key, entry in value.items())
    if isinstance(value, list):
        text = f"[{', '.join(_written(reader, entry) for entry in value)}]"
        if len(text) <= _LONGEST_LIST:
            return text
        is_matrix = isinstance(value[0], list)
        return f"[{len(value)} {'rows' if is_matrix else 'entries'}]"
    if isinstance(value, str) and value in reader.assets:
        return "[an array]"
    return " ".join(str(value).split())
