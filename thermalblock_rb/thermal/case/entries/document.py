"""TOML text as entries that know their place, so that every message can name it."""

import math
import re
import tomllib
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, time
from typing import TypeAlias

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import UNDECODED
from thermalblock_rb.wording import suggest

# Far more than a case needs, so that a wrong or damaged file is refused at once.
MAX_BYTES = 1_000_000
MAX_LINE = 4000
MAX_NESTING = 8

Toml: TypeAlias = "str | int | float | date | time | list[Toml] | dict[str, Toml]"

_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_KEY = rf"{_PART}(?:\s*\.\s*{_PART})*"
_STATEMENT = re.compile(rf"\s*(?:\[+\s*(?P<header>{_KEY})\s*\]|(?P<key>{_KEY})\s*=)")
_SYNTAX_HINTS = (
    (r"[\u2018-\u201f]", 'use straight quotes (")'),
    (r"[\u2212\u2013]", "use a plain minus sign (-)"),
    (r"[\u200b\ufeff]", "delete the invisible character in this line"),
    (r'"[^"]*\\', "write paths with / in place of \\"),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point"),
    (r"(?<![\w.])(\.\d|\d+\.(?!\d))", "write a digit on both sides of a decimal point"),
    (r"^\s*\[[^\"']*(\w \w|[^\x00-\x7f])", 'put such a name in quotes: [materials."my name"]'),
    (r"^[^=]*[^\x00-\x7f][^=]*=", "put a name with such letters in quotes"),
    (r"=\s*[-\d.]*\s*[A-Za-z(*/]", "put names and arithmetic in quotes, and leave units out"),
    (r"\{[^}]*$", "keep { ... } on one line"),
)


@dataclass(frozen=True)
class Entry:
    """A value of the file `origin`, and the keys that lead to it."""

    value: "Toml | None"  # None: the file does not give it
    keys: tuple[str, ...]
    origin: str
    source: str

    def error(self, message: str) -> InputError:
        """An error to raise, whose message starts with the file, the line and the keys."""
        line = _line_of(self.source, self.keys)
        place = [self.origin, f"line {line}" if line else "", ".".join(self.keys)]
        return InputError(f"{', '.join(filter(None, place))}: {message}")

    def expected(self, what: str) -> InputError:
        """An error to raise, which says that the entry should be `what`."""
        if self.value is None:
            return self.error(f"this is missing; give {what}")
        shown = "a table" if isinstance(self.value, dict) else repr(self.value)[:60]
        return self.error(f"expected {what}, not {shown}")

    @property
    def given(self) -> bool:
        return self.value is not None

    @property
    def name(self) -> str:
        return self.keys[-1]

    def __getitem__(self, key: str) -> "Entry":
        """The entry under a key. It is not `given` if this is no table, or has no such key."""
        value = self.value.get(key) if isinstance(self.value, dict) else None
        return Entry(value, (*self.keys, key), self.origin, self.source)

    def children(self) -> list["Entry"]:
        """The entries of a table; an absent table has none."""
        if self.value is None:
            return []
        if not isinstance(self.value, dict):
            raise self.expected("a table")
        return [self[key] for key in self.value]

    def allow(self, *keys: str) -> None:
        """Check that this is a table with no other keys than these."""
        if self.given and not isinstance(self.value, dict):
            raise self.expected(f"a table with the keys {', '.join(keys)}")
        for child in self.children():
            if child.name not in keys:
                raise child.error(
                    f"unknown key '{child.name}'{suggest(child.name.lower(), keys)}; "
                    f"the keys here are: {', '.join(keys)}"
                )

    def one_of(self, *keys: str) -> "Entry":
        """The only one of these keys that the table has."""
        found = [key for key in keys if self[key].given]
        if len(found) != 1:
            has = " and ".join(found) or "none"
            raise self.error(f"give exactly one of {', '.join(keys)}; it has {has}")
        return self[found[0]]

    def items(self, lengths: Collection[int], what: str) -> list["Entry"]:
        """The entries of a list that has one of these lengths."""
        if not isinstance(self.value, list) or len(self.value) not in lengths:
            raise self.expected(what)
        return [Entry(item, self.keys, self.origin, self.source) for item in self.value]

    def number(self, what: str = "a finite number") -> float:
        """A finite number. It may be in quotes, since arithmetic elsewhere needs them."""
        if isinstance(self.value, int | float | str) and not isinstance(self.value, bool):
            with suppress(ValueError, OverflowError):
                if math.isfinite(float(self.value)):
                    return float(self.value)
        raise self.expected(what)

    def positive(self) -> float:
        if self.number("a positive number") <= 0:
            raise self.expected("a positive number")
        return self.number()

    def count(self) -> int:
        number = self.number("a whole number from 1")
        if number < 1 or not number.is_integer():
            raise self.expected("a whole number from 1")
        return int(number)

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.expected("true or false, without quotes")
        return self.value

    def text(self, what: str) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            raise self.expected(what)
        return self.value.strip()

    def choice(self, *options: str) -> str:
        word = self.value.strip().lower() if isinstance(self.value, str) else None
        if word not in options:
            raise self.expected(" or ".join(f'"{option}"' for option in options))
        return str(word)


def parse_document(source: str, origin: str) -> Entry:
    """The top table of the TOML text `source`, which came from the file `origin`."""
    source = source.replace("\xa0", " ")  # text pasted from a web page is full of these
    lines = source.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE:
            raise InputError(f"{origin}, line {number}: a line may have {MAX_LINE} characters")
    try:
        top = Entry(tomllib.loads(source), (), origin, source)
    except RecursionError:
        raise InputError(f"{origin}: values may be nested {MAX_NESTING} deep") from None
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(error), lines, origin) from None
    _check_content(top, 0)
    return top


def same_name(first: str, second: str) -> bool:
    """Equality that does not depend on how an editor stores accents."""
    return unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)


def _check_content(entry: Entry, depth: int) -> None:
    if depth > MAX_NESTING:
        raise entry.error(f"values may be nested {MAX_NESTING} deep")
    if any(isinstance(word, str) and UNDECODED in word for word in (entry.value, *entry.keys)):
        raise entry.error("this has letters in an unknown encoding; save the file as UTF-8")
    if isinstance(entry.value, dict):
        for child in entry.children():
            _check_content(child, depth + 1)
    elif isinstance(entry.value, list):
        for item in entry.items([len(entry.value)], "a list"):
            _check_content(item, depth + 1)


def _syntax_error(reason: str, lines: list[str], origin: str) -> InputError:
    """Quote the line that tomllib could not read, with a guess at the mistake."""
    position = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", reason)
    number = int(position[1]) if position and position[1] else len(lines)
    line = lines[number - 1].strip()
    reason = reason[: position.start()] if position else reason
    code = line.partition("#")[0]
    hints = [hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, code)]
    if UNDECODED in code:
        hints = ["save the file as UTF-8"]
    if "twice" in reason or "overwrite" in reason:
        hints = ["give each key and each table once"]
    hint = hints[0] if hints else "a case file is TOML: [table] lines and key = value lines"
    return InputError(f"{origin}, line {number}: cannot read {line[:80]!r} ({reason}); {hint}")


def _line_of(source: str, keys: tuple[str, ...]) -> int | None:
    """The first line that spells out the most of `keys`; tomllib keeps no positions."""
    table: list[str] = []
    best = 0
    found = None
    for number, line in enumerate(source.split("\n"), 1):
        if statement := _STATEMENT.match(line):
            written = statement["header"] or statement["key"]
            path = [part.strip("\"'") for part in re.findall(_PART, written)]
            if statement["header"]:
                table = path
            else:
                path = table + path
            shared = min(len(path), len(keys))
            if shared > best and tuple(path[:shared]) == keys[:shared]:
                best = shared
                found = number
    return found
