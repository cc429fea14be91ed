"""Assembling forms and evaluating expressions, for the dofs and cells that a rank owns."""

import numpy as np
import scipy.sparse as sparse
import ufl
from dolfinx import fem, la
from dolfinx.common import IndexMap
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import cell_nodes, interpolation_points, packed
from thermalblock_rb.fem.forms.symbols import shaped
from thermalblock_rb.fem.kernels.jit import compile_expression
from thermalblock_rb.fem.real_types import CompiledForm, Function, Mesh, Space, new_constant
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.ufl_nodes import entries_of
from thermalblock_rb.offline.linalg.matrix import Sparse
from thermalblock_rb.parallel.collective import anywhere, total


def assemble_rows(compiled: CompiledForm, space: Space, *, pattern: bool = False) -> Sparse:
    """The owned rows as CSR with global columns, without the zeros that DOLFINx stores.

    Its `pattern` has a one for each pair of dofs that share a cell of the form.
    """
    matrix = fem.assemble_matrix(compiled)
    matrix.scatter_reverse()
    rows = sparse.csr_array(matrix.to_scipy().tocsr(copy=True))
    if pattern:
        rows.data[:] = 1.0
    rows.eliminate_zeros()
    _require_finite(space, rows.data)
    return _with_global_columns(rows, matrix.index_map(1), matrix.block_size[1])


def _with_global_columns(rows: Sparse, columns: IndexMap, block: int) -> Sparse:
    numbers = np.concatenate([np.arange(*columns.local_range), columns.ghosts])
    width = columns.size_global * block
    index = np.int32 if max(width, rows.nnz) < 2**31 else np.int64
    numbers = (numbers[:, None] * block + np.arange(block)).ravel().astype(index)
    content = (rows.data.copy(), numbers[rows.indices], rows.indptr.astype(index))
    result = sparse.csr_array(content, shape=(rows.shape[0], width))
    result.sort_indices()
    return result


def assemble_entries(compiled: CompiledForm, space: Space, constants: Array | None = None) -> Array:
    """The owned entries of a linear form, perhaps for other values of Constants. Collective."""
    vector = fem.assemble_vector(compiled, constants=packed(constants))
    vector.scatter_reverse(la.InsertMode.add)
    entries = np.array(vector.array[: owned_size(space)])
    _require_finite(space, entries)
    return entries


def assemble_number(compiled: CompiledForm, space: Space, constants: Array | None = None) -> float:
    """The value of a form without arguments, likewise."""
    own = fem.assemble_scalar(compiled, constants=packed(constants))
    number = float(total(space.mesh.comm, own))
    _require_finite(space, number)
    return number


def interpolate(function: Function, value: Expr) -> None:
    """Set a Function to the interpolant of a UFL expression, also on a mixed space."""
    space = function.function_space
    if space.ufl_element().is_mixed:
        entries = iter(entries_of(value))
        for part in map(function.sub, range(space.num_sub_spaces)):
            own = [next(entries) for _ in np.ndindex(part.ufl_shape)]
            interpolate(part, shaped(own, part.ufl_shape))
        return
    function.interpolate(_compiled(value, interpolation_points(space), space.mesh))
    function.x.scatter_forward()


def values_at(value: Expr, points: Array, mesh: Mesh, cells: Indices) -> Array:
    """[cell, point, ...] for points of the reference cell."""
    values = _compiled(value, points, mesh).eval(mesh, cells.astype(np.int32))
    return np.reshape(values, (len(cells), len(points), *value.ufl_shape))


def uniform_value(value: Expr, mesh: Mesh) -> Array:
    """The value of an expression that is the same everywhere, also on a rank without cells."""
    cells = np.arange(min(len(cell_nodes(mesh)), 1), dtype=np.int32)
    own = _compiled(value, np.zeros((1, mesh.topology.dim)), mesh).eval(mesh, cells)
    return np.reshape(next(v for v in mesh.comm.allgather(own) if v.size), value.ufl_shape)


def _compiled(value: Expr, points: Array, mesh: Mesh) -> "fem.Expression[np.float64]":
    # The Constant ties an expression of plain numbers to the mesh.
    value = new_constant(mesh, 1.0) * value
    if isinstance(value, ufl.classes.Zero):
        value = new_constant(mesh, np.zeros(value.ufl_shape))
    return compile_expression(value, points, mesh.comm)


def _require_finite(space: Space, values: Array | float) -> None:
    if anywhere(space.mesh.comm, ~np.isfinite(values)):
        raise InputError(
            "a form assembles to NaN or infinity: check its Functions and Constants, its "
            "divisions and roots, and the mesh for flat cells"
        )
