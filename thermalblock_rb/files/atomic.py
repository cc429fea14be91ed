"""Writing files so that a failure never damages what was there before."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from thermalblock_rb.errors import InputError, WriteError

PathLike = str | os.PathLike[str]


def checked_path(path: object) -> Path:
    """The name of a file that a user gave, as a `Path`. Raises InputError for anything else."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or "\0" in text or not Path(text).name:
        raise InputError(f"give the name of a file, not {path!r:.60}")
    return Path(text)


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Report a failure of the operating system as a failure to write `path`."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from error


def scratch_name(path: Path) -> Path:
    """A hidden name in the same folder, so that renaming it to `path` is atomic."""
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}.part")


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A binary stream whose content replaces `path` only if the block ends without an error."""
    target = Path(os.path.realpath(path))
    scratch = scratch_name(target)
    try:
        with writing(path):
            if target.exists() and not target.is_file():
                raise WriteError(f"cannot write {path}: it is not a regular file")
            with scratch.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            scratch.replace(target)
    finally:
        with suppress(OSError):
            scratch.unlink()


def check_writable(path: PathLike) -> None:
    """Fail now, before long work, if `path` could not be written later. Makes its folder."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise WriteError(f"cannot write {path}: it is not a regular file")
    scratch = scratch_name(target)
    try:
        with writing(path):
            target.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(b"\0")
    finally:
        with suppress(OSError):
            scratch.unlink()
