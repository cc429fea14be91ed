"""The keywords of an Abaqus or CalculiX input file, with the files that it includes."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.text import decode_legacy, read_bytes

MAX_INCLUDES = 1000
MAX_INCLUDE_DEPTH = 10

_COMMENT = re.compile(r"^[ \t]*\*\*.*\n?", re.MULTILINE)
_INCLUDE = re.compile(r"^[ \t]*\*[ \t]*include\b.*", re.MULTILINE | re.IGNORECASE)
# After a comma, a keyword goes on in a next line that gives a parameter.
_KEYWORD = re.compile(r"^[ \t]*\*(.*(?:\n[ \t]*[A-Za-z][\w \t]*=.*)*)", re.MULTILINE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,\n])+')


class Card(NamedTuple):
    keyword: str  # like the keys of the options, in capitals and without spaces
    options: dict[str, str]
    data: str

    def option(self, key: str) -> str:
        if not self.options.get(key):
            raise ValueError(f"a *{self.keyword} has no {key}=")
        return self.options[key]

    def lines(self) -> list[list[str]]:
        return [words for line in self.data.split("\n") if (words := fields(line))]


def fields(text: str) -> list[str]:
    return [word for field in _FIELD.findall(text) if (word := field.replace('"', "").strip())]


class Deck:
    def __init__(self, path: Path) -> None:
        self._path, self._includes = path, 0

    def cards(self) -> Iterator[Card]:
        _, *parts = _KEYWORD.split(self._text(self._path, 0))
        for line, data in zip(parts[::2], parts[1::2], strict=True):
            card = _card(line, data)
            if card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options:
                card = card._replace(data=self._included(card, self._path, 1))
            yield card

    def _text(self, path: Path, depth: int) -> str:
        text = _COMMENT.sub("", decode_legacy(read_bytes(path)).replace("\xa0", " "))
        return _INCLUDE.sub(
            lambda line: self._included(_card(line[0].strip()[1:], ""), path, depth + 1), text
        )

    def _included(self, card: Card, parent: Path, depth: int) -> str:
        self._includes += 1
        if depth > MAX_INCLUDE_DEPTH or self._includes > MAX_INCLUDES:
            raise InputError(
                f"it may include {MAX_INCLUDES:,} files, nested {MAX_INCLUDE_DEPTH} deep; "
                "does one include itself?"
            )
        name = card.option("INPUT").replace("\\", "/")
        for path in (self._path.parent / name, parent.parent / name):
            if path.is_file():
                return self._text(path, depth)
        raise InputError(f"it includes {name}, which is missing; keep the files together")


def _card(line: str, data: str) -> Card:
    keyword, *options = fields(line) or [""]
    pairs = (option.partition("=") for option in options)
    return Card(_key(keyword), {_key(key): value.strip() for key, _, value in pairs}, data)


def _key(word: str) -> str:
    return "".join(word.split()).upper()
