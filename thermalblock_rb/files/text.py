"""Reading files as editors save them."""

import codecs
import unicodedata
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.errors import InputError

Number = TypeVar("Number", bound=np.number)

UNDECODED = "\ufffd"

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Windows-1252, with its five gaps filled so that every byte can be had back.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
# Those in which `is_legacy_spelling` tries a name.
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 437, 850, 866, 874, 932, 936, 949, 950)),
    *("iso8859-2", "iso8859-15", "koi8-r", "mac-roman"),
)


def read_bytes(path: Path, limit: int = -1) -> bytes:
    """The file's content, or its first `limit` bytes."""
    try:
        with path.open("rb") as stream:
            return stream.read(limit)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}") from None


def to_utf8(content: bytes) -> bytes:
    """Undo a byte-order mark, UTF-16 and UTF-32. Any other content is left as it is."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if encoding is not None:
        content = content.decode(encoding, errors="replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def decode(content: bytes) -> str:
    """Text with plain line ends. Letters of a legacy code page become `UNDECODED`."""
    return _plain_ends(to_utf8(content).decode(errors="replace"))


def decode_legacy(content: bytes) -> str:
    """Text with plain line ends. A line that is not UTF-8 is shown as Windows-1252."""
    content = to_utf8(content)
    try:
        return _plain_ends(content.decode())
    except UnicodeDecodeError:
        return _plain_ends("".join(map(_decode_line, content.splitlines(keepends=True))))


def is_legacy_spelling(shown: str, word: str) -> bool:
    """Whether a name from `decode_legacy` is `word` in a code page; no file says which."""
    if shown.isascii() or not set(shown) <= set(_WESTERN):
        return False
    content = bytes(map(_WESTERN.index, shown))
    word = unicodedata.normalize("NFC", word)
    return any(content.decode(page, "replace") == word for page in _CODE_PAGES)


def _decode_line(line: bytes) -> str:
    with suppress(UnicodeDecodeError):
        return line.decode()
    return "".join(_WESTERN[byte] for byte in line)


def _plain_ends(text: str) -> str:
    """The text with line feeds alone, and without the Ctrl-Z with which DOS ends a file."""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def numbers_in(text: str | bytes, kind: type[Number]) -> NDArray[Number]:
    """The numbers in a text, between any white space.

    Raises ValueError at anything else, where NumPy before 2.3 only warns and stops.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)
        try:
            return np.fromstring(text, dtype=kind, sep=" ")
        except DeprecationWarning as error:
            raise ValueError(error) from None
