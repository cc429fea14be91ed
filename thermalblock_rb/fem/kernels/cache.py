"""Where compiled forms are kept. They are code, so no other user may be able to change them."""

import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from thermalblock_rb.errors import WriteError


@cache
def private_cache(usual: Path) -> Path:
    """A folder in DOLFINx's cache if that is this user's own, else among the temporary files."""
    with suppress(OSError):
        usual.mkdir(parents=True, exist_ok=True)
        owners = {folder.stat().st_uid for folder in (usual, usual.parent)}
        own = usual / "thermalblock-rb"
        if owners <= {0, os.getuid()} and _is_made_private(own):
            return own
    own = Path(tempfile.gettempdir(), f"thermalblock-rb-{os.getuid()}")
    with suppress(OSError):
        if _is_made_private(own):
            return own
    raise WriteError(
        f"cannot write a form cache of your own in {usual} or {own}: XDG_CACHE_HOME moves it"
    )


def _is_made_private(folder: Path) -> bool:
    """Makes the folder if need be, and tells whether it is now this user's alone."""
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid():
        return False
    folder.chmod(0o700)
    return os.access(folder, os.W_OK)
