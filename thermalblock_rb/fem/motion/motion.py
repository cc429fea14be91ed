"""A displacement with its deformation gradient F, checked over the parameters' ranges."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.compat import cell_nodes, interpolation_points
from thermalblock_rb.fem.forms.derived import Varying, shares_of
from thermalblock_rb.fem.interpolation.interpolant import (
    Interpolant,
    interpolant,
    sampled_interpolant,
)
from thermalblock_rb.fem.interpolation.nodal import Nodes
from thermalblock_rb.fem.interpolation.table import Points
from thermalblock_rb.fem.kernels.entries import interpolate, values_at
from thermalblock_rb.fem.motion.nodes import Shifts, at_nodes, node_space
from thermalblock_rb.fem.motion.regions import find_regions
from thermalblock_rb.fem.real_types import Function, Mesh, new_constant, new_function
from thermalblock_rb.fem.spaces.dofs import as_function
from thermalblock_rb.online.parameters.expression import Expression, evaluate, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import anywhere, largest

_SAMPLES = 512
SHAKE = 1e-3  # of a cell's gradients: far above rounding, and still linear
_PICTURED = 1e-10  # the accuracy of moved nodes in fields, if the displacement does not separate
_FLAT = 1e-6  # a cell that is squeezed by this factor counts as collapsed


class Motion:
    """Collective. The Constants that stand for the theta_k are added to `varying`."""

    def __init__(
        self, displacement: Expr, mesh: Mesh, varying: Varying, box: ParameterSpace
    ) -> None:
        self.mesh = mesh
        self._nodal: Any = None  # the displacement written out, if it does not separate
        try:
            shares = shares_of(displacement, node_space(mesh), varying, box, "displacement")
        except NotAffineError as refusal:
            nodes = Nodes(node_space(mesh), refusal)
            _require_continuous(displacement, varying, box, mesh)
            self._nodal, self._weights = nodes.written_out(displacement), []
            self.shifts = _approximated(displacement, nodes, varying, box, mesh)
        else:
            for share in shares:
                _fill(share.field, share.expression, mesh)
                varying.symbols[share.weight] = [share.theta]
            self._weights = [s.theta if isinstance(s.theta, float) else s.weight for s in shares]
            self.shifts = Shifts(box, [s.theta for s in shares], [s.field for s in shares])
        with np.errstate(all="ignore"):
            trials = self.shifts.weights(np.vstack([corners(box, 0), box.random(_SAMPLES, 0)]))
        self.regions = find_regions(mesh, self.shifts.fields, trials, separates=self._nodal is None)
        self.normal_error = 0.0  # the largest of the facets that have been pulled back
        self._cell_error, self._condition, self.growth = self._survey()
        if self.error > SHAKE:
            raise InputError(
                f"the displacement would change some cells by {self.error:.0e} of their size "
                "through rounding alone: move the mesh to the origin, or remove its thinnest cells"
            )

    @property
    def error(self) -> float:
        """The relative error of a pulled-back integrand; see docs/guides/shapes.md."""
        factors = self.mesh.geometry.dim + 4
        return float(factors * (self._cell_error + self._condition * self.normal_error))

    @contextmanager
    def shaken(self) -> Iterator[None]:
        """Meanwhile the nodes are off at random, by `SHAKE` of their cells."""
        geometry, space = self.mesh.geometry, node_space(self.mesh)
        steepness = np.zeros(space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts)
        np.maximum.at(steepness, space.dofmap.list, self.regions.steepness[:, None])
        signs = np.random.default_rng(self.mesh.comm.rank).choice(
            [-1, 1], (len(steepness), geometry.dim)
        )
        steps = SHAKE * signs / np.where(steepness > 0, steepness, np.inf)[:, None]
        given = geometry.x.copy()
        geometry.x[:, : geometry.dim] += at_nodes(as_function(space, steps.ravel()))
        try:
            yield
        finally:
            geometry.x[:] = given

    def position(self) -> Any:
        """The moved x. A component that stays is free of parameters, as its functions are."""
        entries: list[Any] = list(ufl.SpatialCoordinate(self.mesh))
        for weight, field, i in self._moving():
            entries[i] += weight * field[i]
        return ufl.as_vector(entries)

    def _moving(self) -> Iterator[tuple[Any, Any, int]]:
        """theta_k, d_k and each axis along which that is not zero."""
        axes = [[anywhere(self.mesh.comm, x) for x in at_nodes(d).T] for d in self.shifts.fields]
        pairs = zip(self._weights, self.shifts.fields, strict=True)
        if self._nodal is not None:
            pairs, axes = zip([1.0], [self._nodal], strict=True), [np.any(axes, axis=0).tolist()]
        for (weight, field), own in zip(pairs, axes, strict=True):
            yield from ((weight, field, i) for i, moves in enumerate(own) if moves)

    def deformation(self, region: int) -> Any:
        """F, as an array of numbers and UFL scalars. On an affine region those are uniform."""
        F = np.eye(self.mesh.geometry.dim).astype(object)
        if not self.regions.are_affine:
            for weight, field, i in self._moving():
                F[i] = [F[i, j] + weight * ufl.grad(field)[i, j] for j in range(len(F))]
            return F
        for weight, gradient in zip(self._weights, self.regions.gradients[region], strict=True):
            for i, j in zip(*np.nonzero(gradient), strict=True):
                F[i, j] = F[i, j] + float(gradient[i, j]) * weight
        return F

    def _stretches(self, points: Array) -> tuple[Array, Array]:
        """[..., region]: F's least singular value with the sign of det F, and its largest."""
        with np.errstate(all="ignore"):
            weights = self.shifts.weights(points)
        if not (finite := np.isfinite(weights).all(axis=-1)).all():
            point = np.atleast_2d(points)[np.argmin(finite)]
            raise InputError(f"the displacement is not finite at {self.shifts.box.describe(point)}")
        F = np.eye(self.mesh.geometry.dim) + np.tensordot(weights, self.regions.gradients, (-1, 1))
        values = np.linalg.svd(F, compute_uv=False)
        return values[..., -1] * np.sign(np.linalg.det(F)), values[..., 0]

    def _survey(self) -> tuple[float, float, float]:
        """Over the ranges, the largest error of F, condition of F, and growth of a facet's flux."""
        box, regions = self.shifts.box, self.regions
        points = np.vstack([corners(box, 0), box.random(_SAMPLES, 0)])
        points = np.vstack([points, self._flattest(points)])
        least, most = self._stretches(points)
        if least.min() < _FLAT:
            k, region = np.unravel_index(np.argmin(least), least.shape)
            raise InputError(
                f"the displacement flattens cells or turns them over at {box.describe(points[k])}, "
                f"such as the one around ({self._place(int(region))}) as meshed: narrow the ranges"
            )
        errors = regions.rounding + abs(self.shifts.weights(points)) @ regions.errors.T
        growth = most ** (self.mesh.geometry.dim - 1) / np.minimum(least, 1.0)
        return float((errors / least).max()), float((most / least).max()), float(growth.max())

    def _flattest(self, points: Array) -> Array:
        """Descends from the worst of `points`, since a cell may turn over between them."""
        low, high = points.min(axis=0), points.max(axis=0)
        start = points[np.argmin(self._stretches(points)[0].min(axis=1))]
        if not (free := low < high).any():
            return np.asarray(start)

        def point_at(fractions: Array) -> Array:
            point = start.copy()
            point[free] = low[free] + fractions * (high - low)[free]
            return np.asarray(np.clip(point, low, high))

        from scipy.optimize import minimize  # slow to load

        found = minimize(
            lambda fractions: self._stretches(point_at(fractions))[0].min(),
            (start - low)[free] / (high - low)[free],
            method="Nelder-Mead",
            bounds=[(0, 1)] * int(free.sum()),
            options={"xatol": 1e-9, "fatol": 1e-9, "maxfev": 500},
        )
        return point_at(found.x)

    def _place(self, region: int) -> str:
        geometry = self.mesh.geometry
        nodes = cell_nodes(self.mesh)[self.regions.of_cells == region]
        centres = geometry.x[nodes, : geometry.dim].mean(axis=1)
        own = sorted(centres.tolist())[:1]
        first = min(centre for part in self.mesh.comm.allgather(own) for centre in part)
        return ", ".join(f"{value:.6g}" for value in first)


def _approximated(
    displacement: Expr, nodes: Nodes, varying: Varying, box: ParameterSpace, mesh: Mesh
) -> Shifts:
    """For pictures and for the search for flat cells. No form uses it."""

    def method(g: Expression, points: Points) -> Interpolant:
        ranges = [r for r in box.ranges if r.name in names_in(g)]
        fit = sampled_interpolant if ranges else interpolant
        return fit(mesh.comm, g, points, ranges, _PICTURED)

    shares, _ = nodes.shares(displacement, varying.symbols, method)
    return Shifts(
        box, [t for t, _ in shares], [as_function(node_space(mesh), d) for _, d in shares]
    )


def _require_continuous(
    displacement: Expr, varying: Varying, box: ParameterSpace, mesh: Mesh
) -> None:
    named = box.named(box.random(1, 0)[0])
    values = {
        c: new_constant(mesh, np.reshape([evaluate(e, named) for e in own], c.ufl_shape))
        for c, own in varying.symbols.items()
    }
    _fill(new_function(node_space(mesh)), ufl.replace(displacement, values), mesh)


def _fill(field: Function, value: Expr, mesh: Mesh) -> None:
    space = field.function_space
    interpolate(field, value)
    values = field.x.array.reshape(-1, mesh.geometry.dim)[space.dofmap.list]
    if anywhere(mesh.comm, ~np.isfinite(values)):
        raise InputError("the displacement is NaN or infinite at some nodes")
    cells = np.arange(len(values), dtype=np.int32)
    gaps = abs(values_at(value, interpolation_points(space), mesh, cells) - values)
    if anywhere(mesh.comm, ~(gaps <= 1e-9 * largest(mesh.comm, abs(values).max(initial=0.0)))):
        raise InputError(
            "the displacement jumps between cells, so some nodes have more than one place to go"
        )
