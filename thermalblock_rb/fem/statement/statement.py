"""The user's forms, conditions and parameters, checked and split."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import ufl
from dolfinx import fem
from ufl.algorithms.compute_form_data import preprocess_form
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.derived import Share, Varying, data_in, resolve, shares_of
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.forms.split import Split, split_form
from thermalblock_rb.fem.forms.symbols import Symbols, from_ufl
from thermalblock_rb.fem.real_types import Condition, Datum, Space
from thermalblock_rb.fem.statement.fixed import (
    held_fixed,
)
from thermalblock_rb.fem.statement.output_kinds import (
    Flow,
    Output,
    output_label,
    stored_label,
)
from thermalblock_rb.offline.linalg.collective import Comm
from thermalblock_rb.online.parameters.expression import Expression, names_in, parse
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.wording import listing, table


class Recipe(NamedTuple):
    """What the command line needs to make the problem again; it is stored with the model."""

    description: dict[str, Any]
    attachment: bytes = b""  # on rank 0


class Separated(NamedTuple):
    """The forms by their labels, and their affine terms."""

    varying: Varying
    forms: dict[str, ufl.Form]  # with derived Functions written out
    terms: dict[str, Split]
    initial: list[Share] | None
    coercivity: Expression | None
    fixed_values: list[bytes]  # of the Constants, which have gone into the coefficients


@dataclass(eq=False, repr=False, kw_only=True)
class Statement:
    """The user's objects, once they are checked."""

    space: Space
    comm: Comm
    a: ufl.Form
    L: ufl.Form | None
    m: ufl.Form | None
    initial: Expr | None
    product: ufl.Form | None
    bcs: list[Condition]
    declared: dict[str, Parameter]
    parameters: ParameterSpace
    derived: dict[Datum, Expr]  # each after those that it uses
    reference: Array
    outputs: dict[str, Output]
    given_bound: str | float | Expr | None
    recipe: Recipe | None
    _separated: Separated | None = None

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
        return held_fixed(self.places(), self.bcs, self.varying_objects())

    def separated(self) -> Separated:
        """The affine split; made again only if a fixed Constant has changed."""
        varying, places = self.varying_objects(), self.places()
        if isinstance(self.given_bound, ufl.core.expr.Expr):
            places["coercivity"] = self.given_bound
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
    def symbols(self) -> Symbols:
        return self.separated().varying.symbols

    @property
    def coercivity(self) -> Expression | None:
        return self.separated().coercivity

    def split(self, form: ufl.Form, label: str) -> Split:
        if form is None:
            return []
        varying = self.separated().varying
        return split_form(varying.substituted(form), varying.symbols, self.parameters, label)

    def output_form(self, name: str) -> ufl.Form | None:
        output = self.outputs[name]
        if isinstance(output, Flow):
            return output.form
        return output if isinstance(output, ufl.Form) else None

    def forms(self) -> dict[str, ufl.Form]:
        """The user's forms, by the labels that messages give them."""
        forms = {"a": self.a, "L": self.L, "m": self.m, "product": self.product}
        forms |= {output_label(name): self.output_form(name) for name in self.outputs}
        flows = {name: o for name, o in self.outputs.items() if isinstance(o, Flow)}
        forms |= {stored_label(name): flow.stored for name, flow in flows.items()}
        return {label: form for label, form in forms.items() if form is not None}

    def places(self) -> dict[str, ufl.Form | Expr]:
        """The forms, the initial state and the derived expressions."""
        initial = {} if self.initial is None else {"initial": self.initial}
        return (
            self.forms()
            | initial
            | {f"derived[{k}]": e for k, e in enumerate(self.derived.values())}
        )

    def varying_objects(self) -> set[Datum]:
        return {*(parameter.constant for parameter in self.declared.values()), *self.derived}

    def _separate(self, fixed_values: list[bytes]) -> Separated:
        box = self.parameters
        varying = resolve(self.declared, self.derived, box)
        forms = {label: varying.substituted(form) for label, form in self.forms().items()}
        terms = {label: split_form(f, varying.symbols, box, label) for label, f in forms.items()}
        if any(names_in(theta) for theta, _ in terms.get("product", [])):
            raise InputError("the inner product `product` must not depend on the parameters")
        initial = None
        if self.initial is not None:
            initial = shares_of(self.initial, self.space, varying, box, "initial")
        return Separated(varying, forms, terms, initial, self._coercivity(varying), fixed_values)

    def _coercivity(self, varying: Varying) -> Expression | None:
        given = self.given_bound
        if given is None or isinstance(given, str):
            return given if given is None else parse(given, self.parameters.names)
        if isinstance(given, int | float | ufl.core.expr.Expr) and not ufl.as_ufl(given).ufl_shape:
            return from_ufl(preprocess_form(ufl.as_ufl(given), False), varying.symbols)
        raise InputError(
            "coercivity is stored with the model, so it must be a number, a text such as "
            "'min(k, 1)', or a UFL scalar of the Constants"
        )
