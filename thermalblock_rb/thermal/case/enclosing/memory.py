"""Which solver memory has room for, on a mesh that is still to be solved on."""

from typing import NamedTuple

from thermalblock_rb.fem.enclosures.reference import polynomial_count
from thermalblock_rb.offline.runtime import memory
from thermalblock_rb.offline.solvers.petsc import Method
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.thermal.case.enclosing.statement.stated import Stated

# These are fitted to runs of degree 1 and 2 on squares, cubes and the heat sink.
_BYTES_PER_CELL_ENTRY = 60.0  # of the cells' matrices: the values, and PETSc's maps and copies
_BYTES_PER_CELL = 1500.0  # the meshes, and what DOLFINx derives from them
_BYTES_PER_FACTOR_ENTRY = 14.0
_FILL = {2: 1.7, 3: 0.5}  # of a bulky body's factors, against those of Lagrange elements
_GROWTH = {2: 1.15, 3: 4 / 3}  # the power of the number of cells with which they grow
_FIELDS = 30  # work space, and the vectors that a search adds to those of the data
_FIELDS_PER_DATUM = 4
_NUMBER = 8  # bytes


class Measured(NamedTuple):
    """The factors on a coarser mesh. A thin body has far smaller ones than a bulky one."""

    cells: int
    entries: float


def needs(
    comm: Comm, stated: Stated, cells: int, solver: str, measured: Measured | None
) -> dict[Method, float]:
    """The bytes on each rank with each method that `solver` allows, the preferred one first.

    They are for the case of `stated`, on a mesh with so many cells in all.
    """
    dim = stated.simplices.dim
    places = (dim + 1) * polynomial_count(dim - 1, stated.flux_degree - 1)
    entries = cells * places**2
    field = _NUMBER * cells * dim * polynomial_count(dim, stated.flux_degree - 1)
    common = _BYTES_PER_CELL_ENTRY * entries + _BYTES_PER_CELL * cells
    common += field * (_FIELDS + _FIELDS_PER_DATUM * stated.data_count)
    factors = _FILL[dim] * memory.factor_entries(cells * places / 2, entries, dim)
    if measured is not None:
        factors = min(factors, measured.entries * (cells / measured.cells) ** _GROWTH[dim])
    found: dict[Method, float] = {}
    if solver != "iterative":
        found["direct"] = (common + _BYTES_PER_FACTOR_ENTRY * factors) / comm.size
    if solver != "direct":
        found["multigrid"] = (common + memory.multigrid_bytes(entries)) / comm.size
    return found


def first_that_fits(comm: Comm, needed: dict[Method, float]) -> Method | None:
    """Collective."""
    memory.trim_heap()
    available = memory.available(comm)
    return next((method for method, size in needed.items() if size <= available), None)
