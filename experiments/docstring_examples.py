"""Lets the API reference show each docstring's example as code. `zensical.toml` loads it."""

import re
from typing import Any

from griffe import Extension, Object


class ExamplesAsCode(Extension):
    """Griffe reads doctests under "Examples:", but takes our "Example:" for a box of prose."""

    def on_instance(self, *, obj: Object, **kwargs: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
