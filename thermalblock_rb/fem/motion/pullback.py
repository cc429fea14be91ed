"""Forms on the moved body, written as forms on the mesh as given."""

import math

import ufl
from ufl import classes
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.quadrature import with_fixed_quadrature
from thermalblock_rb.fem.forms.separation import AVERAGES
from thermalblock_rb.fem.motion.motion import Motion
from thermalblock_rb.fem.motion.pieces import pieces_of
from thermalblock_rb.fem.motion.transformation import Transformation
from thermalblock_rb.fem.real_types import Element, new_constant
from thermalblock_rb.fem.ufl_nodes import as_expr, lowered


def pulled_back(form: ufl.Form, motion: Motion, label: str) -> ufl.Form:
    """The form over the moved body, as one over the mesh as given. Collective.

    Each piece is a subdomain of its own, with the quadrature of the user's form.
    """
    integrals = with_fixed_quadrature(lowered(form), label)
    position = motion.position()
    result = []
    for kind in sorted({integral.integral_type() for integral in integrals}):
        own = [integral for integral in integrals if integral.integral_type() == kind]
        pieces = list(pieces_of(motion, own, label))
        data = [(number, piece.entities) for number, piece in enumerate(pieces)]
        for number, piece in enumerate(pieces):
            moved = Transformation(motion.deformation(piece.region), piece.normal, position)
            if not motion.regions.are_affine:
                _require_first_order(own, label)
            size = moved.volume if kind == "cell" else moved.area
            if kind == "interior_facet":
                _require_values_only(own, label)
                size = as_expr(size)("+")  # the nodes move alike on both sides
            for integral in own:
                if integral.subdomain_id() not in ("everywhere", piece.tag):
                    continue
                _require_plain_elements(integral.integrand(), label)
                integrand = size * moved(integral.integrand(), label)
                result.append(
                    integral.reconstruct(integrand, subdomain_id=number, subdomain_data=data)
                )
    return ufl.Form(result) if result else form  # then it selects nothing, wherever that is


def normal_rounding(form: ufl.Form, motion: Motion) -> ufl.Form | None:
    """A form that is zero, and has the magnitude of the form's integrals that hold a normal.

    A pulled-back normal is exact, so a component that vanishes would seem to have no error.
    """
    own = [i for i in form.integrals() if extract_type(i.integrand(), classes.FacetNormal)]
    size = 2.0 ** math.ceil(math.log2(motion.growth))
    sides = [new_constant(motion.mesh, sign * size) for sign in (1, -1)]
    zeros = [i.reconstruct(sum(side * i.integrand() for side in sides)) for i in own]
    return ufl.Form(zeros) if zeros else None


def at_moved_position(value: Expr, motion: Motion, label: str) -> Expr:
    """An expression that is to be interpolated, with the moved position in place of x."""
    value = lowered(value)
    for node in _nodes_in(value, classes.Grad, classes.GeometricQuantity):
        if not isinstance(node, classes.SpatialCoordinate):
            raise InputError(f"with a displacement, {label} cannot hold {type(node).__name__}")
    _require_plain_elements(value, label)
    places = extract_type(value, classes.SpatialCoordinate)
    return as_expr(ufl.replace(value, dict.fromkeys(places, motion.position())))


def _nodes_in(value: Expr, *kinds: type) -> list[Expr]:
    return [node for kind in kinds for node in extract_type(value, kind)]


def _require_first_order(integrals: list[ufl.Integral], label: str) -> None:
    """Where F varies within a cell, nothing else pulls back point by point."""
    for integral in integrals:
        for node in _nodes_in(integral.integrand(), classes.Grad, classes.CellVolume, *AVERAGES):
            if not isinstance(node, classes.Grad) or isinstance(node.ufl_operands[0], classes.Grad):
                raise InputError(
                    f"with a displacement that is not affine on regions, {label} cannot hold "
                    "second derivatives, CellVolume, or averages over cells or facets"
                )


def _require_values_only(integrals: list[ufl.Integral], label: str) -> None:
    """On an inner facet, anything else would need the F of each side."""
    for integral in integrals:
        for node in _nodes_in(integral.integrand(), classes.Grad, classes.GeometricQuantity):
            if not isinstance(node, classes.SpatialCoordinate):
                raise InputError(
                    f"with a displacement, the dS terms of {label} can hold values and the "
                    f"position, but no {type(node).__name__}"
                )


def _require_plain_elements(value: Expr, label: str) -> None:
    for function in extract_type(value, classes.FormArgument):
        require_plain_element(function.ufl_element(), label)


def require_plain_element(element: Element, label: str) -> None:
    """Refuses an element whose values do not simply move along with the cell."""
    if not element.pullback.is_identity:
        raise InputError(
            f"with a displacement, {label} cannot hold elements of H(div) or H(curl), "
            "or others whose values change with the cell's shape"
        )
