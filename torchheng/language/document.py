"""YAML 1.2 to plain data, with the line of every key, and command-line overrides."""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from torchheng import limits
from torchheng.errors import InputError, InputWarning
from torchheng.formats.text import plain

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_FLOAT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


@dataclass
class Document:
    """Data, and for each dotted key the place that set it."""

    data: dict[str, Any]
    places: dict[str, str]

    def place(self, key: str) -> str:
        """The file and line of a key, or of its nearest parent that has one."""
        while key and key not in self.places:
            key = key.rpartition(".")[0]
        return self.places.get(key, "")

    def set(self, key: str, value: Any, place: str) -> None:
        """Replace or add the value at a dotted key; a number selects from a list."""
        node: Any = self.data
        parts = key.split(".")
        limits.require(len(parts), limits.NESTING, "levels in a key")
        for depth, part in enumerate(parts, 1):
            if not isinstance(node, dict) and not (
                isinstance(node, list) and part.isdecimal() and int(part) < len(node)
            ):
                raise InputError(
                    f"{'.'.join(parts[: depth - 1])} has no entry {part!r}; set it whole",
                    key,
                    place,
                )
            index: Any = int(part) if isinstance(node, list) else part
            child = node.get(part) if isinstance(node, dict) else node[index]
            # A copy, since an alias may share the child with another key.
            node[index] = (
                value
                if depth == len(parts)
                else child.copy()
                if isinstance(child, dict | list)
                else child or {}
            )
            node = node[index]
        self.places = {k: p for k, p in self.places.items() if not k.startswith(f"{key}.")} | {
            key: place
        }

    def override(self, text: str) -> None:
        """Apply `key=value`, where the value is YAML."""
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"expected an override such as pulse.steps=20, got {text!r}")
        self.set(key.strip(), _Builder(plain(value), f"override {key}").document(), "command line")


class _Builder:
    """Builds from the parser's events, so that limits hold before anything is expanded."""

    def __init__(self, text: str, source: str) -> None:
        self.source, self.nodes = source, 0
        self.places: dict[str, str] = {"": source}
        self.anchors: dict[str, tuple[Any, int]] = {}
        # Trailing blanks and tabs between words carry no meaning here, and the parser rejects some.
        text = re.sub(r"(?m)^( *[^\s].*)$", lambda line: line[1].replace("\t", " "), text)
        self.events: Iterator[Any] = YAML(typ="safe", pure=True).parse(
            re.sub(r"(?m)^[ \t]+$", "", text)
        )

    def document(self) -> Any:
        try:
            starts = (events.ScalarEvent, events.CollectionStartEvent, events.AliasEvent)
            values = [
                self.value(event, "", 0) for event in self.events if isinstance(event, starts)
            ]
        except (YAMLError, AssertionError) as error:
            mark, problem = (
                getattr(error, "problem_mark", None),
                getattr(error, "problem", None) or str(error).split("\n")[0],
            )
            hint = "; indent with spaces, not tabs" if "'\\t'" in problem else ""
            hint = (
                "; quote an expression that holds [ ] or a comma inside { } or [ ]"
                if "but got '['" in problem
                else hint
            )
            place = f"{self.source}:{mark.line + 1}" if mark else self.source
            raise InputError(f"not valid YAML: {problem}{hint}", place=place) from error
        values = [value for value in values if value is not None]
        if len(values) > 1:
            raise InputError("the file holds several YAML documents; keep one", place=self.source)
        return values[0] if values else None

    def where(self, event: Any) -> str:
        return f"{self.source}:{event.start_mark.line + 1}"

    def value(self, event: Any, key: str, depth: int) -> Any:
        before = self.nodes
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(
                    f"the alias *{event.anchor} has no finished anchor above it",
                    key,
                    self.where(event),
                )
            value, size = self.anchors[event.anchor]
        else:
            value, size = None, 1
        self.nodes += size
        if depth > limits.NESTING or self.nodes > limits.YAML_NODES:
            reason = f"beyond the limits of {limits.NESTING} levels and {limits.YAML_NODES:,} values with aliases expanded"
            raise InputError(reason, key[:60], self.where(event))
        if isinstance(event, events.AliasEvent):
            return value
        if event.tag:
            raise InputError(
                f"YAML tags such as {event.tag} are not allowed", key, self.where(event)
            )
        if isinstance(event, events.ScalarEvent):
            value = event.value if event.style else self.scalar(event, key)
        else:
            value = (
                self.mapping(key, depth)
                if isinstance(event, events.MappingStartEvent)
                else self.sequence(key, depth)
            )
        if event.anchor:
            self.anchors[event.anchor] = value, self.nodes - before
        return value

    def scalar(self, event: Any, key: str) -> Any:
        text = event.value
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if text.lower().lstrip("+-") in (".nan", ".inf"):
            raise InputError(
                f"{text} is not a finite number (NaN or infinity)", key, self.where(event)
            )
        if re.fullmatch(r"0[0-9]+", text):
            message = f'{self.where(event)}: {key}: quote "{text}", or other YAML readers drop its leading zero'
            warnings.warn(message, InputWarning, stacklevel=2)
            return text
        if re.fullmatch(r"[+-]?[0-9]{1,18}", text):
            return int(text)
        return float(text) if _FLOAT.fullmatch(text) else text

    def sequence(self, key: str, depth: int) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            self.places[f"{key}.{len(items)}"] = self.where(event)
            items.append(self.value(event, f"{key}.{len(items)}", depth + 1))
        return items

    def mapping(self, key: str, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise InputError("a key must be plain text", key, self.where(event))
            child = f"{key}.{event.value}" if key else event.value
            if event.value in entries:
                raise InputError(
                    f"duplicate key; it is already set at {self.places[child]}",
                    child,
                    self.where(event),
                )
            self.places[child] = self.where(event)
            entries[event.value] = self.value(next(self.events), child, depth + 1)
        merged = entries.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise InputError("<< merges mappings only", key, self.places[key])
            entries = other | entries
        return entries


def parse_document(text: str, source: str) -> Document:
    """A config's text as a document."""
    builder = _Builder(text, source)
    data = builder.document()
    if not isinstance(data, dict):
        raise InputError(
            "expected a config with the keys system and target; see `torchheng example hadamard`",
            place=source,
        )
    return Document(data, builder.places)


def dump(data: Any) -> str:
    """Plain data as YAML, in the order given."""
    yaml, stream = YAML(typ="safe", pure=True), io.StringIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width, yaml.allow_unicode = (
        4096,
        False,
    )  # escapes survive the cleaning that reading applies
    yaml.dump(data, stream)
    return stream.getvalue()
