"""Results as the columns of a table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.errors import InputError

_Column = TypeVar("_Column", bound=PerQuery)


def output_names(outputs: Iterable[str]) -> list[str]:
    """The headings: each output, followed by its bound."""
    return [name + end for name in outputs for end in ("", "_bound")]


def output_columns(outputs: Mapping[str, _Column], bounds: Mapping[str, _Column]) -> list[_Column]:
    """The columns under those headings."""
    return [column[name] for name in outputs for column in (outputs, bounds)]


def as_table(
    first: Sequence[tuple[str, PerQuery]],
    outputs: Mapping[str, PerQuery],
    bounds: Mapping[str, PerQuery],
    *,
    certified: bool,
) -> dict[str, Array]:
    """After the `first` columns, each output and its bound. A grid becomes rows."""
    columns = [*first, *zip(output_names(outputs), output_columns(outputs, bounds), strict=True)]
    if not certified:
        _, last = first[-1]
        columns.append(("certified", np.zeros(np.shape(last))))
    names = [name for name, _ in columns]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the table would have two columns '{name}': rename one of them")
    return {name: np.array(values, dtype=float).ravel() for name, values in columns}
