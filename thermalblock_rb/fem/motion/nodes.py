"""Displacements of a mesh's nodes, and moved copies of a space."""

import gc
from typing import NamedTuple
from weakref import WeakSet

import numpy as np
from dolfinx import fem

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import cell_nodes, with_nodes
from thermalblock_rb.fem.real_types import Function, Mesh, Space
from thermalblock_rb.fem.spaces.meshes import coordinate_element
from thermalblock_rb.online.parameters.expression import Expression, evaluate
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.parallel.collective import anywhere

MAX_SHAPES = 1500  # alive at once: each mesh takes an MPI communicator, of MPICH's 2048
_alive: WeakSet[Mesh] = WeakSet()


class Shifts(NamedTuple):
    """The displacement sum_k theta_k(mu) d_k, with each d_k in the `node_space`."""

    box: ParameterSpace
    thetas: list[Expression]
    fields: list[Function]

    def weights(self, points: Array) -> Array:
        """[..., k]: the theta_k at one point or many."""
        named = self.box.named(points)
        weights = np.zeros((*points.shape[:-1], len(self.thetas)))
        for k, theta in enumerate(self.thetas):
            weights[..., k] = evaluate(theta, named)
        return weights

    def moved(self, space: Space, point: Array) -> Space:
        """The space on a copy of its mesh with moved nodes. It has the same dofs. Collective."""
        mesh = space.mesh
        if anywhere(mesh.comm, len(_alive) >= MAX_SHAPES):
            gc.collect()
        if anywhere(mesh.comm, len(_alive) >= MAX_SHAPES):
            raise InputError(
                "each shape needs a mesh of its own, and MPI has few communicators for those: "
                f"keep at most {MAX_SHAPES:,} fields of different shapes at a time"
            )
        shift = sum(w * at_nodes(d) for w, d in zip(self.weights(point), self.fields, strict=True))
        moved = with_nodes(space, mesh.geometry.x[:, : mesh.geometry.dim] + shift)
        _alive.add(moved.mesh)
        return moved


def node_space(mesh: Mesh) -> Space:
    """The vector space whose dofs are the mesh's nodes."""
    return fem.functionspace(mesh, coordinate_element(mesh))


def at_nodes(field: Function) -> Array:
    """A Function of the `node_space`, in the order of the mesh's coordinates."""
    space = field.function_space
    geometry = space.mesh.geometry
    values = np.zeros((len(geometry.x), geometry.dim))
    values[cell_nodes(space.mesh)] = field.x.array.reshape(-1, geometry.dim)[space.dofmap.list]
    return values
