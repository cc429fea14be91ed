"""The outputs that are not plain forms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.real_types import Condition, Space
from thermalblock_rb.fem.spaces.components import components, unknown_of_dofs
from thermalblock_rb.fem.spaces.dofs import owned_dofs
from thermalblock_rb.parallel.collective import largest


@dataclass(frozen=True)
class PointValue:
    """The solution at `point`. If it is no scalar, `component` indexes its flattened value."""

    point: Sequence[float]
    component: int | None = None


@dataclass(frozen=True, eq=False)
class Reaction:
    """m(du/dt, w) + a(u, w) - L(w), with w one on the dofs of `bc`: what enters there.

    Dofs that several conditions share are split evenly. A condition on several components
    needs a `component`, which indexes the solution's flattened value.
    """

    bc: Condition
    component: int | None = None


@dataclass(frozen=True, eq=False)
class Flow:
    """A form, or None for zero, that is a flow through a boundary without a Dirichlet condition.

    Flows and reactions balance the source to round-off at every basis size. In a transient
    model, the linear form `stored` of du/dt is added.
    """

    form: ufl.Form | None
    stored: ufl.Form | None = None


Output = ufl.Form | PointValue | Reaction | Flow


def reaction_component(output: Reaction, space: Space, label: str) -> int:
    """The given component, or the only one that the condition holds."""
    entries = components(space.ufl_element(), space.mesh)
    labels = unknown_of_dofs(space)[owned_dofs(output.bc, space)]
    counts = largest(space.mesh.comm, np.bincount(labels, minlength=len(entries)))
    held = [k for k, (unknown, _) in enumerate(entries) if counts[unknown] or not counts.any()]
    if isinstance(output.component, int | np.integer) and output.component in held:
        return int(output.component)
    if output.component is None and (len({entries[k] for k in held}) == 1 or not counts.any()):
        return held[0]
    raise InputError(
        f"{label} needs a component that its condition holds, counted in the solution's "
        f"flattened value: {' or '.join(map(str, held))}"
    )


def output_label(name: str) -> str:
    return f"the output '{name}'"


def stored_label(name: str) -> str:
    return f"the stored part of the output '{name}'"
