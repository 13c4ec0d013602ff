"""The data files that a config refers to.

Each is renamed after its content, so that a saved config and its `data` folder stand alone.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchheng.errors import InputError
from torchheng.formats.text import file_name, read_bytes
from torchheng.language.document import Document
from torchheng.language.reader import Asset

# The keys whose value always names a table, and the sections in which a .npy file may stand.
_TABLE_KEY = re.compile(r"system\.(noise\.\d+\.file|hardware\.\d+\.response\.(impulse|frequency))")
_SECTIONS_WITH_ARRAYS = ("system", "target", "evaluation")
# The places that a document gives for a key that no file set.
_OVERRIDE_PLACES = ("command line", "override")
# Hexadecimal digits. 48 bits tell a config's few files apart, and keep their names short.
_DIGEST_LENGTH = 12


@dataclass(frozen=True)
class TextEntry:
    """A text in the config, at `container[index]`, which may name a file.

    `key` says where it is written, and `setting` which key it sets. They differ in a sweep's grid.
    """

    container: Any
    index: str | int
    key: str
    setting: str


def _children(node: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(node, dict):
        return node.items()
    if isinstance(node, list):
        return enumerate(node)
    return ()


def _child_key(parent: str, index: str | int) -> str:
    return f"{parent}.{index}" if parent else str(index)


def text_entries(node: Any, key: str, setting: str) -> Iterator[TextEntry]:
    """Every text below `node`."""
    for index, child in _children(node):
        child_key = _child_key(key, index)
        child_setting = _child_key(setting, index)
        if key == "sweep.grid":
            yield from _grid_entries(child, child_key, setting=str(index))
        elif isinstance(child, str):
            yield TextEntry(node, index, child_key, child_setting)
        else:
            yield from text_entries(child, child_key, child_setting)


def _grid_entries(values: list[Any], key: str, setting: str) -> Iterator[TextEntry]:
    """Every text on one axis of a sweep's grid, each of whose values stands for `setting`."""
    for position, value in enumerate(values):
        if isinstance(value, str):
            yield TextEntry(values, position, key, setting)
        else:
            yield from text_entries(value, f"{key}.{position}", setting)


def _names_data_file(text: str, setting: str) -> bool:
    is_array = text.endswith(".npy") and setting.startswith(_SECTIONS_WITH_ARRAYS)
    return is_array or _TABLE_KEY.fullmatch(setting) is not None


def _read_asset(path: Path, key: str) -> Asset:
    try:
        return Asset(read_bytes(path), str(path))
    except InputError as error:
        raise InputError(str(error), key) from None


def name_by_content(asset: Asset, stem: str, suffix: str) -> str:
    """The file's name within a run folder."""
    digest = hashlib.sha256(asset.content).hexdigest()[:_DIGEST_LENGTH]
    # A file from a saved config has its digest already, and keeps its name.
    stem = stem.removeprefix(f"{digest}-")
    return f"data/{digest}-{file_name(stem)}.{file_name(suffix)}"


def gather_files(document: Document, folder: Path, known: Mapping[str, Asset]) -> dict[str, Asset]:
    """Read each file, put its new name in the document, and return the files by those names.

    Paths in a config are relative to its `folder`, and paths in overrides to the working folder.
    Files that are `known` by their new names are not read again.
    """
    assets = {}
    known = dict(known)
    # Listed first, since the loop changes the document.
    for entry in list(text_entries(document.data, key="", setting="")):
        text = entry.container[entry.index]
        is_override = document.place(entry.key) in _OVERRIDE_PLACES
        path = Path(text) if is_override else folder / text
        # A start may be a typed sequence. Unlike Path.exists, this takes one too long for a path.
        if entry.setting == "pulse.start" and os.path.exists(path):
            if path.is_dir():
                path = path / "pulse.json"
        elif text not in known and not _names_data_file(text, entry.setting):
            continue
        asset = known[text] if text in known else _read_asset(path, entry.key)
        name = name_by_content(asset, path.stem, path.suffix)
        entry.container[entry.index] = name
        assets[name] = asset
        # Through a YAML alias the same entry can come again, with its new name.
        known[name] = asset
    return assets
