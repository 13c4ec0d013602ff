"""A config as plain data, with the line of every key, and command-line overrides."""

import io
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML

from torchheng import limits
from torchheng.errors import EXCERPT_CHARACTERS, InputError
from torchheng.formats.text import plain
from torchheng.language.yaml_data import read_yaml

# Columns. So wide that an expression is seldom folded over several lines.
_LINE_WIDTH = 4096


@dataclass
class Document:
    """Data, and for each dotted key the place that set it, such as `file:line`."""

    data: dict[str, Any]
    places: dict[str, str]

    def place(self, key: str) -> str:
        """The file and line of a key, or of its nearest parent that has one."""
        while key and key not in self.places:
            key = key.rpartition(".")[0]
        return self.places.get(key, "")

    def is_overridden(self, key: str) -> bool:
        """Whether an override has set this very key."""
        return self.places.get(key) in ("override", "command line")

    def get(self, key: str) -> Any:
        """The value at a dotted key of mappings, or None if there is none."""
        node: Any = self.data
        for part in key.split("."):
            node = node.get(part) if isinstance(node, dict) else None
        return node

    def set(self, key: str, value: Any, place: str) -> None:
        """Replace or add the value at a dotted key; a number selects from a list."""
        parts = key.split(".")
        limits.require(len(parts), limits.NESTING, "levels in a key")
        node: Any = self.data
        for depth, part in enumerate(parts):
            index = _index_into(node, part)
            if index is None:
                parent = ".".join(parts[:depth])
                given = repr(node)[:EXCERPT_CHARACTERS]
                reason = f"{parent} is {given}, which has no entry {part!r}; set it whole"
                raise InputError(reason, key, place)
            is_last = depth == len(parts) - 1
            node[index] = value if is_last else _own_child(node, index)
            node = node[index]

        # The keys below this one went with its value, so their lines do not apply.
        below = f"{key}."
        self.places = {
            other: where for other, where in self.places.items() if not other.startswith(below)
        }
        self.places[key] = place

    def override(self, text: str) -> None:
        """Apply `key=value`, where the value is YAML."""
        key, equals, value_text = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"expected an override such as pulse.steps=20, got {text!r}")
        value, _ = read_yaml(plain(value_text), f"override {key}")
        self.set(key.strip(), value, "command line")


def _index_into(node: Any, part: str) -> str | int | None:
    """One part of a dotted key as an index, or None if `node` can hold no such entry."""
    if isinstance(node, dict):
        return part
    if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
        return int(part)
    return None


def _own_child(node: Any, index: str | int) -> Any:
    """The child at `index`, safe to change. A missing or null one starts as a mapping."""
    child = node.get(index) if isinstance(node, dict) else node[index]
    if isinstance(child, dict | list):
        # An alias may share the child with another key.
        return child.copy()
    # Any other value stays, also 0, false and "", and `set` then refuses a key below it.
    return {} if child is None else child


def parse_document(text: str, source: str) -> Document:
    """A config's text as a document. `source` names the file in errors."""
    data, places = read_yaml(text, source)
    if not isinstance(data, dict):
        raise InputError(
            "expected a config with the keys system and target; see `torchheng example hadamard`",
            place=source,
        )
    return Document(data, places)


def dump(data: Any) -> str:
    """Plain data as YAML, in the order given."""
    yaml = YAML(typ="safe", pure=True)
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = _LINE_WIDTH
    # Escapes survive the cleaning of typographic characters that reading applies.
    yaml.allow_unicode = False
    stream = io.StringIO()
    yaml.dump(data, stream)
    return stream.getvalue()
