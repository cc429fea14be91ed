"""The outputs that are not plain forms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class PointValue:
    """The solution at `point`. If it is no scalar, `component` indexes its flattened value."""

    point: Sequence[float]
    component: int | None = None


@dataclass(frozen=True, eq=False)
class Reaction:
    """a(u, w) - L(w), with w one on the dofs of `bc`: the heat or force that enters there.

    Dofs that several conditions share are split evenly. A condition on several components
    needs a `component`, which indexes the solution's flattened value.
    """

    bc: Any
    component: int | None = None


@dataclass(frozen=True, eq=False)
class Flow:
    """A form, or None for zero, that is a flow through a boundary without a Dirichlet condition.

    Flows and reactions balance the source to round-off at every basis size.
    """

    form: Any
