"""Seeing from its integrand that a bilinear form is semidefinite, which spares a factorisation."""

from collections.abc import Callable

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
from thermalblock_rb.fem.ufl_nodes import as_expr, rewritten, zero_like
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import anywhere

_PLAIN = (*MONOMIAL, classes.Sum, classes.IndexSum, classes.Power, classes.Sqrt, classes.Restricted)
_ROUNDING = 16 * UNIT  # of the largest eigenvalue: one below this counts as zero
# With these, the dofs of a linear element are its values at the vertices.
_AT_VERTICES = (
    basix.LagrangeVariant.unset,
    basix.LagrangeVariant.equispaced,
    basix.LagrangeVariant.gll_warped,
)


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
        if functions and integral.integral_type() == "interior_facet":
            return 0  # a Function has a value on each side
        try:
            parts = Separator({f: [f"w{_count(f)}"] for f in functions})(integral.integrand())
        except InputError:
            return 0
        for theta, part in parts.items():
            if not _is_product(theta) or not all(map(_is_plain, unique_pre_traversal(part))):
                return 0
            is_inner = integral.integral_type() == "interior_facet"
            matrix = _matrix_of_sides if is_inner else _coefficient_matrix
            signs &= _signs(matrix(part, space))
    return max(signs, default=0)


def _count(function: Function) -> int:
    """What tells Functions apart on every rank; their names need not."""
    return int(function.count())


def _signs(matrix: Array) -> set[int]:
    """The signs with which the matrix is semidefinite.

    It is scaled to a unit diagonal, since its rows differ in units and a small one is no rounding.
    """
    matrix = matrix + matrix.T
    roots = np.sqrt(abs(np.diag(matrix)))
    if matrix[roots == 0].any():
        return set()
    roots[roots == 0] = 1.0
    values = np.linalg.eigvalsh(matrix / roots / roots[:, None])
    return {sign for sign in (1, -1) if (sign * values).min() >= -_ROUNDING * abs(values).max()}


def _is_product(theta: Expression) -> bool:
    if not isinstance(theta, tuple):
        return True
    return theta[0] == "*" and all(map(_is_product, theta[1:]))


def _is_plain(node: Expr) -> bool:
    """Whether it can be part of a constant matrix in the arguments' values and gradients."""
    if isinstance(node, classes.Grad):
        return isinstance(node.ufl_operands[0], classes.Argument)
    return isinstance(node, _PLAIN)


def _is_weight(function: Function) -> bool:
    """Whether its dofs show that it is nowhere negative. Collective."""
    element = function.ufl_element()
    if function.ufl_shape or element.element_family != basix.ElementFamily.P or element.degree > 1:
        return False
    if element.degree == 1 and element.lagrange_variant not in _AT_VERTICES:
        return False
    return not anywhere(function.function_space.mesh.comm, function.x.array < 0)


def _has_positive_weights(integral: ufl.Integral, mesh: Mesh) -> bool:
    metadata = integral.metadata()
    if metadata.get("quadrature_rule", "default") != "default":
        return False
    if integral.integral_type() in ("exterior_facet", "interior_facet"):
        return True  # the default rules on points, intervals, triangles and quadrilaterals
    _, weights = basix.make_quadrature(mesh.basix_cell(), metadata["quadrature_degree"])
    return bool(integral.integral_type() == "cell" and np.all(np.asarray(weights) > 0))


def _matrix_of_sides(integrand: Expr, space: Space) -> Array:
    """On an inner facet: a block for each side of the trial and of the test function."""

    def block(*sides: str) -> Array:
        """`sides` are those of the test and the trial function."""

        def rule(node: Expr) -> Expr:
            if not isinstance(node, classes.Restricted):
                return node
            wanted = {sides[argument.number()] for argument in extract_type(node, classes.Argument)}
            return as_expr(node.ufl_operands[0]) if wanted <= {node.side()} else zero_like(node)

        return _coefficient_matrix(rewritten(integrand, rule), space)

    return np.block([[block(test, trial) for test in "+-"] for trial in "+-"])


def _coefficient_matrix(integrand: Expr, space: Space) -> Array:
    """The integrand as a matrix over the components of the value and of the gradient."""
    shape = tuple(space.value_shape)
    dimension = space.mesh.geometry.dim
    count = int(np.prod(shape, dtype=int)) * (1 + dimension)
    units = np.eye(count).reshape(1 + dimension, *shape, count)

    def evaluator(argument: ufl.Argument) -> Callable[..., Array]:
        """Gives unit vectors along the rows or the columns, so that products fill the matrix."""
        axis = -1 - argument.number()
        table = np.broadcast_to(np.expand_dims(units, axis), (*units.shape, count))

        def evaluate(x: tuple[float, ...], derivatives: tuple[int, ...] = ()) -> Array:
            row = 1 + derivatives[0] if derivatives else 0
            return np.array(table[row])

        return evaluate

    mapping = {a: evaluator(a) for a in extract_type(integrand, classes.Argument)}
    mapping |= {c: c.value for c in extract_type(integrand, classes.Constant)}
    value = without_quotients(integrand).evaluate((0.0,) * dimension, mapping, (), StackDict())
    return np.broadcast_to(value, (count, count))
