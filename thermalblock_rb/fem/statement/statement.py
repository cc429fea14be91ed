"""The user's forms, conditions and parameters, checked and split."""

from dataclasses import dataclass
from hashlib import sha256
from typing import NamedTuple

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
from thermalblock_rb.fem.outputs.kind import Output, OutputKind, output_label, stored_label
from thermalblock_rb.fem.outputs.registry import kind_of
from thermalblock_rb.fem.real_types import Condition, Datum, Function, Space
from thermalblock_rb.fem.spaces.dofs import value_of
from thermalblock_rb.fem.statement.fixed import held_fixed
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.formulas.completion import Completion
from thermalblock_rb.online.parameters.expression import Expression, names_in, parse
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.units import Units
from thermalblock_rb.parallel.collective import Comm, anywhere
from thermalblock_rb.wording import listing, table


class Recipe(NamedTuple):
    """What the command line needs to make the problem again; it is stored with the model."""

    description: dict[str, Json]
    attachment: bytes = b""  # this rank's part; the parts in turn make the whole


class Inseparable(NamedTuple):
    """An initial state in which position and parameters do not separate, and the reason."""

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
    """The user's objects, once they are checked. `Problem` is its public face."""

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
    outputs: dict[str, Output]  # those that are solved for
    completion: Completion  # the formulas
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
            "outputs": listing(self.completion.names),
        }
        return table(f"Problem with {dofs:,} dofs", rows)

    def held_fixed(self) -> list[str]:
        """The Constants and Functions that a model will keep as they are now."""
        return held_fixed(self.places(), self.bcs, self.varying_objects())

    def separated(self) -> Separated:
        """The affine split; made again only if something that went into it has changed."""
        values = self._fixed_constants()
        at_nodes = self._expressions_at_nodes()
        if at_nodes:
            values += self._digests_of_nodal_data(at_nodes)
        is_stale = self._separated is not None and self._separated.fixed_values != values
        if at_nodes:  # each rank sees only its own part of those arrays
            is_stale = anywhere(self.comm, is_stale)
        if self._separated is None or is_stale:
            self._separated = self._separate(values)
        return self._separated

    @property
    def symbols(self) -> Symbols:
        """For each Constant that varies, its components as expressions of the parameters."""
        return self.separated().varying.symbols

    @property
    def coercivity(self) -> Expression | None:
        """The user's own coercivity bound as an expression of the parameters, if one is given."""
        return self.separated().coercivity

    @property
    def shape_error(self) -> float:
        """The relative error that pulling back adds to an integrand; zero if nothing moves."""
        motion = self.separated().motion
        return 0.0 if motion is None else motion.error

    @property
    def interpolated(self) -> list[str]:
        """The labels of the forms, and of the initial state, that need interpolation."""
        split = self.separated()
        labels = [label for label, parts in split.coupled.items() if parts]
        if isinstance(split.initial, Inseparable):
            labels.append("initial")
        return labels

    def split(self, form: ufl.Form | None, label: str) -> Split:
        """The affine terms of any form on the problem's space, which must separate."""
        if form is None:
            return []
        split = self.separated()
        form = _on_fixed_mesh(form, split.varying, split.motion, label)
        return split_form(form, split.varying.symbols, self.parameters, label)

    def output_kinds(self) -> dict[str, OutputKind]:
        """Each output behind the interface that all kinds share."""
        return {name: kind_of(output) for name, output in self.outputs.items()}

    def output_forms(self) -> dict[str, ufl.Form]:
        """The forms of the solution, by the names of the outputs that have one."""
        forms = {name: kind.forms.of_solution for name, kind in self.output_kinds().items()}
        return {name: form for name, form in forms.items() if form is not None}

    def require_transient_outputs(self) -> None:
        """Refuses the first output that a transient model cannot hold."""
        for name, kind in self.output_kinds().items():
            if kind.why_steady_only is not None:
                raise InputError(f"{output_label(name)} {kind.why_steady_only}")

    def forms(self) -> dict[str, ufl.Form]:
        """The user's forms, by the labels that messages give them."""
        forms = {"a": self.a, "L": self.L, "m": self.m, "product": self.product}
        of_outputs = {name: kind.forms for name, kind in self.output_kinds().items()}
        forms |= {output_label(name): own.of_solution for name, own in of_outputs.items()}
        forms |= {stored_label(name): own.of_rate for name, own in of_outputs.items()}
        return {label: form for label, form in forms.items() if form is not None}

    def places(self) -> dict[str, ufl.Form | Expr]:
        """The forms, the initial state, the displacement and the derived expressions."""
        others = {"initial": self.initial, "displacement": self.displacement}
        return (
            self.forms()
            | {label: value for label, value in others.items() if value is not None}
            | {f"derived[{k}]": value for k, value in enumerate(self.derived.values())}
        )

    def varying_objects(self) -> set[Datum]:
        """The Constants and Functions that follow the parameters."""
        return {*(parameter.constant for parameter in self.declared.values()), *self.derived}

    def _fixed_constants(self) -> list[bytes]:
        """The present values of the Constants that go into the coefficients as numbers."""
        varying = self.varying_objects()
        places = list(self.places().values())
        if isinstance(self.given_bound, Expr):
            places.append(self.given_bound)
        held = [datum for place in places for datum in data_in(place)]
        return [c.value.tobytes() for c in held if isinstance(c, fem.Constant) and c not in varying]

    def _expressions_at_nodes(self) -> list[Expr]:
        """Those that the split evaluates at nodes: derived Functions and the displacement."""
        expressions = [e for key, e in self.derived.items() if isinstance(key, fem.Function)]
        if self.displacement is not None:
            expressions.append(self.displacement)
        return expressions

    def _digests_of_nodal_data(self, expressions: list[Expr]) -> list[bytes]:
        """Of the nodes and the fixed Functions, on which the values of these expressions depend."""
        varying = self.varying_objects()
        held = [datum for expression in expressions for datum in data_in(expression)]
        arrays = [f.x.array for f in held if isinstance(f, fem.Function) and f not in varying]
        return [sha256(x.tobytes()).digest() for x in (self.space.mesh.geometry.x, *arrays)]

    def _separate(self, fixed_values: list[bytes]) -> Separated:
        box = self.parameters
        varying = resolve(self.declared, self.derived)
        motion = None
        if self.displacement is not None:
            motion = Motion(self.displacement, self.space.mesh, varying, box)
        for key, value in self.derived.items():
            if isinstance(key, fem.Function):
                self._add_function(varying, motion, key, value)
        forms = {
            label: _on_fixed_mesh(form, varying, motion, label)
            for label, form in self.forms().items()
        }
        coupled: dict[str, list[Coupled]] = {label: [] for label in forms if label != "product"}
        terms = {
            label: split_form(form, varying.symbols, box, label, coupled.get(label))
            for label, form in forms.items()
        }
        if motion is not None:
            self._add_rounding_of_normals(terms, varying, motion)
        if any(names_in(theta) for theta, _ in terms.get("product", [])):
            raise InputError("the inner product `product` must not depend on the parameters")
        initial = self._split_initial(varying, motion)
        bound = self._coercivity(varying)
        return Separated(varying, forms, terms, coupled, initial, bound, fixed_values, motion)

    def _add_function(
        self, varying: Varying, motion: Motion | None, key: Function, value: Expr
    ) -> None:
        """Records a derived Function in `varying`: as an affine sum, or else node by node."""
        if motion is not None:
            require_plain_element(key.ufl_element(), function_label(key))
            value = at_moved_position(value, motion, function_label(key))
        try:
            add_function(varying, key, value, self.parameters)
        except NotAffineError as refusal:
            if any(value_of(bc) is key._cpp_object for bc in self.bcs):
                raise NotAffineError(f"{refusal}, as a Dirichlet value must be") from None
            interpolate_shares(varying)
            nodes = Nodes(key.function_space, refusal)
            varying.nodal[key] = nodes.written_out(varying.substituted(value))

    def _add_rounding_of_normals(
        self, terms: dict[str, Split], varying: Varying, motion: Motion
    ) -> None:
        """Gives the linear forms zero terms, whose magnitudes count the error of the normals."""
        for label, form in self.forms().items():
            if len(form.arguments()) == 2:
                continue
            zero = normal_rounding(form, motion)
            if zero:
                zero = varying.substituted(zero)
                terms[label] += split_form(zero, varying.symbols, self.parameters, label, [])

    def _split_initial(
        self, varying: Varying, motion: Motion | None
    ) -> list[Share] | Inseparable | None:
        initial = self.initial
        if initial is None:
            return None
        if motion is not None:
            initial = at_moved_position(initial, motion, "initial")
        try:
            return shares_of(initial, self.space, varying, self.parameters, "initial")
        except NotAffineError as refusal:
            return Inseparable(varying.substituted(initial), refusal)

    def _coercivity(self, varying: Varying) -> Expression | None:
        given = self.given_bound
        if given is None:
            return None
        if isinstance(given, str):
            return parse(given, self.parameters.names)
        if isinstance(given, int | float | Expr) and not ufl.as_ufl(given).ufl_shape:
            return from_ufl(preprocess_form(ufl.as_ufl(given), False), varying.symbols)
        raise InputError(
            "coercivity is stored with the model, so it must be a number, a text such as "
            "'min(k, 1)', or a UFL scalar of the Constants"
        )


def interpolate_shares(varying: Varying) -> None:
    """Fills the fields of which the derived Functions are affine sums. Collective."""
    for shares in varying.functions.values():
        for share in shares:
            interpolate(share.field, share.expression)


def _on_fixed_mesh(form: ufl.Form, varying: Varying, motion: Motion | None, label: str) -> ufl.Form:
    """The form on the mesh as given, with Constants for all that varies. The norm never moves."""
    if motion is not None and label != "product":
        form = pulled_back(form, motion, label)
    substituted: ufl.Form = varying.substituted(form)
    return substituted
