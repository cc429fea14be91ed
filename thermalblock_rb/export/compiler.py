"""Compiling for other machines, with the C compiler of the `ziglang` wheel."""

import importlib.util
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from thermalblock_rb.errors import InputError, WriteError

# Without fused multiply-adds, all processors round alike.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-s")
_LONGEST_MESSAGE = 2000  # characters, from the end of what the compiler says


def require_compiler(suffix: str) -> None:
    if importlib.util.find_spec("ziglang") is None:
        raise InputError(f"a {suffix} file needs a compiler: install the extra 'export' (ziglang)")


def compiled(sources: Mapping[str, str], target: str, flags: Sequence[str], name: str) -> bytes:
    """The file `name`, from the .c files among `sources`. Zig keeps each target's C library."""
    with tempfile.TemporaryDirectory() as folder:
        for file, text in sources.items():
            Path(folder, file).write_text(text, encoding="ascii")
        command = [sys.executable, "-m", "ziglang", "cc", "-target", target, *_FLAGS]
        command += [*flags, *(file for file in sources if file.endswith(".c")), "-o", name]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise WriteError(f"compiling for {target} failed:\n{done.stderr[-_LONGEST_MESSAGE:]}")
        return Path(folder, name).read_bytes()
