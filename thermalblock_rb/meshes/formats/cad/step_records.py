"""The records of a STEP file (ISO 10303-21), each parsed when it is first asked for."""

import re
from collections import defaultdict
from typing import NamedTuple, TypeAlias

_STRING = r"'[^']*+'(?:'[^']*+')*+"
_STRING_OR_COMMENT = re.compile(rf"({_STRING})|/\*.*?\*/", re.DOTALL)
_STATEMENT = re.compile(rf"\s*+(?:#(\d+)\s*=\s*(\w*))?((?:[^;']++|{_STRING})*+);")
_TOKEN = re.compile(rf"{_STRING}|[()]|[^\s(),']+")
_ESCAPE = re.compile(
    r"\\X2\\(?P<utf16>(?:[0-9A-Fa-f]{4})+)\\X0\\|\\X4\\(?P<utf32>(?:[0-9A-Fa-f]{8})+)\\X0\\"
    r"|\\X\\(?P<latin>[0-9A-Fa-f]{2})|\\S\\(?P<upper>[ -~])|\\P(?P<page>[A-I])\\|\\\\"
)
_UPPER_HALF = 128  # what \S\ adds to a character's code

Value: TypeAlias = "str | list[Value]"  # a token as it is written, or a list in brackets


class Fields(NamedTuple):
    """The fields of a record. Asking for one as what it is not raises ValueError."""

    values: list[Value]

    def word(self, index: int) -> str:
        value = self.values[index]
        if not isinstance(value, str):
            raise ValueError("a record has a list where one value belongs")
        return value

    def text(self, index: int) -> str:
        """A string with its escapes undone, which is empty if it is not given."""
        word = self.word(index)
        return _unescaped(word[1:-1].replace("''", "'")).strip() if word[0] == "'" else ""

    def reference(self, index: int) -> int:
        return int(self.word(index).removeprefix("#"))

    def inner(self, index: int) -> "Fields":
        value = self.values[index]
        if isinstance(value, str):
            raise ValueError("a record has one value where a list belongs")
        return Fields(value)

    def references(self) -> list[int]:
        """Of all records that these fields name, in lists too."""
        found = []
        for value in self.values:
            if isinstance(value, list):
                found += Fields(value).references()
            elif value.startswith("#"):
                found.append(int(value[1:]))
        return found

    def numbers(self) -> list[float]:
        return [float(self.word(index)) for index in range(len(self.values))]


class Records:
    """The records of a file by their numbers. A complex one has fields for several types."""

    def __init__(self, text: str) -> None:
        # A line may end anywhere, even in a name.
        text = _STRING_OR_COMMENT.sub(r"\1", text.replace("\n", ""))
        self._written: dict[int, str] = {}
        self._parsed: dict[int, dict[str, Fields]] = {}
        self._by_type: dict[str, list[int]] = defaultdict(list)
        position = 0
        while statement := _STATEMENT.match(text, position):
            position = statement.end()
            number, kind, rest = statement.groups()
            if number:
                self._written[int(number)] = kind + rest if kind else rest.strip()[1:-1]
                for name in [kind] if kind else self[int(number)]:
                    self._by_type[name.upper()].append(int(number))
            elif rest.strip().upper() == "END-ISO-10303-21":
                return
        raise ValueError("it ends before END-ISO-10303-21")

    def __getitem__(self, number: int) -> dict[str, Fields]:
        if number not in self._written:
            raise ValueError(f"its record #{number} is missing")
        if number not in self._parsed:
            self._parsed[number] = _parse(self._written[number])
        return self._parsed[number]

    def fields(self, number: int) -> Fields:
        """Those of a record's first type that has any."""
        return next((fields for fields in self[number].values() if fields.values), Fields([]))

    def of_type(self, kind: str) -> dict[int, Fields]:
        """The records of one type, in the file's order."""
        return {number: self[number][kind] for number in self._by_type[kind]}


def _parse(written: str) -> dict[str, Fields]:
    open_lists: list[list[Value]] = [[]]
    for token in _TOKEN.findall(written):
        if token == "(":
            inner: list[Value] = []
            open_lists[-1].append(inner)
            open_lists.append(inner)
        elif token != ")":
            open_lists[-1].append(token)
        elif len(open_lists) > 1:
            open_lists.pop()
    top = Fields(open_lists[0])  # types and their fields in turn
    return {top.word(at).upper(): top.inner(at + 1) for at in range(0, len(top.values), 2)}


def _unescaped(text: str) -> str:
    page = 1  # the part of ISO 8859 to which \S\ refers

    def replacement(escape: re.Match[str]) -> str:
        nonlocal page
        if escape["utf16"]:
            return bytes.fromhex(escape["utf16"]).decode("utf-16-be", "replace")
        if escape["utf32"]:
            return bytes.fromhex(escape["utf32"]).decode("utf-32-be", "replace")
        if escape["latin"]:
            return chr(int(escape["latin"], 16))
        if escape["upper"]:
            return bytes([ord(escape["upper"]) + _UPPER_HALF]).decode(f"iso8859-{page}", "replace")
        if escape["page"]:
            page = ord(escape["page"]) - ord("A") + 1
            return ""
        return "\\"

    return _ESCAPE.sub(replacement, text)
