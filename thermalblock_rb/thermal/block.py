"""The paper's thermal block, as a client of the general API."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes

from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.real_types import new_constant
from thermalblock_rb.fem.spaces.box import block_tags, box_mesh
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.online.parameters.training import Grid
from thermalblock_rb.parallel.collective import Comm

NAMES = ("k00", "k01", "k10", "k11")
TRAINING = Grid(5)  # the paper's training set


def thermal_block(comm: Comm, cells: int, norm: str = "h1-semi", *, degree: int = 1) -> Problem:
    """-div(k grad u) = 1 on the unit square, zero on its boundary, with k constant on quarters."""
    if cells < 2 or cells % 2:
        raise InputError(
            f"--cells must be even and at least 2, not {cells}: "
            "the blocks' edges must not cut cells"
        )
    mesh = box_mesh(comm, (cells, cells), (1.0, 1.0))
    space = fem.functionspace(mesh, ("Lagrange", degree))
    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    dx = ufl.Measure("dx", mesh, subdomain_data=block_tags(mesh, (2, 2), (1.0, 1.0)))
    k = [new_constant(mesh, 1.0) for _ in NAMES]
    stiffness = ufl.inner(ufl.grad(u), ufl.grad(v))

    mesh.topology.create_connectivity(1, 2)
    boundary = fem.locate_dofs_topological(space, 1, meshes.exterior_facet_indices(mesh.topology))
    return Problem(
        sum((k[q] * stiffness * dx(q) for q in range(4)), ufl.Form([])),
        v * dx,
        bcs=[fem.dirichletbc(np.float64(0.0), boundary, space)],
        parameters={name: Parameter(k[q], 0.1, 1.0) for q, name in enumerate(NAMES)},
        outputs={"mean": v * dx},
        product=(stiffness + u * v) * dx if norm == "h1" else None,
        reference=dict.fromkeys(NAMES, 1.0),  # there the energy norm is the H1_0 norm
        recipe=Recipe({"kind": "block", "cells": cells, "norm": norm}),
    )


def restore_block(recipe: Recipe, comm: Comm, *, extra_degree: int = 0) -> Problem:
    """The block that had this `recipe`. Collective."""
    cells = recipe.description.get("cells")
    norm = recipe.description.get("norm")
    if not isinstance(cells, int) or not isinstance(norm, str):
        raise ModelFileError("the block stored with the model is damaged; build the model again")
    return thermal_block(comm, cells, norm, degree=1 + extra_degree)
