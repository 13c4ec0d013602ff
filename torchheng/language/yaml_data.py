"""YAML 1.2 to plain data, with the line of every key.

The data is built from the parser's events, so that limits hold before anything is expanded and no
tag can construct an object.
"""

import re
import warnings
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from torchheng import limits
from torchheng.errors import EXCERPT_CHARACTERS, InputError, InputWarning

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# 18 digits always fit in 64 bits. A longer number is read as a float.
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_FLOAT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LEADING_ZERO = re.compile(r"0[0-9]+")

_LINE_INDENTED_BY_SPACES = re.compile(r"(?m)^ *[^\s].*$")
_BLANK_LINE = re.compile(r"(?m)^[ \t]+$")
_STARTS_OF_VALUES = (events.ScalarEvent, events.CollectionStartEvent, events.AliasEvent)
_MERGE_KEY = "<<"


def read_yaml(text: str, source: str) -> tuple[Any, dict[str, str]]:
    """The one value in `text`, or None, and the place `source:line` of each dotted key."""
    builder = _Builder(text, source)
    try:
        values = builder.documents()
    except (YAMLError, AssertionError) as error:
        raise _syntax_error(error, source) from error
    # An empty document, as after a closing `---`, does not count.
    values = [value for value in values if value is not None]
    if len(values) > 1:
        raise InputError("the file holds several YAML documents; keep one", place=source)
    data = values[0] if values else None
    return data, builder.places


def _without_stray_tabs(text: str) -> str:
    """Tabs between words and on blank lines mean nothing here, and the parser rejects some."""
    text = _LINE_INDENTED_BY_SPACES.sub(lambda line: line[0].replace("\t", " "), text)
    return _BLANK_LINE.sub("", text)


def _syntax_error(error: Exception, source: str) -> InputError:
    """The parser's complaint, with a hint for two common slips."""
    problem = getattr(error, "problem", None)
    if not problem:
        problem = str(error).split("\n")[0]
    hint = ""
    if "but got '['" in problem:
        hint = "; quote an expression that holds [ ] or a comma inside { } or [ ]"
    elif "'\\t'" in problem:
        hint = "; indent with spaces, not tabs"
    mark = getattr(error, "problem_mark", None)
    place = f"{source}:{mark.line + 1}" if mark else source
    return InputError(f"not valid YAML: {problem}{hint}", place=place)


class _Builder:
    """Consumes the events of one text. `key` is the dotted key of the value being built."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.places: dict[str, str] = {"": source}
        # The count of values so far, as if every alias were written out.
        self.nodes = 0
        # By anchor, its value and the count of values within it.
        self.anchors: dict[str, tuple[Any, int]] = {}
        yaml = YAML(typ="safe", pure=True)
        self.events: Iterator[Any] = yaml.parse(_without_stray_tabs(text))

    def documents(self) -> list[Any]:
        values = []
        for event in self.events:
            if isinstance(event, _STARTS_OF_VALUES):
                values.append(self.value(event, key="", depth=0))
        return values

    def where(self, event: Any) -> str:
        return f"{self.source}:{event.start_mark.line + 1}"

    def count(self, size: int, event: Any, key: str, depth: int) -> None:
        """Add `size` values to the total, and refuse a text that is too large or too deep."""
        self.nodes += size
        if depth > limits.NESTING or self.nodes > limits.YAML_NODES:
            reason = (
                f"beyond the limits of {limits.NESTING} levels "
                f"and {limits.YAML_NODES:,} values with aliases expanded"
            )
            raise InputError(reason, key[:EXCERPT_CHARACTERS], self.where(event))

    def value(self, event: Any, key: str, depth: int) -> Any:
        """The value that starts at `event`."""
        if isinstance(event, events.AliasEvent):
            return self.alias(event, key, depth)
        nodes_before = self.nodes
        self.count(1, event, key, depth)
        if event.tag:
            reason = f"YAML tags such as {event.tag} are not allowed"
            raise InputError(reason, key, self.where(event))
        if isinstance(event, events.ScalarEvent):
            value = self.scalar(event, key)
        elif isinstance(event, events.MappingStartEvent):
            value = self.mapping(key, depth)
        else:
            value = self.sequence(key, depth)
        # An anchor is known only once its value is finished, so no value can contain itself.
        if event.anchor:
            self.anchors[event.anchor] = (value, self.nodes - nodes_before)
        return value

    def alias(self, event: Any, key: str, depth: int) -> Any:
        if event.anchor not in self.anchors:
            reason = f"the alias *{event.anchor} has no finished anchor above it"
            raise InputError(reason, key, self.where(event))
        value, size = self.anchors[event.anchor]
        self.count(size, event, key, depth)
        return value

    def scalar(self, event: Any, key: str) -> Any:
        text = event.value
        # Quoted and block text is always text.
        if event.style:
            return text
        word = text.lower()
        if word in _WORDS:
            return _WORDS[word]
        if word.lstrip("+-") in (".nan", ".inf"):
            reason = f"{text} is not a finite number (NaN or infinity)"
            raise InputError(reason, key, self.where(event))
        # Most likely the label of a state, such as 01, in which every digit counts.
        if _LEADING_ZERO.fullmatch(text):
            advice = f'quote "{text}", or other YAML readers drop its leading zero'
            warnings.warn(f"{self.where(event)}: {key}: {advice}", InputWarning, stacklevel=2)
            return text
        if _INTEGER.fullmatch(text):
            return int(text)
        if _FLOAT.fullmatch(text):
            return float(text)
        return text

    def sequence(self, key: str, depth: int) -> list[Any]:
        items: list[Any] = []
        for event in self.events:
            if isinstance(event, events.SequenceEndEvent):
                break
            child = f"{key}.{len(items)}"
            self.places[child] = self.where(event)
            items.append(self.value(event, child, depth + 1))
        return items

    def mapping(self, key: str, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for event in self.events:
            if isinstance(event, events.MappingEndEvent):
                break
            if not isinstance(event, events.ScalarEvent):
                raise InputError("a key must be plain text", key, self.where(event))
            name = event.value
            child = f"{key}.{name}" if key else name
            if name in entries:
                reason = f"duplicate key; it is already set at {self.places[child]}"
                raise InputError(reason, child, self.where(event))
            self.places[child] = self.where(event)
            entries[name] = self.value(next(self.events), child, depth + 1)
        return self.merged(entries, key)

    def merged(self, entries: dict[str, Any], key: str) -> dict[str, Any]:
        """The entries with those under `<<`. A mapping's own keys win, and then earlier merges."""
        others = entries.pop(_MERGE_KEY, [])
        if not isinstance(others, list):
            others = [others]
        for other in others:
            if not isinstance(other, dict):
                raise InputError("<< merges mappings only", key, self.places[key])
            entries = other | entries
        return entries
