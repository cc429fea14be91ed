"""From UFL forms to affine operators, and from coefficients back to fields."""

from thermalblock_rb.errors import Error

try:
    from mpi4py import MPI  # noqa: F401  (before DOLFINx and PETSc)

    import dolfinx  # noqa: F401
    import petsc4py  # noqa: F401
except (ImportError, RuntimeError) as error:
    raise Error(
        f"building models and making fields need DOLFINx, PETSc and MPI ({error}): install "
        "thermalblock-rb with its `fem` extra, or beside your own DOLFINx"
    ) from error
