"""How each term of a form holds the trial and the test function, and what to do if it is wrong.

UFL takes a form's arity from all its terms together, so a load inside a bilinear form passes there.
"""

import itertools
from collections.abc import Iterable, Mapping
from enum import Flag

import ufl
from ufl import classes
from ufl.algorithms.compute_form_data import preprocess_form
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from thermalblock_rb.errors import InputError


class Holds(Flag):
    """Which of the trial and the test function one term holds."""

    NEITHER = 0
    TEST = 1
    TRIAL = 2
    BOTH = TEST | TRIAL


class _NonlinearError(Exception):
    """Says what is done to the trial or test function."""


_WORDS = {
    Holds.NEITHER: "with neither the trial nor the test function",
    Holds.TEST: "with the test function alone",
    Holds.TRIAL: "with the trial function alone",
    Holds.BOTH: "with the trial and the test function",
}
_MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS", "vertex": "dP"}
_SYSTEM = "`a, L = ufl.system(F)` sorts the terms of a whole equation F = 0"
_MULTIPLY = "multiply it by the test function"
_ONLY_LINEAR = "Only linear problems can be reduced"
_SQUARE = (
    "Write a square as the trial times the test function, such as u * v * dx, and apply any "
    "other function to the output's value"
)
# For each form, what to do with a term of each kind that does not belong there.
_MENDS = {
    "a": {
        Holds.TEST: f"that is a load, so move it to L with the opposite sign. {_SYSTEM}. "
        "If a Function stands for the solution there, write the trial function in its place",
        Holds.TRIAL: _MULTIPLY,
        Holds.NEITHER: f"if it is a source, {_MULTIPLY} and move it to L with the opposite sign",
    },
    "L": {
        Holds.BOTH: f"move it to a with the opposite sign. {_SYSTEM}",
        Holds.TRIAL: f"{_MULTIPLY} and move it to a with the opposite sign",
        Holds.NEITHER: _MULTIPLY,
    },
    "m": {
        Holds.TEST: "m is the factor of du/dt, such as c * u * v * dx, with no earlier state and "
        "no time step in it. Move a source to L, and give the first state as `initial`",
        Holds.TRIAL: _MULTIPLY,
    },
    "product": dict.fromkeys(
        _WORDS, "it only defines the norm, so leave out all but terms such as u * v * dx"
    ),
}
_LINEAR_IN_FIRST_OPERAND = (
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.Grad,
    classes.ReferenceGrad,
    classes.ReferenceValue,
    classes.Restricted,
    classes.CellAvg,
    classes.FacetAvg,
    classes.Variable,
)


def require_bilinear(form: ufl.Form, label: str) -> None:
    """Refuses a term of a, m or the inner product that lacks the trial or test function."""
    terms = _terms(form, label, _ONLY_LINEAR)
    _require(terms, {Holds.BOTH}, f"{label} must be bilinear", _MENDS.get(label, {}))


def require_linear(form: ufl.Form, label: str) -> None:
    """Refuses a term of L or of a stored part that is not linear in one and the same function."""
    terms = _terms(form, label, _ONLY_LINEAR)
    _require(terms, {_linear_kind(terms)}, f"{label} must be linear", _MENDS.get(label, {}))


def require_affine(form: ufl.Form, label: str) -> None:
    """Allows linear terms, and terms that do not depend on the solution, as a flow has them."""
    terms = _terms(form, label, "A flow is linear in the solution")
    mends = {
        Holds.BOTH: "write the test function for the solution, and no trial function",
        Holds.TRIAL: "write the test function for the solution in all terms",
    }
    _require(terms, {_linear_kind(terms), Holds.NEITHER}, f"{label} must be linear", mends)


def require_affine_or_quadratic(form: ufl.Form, label: str) -> None:
    """Allows the terms of a linear output or those of a quadratic one, but no mixture."""
    terms = _terms(form, label, _SQUARE)
    if Holds.BOTH not in terms:
        require_affine(form, label)
        return
    mend = "make the terms without u * v an output of their own, and add the two values"
    claim = f"{label} is quadratic, so all its terms must be"
    _require(terms, {Holds.BOTH}, claim, dict.fromkeys(_WORDS, mend))


def _linear_kind(terms: Mapping[Holds, str]) -> Holds:
    """A linear form may be written with the trial function, if all its terms are."""
    is_trial = Holds.TRIAL in terms and Holds.TEST not in terms
    return Holds.TRIAL if is_trial else Holds.TEST


def _require(
    terms: Mapping[Holds, str], allowed: set[Holds], claim: str, mends: Mapping[Holds, str]
) -> None:
    for kind, measure in terms.items():
        if kind not in allowed:
            mend = mends.get(kind, "leave it out")
            raise InputError(f"{claim}, but has a term in {measure} {_WORDS[kind]}: {mend}")


def _terms(form: ufl.Form, label: str, if_nonlinear: str) -> dict[Holds, str]:
    """Each kind of term in the form, with the measure of the first integral that has it."""
    try:
        integrals = preprocess_form(form, False).integrals()
    except (RecursionError, ValueError):
        return {}  # the affine split meets this too, and explains it
    found: dict[Holds, str] = {}
    for integral in integrals:
        try:
            kinds = _kinds_in(integral.integrand())
        except _NonlinearError as error:
            message = f"{label} is not linear in {error}, in {_measure(integral)}. {if_nonlinear}"
            raise InputError(message) from None
        for kind in sorted(kinds, key=lambda kind: kind.value):
            found.setdefault(kind, _measure(integral))
    return found


def _measure(integral: ufl.Integral) -> str:
    name = _MEASURES.get(integral.integral_type(), integral.integral_type())
    region = integral.subdomain_id()
    if isinstance(region, str):
        return str(name)
    return f"{name}({region})"


def _kinds_in(integrand: Expr) -> set[Holds]:
    """The kinds of the terms that the integrand has when it is multiplied out."""
    kinds: dict[Expr, set[Holds]] = {}
    for node in unique_post_traversal(integrand):
        kinds[node] = set(_kinds_of(node, [kinds[operand] for operand in node.ufl_operands]))
    return kinds[integrand]


def _kinds_of(node: Expr, operands: list[set[Holds]]) -> Iterable[Holds]:
    """The kinds of a node's terms, from those of its operands."""
    if isinstance(node, classes.Zero):
        return []
    if isinstance(node, classes.Argument):
        return [Holds.TRIAL if node.number() else Holds.TEST]
    if isinstance(node, classes.Sum | classes.ListTensor):
        return set().union(*operands)
    if isinstance(node, _LINEAR_IN_FIRST_OPERAND):
        return operands[0]
    if isinstance(node, classes.Product):
        pairs = list(itertools.product(*operands))
        _refuse_any([left & right for left, right in pairs], "is multiplied by itself")
        return [left | right for left, right in pairs]
    if isinstance(node, classes.Division):
        _refuse_any(operands[1], "stands in a denominator")
        return operands[0]
    if isinstance(node, classes.Conditional):
        return operands[1] | operands[2]
    for operand in operands:
        _refuse_any(operand, f"stands in {_name_of(node)}")
    return [Holds.NEITHER]


def _name_of(node: Expr) -> str:
    if isinstance(node, classes.Condition):
        return "a condition"
    return "a power" if isinstance(node, classes.Power) else type(node).__name__


def _refuse_any(kinds: Iterable[Holds], fault: str) -> None:
    """Refuses any term that holds the trial or the test function."""
    for kind in kinds:
        if kind != Holds.NEITHER:
            which = "trial" if Holds.TRIAL in kind else "test"
            raise _NonlinearError(f"the {which} function, which {fault}")
