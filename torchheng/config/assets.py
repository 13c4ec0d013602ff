"""The data files that a config refers to, named by their content so that a saved config stands alone."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from torchheng.errors import InputError
from torchheng.formats.text import file_name, read_bytes
from torchheng.language.document import Document
from torchheng.language.reader import Asset

_TABLE_KEY = re.compile(r"system\.(noise\.\d+\.file|hardware\.\d+\.response\.(impulse|frequency))")


def _texts(node: Any, key: str, meaning: str) -> Iterator[tuple[Any, Any, str, str]]:
    """Each text's container and index, its key, and the key that it stands for, which differs in a sweep's grid."""
    for index, child in (
        node.items()
        if isinstance(node, dict)
        else enumerate(node)
        if isinstance(node, list)
        else ()
    ):
        inner, stands_for = (
            f"{prefix}.{index}" if prefix else str(index) for prefix in (key, meaning)
        )
        if key == "sweep.grid":
            for position, value in enumerate(child):
                if isinstance(value, str):
                    yield child, position, inner, str(index)
                yield from _texts(value, f"{inner}.{position}", str(index))
        elif isinstance(child, str):
            yield node, index, inner, stands_for
        else:
            yield from _texts(child, inner, stands_for)


def gather_files(document: Document, folder: Path, known: Mapping[str, Asset]) -> dict[str, Asset]:
    """Read each file, and put its new name in the document.

    Paths in a file are relative to that file, and paths in overrides to the working folder.
    """
    assets, known = {}, dict(known)
    for node, index, key, meaning in list(_texts(document.data, "", "")):
        text = node[index]
        path = (Path() if document.place(key) in ("command line", "override") else folder) / text
        is_array = text.endswith(".npy") and meaning.startswith(("system", "target", "evaluation"))
        if meaning == "pulse.start" and os.path.exists(path):
            path = path / "pulse.json" if path.is_dir() else path
        elif text not in known and not is_array and not _TABLE_KEY.fullmatch(meaning):
            continue
        try:
            asset = known.get(text) or Asset(read_bytes(path), str(path))
        except InputError as error:
            raise InputError(str(error), key) from None
        digest = hashlib.sha256(asset.content).hexdigest()[:12]
        node[index] = (
            f"data/{digest}-{file_name(path.stem.removeprefix(f'{digest}-'))}.{file_name(path.suffix)}"
        )
        assets[node[index]] = known[node[index]] = asset
    return assets
