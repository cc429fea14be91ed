"""Extending the Dirichlet values into the domain."""

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.truth.product_form import ProductForm


def least_norm_liftings(problem: AffineProblem, form: ProductForm, product: InnerProduct) -> Array:
    """The boundary values, extended with least norm so that they do not inflate the bounds."""
    values = problem.boundary_values
    loads = (form.matrix @ values) * problem.free
    liftings = values.copy()
    product.represent(-loads, UNIT * product.dual_ceiling(loads), liftings)
    return liftings
