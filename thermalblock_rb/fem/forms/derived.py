"""Constants and Functions that stand for expressions of the parameters."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple, TypeVar

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.forms.split import split_expression
from thermalblock_rb.fem.forms.symbols import from_ufl
from thermalblock_rb.fem.real_types import (
    Condition,
    Constant,
    Datum,
    Function,
    Space,
    new_constant,
    new_function,
)
from thermalblock_rb.fem.spaces.dofs import value_of
from thermalblock_rb.fem.ufl_nodes import FormOrExpr, entries_of, lowered
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.ranges import ParameterSpace

Key = TypeVar("Key")  # of the user's `derived`, not yet checked


class Share(NamedTuple):
    """A derived Function is the sum of its shares' theta times `field`."""

    theta: Expression
    weight: Constant  # a Constant that stands for theta in forms
    expression: Expr  # free of parameters
    field: Function  # for the interpolant of `expression`; assembly fills it


class Varying(NamedTuple):
    """All that changes with the parameters."""

    symbols: dict[Expr, list[Expression]]  # for each Constant, its components
    functions: dict[Function, list[Share]]  # the derived Functions that separate
    nodal: dict[Function, Expr]  # those that do not separate, written out

    def key_of(self, bc: Condition) -> Datum | None:
        """The Constant or Function that is the condition's value, if that varies."""
        for key in (*self.symbols, *self.functions):
            if isinstance(key, fem.Constant | fem.Function) and key._cpp_object is value_of(bc):
                return key
        return None

    def thetas_of(self, bc: Condition) -> list[Expression]:
        """The coefficients of the condition's value; none if that is fixed."""
        key = self.key_of(bc)
        if key is None:
            return []
        if isinstance(key, fem.Function):
            return [share.theta for share in self.functions[key]]
        return self.symbols[key]

    def substituted(self, form: FormOrExpr) -> FormOrExpr:
        """A form or expression with each derived Function written as its sum."""
        held = extract_type(form, ufl.Coefficient)
        sums = {
            function: sum((s.weight * s.field for s in shares), ufl.zero(*function.ufl_shape))
            for function, shares in self.functions.items()
            if function in held
        }
        sums |= {function: value for function, value in self.nodal.items() if function in held}
        if sums:
            form = ufl.replace(form, sums)
        return form


def in_order(
    derived: Mapping[Key, object], parameters: Mapping[str, Parameter]
) -> dict[Datum, Expr]:
    """The checked entries, each after those that it uses."""
    values = dict(_checked(key, value, parameters) for key, value in derived.items())
    uses = {key: [t for t in data_in(value) if t in values] for key, value in values.items()}
    try:
        return {key: values[key] for key in TopologicalSorter(uses).static_order()}
    except CycleError:
        raise InputError("entries of `derived` are defined by each other in a circle") from None


def data_in(form: ufl.Form | Expr) -> list[Datum]:
    """The Constants and then the Functions of a form or expression, in the order of creation."""
    data = []
    for kind in (ufl.Constant, ufl.Coefficient):
        data += sorted(extract_type(form, kind), key=lambda datum: datum.count())
    return data


def resolve(parameters: Mapping[str, Parameter], derived: Mapping[Datum, Expr]) -> Varying:
    """The expressions that the Constants stand for. `derived` must be `in_order`.

    No Constant can depend on a Function, so those are added later, by `add_function`.
    """
    varying = Varying({}, {}, {})
    for name, parameter in parameters.items():
        ranges = parameter.ranges(name)
        varying.symbols[parameter.constant] = [r.name if r.low < r.high else r.low for r in ranges]
    for key, value in derived.items():
        if isinstance(key, fem.Constant):
            entries = [lowered(entry) for entry in entries_of(value)]
            varying.symbols[key] = [from_ufl(entry, varying.symbols) for entry in entries]
    return varying


def add_function(varying: Varying, key: Function, value: Expr, box: ParameterSpace) -> None:
    """Makes a derived Function known. Raises NotAffineError if its value does not separate."""
    shares = shares_of(value, key.function_space, varying, box, function_label(key))
    varying.functions[key] = shares
    varying.symbols.update({share.weight: [share.theta] for share in shares})


def function_label(key: Function) -> str:
    return f"the derived Function '{key.name}'"


def shares_of(
    value: Expr, space: Space, varying: Varying, box: ParameterSpace, label: str
) -> list[Share]:
    """The affine terms of an expression that is to be interpolated in `space`."""
    parts = split_expression(varying.substituted(value), varying.symbols, box, label)
    return [Share(t, new_constant(space.mesh, 1.0), part, new_function(space)) for t, part in parts]


def _checked(key: object, value: object, parameters: Mapping[str, Parameter]) -> tuple[Datum, Expr]:
    is_parameter = any(key is parameter.constant for parameter in parameters.values())
    if not isinstance(key, fem.Constant | fem.Function) or is_parameter:
        raise InputError(
            "the keys of `derived` must be Constants that are not parameters, or Functions"
        )
    kind = "Constant" if isinstance(key, fem.Constant) else f"Function '{key.name}'"
    if isinstance(key, fem.Function) and len(key.function_space.component()):
        raise InputError(f"the derived {kind} is a part of another Function: derive that one")
    return key, as_expression(value, key.ufl_shape, f"a derived {kind}")


def as_expression(value: object, shape: tuple[int, ...], label: str) -> Expr:
    """A user's number, array or UFL expression, checked to be data of this shape."""
    try:
        is_array = isinstance(value, list | tuple | np.ndarray) and np.ndim(value) > 0
        value = ufl.as_tensor(value) if is_array else ufl.as_ufl(value)
    except (TypeError, ValueError):
        value = None
    if not isinstance(value, Expr) or extract_type(value, ufl.Argument):
        raise InputError(
            f"{label} needs a number or a UFL expression without test or trial functions"
        )
    if value.ufl_shape != shape or value.ufl_free_indices:
        raise InputError(f"{label} and its expression differ in shape: it must be {shape}")
    return value
