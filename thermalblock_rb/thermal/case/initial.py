"""An initial temperature for each material, as one state that holds the same heat.

docs/theory/parts.md shows why it does, and that it stays between the given temperatures.
"""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import la
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Mask
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.assembly.sizes import ParametricIntegral
from thermalblock_rb.fem.real_types import Function, Space, new_function
from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.thermal.case.discretization import Discretization
from thermalblock_rb.thermal.case.equation import HeatEquation, sum_of
from thermalblock_rb.thermal.case.materials import Material


class _Part(NamedTuple):
    """The materials of one heat capacity that start at one temperature."""

    temperature: Expression
    materials: list[tuple[Material, Group]]


def initial_state(equation: HeatEquation, default: Expression | None) -> Expr | float | None:
    """The state that a run starts from, or None for the steady one. Collective.

    Args:
        equation: The case's materials, on its space.
        default: The temperature of the materials that have none of their own.
    """
    discretization = equation.discretization
    alike = defaultdict(list)
    for material, group in equation.materials:
        temperature = default if material.initial is None else material.initial
        if temperature is None:  # the reader has made sure that no material has one
            return None
        alike[temperature, material.capacity].append((material, group))
    parts = [_Part(temperature, materials) for (temperature, _), materials in alike.items()]
    if len({part.temperature for part in parts}) == 1:
        return discretization.plain_value(parts[0].temperature)
    return _blended(parts, equation)


def _blended(parts: list[_Part], equation: HeatEquation) -> Expr:
    """Each part's temperature at its vertices, and a weighted mean at those that it shares."""
    discretization = equation.discretization
    space = discretization.linear_space()
    touches = np.column_stack([_vertices_of(part, space, discretization) for part in parts])
    weight = new_function(space)
    capacity = cache(lambda k: _capacity(parts[k], weight, equation))
    unmixed: dict[Expression, Function] = defaultdict(lambda: new_function(space, "initial"))
    state: Expr = ufl.zero()
    for meeting in _meetings(touches, space):
        vertices = (touches == meeting).all(axis=1)
        members = np.flatnonzero(meeting).tolist()
        temperatures = [parts[k].temperature for k in members]
        if len(set(temperatures)) == 1:
            unmixed[temperatures[0]].x.array[vertices] = 1.0
            continue
        hats = new_function(space, "initial")
        hats.x.array[vertices] = 1.0
        weight.x.array[:] = hats.x.array
        capacities = [capacity(k).value() for k in members]
        for own, temperature in zip(capacities, temperatures, strict=True):
            share = discretization.derived_constant(own / sum(capacities))
            state += share * discretization.plain_value(temperature) * hats
    for temperature, hats in unmixed.items():
        state += discretization.plain_value(temperature) * hats
    return state


def _vertices_of(part: _Part, space: Space, discretization: Discretization) -> Mask:
    """For each local dof, whether a cell of the part has it, on any rank."""
    marks = new_function(space).x
    for _, group in part.materials:
        marks.array[space.dofmap.list[discretization.cells(group.tags)]] = 1.0
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    return np.asarray(marks.array > 0)


def _meetings(touches: Mask, space: Space) -> Mask:
    """The distinct rows of `touches` on all ranks: the sets of parts that meet at some vertex."""
    return np.unique(np.vstack(space.mesh.comm.allgather(np.unique(touches, axis=0))), axis=0)


def _capacity(part: _Part, weight: Function, equation: HeatEquation) -> ParametricIntegral:
    """The part's heat capacity, weighted with whatever values `weight` is given later."""
    discretization = equation.discretization
    terms = equation.capacities(part.materials)
    form = sum_of([capacity * weight * dx for capacity, dx in terms])
    try:
        return ParametricIntegral(form, discretization.displacement, discretization.parameters)
    except NotAffineError:
        names = " or ".join(f"'{material.entry.name}'" for material, _ in part.materials)
        raise part.materials[0][0].entry.error(
            f"the heat capacity of {names} does not separate, which it must where materials start "
            "at different temperatures; write it as a sum of products, each of a function of the "
            "parameters and a function of the position"
        ) from None
