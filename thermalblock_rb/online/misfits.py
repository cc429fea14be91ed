"""Checks that the parts of a model fit together, since the C kernel checks no index.

Each class checks the shapes of its own arrays when it is made. Its `misfits` method checks what
it says of other parts. Only the first misfit is asked for, so a check may rely on those before it.
"""

from collections.abc import Container, Iterable, Iterator, Sequence

Misfits = Iterator[str]


def equal(what: str, found: object, right: object) -> Misfits:
    if found != right:
        yield f"{what} is {found}, not {right}"


def within(place: str, values: Iterable[object], allowed: Container[object]) -> Misfits:
    for value in values:
        if value not in allowed:
            yield f"{place} holds {value!r:.60}, which stands for nothing in the model"


def distinct(place: str, values: Sequence[object]) -> Misfits:
    if len(set(values)) < len(values):
        yield f"two of {place} are the same"
