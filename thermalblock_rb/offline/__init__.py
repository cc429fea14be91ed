"""Distributed algebra: from affine operators to the online data.

Every function and method here is collective unless it says otherwise.
"""

from mpi4py import MPI  # noqa: F401  (before PETSc)
