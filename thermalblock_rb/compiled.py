"""Finding the kernels that setup.py has compiled."""

import hashlib
import importlib
import os
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Literal


def kernel_of(layer: Literal["online", "offline"]) -> ModuleType | None:
    """The module, or None if there is none or THERMALBLOCK_RB_KERNEL=numpy asks to do without."""
    return None if os.environ.get("THERMALBLOCK_RB_KERNEL") == "numpy" else _built(layer)


@cache
def _built(layer: str) -> ModuleType | None:
    """None if it was not built, or from other sources, as after an update of a checkout."""
    try:
        module = importlib.import_module(f"thermalblock_rb.{layer}.kernel._module")
    except ImportError:
        return None
    sources = sorted(Path(__file__).with_name(layer).glob("kernel/*.c"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return module if module.digest == int(digest[:15], 16) else None
