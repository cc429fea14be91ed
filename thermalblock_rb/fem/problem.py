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
from thermalblock_rb.fem.dirichlet import symbol_of
from thermalblock_rb.fem.outputs import Flow, PointValue, Reaction
from thermalblock_rb.fem.parameter import Parameter
from thermalblock_rb.fem.split import Split, split_form
from thermalblock_rb.offline.collective import anywhere
from thermalblock_rb.offline.failure import check_launcher, end_all_ranks_on_uncaught_errors
from thermalblock_rb.online.expression import Expression, names_in, parse
from thermalblock_rb.online.parameters import ParameterSpace

if TYPE_CHECKING:
    from thermalblock_rb.fem.verification import FullSolution


class Recipe(NamedTuple):
    """What the command line needs to make the problem again; it is stored with the model."""

    description: dict[str, Any]
    attachment: bytes = b""  # on rank 0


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
        self._derived = dict(derived or {})
        self.parameters = _parameter_space(self.declared)
        self.reference = self._reference(reference or {})
        self.outputs = {name: self._checked_output(name, o) for name, o in (outputs or {}).items()}
        self._coercivity = coercivity
        self._warn_of_unused()

    def solve(self, parameters: Mapping[str, Any]) -> "FullSolution":
        """The full solution and its outputs at one point, refined to round-off. Collective."""
        from thermalblock_rb.fem.verification import solve_full

        return solve_full(self, parameters)

    @property
    def symbols(self) -> dict[Any, list[Expression]]:
        symbols: dict[Any, list[Expression]] = {
            parameter.constant: [
                r.name if r.low < r.high else r.low for r in parameter.ranges(name)
            ]
            for name, parameter in self.declared.items()
        }
        for constant, value in self._derived.items():
            if not isinstance(constant, fem.Constant) or constant in symbols:
                raise InputError("the keys of `derived` must be Constants that are not parameters")
            value = ufl.as_ufl(value)
            if value.ufl_shape != constant.ufl_shape:
                raise InputError("a derived Constant and its expression differ in shape")
            parts = [value[i] if i else value for i in np.ndindex(value.ufl_shape)]
            symbols[constant] = [from_ufl(preprocess_form(part, False), symbols) for part in parts]
        return symbols

    @property
    def coercivity(self) -> Expression | None:
        given = self._coercivity
        if given is None or isinstance(given, str):
            return given if given is None else parse(given, self.parameters.names)
        if isinstance(given, int | float | ufl.core.expr.Expr) and not ufl.as_ufl(given).ufl_shape:
            return from_ufl(preprocess_form(ufl.as_ufl(given), False), self.symbols)
        raise InputError(
            "coercivity is stored with the model, so it must be a number, a text such as "
            "'min(k, 1)', or a UFL scalar of the Constants"
        )

    def split(self, form: Any, label: str) -> Split:
        return [] if form is None else split_form(form, self.symbols, self.parameters, label)

    def output_form(self, name: str) -> Any:
        output = self.outputs[name]
        return (
            output.form
            if isinstance(output, Flow)
            else output
            if isinstance(output, ufl.Form)
            else None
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
        label = f"the output '{name}'"
        if not isinstance(name, str) or not name:
            raise InputError(f"the name of an output must be text, not {name!r}")
        if isinstance(output, Reaction):
            if not any(bc is output.bc for bc in self.bcs):
                raise InputError(f"{label} is the reaction of a condition that is not in bcs")
            whole = output.bc.function_space.dofmap.bs > 1
            if output.component not in (range(self.space.dofmap.bs) if whole else [None]):
                raise InputError(
                    f"{label} needs a component if, and only if, its condition holds a vector"
                )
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

    def _warn_of_unused(self) -> None:
        forms = {"a": self.a, "L": self.L}
        forms |= {f"the output '{name}'": self.output_form(name) for name in self.outputs}
        thetas = [theta for label, form in forms.items() for theta, _ in self.split(form, label)]
        thetas += [theta for bc in self.bcs for theta in symbol_of(bc, self.symbols) or []]
        if any(names_in(theta) for theta, _ in self.split(self.product, "product")):
            raise InputError("the inner product `product` must not depend on the parameters")
        _ = self.coercivity
        used = set().union(*map(names_in, thetas))
        for entry in self.parameters.ranges:
            if entry.name not in used and entry.low < entry.high:
                warnings.warn(f"nothing depends on the parameter '{entry.name}'", stacklevel=3)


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
