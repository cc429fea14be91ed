"""Results as the columns of a table."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.errors import InputError

_Column = TypeVar("_Column", bound=PerQuery)


def output_names(outputs: Iterable[str], enclosed: Collection[str] = ()) -> list[str]:
    """The headings: each output, followed by its bound and the ends of any enclosure."""
    names = []
    for name in outputs:
        names += [name, f"{name}_bound"]
        if name in enclosed:
            names += [f"{name}_low", f"{name}_high"]
    return names


def output_columns(
    outputs: Mapping[str, _Column],
    bounds: Mapping[str, _Column],
    enclosures: Mapping[str, tuple[_Column, _Column]] | None = None,
) -> list[_Column]:
    """The columns under those headings."""
    ends = enclosures or {}
    return [own for name in outputs for own in (outputs[name], bounds[name], *ends.get(name, ()))]


def as_table(
    first: Sequence[tuple[str, PerQuery]],
    outputs: Mapping[str, PerQuery],
    bounds: Mapping[str, PerQuery],
    enclosures: Mapping[str, tuple[PerQuery, PerQuery]] | None = None,
    *,
    certified: bool,
) -> dict[str, Array]:
    """After the `first` columns, those of each output. A grid becomes rows."""
    headings = output_names(outputs, enclosures or ())
    columns = [*first, *zip(headings, output_columns(outputs, bounds, enclosures), strict=True)]
    if not certified:
        _, last = first[-1]
        columns.append(("certified", np.zeros(np.shape(last))))
    names = [name for name, _ in columns]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the table would have two columns '{name}': rename one of them")
    return {name: np.array(values, dtype=float).ravel() for name, values in columns}
