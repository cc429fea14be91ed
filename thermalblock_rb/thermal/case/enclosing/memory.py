"""About how much memory the enclosures on a mesh will take."""

from thermalblock_rb.fem.enclosures.reference import polynomial_count
from thermalblock_rb.offline.runtime import memory
from thermalblock_rb.parallel.collective import Comm

_BYTES_PER_CELL_ENTRY = 60.0  # of the cells' matrices: the values, and PETSc's maps and copies
_BYTES_PER_CELL = 1500.0  # the meshes, and what DOLFINx derives from them
_FIELDS = 30  # work space, and the vectors that a search adds to those of the data
_FIELDS_PER_DATUM = 4
_NUMBER = 8  # bytes
# A flux's factor has this share of the entries that Lagrange elements of its size and density have.
_FILL = 0.5


def needed_bytes(
    comm: Comm, cells: int, dim: int, flux_degree: int, data: int, *, iterative: bool
) -> float:
    """On each rank, for a mesh with so many cells in all, and so many loads and drops."""
    places = (dim + 1) * polynomial_count(dim - 1, flux_degree - 1)
    own = cells / comm.size
    entries = own * places**2
    if iterative:
        solver = memory.multigrid_bytes(int(entries))
    else:
        solver = _FILL * memory.factor_bytes(comm, int(own * places / 2), int(entries), dim)
    field = _NUMBER * own * dim * polynomial_count(dim, flux_degree - 1)
    fields = field * (_FIELDS + _FIELDS_PER_DATUM * data)
    return solver + _BYTES_PER_CELL_ENTRY * entries + _BYTES_PER_CELL * own + fields
