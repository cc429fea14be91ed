"""Users' names, made fit for a target and kept apart."""

import re
import unicodedata
from collections.abc import Callable, Iterable


def identifier(name: str) -> str:
    """ASCII letters, digits and underscores, with a letter first."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    word = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")
    return name if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) else re.sub(r"^(?=\d|$)", "x", word)


def distinct(
    names: Iterable[str],
    clean: Callable[[str], str] = str,
    *,
    key: Callable[[str], str] = str,
    reserved: Iterable[str] = (),
) -> list[str]:
    """Each name cleaned, and numbered if its `key` is taken. Names that are fit come first."""
    names, taken, result = list(names), set(map(key, reserved)), {}
    for k in sorted(range(len(names)), key=lambda k: clean(names[k]) != names[k]):
        word, number = clean(names[k]), 1
        while key(word) in taken or (number > 1 and word in names):
            number += 1
            word = f"{clean(names[k])}_{number}"
        taken.add(key(word))
        result[k] = word
    return [result[k] for k in range(len(names))]
