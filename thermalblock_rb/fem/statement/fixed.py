"""What a problem holds fixed, and the ways in which that is likely to be a mistake."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import cpp, fem
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.derived import data_in
from thermalblock_rb.fem.real_types import Condition, Datum, Function, Space
from thermalblock_rb.fem.spaces.dofs import value_of
from thermalblock_rb.parallel.collective import Comm, anywhere


class _Use(NamedTuple):
    """A Constant or Function, and one place that holds it."""

    # DOLFINx's C++ object, which is all that a Dirichlet condition knows of its value.
    item: "cpp.fem.Constant_float64 | cpp.fem.Function_float64"
    place: str


def held_fixed(
    places: Mapping[str, ufl.Form | Expr], bcs: Sequence[Condition], varying: Collection[Datum]
) -> list[str]:
    """A phrase for each Constant and Function that is not `varying`, with the places it is in."""
    uses_by_item: dict[int, list[_Use]] = {}
    for use in _uses(places, bcs):
        if not any(use.item is other._cpp_object for other in varying):
            uses_by_item.setdefault(id(use.item), []).append(use)
    return [_phrase(uses) for uses in uses_by_item.values()]


def _uses(places: Mapping[str, ufl.Form | Expr], bcs: Sequence[Condition]) -> list[_Use]:
    uses = []
    for place, form in places.items():
        uses += [_Use(datum._cpp_object, place) for datum in data_in(form)]
    return uses + [_Use(value_of(bc), f"bcs[{k}]") for k, bc in enumerate(bcs)]


def _phrase(uses: list[_Use]) -> str:
    """Names one Constant or Function, and all its places."""
    item = uses[0].item
    places = ", ".join(use.place for use in uses)
    if hasattr(item, "name"):
        return f"Function '{item.name}' in {places}"
    numbers = [f"{value:.6g}" for value in np.ravel(item.value)]
    value = numbers[0] if len(numbers) == 1 else f"({', '.join(numbers)})"
    return f"Constant {value} in {places}"


def refuse_parts_of_derived(
    places: Mapping[str, ufl.Form | Expr],
    bcs: Sequence[Condition],
    derived: Collection[Datum],
    comm: Comm,
) -> None:
    """Refuses `g.sub(0)` of a derived `g`. Collective.

    To UFL that is another Function, so it would keep the values that `g` has now.
    """
    functions = [key for key in derived if isinstance(key, fem.Function)]
    for whole in functions:
        for item, place in _uses(places, bcs):
            if item is whole._cpp_object or not hasattr(item, "x"):
                continue
            if anywhere(comm, np.may_share_memory(item.x.array, whole.x.array)):
                raise InputError(
                    f"{place} holds '{item.name}', which shares its values with the derived "
                    f"Function '{whole.name}' but would not follow it: use '{whole.name}' itself, "
                    "with an index or ufl.split for a part"
                )


def refuse_nonlinear(a: ufl.Form, L: ufl.Form | None) -> None:
    """Refuses a Jacobian that holds its own variable: that is one Newton step, not the problem."""
    held = _functions(expand_derivatives(a))
    variables = [f for f in variables_of(a) if f in held]
    if L is not None:  # a Jacobian that is already expanded has no variables left to show
        space = a.arguments()[0].ufl_function_space()
        candidates = [f for f in _functions(L) if f in held and f.function_space == space]
        variables += [f for f in candidates if _is_jacobian(a, L, f)]
    if variables:
        raise InputError(
            f"the problem is nonlinear: a is the Jacobian with respect to '{variables[0].name}' "
            "and still holds that Function. Only linear problems can be reduced; for the tangent "
            "problem at a fixed state, write out a with a copy of that Function"
        )


def variables_of(a: ufl.Form) -> list[Function]:
    """The Functions with respect to which `a` is a derivative."""
    derivatives = extract_type(a, ufl.classes.CoefficientDerivative)
    return [f for d in derivatives for f in _functions(d.ufl_operands[1])]


def frozen_solutions(form: ufl.Form, space: Space, varying: Collection[Datum]) -> list[Function]:
    """The fixed Functions in `form` that live in the solution's space."""
    return [
        f
        for f in _functions(form)
        if f not in varying and space._cpp_object.contains(f.function_space._cpp_object)
    ]


def _functions(form: ufl.Form | Expr) -> list[Function]:
    return [t for t in data_in(form) if isinstance(t, fem.Function)]


def _is_jacobian(a: ufl.Form, L: ufl.Form, variable: Function) -> bool:
    """Whether `a` is the derivative of L or of -L with respect to this Function."""
    return any(_signature(ufl.derivative(F, variable)) == _signature(a) for F in _residuals(L))


def _residuals(L: ufl.Form) -> list[ufl.Form]:
    """L, and the F of which it may be the negative."""
    integrals = []
    for integral in L.integrals():
        factors = integral.integrand().ufl_operands
        if not isinstance(integral.integrand(), ufl.classes.Product) or factors[0] != -1:
            return [L]
        integrals.append(integral.reconstruct(factors[1]))
    return [L, ufl.Form(integrals)]


def _signature(form: ufl.Form) -> str:
    return str(expand_derivatives(form).signature())
