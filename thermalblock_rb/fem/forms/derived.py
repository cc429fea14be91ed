"""Constants and Functions that stand for expressions of the parameters."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type
from ufl.algorithms.compute_form_data import preprocess_form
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
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.ranges import ParameterSpace


class Share(NamedTuple):
    """A derived Function is the sum of its shares' theta times `field`."""

    theta: Expression
    weight: Constant  # a Constant that stands for theta in forms
    expression: Expr  # free of parameters
    field: Function  # for the interpolant of `expression`; assembly fills it


class Varying(NamedTuple):
    """All that changes with the parameters."""

    symbols: dict[Expr, list[Expression]]
    functions: dict[Function, list[Share]]
    nodal: dict[Function, Expr]  # those that do not separate, written out

    def key_of(self, bc: Condition) -> Any:
        """The Constant or Function that is the condition's value, if that varies."""
        keys: list[Any] = [*self.symbols, *self.functions]
        return next((key for key in keys if key._cpp_object is value_of(bc)), None)

    def thetas_of(self, bc: Condition) -> list[Expression]:
        key = self.key_of(bc)
        return self.symbols.get(key) or [share.theta for share in self.functions.get(key, [])]

    def substituted(self, form: ufl.Form | Expr) -> Any:
        """A form or expression with each derived Function written as its sum."""
        held = extract_type(form, ufl.Coefficient)
        sums = {
            function: sum((s.weight * s.field for s in shares), ufl.zero(*function.ufl_shape))
            for function, shares in self.functions.items()
            if function in held
        }
        sums |= {function: value for function, value in self.nodal.items() if function in held}
        return ufl.replace(form, sums) if sums else form


def in_order(derived: Mapping[Any, Any], parameters: Mapping[str, Parameter]) -> dict[Datum, Expr]:
    """The checked entries, each after those that it uses."""
    values = {key: _checked(key, value, parameters) for key, value in derived.items()}
    uses = {key: [t for t in data_in(value) if t in values] for key, value in values.items()}
    try:
        return {key: values[key] for key in TopologicalSorter(uses).static_order()}
    except CycleError:
        raise InputError("entries of `derived` are defined by each other in a circle") from None


def data_in(form: ufl.Form | Expr) -> list[Datum]:
    """The Constants and then the Functions of a form or expression, in the order of creation."""
    kinds = (ufl.Constant, ufl.Coefficient)
    return [t for kind in kinds for t in sorted(extract_type(form, kind), key=lambda t: t.count())]


def resolve(parameters: Mapping[str, Parameter], derived: Mapping[Datum, Expr]) -> Varying:
    """The Constants alone, which cannot depend on Functions. `derived` must be `in_order`."""
    varying = Varying({}, {}, {})
    for name, parameter in parameters.items():
        ranges = parameter.ranges(name)
        varying.symbols[parameter.constant] = [r.name if r.low < r.high else r.low for r in ranges]
    for key, value in derived.items():
        if isinstance(key, fem.Constant):
            parts = [value[i] if i else value for i in np.ndindex(value.ufl_shape)]
            lowered = [preprocess_form(part, False) for part in parts]
            varying.symbols[key] = [from_ufl(part, varying.symbols) for part in lowered]
    return varying


def add_function(varying: Varying, key: Function, value: Expr, box: ParameterSpace) -> None:
    shares = shares_of(value, key.function_space, varying, box, function_label(key))
    varying.functions[key] = shares
    varying.symbols.update({share.weight: [share.theta] for share in shares})


def function_label(key: Function) -> str:
    return f"the derived Function '{key.name}'"


def shares_of(
    value: Expr, space: Space, varying: Varying, box: ParameterSpace, label: str
) -> list[Share]:
    parts = split_expression(varying.substituted(value), varying.symbols, box, label)
    return [Share(t, new_constant(space.mesh, 1.0), part, new_function(space)) for t, part in parts]


def _checked(key: Any, value: Any, parameters: Mapping[str, Parameter]) -> Any:
    is_parameter = any(key is parameter.constant for parameter in parameters.values())
    if not isinstance(key, fem.Constant | fem.Function) or is_parameter:
        raise InputError(
            "the keys of `derived` must be Constants that are not parameters, or Functions"
        )
    kind = "Constant" if isinstance(key, fem.Constant) else f"Function '{key.name}'"
    if isinstance(key, fem.Function) and len(key.function_space.component()):
        raise InputError(f"the derived {kind} is a part of another Function: derive that one")
    return as_expression(value, key.ufl_shape, f"a derived {kind}")


def as_expression(value: Any, shape: tuple[int, ...], label: str) -> Expr:
    try:
        is_array = isinstance(value, list | tuple | np.ndarray) and np.ndim(value) > 0
        value = ufl.as_tensor(value) if is_array else ufl.as_ufl(value)
    except (TypeError, ValueError):
        value = None
    if not isinstance(value, ufl.core.expr.Expr) or extract_type(value, ufl.Argument):
        raise InputError(
            f"{label} needs a number or a UFL expression without test or trial functions"
        )
    if value.ufl_shape != shape or value.ufl_free_indices:
        raise InputError(f"{label} and its expression differ in shape: it must be {shape}")
    return value
