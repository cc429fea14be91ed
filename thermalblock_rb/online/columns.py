"""Results as the columns of a table."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError


def output_names(outputs: Iterable[str]) -> list[str]:
    return [name + end for name in outputs for end in ("", "_bound")]


def output_columns(outputs: Mapping[str, Array], bounds: Mapping[str, Array]) -> list[Array]:
    return [column[name] for name in outputs for column in (outputs, bounds)]


def as_table(
    first: list[tuple[str, Any]],
    outputs: Mapping[str, Any],
    bounds: Mapping[str, Any],
    *,
    certified: bool,
) -> dict[str, Array]:
    """After the `first` columns, each output and its bound. A grid becomes rows."""
    columns = [*first, *zip(output_names(outputs), output_columns(outputs, bounds), strict=True)]
    columns += [] if certified else [("certified", np.zeros(np.shape(first[-1][1])))]
    names = [name for name, _ in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the table would have two columns '{twice[0]}': rename one of them")
    return {name: np.array(values, dtype=float).ravel() for name, values in columns}
