"""The user's forms, conditions and parameters, checked and split."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.algorithms.compute_form_data import preprocess_form

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.fem.coefficients import from_ufl
from thermalblock_rb.fem.derived import Varying, data_in, in_order, resolve
from thermalblock_rb.fem.dirichlet import owned_dofs, thetas_of, value_of
from thermalblock_rb.fem.fixed import (
    frozen_solutions,
    held_fixed,
    refuse_nonlinear,
    refuse_parts_of_derived,
    variables_of,
)
from thermalblock_rb.fem.outputs import Flow, PointValue, Reaction
from thermalblock_rb.fem.parameter import Parameter
from thermalblock_rb.fem.reactions import reaction_component
from thermalblock_rb.fem.regions import empty_regions, tags_in
from thermalblock_rb.fem.split import Split, split_form
from thermalblock_rb.offline.collective import anywhere
from thermalblock_rb.offline.failure import check_launcher, end_all_ranks_on_uncaught_errors
from thermalblock_rb.online.expression import Expression, names_in, parse
from thermalblock_rb.online.parameters import ParameterSpace
from thermalblock_rb.online.summary import listing, table

if TYPE_CHECKING:
    from thermalblock_rb.fem.verification import FullSolution


class Recipe(NamedTuple):
    """What the command line needs to make the problem again; it is stored with the model."""

    description: dict[str, Any]
    attachment: bytes = b""  # on rank 0


class Separated(NamedTuple):
    """The forms by their labels, and their affine terms."""

    varying: Varying
    forms: dict[str, Any]  # with derived Functions written out
    terms: dict[str, Split]
    coercivity: Expression | None
    fixed_values: list[bytes]  # of the Constants, which have gone into the coefficients


class Problem:
    """Find u with a(u, v) = L(v) for all v, and with the Dirichlet conditions `bcs`. Collective.

    Nothing that is passed in is changed, and the forms are assembled anew for each use.
    docs/api.md describes the arguments.
    """

    def __init__(
        self,
        a: Any,
        L: Any,
        bcs: Sequence[Any] | None = None,
        parameters: Mapping[str, Parameter] | None = None,
        outputs: Mapping[str, Any] | None = None,
        product: Any = None,
        *,
        reference: Mapping[str, Any] | None = None,
        coercivity: Any = None,
        derived: Mapping[Any, Any] | None = None,
        recipe: Recipe | None = None,
    ) -> None:
        check_launcher()
        end_all_ranks_on_uncaught_errors()
        self.space = _space_of(a)
        self.comm = self.space.mesh.comm
        self.a = a
        self.L = None if _is_zero(L) else self._checked(L, "L", 1)
        self.product = None if product is None else self._checked(product, "product", 2)
        self.bcs = self._checked_conditions(bcs)
        self.recipe = recipe
        self._checked(a, "a", 2)
        self.declared = dict(parameters or {})
        self.parameters = _parameter_space(self.declared)
        self.derived = in_order(derived or {}, self.declared)
        self.reference = self._reference(reference or {})
        self.outputs = {name: self._checked_output(name, o) for name, o in (outputs or {}).items()}
        self._coercivity = coercivity
        self._separated: Separated | None = None
        refuse_nonlinear(self.a, self.L)
        refuse_parts_of_derived(self.places(), self.bcs, self.derived, self.comm)
        for message in [*self._unused(), *self._empty(), *self._frozen()]:
            warnings.warn(message, stacklevel=2)

    def __repr__(self) -> str:
        dofs = self.space.dofmap.index_map.size_global * self.space.dofmap.index_map_bs
        rows = {
            "parameters": ", ".join(r.with_scale() for r in self.parameters.ranges) or "none",
            "held fixed": listing(self.held_fixed(), "; "),
            "outputs": listing(list(self.outputs)),
        }
        return table(f"Problem with {dofs:,} dofs", rows)

    def held_fixed(self) -> list[str]:
        """The Constants and Functions that a model will keep as they are now."""
        return held_fixed(self.places(), self.bcs, self._varying_objects())

    def solve(self, parameters: Mapping[str, Any]) -> "FullSolution":
        """The full solution and its outputs at one point, refined to round-off. Collective."""
        from thermalblock_rb.fem.verification import solve_full

        return solve_full(self, parameters)

    def separated(self) -> Separated:
        """The affine split; made again only if a fixed Constant has changed."""
        varying, places = self._varying_objects(), self.places()
        if isinstance(self._coercivity, ufl.core.expr.Expr):
            places["coercivity"] = self._coercivity
        values = [
            c.value.tobytes()
            for form in places.values()
            for c in data_in(form)
            if isinstance(c, fem.Constant) and c not in varying
        ]
        if self._separated is None or self._separated.fixed_values != values:
            self._separated = self._separate(values)
        return self._separated

    @property
    def symbols(self) -> dict[Any, list[Expression]]:
        return self.separated().varying.symbols

    @property
    def coercivity(self) -> Expression | None:
        return self.separated().coercivity

    def split(self, form: Any, label: str) -> Split:
        if form is None:
            return []
        varying = self.separated().varying
        return split_form(varying.substituted(form), varying.symbols, self.parameters, label)

    def output_form(self, name: str) -> Any:
        output = self.outputs[name]
        if isinstance(output, Flow):
            return output.form
        return output if isinstance(output, ufl.Form) else None

    def forms(self) -> dict[str, Any]:
        """The user's forms, by the labels that messages give them."""
        forms = {"a": self.a, "L": self.L, "product": self.product}
        forms |= {output_label(name): self.output_form(name) for name in self.outputs}
        return {label: form for label, form in forms.items() if form is not None}

    def places(self) -> dict[str, Any]:
        """The forms and the derived expressions."""
        return self.forms() | {f"derived[{k}]": e for k, e in enumerate(self.derived.values())}

    def _varying_objects(self) -> set[Any]:
        return {*(parameter.constant for parameter in self.declared.values()), *self.derived}

    def _separate(self, fixed_values: list[bytes]) -> Separated:
        box = self.parameters
        varying = resolve(self.declared, self.derived, box)
        forms = {label: varying.substituted(form) for label, form in self.forms().items()}
        terms = {label: split_form(f, varying.symbols, box, label) for label, f in forms.items()}
        if any(names_in(theta) for theta, _ in terms.get("product", [])):
            raise InputError("the inner product `product` must not depend on the parameters")
        return Separated(varying, forms, terms, self._given_bound(varying), fixed_values)

    def _given_bound(self, varying: Varying) -> Expression | None:
        given = self._coercivity
        if given is None or isinstance(given, str):
            return given if given is None else parse(given, self.parameters.names)
        if isinstance(given, int | float | ufl.core.expr.Expr) and not ufl.as_ufl(given).ufl_shape:
            return from_ufl(preprocess_form(ufl.as_ufl(given), False), varying.symbols)
        raise InputError(
            "coercivity is stored with the model, so it must be a number, a text such as "
            "'min(k, 1)', or a UFL scalar of the Constants"
        )

    def _checked(self, form: Any, label: str, rank: int | None) -> Any:
        if not isinstance(form, ufl.Form):
            raise InputError(
                f"{label} must be a UFL form (not compiled), not a {type(form).__name__}"
            )
        arguments = form.arguments()
        if len(arguments) != rank if rank else len(arguments) > 1:
            kind = "bilinear" if rank == 2 else "linear"
            raise InputError(f"{label} must be {kind}, but it has {len(arguments)} argument(s)")
        if any(argument.ufl_function_space() != self.space for argument in arguments):
            raise InputError(f"the test and trial functions of {label} must all be in one space")
        if len(form.ufl_domains()) > 1:
            raise InputError(f"{label} is defined on more than one mesh, which is not supported")
        cells = self.space.mesh.topology.index_map(self.space.mesh.topology.dim)
        if form.integrals_by_type("interior_facet") and self.comm.size > 1:  # noqa: SIM102
            if not anywhere(self.comm, cells.num_ghosts):
                raise InputError(f"{label} has dS terms, so the mesh needs GhostMode.shared_facet")
        return form

    def _checked_conditions(self, bcs: Any) -> list[Any]:
        conditions = [bcs] if isinstance(bcs, fem.DirichletBC) else list(bcs or [])
        for bc in conditions:
            if not isinstance(bc, fem.DirichletBC):
                raise InputError(f"bcs must hold DirichletBC objects, not a {type(bc).__name__}")
            if not self.space._cpp_object.contains(
                getattr(bc.function_space, "_cpp_object", bc.function_space)
            ):
                raise InputError("a Dirichlet condition belongs to another space than the forms")
        return conditions

    def _checked_output(self, name: str, output: Any) -> Any:
        label = output_label(name)
        if not isinstance(name, str) or not name:
            raise InputError(f"the name of an output must be text, not {name!r}")
        if isinstance(output, Reaction):
            if not any(bc is output.bc for bc in self.bcs):
                raise InputError(f"{label} is the reaction of a condition that is not in bcs")
            reaction_component(output, self.space, label)
        if isinstance(output, PointValue | Reaction):
            return output
        form = output.form if isinstance(output, Flow) else output
        if _is_zero(form):
            return Flow(None)
        # An output may be written with the trial function as well as with the test function.
        arguments = self._checked(form, label, None).arguments()
        if arguments and arguments[0].number():
            form = ufl.replace(form, {arguments[0]: ufl.TestFunction(self.space)})
        if not arguments and not isinstance(output, Flow):
            raise InputError(f"{label} must be linear in the test function, which it lacks")
        return Flow(form) if isinstance(output, Flow) else form

    def _reference(self, given: Mapping[str, Any]) -> Array:
        """The geometric mean of a positive range keeps the contrast, and so the bounds, least."""
        ranges = self.parameters.ranges
        centre = {
            r.name: r._replace(scale="log" if r.low > 0 else "linear").from_unit(0.5)
            for r in ranges
        }
        point = self.parameters.points({**centre, **given})
        if point.ndim != 1:
            raise ParameterError("reference must be one point")
        return point

    def _unused(self) -> list[str]:
        split = self.separated()
        thetas = [theta for terms in split.terms.values() for theta, _ in terms]
        thetas += [theta for bc in self.bcs for theta in thetas_of(bc, split.varying)]
        used = set().union(*map(names_in, thetas))
        messages = [
            f"nothing depends on the parameter '{entry.name}'"
            for entry in self.parameters.ranges
            if entry.name not in used and entry.low < entry.high
        ]
        held = [t._cpp_object for form in self.places().values() for t in data_in(form)]
        held += [value_of(bc) for bc in self.bcs]
        for key in (key for key in self.derived if isinstance(key, fem.Function)):
            if not any(key._cpp_object is item for item in held):
                messages.append(f"nothing holds the derived Function '{key.name}'")
        return messages

    def _empty(self) -> list[str]:
        mesh = self.space.mesh
        messages = [m for label, f in self.forms().items() for m in empty_regions(f, mesh, label)]
        for k, bc in enumerate(self.bcs):
            if not anywhere(self.comm, len(owned_dofs(bc, self.space))):
                messages.append(
                    f"the condition bcs[{k}] has no dofs on any rank, so it selects nothing"
                    + tags_in(self.forms(), mesh)
                )
                messages += [
                    f"{output_label(name)} is zero: its condition bcs[{k}] has no dofs"
                    for name, output in self.outputs.items()
                    if isinstance(output, Reaction) and output.bc is bc
                ]
        return messages

    def _frozen(self) -> list[str]:
        varying = self._varying_objects()
        messages = [
            f"{output_label(name)} holds the Function '{f.name}' of the solution's space, which "
            "keeps the values that it has now. To mean the solution, write the test function"
            for name in self.outputs
            if (form := self.output_form(name)) is not None
            for f in frozen_solutions(form, self.space, varying)
        ]
        return messages + [
            f"a is a derivative with respect to '{f.name}', which L holds and which is not zero: "
            f"the model will give the Newton step from there. Set '{f.name}' to zero first"
            for f in variables_of(self.a)
            if self.L is not None and f in data_in(self.L) and anywhere(self.comm, f.x.array)
        ]


def output_label(name: str) -> str:
    return f"the output '{name}'"


def _is_zero(form: Any) -> bool:
    if isinstance(form, ufl.Form):
        return bool(form.empty())
    return (
        form is None or isinstance(form, ufl.ZeroBaseForm) or (isinstance(form, int) and not form)
    )


def _space_of(a: Any) -> Any:
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"this PETSc is built for {np.dtype(PETSc.ScalarType).name} scalars; thermalblock-rb "
            "needs a real double-precision build and does not support complex numbers"
        )
    if not isinstance(a, ufl.Form) or len(a.arguments()) != 2:
        raise InputError(
            "a must be a bilinear UFL form (not compiled), with a trial and a test function"
        )
    space = a.arguments()[0].ufl_function_space()
    values = [
        space.mesh.geometry.x,
        *(c.value for c in a.constants()),
        *(f.x.array for f in a.coefficients()),
    ]
    if wrong := [value.dtype.name for value in values if value.dtype != np.float64]:
        raise InputError(f"the mesh and all coefficients must be real float64, not {wrong[0]}")
    return space


def _parameter_space(parameters: dict[str, Parameter]) -> ParameterSpace:
    owners: dict[int, str] = {}
    for name, parameter in parameters.items():
        if not isinstance(name, str) or not re.fullmatch(r"[^\s=\[\]]([^=\[\]]*[^\s=\[\]])?", name):
            raise ParameterError(f"{name!r} cannot name a parameter: use text without = [ ]")
        if not isinstance(parameter, Parameter):
            raise ParameterError(f"parameter '{name}' must be a Parameter(constant, low, high)")
        if (other := owners.setdefault(id(parameter.constant), name)) != name:
            raise ParameterError(f"the parameters '{other}' and '{name}' are the same Constant")
    return ParameterSpace([r for name, p in parameters.items() for r in p.ranges(name)])
