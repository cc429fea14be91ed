"""Numbers and users' text as C."""

from collections.abc import Iterable

_IN_A_LINE = 4  # numbers
# Beside letters and digits, these bytes need no escape.
_PLAIN = frozenset(b" !#$%&'()+,-.:;<=>@[]^_{|}~")


def string(text: str) -> str:
    """In UTF-8. It holds nothing that could end a string or a comment, or form a trigraph."""
    own = text.encode(errors="replace")
    parts = (chr(b) if bytes([b]).isalnum() or b in _PLAIN else f"\\{b:03o}" for b in own)
    return f'"{"".join(parts)}"'


def doubles(values: Iterable[float]) -> str:
    """An initialiser that gives back the same bits. C has no empty arrays, so a zero ends it."""
    words = [repr(float(value)).removesuffix(".0").replace("inf", "INFINITY") for value in values]
    words = ["-0.0" if word == "-0" else word for word in words]
    lines = (", ".join(words[k : k + _IN_A_LINE]) for k in range(0, len(words), _IN_A_LINE))
    return "{\n" + "".join(f"    {line},\n" for line in lines) + "    0}"


def strings(texts: Iterable[str]) -> str:
    """An initialiser that ends with a null pointer."""
    return "{\n" + "".join(f"    {string(text)},\n" for text in texts) + "    0}"
