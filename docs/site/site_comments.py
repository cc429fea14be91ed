"""Unwraps `<!-- site ... -->` comments, which hold the directives that GitHub cannot render."""

import re

from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

_COMMENT = re.compile(r"^<!-- site$(.*?)^-->$", re.MULTILINE | re.DOTALL)


def unwrap(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = _COMMENT.sub(r"\1", source[0])


def setup(app: Sphinx) -> ExtensionMetadata:
    app.connect("source-read", unwrap)
    return {"parallel_read_safe": True}
