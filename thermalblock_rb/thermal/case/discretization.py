"""A case's function space, and what turns its values and groups into UFL."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Indices, Mask
from thermalblock_rb.fem.assembly.sizes import ParametricIntegral
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.forms.symbols import to_ufl
from thermalblock_rb.fem.kernels.entries import assemble_entries
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.fem.real_types import (
    Condition,
    Constant,
    Datum,
    Space,
    new_constant,
    new_function,
)
from thermalblock_rb.fem.spaces.cut import cut_space
from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.parallel.collective import total
from thermalblock_rb.thermal.case.entries.values import AXES
from thermalblock_rb.thermal.case.geometry.contacts import Joint
from thermalblock_rb.thermal.case.geometry.domain import Domain
from thermalblock_rb.thermal.case.geometry.groups import TagSet
from thermalblock_rb.thermal.case.geometry.layers import displacement
from thermalblock_rb.thermal.case.geometry.measures import Measures, tagged
from thermalblock_rb.thermal.case.geometry.sides import Sides
from thermalblock_rb.thermal.case.geometry.stretch import Stretch


class Discretization:
    """Lagrange elements on a case's mesh. Every method is collective.

    Attributes:
        outline: The summary of the mesh, in its own units.
        scale: Metres for each of those units.
        joints: The contacts.
        jumps: Those of them that are not perfect.
        space: The space of the temperature, which is cut along those.
        v: Its test function.
        measures: Those of the bilinear form, the load and the heat flows.
        parameters: The case's parameters, each with its Constant.
        displacement: How `[stretch]` moves the mesh, or None.
        derived: Constants and Functions that follow from the parameters, as `Problem` takes them.
    """

    def __init__(
        self,
        domain: Domain,
        outline: Outline,
        *,
        axis: TagSet,
        joints: Sequence[Joint],
        degree: int,
        scale: float,
        parameters: dict[str, Parameter],
        stretches: Sequence[Stretch],
    ) -> None:
        self._domain = domain
        self._axis = axis
        self._degree = degree
        self._inverse_sizes: dict[tuple[int, TagSet], Constant] = {}
        self.outline = outline
        self.scale = scale
        self.joints = joints
        self.jumps = [joint for joint in joints if joint.contact.conductance is not None]
        self.space = self._lagrange(degree)
        self.v = ufl.TestFunction(self.space)
        self.measures = Measures(domain, degree)
        self.parameters = parameters
        self.derived: dict[Datum, Expr] = {}
        self._position = ufl.SpatialCoordinate(domain.mesh)
        self._names = self._names_at(self._position)
        self.displacement: Expr | None = None
        if stretches:
            self.displacement = displacement(domain.mesh, stretches, scale, self.value)

    @cached_property
    def sides(self) -> Sides:
        domain = self._domain
        return Sides(domain.mesh, domain.cell_tags, domain.facet_tags)

    @cached_property
    def cut(self) -> Mask:
        """Both sides of the facets across which the temperature jumps."""
        cut = np.zeros(self.sides.facets.shape, dtype=bool)
        for joint in self.jumps:
            cut |= self.sides_between(joint)
        return cut

    def sides_between(self, joint: Joint) -> Mask:
        """Both sides of the facets of a contact."""
        return self._domain.faces[joint.first_face] | self._domain.faces[joint.second_face]

    def face_of(self, group: Group) -> Mask:
        """The one face of a contact that a group names, or else both sides of its facets."""
        for tag in group.tags & self._domain.faces.keys():
            return self._domain.faces[tag]
        return self.sides.on(group.tags)

    def facets_of(self, joint: Joint) -> Indices:
        """The local facets of a contact, each on one rank."""
        return np.asarray(self.sides.facets[self._domain.faces[joint.first_face]])

    def sides_of(self, group: Group) -> Mask:
        """Both sides of the facets of a group, which may be a contact."""
        return self.sides.both_ways(self.face_of(group))

    def value(self, expression: Expression) -> Expr:
        """A value for a form. A number becomes a Constant, so changing it compiles nothing anew."""
        value = self.plain_value(expression)
        return self._constant(value) if isinstance(value, float) else value

    def plain_value(self, expression: Expression) -> Expr | float:
        """A value in UFL, or a number if it is one."""
        value: Expr | float = to_ufl(expression, self._names)
        return value

    def moved_value(self, expression: Expression) -> Expr:
        """A value in UFL, with the displacement written out in its position."""
        names = self._names
        if self.displacement is not None:
            names = self._names_at(self._position + self.displacement)
        value: Expr = ufl.as_ufl(to_ufl(expression, names))
        return value

    def derived_constant(self, value: Expr) -> Constant:
        """A Constant that stands for a function of the parameters, which then stays one factor."""
        constant = self._constant(0.0)
        self.derived[constant] = value
        return constant

    def linear_space(self) -> Space:
        """The subspace of degree one."""
        return self.space if self._degree == 1 else self._lagrange(1)

    def cells(self, tags: TagSet) -> Indices:
        """The local cells with these tags."""
        return tagged(self._domain.cell_tags, tags)

    def dofs(self, tags: TagSet) -> NDArray[np.int32]:
        """The local dofs on the facets with these tags."""
        facets = tagged(self._domain.facet_tags, tags).astype(np.int32)
        return np.asarray(fem.locate_dofs_topological(self.space, self.outline.dim - 1, facets))

    def dirichlet(self, expression: Expression, tags: TagSet) -> Condition:
        """The Dirichlet condition that holds the facets with these tags at a value."""
        value = self.value(expression)
        if names_in(expression) - set(self.parameters):  # it depends on the position
            field = new_function(self.space, "temperature")
            self.derived[field] = value
            return fem.dirichletbc(field, self.dofs(tags))
        if isinstance(value, fem.Constant):
            return fem.dirichletbc(value, self.dofs(tags), self.space)
        return fem.dirichletbc(self.derived_constant(value), self.dofs(tags), self.space)

    def measure_of(self, group: Group) -> ufl.Measure:
        """A measure for a form over this group alone. Such forms share one compiled kernel.

        A form over several groups takes all of its measures from `measures` instead.
        """
        measures = Measures(self._domain, self._degree)
        if group.dim == self.outline.dim:
            return measures.dx(group.tags)
        return measures.ds(group.tags)

    def size(self, group: Group) -> float:
        """The volume or the area of a group, as meshed."""
        return self._integral(self.measure_of(group))

    def inverse_size(self, group: Group) -> Constant:
        """One over the volume or the area of a group, which follows `[stretch]`.

        It has the same digits on any number of ranks, as it enters a coefficient function.
        """
        key = (group.dim, group.tags)
        if key not in self._inverse_sizes:
            self._inverse_sizes[key] = self._inverse(self.measure_of(group))
        return self._inverse_sizes[key]

    def mean(self, group: Group) -> ufl.Form:
        """The mean of the test function over a group. On the axis, it is that along the line."""
        measure = self.measure_of(group)
        if group.dim < self.outline.dim and group.tags <= self._axis:
            section = self._domain._replace(is_axisymmetric=False)
            measure = Measures(section, self._degree).ds(group.tags)
        if self.displacement is None:
            weight = self._constant(1 / self._integral(measure))
        else:
            weight = self._inverse(measure)
        mean: ufl.Form = weight * self.v * measure
        return mean

    def _lagrange(self, degree: int) -> Space:
        mesh = self._domain.mesh
        if self.jumps:
            return cut_space(mesh, degree, self.sides.facets[self.cut])
        return fem.functionspace(mesh, ("Lagrange", degree))

    def _inverse(self, measure: ufl.Measure) -> Constant:
        size = ParametricIntegral(1 * measure, self.displacement, self.parameters).value()
        return self.derived_constant(1 / size)

    def _integral(self, measure: ufl.Measure) -> float:
        form = self._constant(1.0) * self.v * measure
        comm = self._domain.mesh.comm
        # NumPy's pairwise sum gives the same size, to a few roundings, on any number of ranks.
        return float(total(comm, assemble_entries(compile_form(form, comm), self.space).sum()))

    def _names_at(self, position: Expr) -> dict[str, Any]:
        """What the names in a value mean. A parameter hides the axis of the same name."""
        axes = {AXES[i]: position[i] / self.scale for i in range(self.outline.dim)}
        return axes | {name: parameter.constant for name, parameter in self.parameters.items()}

    def _constant(self, value: float) -> Constant:
        return new_constant(self._domain.mesh, value)


class Surface(NamedTuple):
    """Where a boundary condition acts: all of a boundary, or the part that an output asks for."""

    discretization: Discretization
    boundary: Group
    tags: TagSet  # of the part

    @property
    def ds(self) -> ufl.Measure:
        return self.discretization.measures.ds(self.tags)

    def value(self, expression: Expression) -> Expr:
        return self.discretization.value(expression)

    def inverse_area(self) -> Constant:
        """One over the area of the whole boundary, to spread a total evenly."""
        return self.discretization.inverse_size(self.boundary)

    def held_at(self, temperature: Expression) -> Condition:
        return self.discretization.dirichlet(temperature, self.tags)
