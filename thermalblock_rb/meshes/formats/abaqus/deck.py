"""The keywords of an Abaqus or CalculiX input file, with the files that it includes."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from thermalblock_rb.files.text import decode_legacy, read_bytes
from thermalblock_rb.meshes.formats.common.includes import Includes

GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "SHELLGENERALSECTION", "MEMBRANESECTION")

# The keywords that bear on the mesh, with their parameters. Abaqus lets both be cut short.
PARAMETERS = {
    "NODE": ("NSET", "INPUT", "SYSTEM"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "SURFACE": ("NAME", "TYPE", "INTERNAL", "COMBINE", "CROP"),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    "INCLUDE": ("INPUT",),
    "TIE": (
        *("NAME", "POSITIONTOLERANCE", "ADJUST", "TYPE", "NOTEMPERATURE", "NOTHICKNESS"),
        *("CYCLICSYMMETRY", "MULTISTAGE", "FLUIDPERIODIC", "FLUIDCYCLIC", "TIEDNSET"),
    ),
    **dict.fromkeys(SECTIONS, ("ELSET",)),
    **dict.fromkeys(("ENDPART", "ENDINSTANCE", "SYSTEM", *GENERATORS), ()),
    **dict.fromkeys(("CONTACT", "CONTACTPAIR", "EQUATION", "MPC", "EMBEDDEDELEMENT"), ()),
}
_FLAGS = ("GENERATE", "INTERNAL", "UNSORTED")  # parameters that have no value
_SHORTEST = 3  # letters of a keyword, or of a flag on a line of its own

_COMMENT = re.compile(r"^[ \t]*\*\*.*\n?", re.MULTILINE)
_INCLUDE = re.compile(
    r"^[ \t]*\*[ \t]*(inc(?:l|lu|lud|lude)?[ \t]*,(?:\s*\n)?.*)", re.MULTILINE | re.IGNORECASE
)
_KEYWORD = re.compile(r"^[ \t]*\*(.*)\n?", re.MULTILINE)
_NEXT_LINE = re.compile(r"\s*([A-Za-z][\w \t]*)(=?).*\n?")
_FIELD = re.compile(r'(?:"[^"]*"|[^,\n])+')


class Card(NamedTuple):
    """A keyword line, and the lines of data below it."""

    keyword: str  # like the keys of the options: in full, in capitals and without spaces
    options: dict[str, str]
    data: str

    def option(self, key: str) -> str:
        if not self.options.get(key):
            raise ValueError(f"a *{self.keyword} has no {key}=")
        return self.options[key]

    def lines(self) -> list[list[str]]:
        """The fields of each line of data that has any."""
        lines = map(fields, self.data.split("\n"))
        return [words for words in lines if words]


def fields(text: str) -> list[str]:
    """The words between commas and line ends, without quotes, and without the empty ones."""
    words = [field.replace('"', "").strip() for field in _FIELD.findall(text)]
    return [word for word in words if word]


def in_full(word: str, known: Iterable[str]) -> str:
    """The one known word that starts with this one; otherwise the word itself."""
    word = "".join(word.split()).upper()
    matches = [name for name in known if name.startswith(word)]
    return matches[0] if word and len(matches) == 1 else word


class Deck:
    """The cards of a file, with the files that it includes put in their places."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._includes = Includes(path)

    def cards(self) -> Iterator[Card]:
        _, *parts = _KEYWORD.split(self._text(self._path, 0))
        for line, data in zip(parts[::2], parts[1::2], strict=True):
            card = _card(*_continued(line, data))
            if card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options:
                card = card._replace(data=self._included(card, self._path, 1))
            yield card

    def _text(self, path: Path, depth: int) -> str:
        text = _COMMENT.sub("", decode_legacy(read_bytes(path)).replace("\xa0", " "))
        return _INCLUDE.sub(lambda line: self._included(_card(line[1], ""), path, depth + 1), text)

    def _included(self, card: Card, parent: Path, depth: int) -> str:
        return self._text(self._includes.find(card.option("INPUT"), parent, depth), depth)


def _continued(line: str, data: str) -> tuple[str, str]:
    """The whole keyword line, and the data after it.

    A last comma is no proof that the line goes on, so the next must start with a parameter.
    """
    lines = [line]
    position = 0
    while following := _NEXT_LINE.match(data, position):
        word, has_value = following.groups()
        is_flag = len(word.strip()) >= _SHORTEST and in_full(word, _FLAGS) in _FLAGS
        if not (has_value or (is_flag and lines[-1].rstrip().endswith(","))):
            break
        lines.append(following[0])
        position = following.end()
    return "\n".join(lines), data[position:]


def _card(line: str, data: str) -> Card:
    word, *parameters = fields(line) or [""]
    keyword = in_full(word, PARAMETERS if len(word) >= _SHORTEST else ())
    options = {}
    for parameter in parameters:
        key, _, value = parameter.partition("=")
        options[in_full(key, PARAMETERS.get(keyword, ()))] = value.strip()
    return Card(keyword, options, data)
