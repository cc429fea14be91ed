"""The forms, conditions and outputs of a case."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.assembly.points import point_weights
from thermalblock_rb.fem.assembly.sizes import moved_size
from thermalblock_rb.fem.forms.derived import resolve, shares_of
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.forms.symbols import to_ufl
from thermalblock_rb.fem.kernels.entries import assemble_entries
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.fem.real_types import (
    Condition,
    Constant,
    Datum,
    Function,
    new_constant,
    new_function,
)
from thermalblock_rb.fem.statement.checking import parameter_space
from thermalblock_rb.fem.statement.output_kinds import Flow, Output, PointValue, Reaction
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.parallel.collective import total
from thermalblock_rb.thermal.case.case import AXES, Case, Convection, Flux, Mean, Point, Temperature
from thermalblock_rb.thermal.case.domain import Domain
from thermalblock_rb.thermal.case.layers import displacement
from thermalblock_rb.thermal.case.layout import Layout
from thermalblock_rb.thermal.case.regions import Regions, TagSet, tagged


class Conduction:
    """-div(k grad T) = source on `domain`, less capacity dT/dt if the case has a time.

    Every method is collective.
    """

    def __init__(self, case: Case, outline: Outline, layout: Layout, domain: Domain) -> None:
        self._case, self._outline, self._layout, self._domain = case, outline, layout, domain
        self._degree = case.degree or outline.order
        self._space = fem.functionspace(domain.mesh, ("Lagrange", self._degree))
        self._v = ufl.TestFunction(self._space)
        self._regions = Regions(domain, self._degree)
        self._constants = {name: self._constant(low) for name, (low, _) in case.ranges.items()}
        units = case.units.parameters
        self._parameters = {
            name: Parameter(constant, *case.ranges[name], case.scales[name], units.get(name, ""))
            for name, constant in self._constants.items()
        }
        self._names = self._names_at(ufl.SpatialCoordinate(domain.mesh))
        self._displacement = displacement(domain.mesh, case, self._value) if case.stretch else None
        self._derived: dict[Datum, Expr] = {}
        self._fixed: dict[TagSet, Condition] = {}
        self._open: dict[TagSet, Flux | Convection] = {}
        for item, group in zip(case.boundaries, layout.boundaries, strict=True):
            if isinstance(item.condition, Temperature):
                self._fixed[group.tags] = self._dirichlet(item.condition.value, group.tags)
            else:
                self._open[group.tags] = item.condition

    def problem(self, recipe: Recipe) -> Problem:
        try:
            return self._problem(recipe)
        except InputError as error:
            # Limits on the shape are in terms of the displacement, which a case never shows.
            if self._case.stretch and str(error).startswith("the displacement"):
                raise self._case.top["stretch"].error(str(error)) from None
            if isinstance(error, NotAffineError):
                self._blame_a_value()
            raise

    def _problem(self, recipe: Recipe) -> Problem:
        case = self._case
        # Points come first: they are checked at once, and means need a compiler.
        points = [(n, self._point(o)) for n, o in case.outputs.items() if isinstance(o, Point)]
        outputs: dict[str, Output] = dict(points)
        for name, group in self._layout.outputs.items():
            is_mean = isinstance(case.outputs[name], Mean)
            outputs[name] = self._mean(group) if is_mean else self._heat_flow(group.tags)
        u, initial = ufl.TrialFunction(self._space), case.time.initial if case.time else None
        return Problem(
            _sum(self._stiffness(u, self._v)),
            _sum(self._load(self._v)),
            bcs=list(self._fixed.values()),
            parameters=self._parameters,
            outputs={name: outputs[name] for name in case.outputs},
            m=self._storage(u, self._v),
            initial=None if initial is None else to_ufl(initial, self._names),
            derived=self._derived,
            displacement=self._displacement,
            recipe=recipe,
            output_units=case.units.outputs,
            field=(case.units.field_name, case.units.field),
        )

    def _blame_a_value(self) -> None:
        """Name the place of the first value that does not separate."""
        position = ufl.SpatialCoordinate(self._domain.mesh)
        moves = self._displacement is not None
        names = self._names_at(position + self._displacement if moves else position)
        varying, box = resolve(self._parameters, {}), parameter_space(self._parameters)
        # Temperatures come first, since most other values can be interpolated.
        values = sorted(
            self._case.local,
            key=lambda value: value.entry.keys[-1] not in ("temperature", "initial"),
        )
        for entry, expression, _ in values:
            try:
                shares_of(to_ufl(expression, names), self._space, varying, box, "")
            except NotAffineError:
                remark = "; along a stretched axis, use a polynomial" if moves else ""
                error = entry.error(
                    f"'{entry.value}' does not separate; write it as a sum of products, each of "
                    f"a function of the parameters and a function of the position{remark}"
                )
                raise NotAffineError(str(error)) from None

    def _names_at(self, position: Any) -> dict[str, Any]:
        """What the names in a value mean. A parameter hides the axis of the same name."""
        axes = {AXES[i]: position[i] / self._case.scale for i in range(self._outline.dim)}
        return axes | self._constants

    def _constant(self, value: float) -> Constant:
        return new_constant(self._domain.mesh, value)

    def _value(self, expression: Expression) -> Any:
        """A plain number becomes a Constant, so that changing it compiles nothing anew."""
        value = to_ufl(expression, self._names)
        return self._constant(value) if isinstance(value, float) else value

    def _dofs(self, tags: TagSet) -> NDArray[np.int32]:
        facets = tagged(self._domain.facet_tags, tags).astype(np.int32)
        return np.asarray(fem.locate_dofs_topological(self._space, self._outline.dim - 1, facets))

    def _dirichlet(self, expression: Expression, tags: TagSet) -> Condition:
        constant = value = self._value(expression)
        if names_in(expression) - set(self._constants):
            field = new_function(self._space, "temperature")
            self._derived[field] = value
            return fem.dirichletbc(field, self._dofs(tags))
        if not isinstance(value, fem.Constant):
            constant = self._constant(0.0)
            self._derived[constant] = value
        return fem.dirichletbc(constant, self._dofs(tags), self._space)

    def _by_material(self, values: Iterable[Any]) -> list[tuple[Any, ufl.Measure]]:
        """Each distinct value with the measure of all materials that have it."""
        tags: dict[Any, TagSet] = defaultdict(frozenset)
        for value, group in zip(values, self._layout.materials, strict=True):
            tags[value] |= group.tags
        return [(value, self._regions.dx(tags[value])) for value in tags if value != 0.0]

    def _stiffness(self, u: Expr, v: Expr) -> list[ufl.Form]:
        terms = []
        for axes, dx in self._by_material(item.conductivity for item in self._case.materials):
            if len(axes) == 1:
                terms.append(self._value(axes[0]) * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx)
            else:
                terms += [self._value(k) * u.dx(i) * v.dx(i) * dx for i, k in enumerate(axes)]
        for tags, condition in self._open.items():
            if isinstance(condition, Convection):
                terms.append(self._value(condition.coefficient) * u * v * self._regions.ds(tags))
        return terms

    def _storage(self, u: Expr, v: Expr) -> ufl.Form | None:
        if not self._case.time:
            return None
        capacities = self._by_material(item.capacity for item in self._case.materials)
        return _sum([self._value(capacity) * u * v * dx for capacity, dx in capacities])

    def _load(self, v: Expr) -> list[ufl.Form]:
        sources = self._by_material(item.source for item in self._case.materials)
        return [self._value(source) * v * dx for source, dx in sources] + [
            self._supply(condition) * v * self._regions.ds(tags)
            for tags, condition in self._open.items()
            if 0.0 not in condition
        ]

    def _supply(self, condition: Flux | Convection) -> Any:
        """The flux into the body where its surface is at temperature 0."""
        if isinstance(condition, Flux):
            return self._value(condition.value)
        return self._value(condition.coefficient) * self._value(condition.ambient)

    def _point(self, output: Point) -> PointValue:
        outline, scale = self._outline, self._case.scale
        value = PointValue([x * scale for x in output.coordinates[: outline.dim]])
        try:
            point_weights(self._space, value.point, None, "")
        except InputError:
            units = "" if scale == 1 else " (give it in the mesh's own units, before the scale)"
            raise output.entry.error(
                f"the point {point_text(output.coordinates)} is outside the mesh, which reaches "
                f"from {point_text(outline.lowest)} to {point_text(outline.highest)}; "
                f"move it into a cell{units}; {outline.listing()}"
            ) from None
        return value

    def _mean(self, group: Group) -> ufl.Form:
        measure, weight = self._own_measure(group), self._constant(1.0)
        if self._displacement is None:
            weight.value = np.array(1 / self.size(group))
        else:
            size = moved_size(1 * measure, self._displacement, self._parameters)
            self._derived[weight] = 1 / size
        form: ufl.Form = weight * self._v * measure
        return form

    def size(self, group: Group) -> float:
        """The volume or the area of a group, as meshed."""
        form = self._constant(1.0) * self._v * self._own_measure(group)
        comm = self._domain.mesh.comm
        # NumPy's pairwise sum gives the same size, to a few roundings, on any number of ranks.
        return float(total(comm, assemble_entries(compile_form(form, comm), self._space).sum()))

    def _own_measure(self, group: Group) -> ufl.Measure:
        """With regions of their own, all means and sizes share one compiled form."""
        regions = Regions(self._domain, self._degree)
        return (regions.dx if group.dim == self._outline.dim else regions.ds)(group.tags)

    def _heat_flow(self, tags: TagSet) -> Reaction | Flow:
        if tags in self._fixed:
            return Reaction(self._fixed[tags])
        terms = []
        for boundary, condition in self._open.items():
            if shared := boundary & tags:
                ds = self._regions.ds(shared)
                if 0.0 not in condition:
                    terms.append(self._supply(condition) * ds)
                if isinstance(condition, Convection):
                    terms.append(-self._value(condition.coefficient) * self._v * ds)
        if not any(boundary & tags for boundary in self._fixed):
            return Flow(_sum(terms))
        share = self._share_of_reactions(tags)
        terms += self._stiffness(self._v, share) + [-term for term in self._load(share)]
        return Flow(_sum(terms), stored=self._storage(self._v, share))

    def _share_of_reactions(self, tags: TagSet) -> Function:
        """How much of each dof's reaction goes through `tags`, which cut across conditions.

        A dof is split evenly among its conditions, as `Reaction` does, and then among their
        pieces, so that flows through disjoint groups add up.
        """
        # On a copy of the space, since it is a weight and not a solution.
        share = new_function(self._space.clone(), "share")
        conditions, parts = np.zeros((2, len(share.x.array)))
        for boundary in self._fixed:
            pieces, chosen = np.zeros((2, len(parts)))
            for tag in sorted(boundary):
                dofs = self._dofs(frozenset([tag]))
                pieces[dofs] += 1
                chosen[dofs] += tag in tags
            conditions += pieces > 0
            parts += chosen / np.maximum(pieces, 1)
        share.x.array[:] = parts / np.maximum(conditions, 1)
        return share


def _sum(forms: list[ufl.Form]) -> ufl.Form:
    return ufl.Form([i for form in forms for i in form.integrals()])
