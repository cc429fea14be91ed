"""What tells one mesh with its groups from another, on any number of ranks."""

import hashlib

import basix
import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.thermal.case.enclosing.meshes.tagged import corners_of, sides_of
from thermalblock_rb.thermal.case.meshing import CaseMesh

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # an odd number whose bits look random


def mesh_digest(meshed: CaseMesh) -> str:
    """From sums of the cells' hashes, which do not depend on their order. Collective."""
    mesh = meshed.domain.mesh
    sides = sides_of(meshed)
    bits = (corners_of(mesh) + 0.0).view(np.uint64)  # the sum turns -0.0 into 0.0
    of_corners = np.zeros(bits.shape[:2], dtype=np.uint64)
    for axis in np.moveaxis(bits, -1, 0):
        of_corners = _mixed(of_corners + axis)
    of_cells = _mixed(of_corners.sum(axis=1, dtype=np.uint64))
    of_facets = of_corners[:, basix.topology(mesh.basix_cell())[-2]].sum(axis=2, dtype=np.uint64)
    of_sides = _mixed(of_facets + of_cells[:, None])
    digest = hashlib.sha256()
    for group in meshed.outline.groups:
        tags = sides.own if group.dim == meshed.outline.dim else sides.tags
        own = int(of_sides[np.isin(tags, list(group.tags))].sum())
        digest.update(f"{group}: {sum(mesh.comm.allgather(own)) % 2**64}\n".encode())
    return digest.hexdigest()


def _mixed(bits: NDArray[np.integer]) -> NDArray[np.uint64]:
    spread = (bits ^ (bits >> np.uint64(32))) * _MIXER
    return np.asarray((spread ^ (spread >> np.uint64(32))) * _MIXER)
