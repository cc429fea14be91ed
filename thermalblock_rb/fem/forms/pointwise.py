"""Seeing from its integrand that a bilinear form is semidefinite, which spares a factorisation."""

from typing import Any

import basix
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import extract_type
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal
from ufl.utils.stacks import StackDict

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import without_quotients
from thermalblock_rb.fem.forms.majorant import MONOMIAL
from thermalblock_rb.fem.forms.separation import Separator
from thermalblock_rb.fem.real_types import Function, Mesh, Space
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import anywhere

_PLAIN = (*MONOMIAL, classes.Sum, classes.IndexSum, classes.Power, classes.Sqrt)


def pointwise_sign(form: ufl.Form, space: Space) -> int:
    """1 or -1 if the integrand is semidefinite with that sign at every point; else 0.

    It looks at constant matrices in the values and gradients, times scalar Functions that are
    piecewise constant or linear and not negative.
    """
    signs = {1, -1}
    for integral in form.integrals():
        functions = sorted(extract_type(integral.integrand(), classes.Coefficient), key=_count)
        if not _has_positive_weights(integral, space.mesh) or not all(map(_is_weight, functions)):
            return 0
        try:
            parts = Separator({f: [f"w{_count(f)}"] for f in functions})(integral.integrand())
        except InputError:
            return 0
        for theta, part in parts.items():
            if not _is_product(theta) or not all(map(_is_plain, unique_pre_traversal(part))):
                return 0
            signs &= _signs(_jet_matrix(part, space))
    return max(signs, default=0)


def _count(function: Function) -> int:
    """What tells Functions apart on every rank; their names need not."""
    return int(function.count())


def _signs(matrix: Array) -> set[int]:
    """Scaled to a unit diagonal, since its rows differ in units and a small one is no rounding."""
    matrix = matrix + matrix.T
    roots = np.sqrt(abs(np.diag(matrix)))
    if matrix[roots == 0].any():
        return set()
    roots[roots == 0] = 1.0
    values = np.linalg.eigvalsh(matrix / roots / roots[:, None])
    return {s for s in (1, -1) if (s * values).min() >= -16 * UNIT * abs(values).max()}


def _is_product(theta: Expression) -> bool:
    return not isinstance(theta, tuple) or (theta[0] == "*" and all(map(_is_product, theta[1:])))


def _is_plain(node: Expr) -> bool:
    if isinstance(node, classes.Grad):
        return isinstance(node.ufl_operands[0], classes.Argument)
    return isinstance(node, _PLAIN)


def _is_weight(function: Function) -> bool:
    element = function.ufl_element()
    if function.ufl_shape or element.element_family != basix.ElementFamily.P or element.degree > 1:
        return False
    at_vertices = (
        basix.LagrangeVariant.unset,
        basix.LagrangeVariant.equispaced,
        basix.LagrangeVariant.gll_warped,
    )
    if element.degree == 1 and element.lagrange_variant not in at_vertices:
        return False
    return not anywhere(function.function_space.mesh.comm, function.x.array < 0)


def _has_positive_weights(integral: ufl.Integral, mesh: Mesh) -> bool:
    metadata = integral.metadata()
    if metadata.get("quadrature_rule", "default") != "default":
        return False
    if integral.integral_type() == "exterior_facet":
        return True  # the default rules on points, intervals, triangles and quadrilaterals
    _, weights = basix.make_quadrature(mesh.basix_cell(), metadata["quadrature_degree"])
    return bool(integral.integral_type() == "cell" and np.all(np.asarray(weights) > 0))


def _jet_matrix(integrand: Expr, space: Space) -> Array:
    """The integrand as a matrix over the components of the value and of the gradient."""
    shape, dimension = tuple(space.value_shape), space.mesh.geometry.dim
    count = int(np.prod(shape, dtype=int)) * (1 + dimension)
    units = np.eye(count).reshape(1 + dimension, *shape, count)

    def jets(argument: ufl.Argument) -> Any:
        axis = -1 - argument.number()
        table = np.broadcast_to(np.expand_dims(units, axis), (*units.shape, count))
        return lambda x, derivatives=(): table[1 + derivatives[0] if derivatives else 0].copy()

    mapping = {a: jets(a) for a in extract_type(integrand, classes.Argument)}
    mapping |= {c: c.value for c in extract_type(integrand, classes.Constant)}
    value = without_quotients(integrand).evaluate((0.0,) * dimension, mapping, (), StackDict())
    return np.broadcast_to(value, (count, count))
