"""How a workbook spells the characters that XML cannot hold: `_x000D_` is a carriage return."""

import re

_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_ILLEGAL = r"\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff"
_NEEDS_ESCAPE = re.compile(f"[{_ILLEGAL}]")
# LibreOffice also takes fewer than four digits for an escape.
_INSIDE_LOOKALIKE = re.compile(f"(?<=_)(?=[xX][0-9A-Fa-f]{{1,4}}[_{_ILLEGAL}])")


def unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    text = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    # Escapes are UTF-16 units, so two may be one character.
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def escaped_runs(text: str) -> list[str]:
    """The escaped text in runs, where what only looks like an escape is cut in two.

    Every reader joins a cell's runs, while openpyxl and pandas would show the usual `_x005F_`.
    """
    return [
        _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", run)
        for run in _INSIDE_LOOKALIKE.split(text)
    ]
