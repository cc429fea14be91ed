"""A displacement with its deformation gradient F, checked over the parameters' ranges."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import ufl
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.derived import Varying
from thermalblock_rb.fem.motion.displacement import nodal_displacement
from thermalblock_rb.fem.motion.nodes import at_nodes, node_space
from thermalblock_rb.fem.motion.regions import find_regions
from thermalblock_rb.fem.motion.survey import survey, trial_points
from thermalblock_rb.fem.motion.transformation import Rows
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.fem.spaces.dofs import as_function
from thermalblock_rb.fem.ufl_nodes import as_expr
from thermalblock_rb.online.parameters.ranges import ParameterSpace

SHAKE = 1e-3  # of a cell's gradients: far above rounding, and still linear
_DERIVATIVES = 4  # that an integrand may hold, each of which is off by the error of F


class Motion:
    """How the body moves with the parameters. Its methods are collective.

    The Constants that stand for the displacement's coefficients are added to `varying`.

    Attributes:
        mesh: The mesh as given.
        shifts: The displacement of the nodes.
        regions: The sets of cells on which it is affine.
        growth: The largest factor by which the flux through a facet can grow.
        normal_error: The largest error of a normal, among the facets pulled back so far.
    """

    def __init__(
        self, displacement: Expr, mesh: Mesh, varying: Varying, box: ParameterSpace
    ) -> None:
        self.mesh = mesh
        self._displacement = nodal_displacement(displacement, mesh, varying, box)
        self.shifts = self._displacement.shifts
        with np.errstate(all="ignore"):
            trials = self.shifts.weights(trial_points(box))
        self.regions = find_regions(
            mesh, self.shifts.fields, trials, separates=self._displacement.separates
        )
        self.normal_error = 0.0
        self._survey = survey(mesh, self.shifts, self.regions)
        self.growth = self._survey.growth
        if self.error > SHAKE:
            raise InputError(
                f"the displacement would change some cells by {self.error:.0e} of their size "
                "through rounding alone: move the mesh to the origin, or remove its thinnest cells"
            )

    @property
    def error(self) -> float:
        """The relative error of a pulled-back integrand; see docs/theory/shapes.md."""
        factors = self.mesh.geometry.dim + _DERIVATIVES
        return float(factors * (self._survey.error + self._survey.condition * self.normal_error))

    @contextmanager
    def shaken(self) -> Iterator[None]:
        """Meanwhile the nodes are off at random, by `SHAKE` of their cells."""
        geometry = self.mesh.geometry
        space = node_space(self.mesh)
        steepness = np.zeros(space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts)
        np.maximum.at(steepness, space.dofmap.list, self.regions.steepness[:, None])
        random = np.random.default_rng(self.mesh.comm.rank)
        signs = random.choice([-1, 1], (len(steepness), geometry.dim))
        steps = SHAKE * signs / np.where(steepness > 0, steepness, np.inf)[:, None]
        given = geometry.x.copy()
        geometry.x[:, : geometry.dim] += at_nodes(as_function(space, steps.ravel()))
        try:
            yield
        finally:
            geometry.x[:] = given

    def position(self) -> Expr:
        """The moved x. A component that stays is free of parameters, as its functions are."""
        entries = list(ufl.SpatialCoordinate(self.mesh))
        for weight, field, axes in self._displacement.summands():
            for i in axes:
                entries[i] += weight * field[i]
        return as_expr(ufl.as_vector(entries))

    def deformation(self, region: int) -> Rows:
        """F, as numbers and UFL scalars. On an affine region those are uniform."""
        F: Rows = [list(row) for row in np.eye(self.mesh.geometry.dim).tolist()]
        if not self.regions.are_affine:
            for weight, field, axes in self._displacement.summands():
                for i in axes:
                    F[i] = [entry + weight * ufl.grad(field)[i, j] for j, entry in enumerate(F[i])]
            return F
        weights = self._displacement.weights
        for weight, gradient in zip(weights, self.regions.gradients[region], strict=True):
            for i, j in zip(*np.nonzero(gradient), strict=True):
                F[i][j] = F[i][j] + float(gradient[i, j]) * weight
        return F
