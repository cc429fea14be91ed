"""The lines of a text file, in whatever encoding a spreadsheet saved it."""

import codecs
import io
import re
from collections.abc import Generator, Iterator
from pathlib import Path

from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.formats import OLD_OFFICE, SAVE_AGAIN, ZIP
from thermalblock_rb.tables.places import mistake, note, shown

MAX_ROW = 1_000_000  # characters
TOO_LONG = f"a row may have at most {MAX_ROW:,} characters"

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_ASK = "name its encoding, as in --encoding cp1250, or save it as 'CSV UTF-8'"

# UTF-16 without a mark is told by its zero bytes: more than this share of the first bytes.
_SNIFFED_BYTES = 512
_ZERO_SHARE = 1 / 8

_KEEP_BYTES = "thermalblock_rb.keep_bytes"
_BAD_BYTE = re.compile("[\udc00-\udcff]")
# What other code pages look like when read as Windows-1252: undefined bytes, whole words of
# accented letters, or symbols and capitals inside a word.
_NOT_WESTERN = re.compile(
    r"[\ufffd\u0192]|[^\x00-\x7f]{4}|[a-z][\xa1-\xac\xb3\xb9\xbc-\xd6\u0152\u0160\u0178\u017d"
    r"\u201a\u201d\u201e\u2020-\u2022\u02c6][a-z]|[A-Z][\u0160\u0178\u017d\u201a\u201e][a-z]"
)


def _keep_bytes(error: UnicodeError) -> tuple[str, int]:
    """Like `surrogateescape`, but for any byte: decoding runs ahead of the line count."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return "".join(chr(0xDC00 + b) for b in error.object[error.start : error.end]), error.end


codecs.register_error(_KEEP_BYTES, _keep_bytes)


def read_lines(path: Path, encoding: str | None) -> Generator[str, None, None]:
    """The lines of a file, in one pass so that a pipe works too. Line ends become line feeds."""
    try:
        with open(path, "rb") as stream:
            encoding = _encoding(path, stream.peek(4), encoding)
            with io.TextIOWrapper(stream, encoding or "utf-8", _KEEP_BYTES) as text:
                lines = _bounded(path, text)
                if encoding:
                    yield from _strict(path, lines, encoding)
                else:
                    yield from _unmarked(path, lines)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not {encoding} text ({error}): {_ASK}") from error


def _encoding(path: Path, head: bytes, given: str | None) -> str | None:
    """What the file marks, else what the user says, else UTF-16 if its zero bytes show it."""
    if head.startswith(OLD_OFFICE):
        raise InputError(f"{path} is an .xls workbook or is locked by a password: {SAVE_AGAIN}")
    if head.startswith(ZIP):
        raise InputError(f"{path} is a pipe, and a workbook must be a file: give its name")
    if given is not None:
        try:
            "k".encode(given)
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {given!r}: try utf-8, cp1252 or cp1251") from None
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if marked or given:
        return marked or given
    sniffed = head[:_SNIFFED_BYTES]
    even = sniffed[0::2].count(0)
    odd = sniffed[1::2].count(0)
    if max(even, odd) > _ZERO_SHARE * len(sniffed):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _bounded(path: Path, text: io.TextIOWrapper) -> Iterator[tuple[int, str]]:
    """The numbered lines. One that is too long is refused before it can fill the memory."""
    for number, line in enumerate(iter(lambda: text.readline(MAX_ROW + 1), ""), 1):
        if len(line) > MAX_ROW:
            raise mistake(path, number, TOO_LONG)
        if "\0" in line:
            raise mistake(path, number, f"this is not CSV text (it has a zero byte): {_ASK}")
        if number == 1:
            line = line.lstrip("\ufeff")
        yield number, line.rstrip("\x1a")  # DOS programs end a file with Ctrl-Z


def _strict(path: Path, lines: Iterator[tuple[int, str]], encoding: str) -> Iterator[str]:
    for number, line in lines:
        bad = None if line.isascii() else _BAD_BYTE.search(line)
        if bad:
            raise mistake(path, number, f"character {bad.start() + 1} is not {encoding}: {_ASK}")
        yield line


def _unmarked(path: Path, lines: Iterator[tuple[int, str]]) -> Iterator[str]:
    """UTF-8 or Windows-1252, as the first line that is not plain ASCII decides."""
    first = 0
    legacy = False
    for number, line in lines:
        if not line.isascii():
            invalid = bool(_BAD_BYTE.search(line))
            if not first:
                first = number
                legacy = invalid
            if invalid and not legacy:
                raise mistake(path, number, f"this line is not UTF-8, but line {first} is: {_ASK}")
            if legacy and not invalid:
                raise mistake(path, number, f"this line is UTF-8, but line {first} is not: {_ASK}")
            if legacy:
                line = _western(path, number, line)
            if legacy and number == first:
                note(path, f"line {number} is not UTF-8; read as Windows-1252 (see --encoding)")
        yield line


def _western(path: Path, number: int, line: str) -> str:
    line = line.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    if odd := _NOT_WESTERN.search(line):
        text = f"{shown(odd.group())} at character {odd.start() + 1}"
        raise mistake(path, number, f"the file is not UTF-8, and Windows-1252 gives {text}: {_ASK}")
    return line
