"""From a file to its parts, with nothing else beside them."""

import warnings

import gmsh

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.formats.cad.job import Job
from thermalblock_rb.meshes.formats.cad.worker.sewing import sew
from thermalblock_rb.meshes.formats.cad.worker.shapes import (
    diagonal_of,
    extents,
    refusing,
    remove_loose,
    tags_of,
)

MAX_FACES = 50_000
_FLAT = 1e-5  # of the diagonal: a drawing that is thinner in z is 2D


def load(job: Job) -> tuple[int, list[int]]:
    """Import the drawing. Gives its dimension, and the faces that were sewn, if any were."""
    gmsh.option.setNumber("Geometry.OCCImportLabels", 0)
    with refusing("cannot read it", "export it again"):
        # Unlike `open` and `merge`, this hands the file to OpenCASCADE, and never to the parser
        # of Gmsh's scripts.
        gmsh.model.occ.importShapes(job.file, highestDimOnly=False, format=job.kind)
        gmsh.model.occ.synchronize()
    faces = tags_of(2)
    if not faces:
        raise InputError("Gmsh finds no solid and no face in it; export solids, or faces for 2D")
    if len(faces) > MAX_FACES:
        raise InputError(f"it has {len(faces):,} faces, and may have {MAX_FACES:,}; simplify it")

    needs_solids = not tags_of(3) and extents(2)[2] > _FLAT * diagonal_of(2)
    sewn = sew() if needs_solids else []
    dim = 3 if tags_of(3) else 2
    if dim == 3 and (loose := remove_loose(2)):
        warnings.warn(
            f"the drawing has faces that belong to no solid ({loose:,} in all); they are left "
            "out, so a part that should conduct heat must be a closed solid",
            stacklevel=2,
        )
    remove_loose(1)
    remove_loose(0)
    return dim, sewn
