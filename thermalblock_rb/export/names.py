"""Users' names, made fit for a target and kept apart."""

import re
import unicodedata
from collections.abc import Callable, Iterable


def identifier(name: str) -> str:
    """ASCII letters, digits and underscores, with a letter first."""
    if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    word = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")
    return word if word[:1].isalpha() else f"x{word}"


def distinct(
    names: Iterable[str],
    clean: Callable[[str], str] = str,
    *,
    key: Callable[[str], str] = str,
    reserved: Iterable[str] = (),
) -> list[str]:
    """Each name cleaned, and numbered if its `key` is taken. Names that are fit come first."""
    names = list(names)
    taken = set(map(key, reserved))
    result = {}
    for k in sorted(range(len(names)), key=lambda k: clean(names[k]) != names[k]):
        word = clean(names[k])
        number = 1
        while key(word) in taken or (number > 1 and word in names):
            number += 1
            word = f"{clean(names[k])}_{number}"
        taken.add(key(word))
        result[k] = word
    return [result[k] for k in range(len(names))]
