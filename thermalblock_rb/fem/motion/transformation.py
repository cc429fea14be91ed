"""What a deformation gradient F does to the gradients, sizes and normals in an integrand.

F is a small matrix of numbers and UFL scalars. It is multiplied out here, so that its zeros stay
exact and make no affine terms.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.symbols import shaped
from thermalblock_rb.fem.ufl_nodes import Scalar, absolute, as_expr, with_operands

Rows: TypeAlias = list[list[Scalar]]  # of a square matrix


class Transformation:
    """Pulls integrands back from the image of x -> F x + c.

    Attributes:
        volume: The factor by which a cell grows.
        area: The factor by which a facet with the given normal grows.
    """

    def __init__(self, F: Rows, normal: Array | Expr, position: Expr) -> None:
        """`normal` is that of the mesh as given, or zero if none changes. `position` is moved."""
        self._position = position
        axes = range(len(F))
        cofactors = [[(-1) ** (i + j) * _minor(F, i, j) for j in axes] for i in axes]
        determinant = _determinant(F)
        self.volume = _volume(determinant)
        self._inverse_transpose = _inverse_transpose(F, cofactors, determinant)
        self.area: Scalar = 1.0
        self._normal: Expr | None = None
        # Nanson's formula: the cofactors take the normal to the moved one times the area.
        if isinstance(normal, Expr):
            image = [_dot(row, list(normal)) for row in cofactors]
            self.area = _length(image)
            self._normal = ufl.as_vector([entry / self.area for entry in image])
        elif normal.any():
            # With this sign, opposite facets get the same expression for their area.
            side = float(np.sign(normal[np.flatnonzero(normal)[0]]))
            image = [_dot(row, (side * normal).tolist()) for row in cofactors]
            parts = [entry for entry in image if not _is_zero(entry)]
            self.area = absolute(parts[0]) if len(parts) == 1 else _length(parts)
            scale = side * determinant / (self.volume * self.area)
            self._normal = ufl.as_vector([scale * entry for entry in image])

    def __call__(self, integrand: Expr, label: str) -> Expr:
        """The lowered integrand on the moved body, without the factor `volume` or `area`."""
        changes = {node: self._gradient(node) for node in extract_type(integrand, classes.Grad)}
        for node in extract_type(integrand, classes.GeometricQuantity):
            changes[node] = self._geometric(node, label)
        return _replaced(integrand, changes)

    def _geometric(self, node: Expr, label: str) -> Expr:
        match node:
            case classes.SpatialCoordinate():
                return self._position
            case classes.FacetNormal():
                return node if self._normal is None else self._normal
            case classes.CellVolume():
                return as_expr(self.volume * node)
            case classes.FacetArea() if not extract_type(as_expr(self.area), classes.FacetNormal):
                return as_expr(self.area * node)
        raise InputError(f"with a displacement, {label} cannot hold {type(node).__name__}")

    def _gradient(self, node: Expr) -> Expr:
        """F^-T acts on the index of each derivative. Those are the last indices."""
        entries = np.empty(node.ufl_shape, dtype=object)
        for index in np.ndindex(node.ufl_shape):
            entries[index] = node[index]
        operand = node
        axis = len(node.ufl_shape)
        while isinstance(operand, classes.Grad):
            operand = operand.ufl_operands[0]
            axis -= 1
            old = entries.copy()
            for index in np.ndindex(node.ufl_shape):
                line = old[(*index[:axis], slice(None), *index[axis + 1 :])]
                entries[index] = _dot(self._inverse_transpose[index[axis]], line)
        if not isinstance(operand, classes.FormArgument):
            raise InputError(f"with a displacement, no form can hold the gradient of {operand}")
        return shaped(entries.ravel().tolist(), node.ufl_shape)


def _replaced(node: Expr, done: dict[Expr, Expr]) -> Expr:
    """From the top down, so that a second derivative goes as a whole."""
    if node not in done and not node._ufl_is_terminal_:
        operands = [_replaced(operand, done) for operand in node.ufl_operands]
        is_variable = isinstance(node, classes.Variable)  # its label would tie it to the old value
        done[node] = operands[0] if is_variable else with_operands(node, *operands)
    return done.get(node, node)


def _volume(determinant: Scalar) -> Scalar:
    """|det F|."""
    if extract_type(as_expr(determinant), classes.Coefficient):
        # No proof gets through abs. This one shows that det F > 0 at each quadrature point.
        return as_expr(ufl.sqrt(determinant) ** 2)
    return absolute(determinant)


def _inverse_transpose(F: Rows, cofactors: Rows, determinant: Scalar) -> Rows:
    """F^-T, with the short form that a stretch along the axes has."""
    axes = range(len(F))
    if all(_is_zero(F[i][j]) for i in axes for j in axes if i != j):
        return [[1 / F[i][i] if i == j else 0.0 for j in axes] for i in axes]
    return [[entry / determinant for entry in row] for row in cofactors]


def _is_zero(entry: Scalar) -> bool:
    return isinstance(entry, classes.Zero) or (isinstance(entry, int | float) and not entry)


def _length(vector: Sequence[Scalar]) -> Scalar:
    length: Scalar = ufl.sqrt(sum(entry**2 for entry in vector))
    return length


def _dot(left: Iterable[Scalar], right: Iterable[Scalar]) -> Scalar:
    return sum((a * b for a, b in zip(left, right, strict=True)), 0.0)


def _minor(F: Rows, i: int, j: int) -> Scalar:
    return _determinant([row[:j] + row[j + 1 :] for row in F[:i] + F[i + 1 :]])


def _determinant(F: Rows) -> Scalar:
    if not F:
        return 1.0
    return _dot(F[0], [(-1) ** j * _minor(F, 0, j) for j in range(len(F))])
