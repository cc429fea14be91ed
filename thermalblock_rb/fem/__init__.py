"""From UFL forms to affine operators, and from coefficients back to fields."""

from thermalblock_rb.errors import MissingStackError

_VERSIONS = ("0.9", "0.10", "0.11")

try:
    from mpi4py import MPI  # noqa: F401  (before DOLFINx and PETSc)

    import dolfinx
    import petsc4py  # noqa: F401
    import slepc4py  # noqa: F401
except (ImportError, RuntimeError) as error:
    raise MissingStackError(
        f"building models and making fields need DOLFINx, mpi4py, petsc4py and slepc4py ({error}): "
        "install thermalblock-rb with its `fem` extra, which is for x86-64 Linux only, or beside "
        "your own DOLFINx. On macOS and on ARM, run `conda env create -f environment.yml` in its "
        "source folder"
    ) from error

if ".".join(dolfinx.__version__.split(".")[:2]) not in _VERSIONS:
    raise MissingStackError(
        f"this is DOLFINx {dolfinx.__version__}; use one of {', '.join(_VERSIONS)}"
    )
