"""The user's forms, conditions and parameters, checked and split."""

from dataclasses import dataclass
from hashlib import sha256
from typing import Any, NamedTuple

import ufl
from dolfinx import fem
from ufl.algorithms.compute_form_data import preprocess_form
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.forms.coupled import Coupled
from thermalblock_rb.fem.forms.derived import (
    Share,
    Varying,
    add_function,
    data_in,
    function_label,
    resolve,
    shares_of,
)
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.forms.split import Split, split_form
from thermalblock_rb.fem.forms.symbols import Symbols, from_ufl
from thermalblock_rb.fem.interpolation.nodal import Nodes
from thermalblock_rb.fem.kernels.entries import interpolate
from thermalblock_rb.fem.motion.motion import Motion
from thermalblock_rb.fem.motion.pullback import (
    at_moved_position,
    normal_rounding,
    pulled_back,
    require_plain_element,
)
from thermalblock_rb.fem.real_types import Condition, Datum, Function, Space
from thermalblock_rb.fem.spaces.dofs import value_of
from thermalblock_rb.fem.statement.fixed import (
    held_fixed,
)
from thermalblock_rb.fem.statement.output_kinds import (
    Flow,
    Output,
    output_label,
    stored_label,
)
from thermalblock_rb.online.parameters.expression import Expression, names_in, parse
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.units import Units
from thermalblock_rb.parallel.collective import Comm, anywhere
from thermalblock_rb.wording import listing, table


class Recipe(NamedTuple):
    """What the command line needs to make the problem again; it is stored with the model."""

    description: dict[str, Any]
    attachment: bytes = b""  # this rank's part; the parts in turn make the whole


class Inseparable(NamedTuple):
    value: Expr
    refusal: NotAffineError


class Separated(NamedTuple):
    """The forms by their labels, and their affine terms."""

    varying: Varying
    forms: dict[str, ufl.Form]  # pulled back, and with derived Functions written out
    terms: dict[str, Split]
    coupled: dict[str, list[Coupled]]  # what is left for interpolation
    initial: list[Share] | Inseparable | None
    coercivity: Expression | None
    fixed_values: list[bytes]  # of the Constants, which have gone into the coefficients
    motion: Motion | None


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
    units: Units
    displacement: Expr | None = None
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
        """The affine split; made again only if something that went into it has changed."""
        varying, places = self.varying_objects(), self.places()
        if isinstance(self.given_bound, ufl.core.expr.Expr):
            places["coercivity"] = self.given_bound
        values = [
            c.value.tobytes()
            for form in places.values()
            for c in data_in(form)
            if isinstance(c, fem.Constant) and c not in varying
        ]
        # Regions of a displacement and values at nodes depend on the nodes and on the Functions.
        at_nodes = [e for key, e in self.derived.items() if isinstance(key, fem.Function)]
        at_nodes += [] if self.displacement is None else [self.displacement]
        held = [f for e in at_nodes for f in data_in(e) if f not in varying]
        arrays = [f.x.array for f in held if isinstance(f, fem.Function)]
        if at_nodes:
            values += [sha256(x.tobytes()).digest() for x in (self.space.mesh.geometry.x, *arrays)]
        is_stale = self._separated is not None and self._separated.fixed_values != values
        if at_nodes:
            is_stale = anywhere(self.comm, is_stale)
        if self._separated is None or is_stale:
            self._separated = self._separate(values)
        return self._separated

    @property
    def symbols(self) -> Symbols:
        return self.separated().varying.symbols

    @property
    def coercivity(self) -> Expression | None:
        return self.separated().coercivity

    @property
    def shape_error(self) -> float:
        motion = self.separated().motion
        return 0.0 if motion is None else motion.error

    @property
    def interpolated(self) -> list[str]:
        """The labels of the forms that have such parts."""
        split = self.separated()
        labels = [label for label, parts in split.coupled.items() if parts]
        return labels + ["initial"] * isinstance(split.initial, Inseparable)

    def split(self, form: ufl.Form, label: str) -> Split:
        if form is None:
            return []
        split = self.separated()
        form = _as_given(form, split.varying, split.motion, label)
        return split_form(form, split.varying.symbols, self.parameters, label)

    def output_form(self, name: str) -> ufl.Form | None:
        output = self.outputs[name]
        if isinstance(output, Flow):
            return output.form
        return output if isinstance(output, ufl.Form) else None

    @property
    def quadratic_outputs(self) -> list[str]:
        forms = {name: self.output_form(name) for name in self.outputs}
        return [name for name, form in forms.items() if form and len(form.arguments()) == 2]

    def require_transient_outputs(self) -> None:
        """Refuses the first output that a transient model cannot hold."""
        for name in self.quadratic_outputs:
            raise InputError(
                f"{output_label(name)} is quadratic, which only a steady model can bound"
            )

    def forms(self) -> dict[str, ufl.Form]:
        """The user's forms, by the labels that messages give them."""
        forms = {"a": self.a, "L": self.L, "m": self.m, "product": self.product}
        forms |= {output_label(name): self.output_form(name) for name in self.outputs}
        flows = {name: o for name, o in self.outputs.items() if isinstance(o, Flow)}
        forms |= {stored_label(name): flow.stored for name, flow in flows.items()}
        return {label: form for label, form in forms.items() if form is not None}

    def places(self) -> dict[str, ufl.Form | Expr]:
        """The forms, the initial state, the displacement and the derived expressions."""
        others = {"initial": self.initial, "displacement": self.displacement}
        return (
            self.forms()
            | {label: value for label, value in others.items() if value is not None}
            | {f"derived[{k}]": e for k, e in enumerate(self.derived.values())}
        )

    def varying_objects(self) -> set[Datum]:
        return {*(parameter.constant for parameter in self.declared.values()), *self.derived}

    def _separate(self, fixed_values: list[bytes]) -> Separated:
        box, varying, motion = self.parameters, resolve(self.declared, self.derived), None
        if self.displacement is not None:
            motion = Motion(self.displacement, self.space.mesh, varying, box)
        for key, value in self.derived.items():
            if isinstance(key, fem.Function):
                if motion is not None:
                    require_plain_element(key.ufl_element(), function_label(key))
                    value = at_moved_position(value, motion, function_label(key))
                self._add_function(varying, key, value)
        forms = {label: _as_given(f, varying, motion, label) for label, f in self.forms().items()}
        coupled: dict[str, list[Coupled]] = {k: [] for k in forms if k != "product"}
        terms = {
            k: split_form(f, varying.symbols, box, k, coupled.get(k)) for k, f in forms.items()
        }
        for label, form in self.forms().items():
            if motion and len(form.arguments()) < 2 and (zero := normal_rounding(form, motion)):
                terms[label] += split_form(
                    varying.substituted(zero), varying.symbols, box, label, []
                )
        if any(names_in(theta) for theta, _ in terms.get("product", [])):
            raise InputError("the inner product `product` must not depend on the parameters")
        initial: list[Share] | Inseparable | None = None
        if (start := self.initial) is not None:
            start = start if motion is None else at_moved_position(start, motion, "initial")
            try:
                initial = shares_of(start, self.space, varying, box, "initial")
            except NotAffineError as refusal:
                initial = Inseparable(varying.substituted(start), refusal)
        bound = self._coercivity(varying)
        return Separated(varying, forms, terms, coupled, initial, bound, fixed_values, motion)

    def _add_function(self, varying: Varying, key: Function, value: Expr) -> None:
        try:
            add_function(varying, key, value, self.parameters)
        except NotAffineError as refusal:
            if any(value_of(bc) is key._cpp_object for bc in self.bcs):
                raise NotAffineError(f"{refusal}, as a Dirichlet value must be") from None
            for share in (share for shares in varying.functions.values() for share in shares):
                interpolate(share.field, share.expression)
            nodes = Nodes(key.function_space, refusal)
            varying.nodal[key] = nodes.written_out(varying.substituted(value))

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


def _as_given(form: ufl.Form, varying: Varying, motion: Motion | None, label: str) -> Any:
    """The form on the mesh as given, with Constants for all that varies. The norm never moves."""
    if motion is not None and label != "product":
        form = pulled_back(form, motion, label)
    return varying.substituted(form)
