"""The parts of a workbook's archive: its sheets, shared texts and number formats.

`openpyxl.load_workbook` would not do. It reads a formula without a result as an empty cell, drops
`x005F_` from texts, and sees merged cells only with the whole sheet in memory.
"""

import lzma
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element
from zipfile import BadZipFile, ZipFile

from defusedxml.ElementTree import iterparse
from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.styles.numbers import BUILTIN_FORMATS

from thermalblock_rb.errors import InputError
from thermalblock_rb.tables.formats import SAVE_AGAIN
from thermalblock_rb.tables.workbook.escapes import unescaped

MAX_UNPACKED = 500_000_000  # bytes
_DAMAGE = (
    *(BadZipFile, EOFError, zlib.error, lzma.LZMAError, RuntimeError, OSError),  # of the archive
    *(SyntaxError, ValueError, LookupError, TypeError, OverflowError),  # of the XML in it
)
# East Asian dates and times, whose spelling is left to the program that shows them.
_FORMATS = (
    dict.fromkeys([*range(27, 32), 36, *range(50, 59)], "yyyy-mm-dd")
    | dict.fromkeys(range(32, 36), "h:mm:ss")
    | BUILTIN_FORMATS
)
_TRUE = ("1", "true")


class Sheet(NamedTuple):
    name: str
    part: str
    visible: bool


@contextmanager
def reading(path: Path, place: str = "") -> Iterator[None]:
    """Report what the libraries raise for a damaged file as bad input."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        text = f"{path}{place} is damaged or not an .xlsx workbook ({str(error)[:200]})"
        raise InputError(f"{text}: {SAVE_AGAIN}") from error


class Package:
    """An open workbook.

    Attributes:
        sheets: Those that have cells, in their order.
        texts: The shared strings, which cells name by their index.
        number_formats: That of each style of cell.
        from_1904: Whether dates count from 1904, and not from 1900.
        uncalculated: Whether its writer asks that all formulas be calculated on loading.
    """

    def __init__(self, path: Path, archive: ZipFile) -> None:
        self.path = path
        self.archive = archive
        self._check()
        main = self._part("_rels/.rels", "officeDocument") or "xl/workbook.xml"
        links = get_rels_path(main)
        worksheets = self._links(links, "worksheet")
        self.sheets: list[Sheet] = []
        self.from_1904 = False
        self.uncalculated = False
        for element in self.elements(main, "sheet", "workbookPr", "calcPr"):
            self.from_1904 |= element.get("date1904") in _TRUE
            self.uncalculated |= element.get("fullCalcOnLoad") in _TRUE
            link = next((value for key, value in element.items() if key.endswith("}id")), "")
            if link in worksheets:
                visible = element.get("state", "visible") == "visible"
                self.sheets.append(Sheet(element.attrib["name"], worksheets[link], visible))
        strings = self._part(links, "sharedStrings")
        styles = self._part(links, "styles")
        self.texts = list(map(text_of, self.elements(strings, "si"))) if strings else []
        self.number_formats = self._number_formats(styles) if styles else []

    def elements(self, part: str, *names: str) -> Generator[Element, None, None]:
        """The elements with these names in any namespace, each dropped once it is used."""
        with self.archive.open(part) as stream:
            parents: list[Element] = []
            inside = None
            for event, element in iterparse(stream, ("start", "end"), forbid_dtd=True):
                if inside is not None and element is not inside:
                    continue
                if event == "start":
                    parents.append(element)
                    inside = element if element.tag.rpartition("}")[2] in names else None
                    continue
                if inside is not None:
                    yield element
                inside = None
                parents.pop()
                if parents:
                    parents[-1].remove(element)

    def _check(self) -> None:
        names = self.archive.namelist()
        if "content.xml" in names:
            raise InputError(f"{self.path} is an OpenDocument file (.ods): {SAVE_AGAIN}")
        if "xl/workbook.bin" in names:
            raise InputError(f"{self.path} is a binary workbook (.xlsb): {SAVE_AGAIN}")
        # zipfile never unpacks more than the size that the archive states.
        size = sum(entry.file_size for entry in self.archive.infolist())
        if size > MAX_UNPACKED:
            raise InputError(
                f"{self.path} unpacks to {size / 1e6:,.0f} MB, and a workbook may have at most "
                f"{MAX_UNPACKED / 1e6:,.0f} MB: save the sheet as CSV"
            )

    def _links(self, part: str, kind: str) -> dict[str, str]:
        links = get_dependents(self.archive, part)
        return {link.Id: link.target for link in links if link.Type.endswith("/" + kind)}

    def _part(self, links: str, kind: str) -> str | None:
        """The linked part of this kind, if it is there. Some programs write only the link."""
        present = self.archive.namelist()
        return next((part for part in self._links(links, kind).values() if part in present), None)

    def _number_formats(self, part: str) -> list[str]:
        codes = dict(_FORMATS)
        used = []
        for group in self.elements(part, "numFmts", "cellXfs"):
            numbers = [int(entry.get("numFmtId", 0)) for entry in group]
            if group.tag.endswith("cellXfs"):
                used = numbers
            else:
                codes |= zip(numbers, (entry.get("formatCode") for entry in group), strict=True)
        return [codes.get(number) or "General" for number in used]


def text_of(element: Element) -> str:
    """All runs of a text, without the guides to its pronunciation."""
    runs = element.findall("{*}t") + element.findall("{*}r/{*}t")
    return "".join(unescaped(run.text or "") for run in runs)
