"""The affine split of a form: sum_q theta_q(mu) times a form without parameters."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import ufl
from ufl.algorithms.formtransformations import compute_form_with_arity
from ufl.core.expr import Expr

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.compat import without_empty_choices
from thermalblock_rb.fem.forms.coupled import Coupled, coupled_parts
from thermalblock_rb.fem.forms.quadrature import with_fixed_quadrature
from thermalblock_rb.fem.forms.separation import Parts, Separator
from thermalblock_rb.fem.forms.symbols import Symbols
from thermalblock_rb.fem.ufl_nodes import lowered
from thermalblock_rb.online.parameters.expression import MAX_DEPTH, Expression, evaluate, from_json
from thermalblock_rb.online.parameters.identities import proportional
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import corners

Split = list[tuple[Expression, ufl.Form]]

_SAMPLES = 64  # corners, and as many random points, at which two coefficients are compared
_RATIO_ROUNDING = 8 * UNIT  # by which a coefficient may miss a multiple of another


def split_form(
    form: ufl.Form,
    symbols: Symbols,
    box: ParameterSpace,
    label: str,
    coupled: list[Coupled] | None = None,
) -> Split:
    """The terms, in an order that depends on their coefficients alone.

    If `coupled` is given, it takes the parts that have to be interpolated.
    """
    with _explained(label):
        pieces = _by_coefficient(form, symbols, box, label, coupled)
        for part in coupled or []:
            from_json(("*", part.theta, part.g), [*box.names, *part.data])
    return _merged(pieces, box)


def _by_coefficient(
    form: ufl.Form,
    symbols: Symbols,
    box: ParameterSpace,
    label: str,
    coupled: list[Coupled] | None,
) -> dict[Expression, list[ufl.Integral]]:
    """The integrals that each coefficient multiplies."""
    separate = Separator(symbols)
    pieces: dict[Expression, list[ufl.Integral]] = {}
    for integral in with_fixed_quadrature(lowered(form), label):
        try:
            parts = separate(integral.integrand())
        except NotAffineError as error:
            if coupled is None:
                raise
            parts = _separable(integral, symbols, coupled, str(error))
        for theta, integrand in parts.items():
            from_json(theta, box.names)  # what could not be loaded later is refused now
            pieces.setdefault(theta, []).append(integral.reconstruct(integrand))
    return pieces


def _merged(pieces: dict[Expression, list[ufl.Integral]], box: ParameterSpace) -> Split:
    """Coefficients that are multiples of each other share one term."""
    points = np.vstack([corners(box, 0)[:_SAMPLES], box.random(_SAMPLES, 0)])
    values = box.named(points)
    merged: dict[Expression, tuple[Array, list[ufl.Integral]]] = {}
    for theta, own in sorted(pieces.items(), key=_order):
        samples = np.broadcast_to(evaluate(theta, values), len(points))
        for other, (known, integrals) in merged.items():
            ratio = _ratio(samples, known)
            if ratio and proportional(theta, other):
                integrals.extend(i.reconstruct(ratio * i.integrand()) for i in own)
                break
        else:
            merged[theta] = (samples, own)
    return [(theta, ufl.Form(integrals)) for theta, (_, integrals) in merged.items()]


def _separable(
    integral: ufl.Integral, symbols: Symbols, coupled: list[Coupled], term: str
) -> Parts:
    """The parts that do separate; the others go to `coupled`."""
    separate = Separator(symbols, lenient=True)
    parts = {}
    for theta, integrand in sorted(separate(integral.integrand()).items(), key=_order):
        if not separate.dependence(integrand).has_parameters:
            parts[theta] = integrand
            continue
        try:
            coupled += coupled_parts(theta, integral.reconstruct(integrand), symbols, term)
        except InputError as error:
            raise NotAffineError(term, str(error)) from None
    return parts


def split_expression(
    value: Expr, symbols: Symbols, box: ParameterSpace, label: str
) -> list[tuple[Expression, Expr]]:
    """Like `split_form`, for an expression that is not integrated."""
    with _explained(label):
        parts = Separator(symbols)(lowered(value))
        return sorted(((from_json(t, box.names), e) for t, e in parts.items()), key=_order)


def by_arity(form: ufl.Form, label: str) -> tuple[ufl.Form | None, ufl.Form | None]:
    """The parts with and without the test function; None for one that is absent."""
    if not form.arguments():
        return None, form
    (v,) = form.arguments()
    constant = without_empty_choices(ufl.replace(form, {v: ufl.zero(*v.ufl_shape)}))
    if constant.empty():
        return form, None
    try:
        return compute_form_with_arity(form, 1), constant
    except ValueError as error:
        raise InputError(f"{label} is not linear in the test function: {error}") from None


def _order(term: tuple[Expression, object]) -> tuple[bool, int, str]:
    """The constant coefficient first, and then the shorter ones."""
    theta, _ = term
    return not isinstance(theta, float), len(repr(theta)), repr(theta)


@contextmanager
def _explained(label: str) -> Iterator[None]:
    """Turns a failure to split into a message that names the form."""
    try:
        yield
    except NotAffineError as error:
        term, *reasons = error.args
        raise NotAffineError(
            f"{label} is not affine in the parameters: the term {term} cannot be written as a "
            "sum of functions of the parameters times expressions that are free of them"
            + "".join(f", and {reason}" for reason in reasons)
        ) from None
    except (RecursionError, ValueError) as error:
        message = f"cannot split {label} (coefficients may be nested {MAX_DEPTH} deep): {error}"
        raise InputError(message) from error


def _ratio(samples: Array, known: Array) -> float | None:
    """The number with samples = number * known, up to rounding."""
    k = int(np.argmax(abs(known)))
    with np.errstate(all="ignore"):
        ratio = float(samples[k] / known[k])
        short = float(f"{ratio:.15g}")  # such as 3 in place of 3.0000000000000004
        for candidate in (short, ratio):
            if np.all(abs(samples - candidate * known) <= _RATIO_ROUNDING * abs(samples)):
                return candidate
    return None
