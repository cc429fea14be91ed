"""The files that an input deck includes."""

from pathlib import Path

from thermalblock_rb.errors import InputError

MAX_INCLUDES = 1000
MAX_INCLUDE_DEPTH = 10


class Includes:
    """Finds and counts the files of the deck `main`."""

    def __init__(self, main: Path) -> None:
        self._main = main
        self._count = 0

    def find(self, name: str, parent: Path, depth: int) -> Path:
        """The file that `parent` includes, which is then `depth` below the main file."""
        self._count += 1
        if depth > MAX_INCLUDE_DEPTH or self._count > MAX_INCLUDES:
            raise InputError(
                f"it may include {MAX_INCLUDES:,} files, nested {MAX_INCLUDE_DEPTH} deep; "
                "does one include itself?"
            )
        name = name.replace("\\", "/")
        for path in (self._main.parent / name, parent.parent / name):
            if path.is_file():
                return path
        raise InputError(f"it includes {name}, which is missing; keep the files together")
