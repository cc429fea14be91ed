"""Forms on the moved body, written as forms on the mesh as given."""

import math
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import extract_type
from ufl.algorithms.compute_form_data import preprocess_form
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.quadrature import with_fixed_quadrature
from thermalblock_rb.fem.forms.separation import MEANS
from thermalblock_rb.fem.forms.symbols import shaped
from thermalblock_rb.fem.motion.motion import Motion
from thermalblock_rb.fem.motion.pieces import pieces_of
from thermalblock_rb.fem.real_types import new_constant


def pulled_back(form: ufl.Form, motion: Motion, label: str) -> ufl.Form:
    """Each piece is a subdomain of its own, with the quadrature of the user's form. Collective."""
    integrals = with_fixed_quadrature(preprocess_form(form, False), label)
    position, result = motion.position(), []
    for kind in sorted({integral.integral_type() for integral in integrals}):
        own = [integral for integral in integrals if integral.integral_type() == kind]
        pieces = list(pieces_of(motion, own, label))
        data = [(number, piece.entities) for number, piece in enumerate(pieces)]
        for number, piece in enumerate(pieces):
            change = Change(motion.deformation(piece.region), piece.normal, position)
            if not motion.regions.are_affine:
                _require_first_order(own, label)
            size = change.volume if kind == "cell" else change.area
            for integral in (i for i in own if i.subdomain_id() in ("everywhere", piece.tag)):
                integrand = size * change(integral.integrand(), label)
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


def at_moved_position(value: Expr, motion: Motion, label: str) -> Any:
    """The same for an expression that is interpolated."""
    value = preprocess_form(value, False)
    kinds = (classes.Grad, classes.GeometricQuantity)
    for node in (n for kind in kinds for n in extract_type(value, kind)):
        if not isinstance(node, classes.SpatialCoordinate):
            raise InputError(f"with a displacement, {label} cannot hold {type(node).__name__}")
    _require_plain_elements(value, label)
    places = extract_type(value, classes.SpatialCoordinate)
    return ufl.replace(value, dict.fromkeys(places, motion.position()))


class Change:
    """What x -> F x + c does to gradients, sizes and a normal n. F's zeros are kept exact."""

    def __init__(self, F: Any, n: Any, position: Expr) -> None:
        self._position, axes = position, range(len(F))
        cofactors = [[(-1) ** (i + j) * _minor(F, i, j) for j in axes] for i in axes]
        determinant = _determinant(F)
        self.volume = abs(determinant)
        if extract_type(ufl.as_ufl(determinant), classes.Coefficient):
            # No proof gets through abs. This one shows that det F > 0 at each quadrature point.
            self.volume = ufl.sqrt(determinant) ** 2
        # F^-T, with the short form that a stretch along the axes has.
        self._rows = [[entry / determinant for entry in row] for row in cofactors]
        if all(_is_zero(F[i, j]) for i in axes for j in axes if i != j):
            self._rows = [[1 / F[i, i] if i == j else 0.0 for j in axes] for i in axes]
        self.area, self._normal = 1.0, None
        if isinstance(n, Expr):
            image = [_dot(row, list(n)) for row in cofactors]
            self.area = ufl.sqrt(sum(entry**2 for entry in image))
            self._normal = ufl.as_vector([entry / self.area for entry in image])
        elif n.any():
            # Nanson's formula. Opposite facets get the same expression for their area.
            side = float(np.sign(n[np.flatnonzero(n)[0]]))
            image = [_dot(row, (side * n).tolist()) for row in cofactors]
            parts = [entry for entry in image if not _is_zero(entry)]
            self.area = abs(parts[0]) if len(parts) == 1 else ufl.sqrt(sum(p**2 for p in parts))
            scale = side * determinant / (self.volume * self.area)
            self._normal = ufl.as_vector([scale * entry for entry in image])

    def __call__(self, integrand: Expr, label: str) -> Any:
        _require_plain_elements(integrand, label)
        changes = {node: self._gradient(node) for node in extract_type(integrand, classes.Grad)}
        for node in extract_type(integrand, classes.GeometricQuantity):
            match node:
                case classes.SpatialCoordinate():
                    changes[node] = self._position
                case classes.FacetNormal():
                    changes[node] = node if self._normal is None else self._normal
                case classes.CellVolume():
                    changes[node] = self.volume * node
                case classes.FacetArea() if not extract_type(
                    ufl.as_ufl(self.area), classes.FacetNormal
                ):
                    changes[node] = self.area * node
                case _:
                    raise InputError(
                        f"with a displacement, {label} cannot hold {type(node).__name__}"
                    )
        return _replaced(integrand, changes)

    def _gradient(self, node: Expr) -> Any:
        """F^-T acts on the index of each derivative."""
        operand, axis = node, len(node.ufl_shape)
        entries = np.empty(node.ufl_shape, dtype=object)
        for index in np.ndindex(node.ufl_shape):
            entries[index] = node[index]
        while isinstance(operand, classes.Grad):
            operand, axis, old = operand.ufl_operands[0], axis - 1, entries.copy()
            for index in np.ndindex(node.ufl_shape):
                line = old[(*index[:axis], slice(None), *index[axis + 1 :])]
                entries[index] = _dot(self._rows[index[axis]], line)
        if not isinstance(operand, classes.FormArgument):
            raise InputError(f"with a displacement, no form can hold the gradient of {operand}")
        return shaped(entries.ravel().tolist(), node.ufl_shape)


def _replaced(node: Expr, done: dict[Expr, Any]) -> Any:
    """From the top down, so that a second derivative goes as a whole."""
    if node not in done and not node._ufl_is_terminal_:
        operands = [_replaced(operand, done) for operand in node.ufl_operands]
        is_variable = isinstance(node, classes.Variable)  # its label would tie it to the old value
        done[node] = operands[0] if is_variable else node._ufl_expr_reconstruct_(*operands)
    return done.get(node, node)


def _require_first_order(integrals: list[ufl.Integral], label: str) -> None:
    """Where F varies within a cell, nothing else pulls back point by point."""
    kinds = (classes.Grad, classes.CellVolume, *MEANS)
    for node in (n for i in integrals for kind in kinds for n in extract_type(i.integrand(), kind)):
        if not isinstance(node, classes.Grad) or isinstance(node.ufl_operands[0], classes.Grad):
            raise InputError(
                f"with a displacement that is not affine on regions, {label} cannot hold second "
                "derivatives, CellVolume, or averages over cells or facets"
            )


def _require_plain_elements(value: Expr, label: str) -> None:
    for function in extract_type(value, classes.FormArgument):
        require_plain_element(function.ufl_element(), label)


def require_plain_element(element: Any, label: str) -> None:
    if not element.pullback.is_identity:
        raise InputError(
            f"with a displacement, {label} cannot hold elements of H(div) or H(curl), "
            "or others whose values change with the cell's shape"
        )


def _is_zero(entry: Any) -> bool:
    return isinstance(entry, classes.Zero) or (isinstance(entry, int | float) and not entry)


def _dot(left: Any, right: Any) -> Any:
    return sum((a * b for a, b in zip(left, right, strict=True)), 0.0)


def _minor(F: Any, i: int, j: int) -> Any:
    return _determinant(np.delete(np.delete(F, i, axis=0), j, axis=1))


def _determinant(F: Any) -> Any:
    if not len(F):
        return 1.0
    return _dot(F[0], [(-1) ** j * _minor(F, 0, j) for j in range(len(F))])
