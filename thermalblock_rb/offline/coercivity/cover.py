"""A proof that successive constraints are positive in the whole box, with the anchors it needs.

The best bound that the anchors give is concave in theta. So it is positive on a cell of the box
if it is at the vertices of a polytope around the cell's coefficients: see docs/theory/shapes.md.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.coercivity.linearisation import Linearisation
from thermalblock_rb.online.coercivity import SuccessiveConstraints
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace

# The proof is given up beyond these, which each stand for some seconds of work:
_MAX_VERTICES = 2**22
_MAX_CONES = 3000
_MAX_PARAMETERS = 10  # of the operator; a cell has two to this power of corners
_BATCH = 2**14  # vertices that are judged together
_PAYS = 32  # vertices, whose cuts would cost about as much as a linear programme
_ONE_SIDED = 1e-6  # a term counts as semidefinite if one end of its spectrum is this much smaller
_FEW_INDEFINITE = 6  # the remainders of up to this many other terms get vertices of their own

_Extend = Callable[[SuccessiveConstraints, Array], SuccessiveConstraints | None]


class OuterAnchors(Protocol):
    """Gives a bound one more anchor, for the coefficients theta; None if there are too many."""

    def beyond(
        self, bound: SuccessiveConstraints, theta: Array, point: Array
    ) -> SuccessiveConstraints | None:
        """For the coefficients at a point. Raises NotCoerciveError if they are not coercive."""

    def beyond_vertex(
        self, bound: SuccessiveConstraints, theta: Array
    ) -> SuccessiveConstraints | None:
        """For any coefficients. None also if they are not coercive."""


class _Cells(NamedTuple):
    """The lowest and highest corner of each, in the unit cube."""

    low: Array  # [cell, p]
    high: Array

    def take(self, rows: Mask | slice) -> "_Cells":
        return _Cells(self.low[rows], self.high[rows])

    def halves(self, along: Mask) -> "_Cells":
        """The two halves of each cell in turn. `along` marks one parameter for each."""
        middle = (self.low + self.high) / 2
        low = np.stack([self.low, np.where(along, middle, self.low)], axis=1)
        high = np.stack([np.where(along, middle, self.high), self.high], axis=1)
        return _Cells(np.concatenate(low), np.concatenate(high))


class Cover:
    """Halves cells until each is proved, and asks for an anchor where the bound is not positive.

    Attributes:
        bound: The given one without its cones, and with the anchors that were added so far.
    """

    def __init__(
        self, problem: AffineProblem, bound: SuccessiveConstraints, anchors: OuterAnchors
    ) -> None:
        self.bound = replace(bound, cones=[])
        self._anchors = anchors
        self._reference = problem.reference
        used = set().union(*map(names_in, problem.theta_a))
        self._columns = [p for p, name in enumerate(problem.parameters.names) if name in used]
        self._box = ParameterSpace([problem.parameters.ranges[p] for p in self._columns])
        self._coefficients = Coefficients(problem.theta_a, self._box)
        self._maps = [bound.weight_map(cone) for cone in [[], *bound.cones]]
        # 1 or -1 for a term that is semidefinite with this sign, and 0 for the others.
        ends = np.array([bound.upper, -bound.lower])
        is_sided = ends[::-1] <= _ONE_SIDED * ends
        self._signs = np.select(list(is_sided), [1.0, -1.0])

    def prove(self, stop: Callable[[], bool]) -> bool:
        """Whether the bound is now positive in the whole box. False if the work is too much."""
        count = len(self._columns)
        if count > _MAX_PARAMETERS:
            return False
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=count)))
        pending = [_Cells(np.zeros((1, count)), np.ones((1, count)))]
        work = 0
        while pending:
            cells = pending.pop()
            vertices, loss = self._polytopes(cells, corners)
            work += vertices[..., 0].size
            if work > _MAX_VERTICES or stop():
                return False
            is_open = self._open_corners(vertices, loss)
            unproved = is_open.any(axis=1)
            if not unproved.any():
                continue
            cells = cells.take(unproved)
            suspects = corners[is_open[unproved].argmax(axis=1)]
            if not (count and self._make_positive(cells.low + suspects * (cells.high - cells.low))):
                return False
            cells = cells.halves(self._best_cuts(cells))
            step = max(_BATCH // vertices[0, ..., 0].size, 1)
            pending += [cells.take(slice(k, k + step)) for k in range(0, len(cells.low), step)]
        return True

    def _linearised(self, cells: _Cells) -> tuple[Array, Array, Array]:
        """theta's centres [cell, q], slopes [cell, p, q] and remainders [cell, q]."""
        of = Linearisation(self._box.names, *map(self._box.from_unit, cells))
        parts = zip(*map(of, self._coefficients.expressions), strict=True)
        centres, slopes, remainders = (np.transpose(part) for part in parts)
        return centres, slopes, remainders

    def _polytopes(self, cells: _Cells, corners: Array) -> tuple[Array, Array]:
        """Vertices [cell, corner, k, q], and how far the bound in a cell can be below theirs."""
        bound = self.bound
        signs = self._signs
        centres, slopes, remainders = self._linearised(cells)
        indefinite = np.flatnonzero(signs == 0)
        with np.errstate(all="ignore"):
            # A semidefinite term is taken at its weakest.
            vertices = (centres - signs * remainders)[:, None] + (2 * corners - 1) @ slopes
            wrong_ends = np.maximum(np.where(signs > 0, -bound.lower, bound.upper), 0.0)
            loss = 2 * remainders @ (wrong_ends * abs(signs))
            spread = remainders[:, indefinite] @ bound.widths[indefinite]
            if not 0 < len(indefinite) <= _FEW_INDEFINITE:
                return vertices[:, :, None], loss + spread
            axes = np.diag(1 / bound.widths)[indefinite]
            offsets = spread[:, None, None] * np.vstack([axes, -axes])
            return vertices[:, :, None] + offsets[:, None], loss

    def _open_corners(self, vertices: Array, loss: Array) -> Mask:
        """[cell, corner]: where a vertex is not shown to be above the loss."""
        shape = vertices.shape[:-1]
        floors = np.broadcast_to(loss[:, None, None], shape).ravel()
        theta = vertices.reshape(len(floors), -1)
        is_known = np.isfinite(theta).all(axis=1) & np.isfinite(floors)
        rows = self._below(theta, floors, np.flatnonzero(is_known))
        # A cone or an anchor for a vertex spares cuts, but pays only while it serves many.
        while len(rows) >= _PAYS:
            before = len(rows)
            row = rows[before // 2]
            if self._add_cone(theta[row], floors[row], self._anchors.beyond_vertex):
                rows = self._left_by(self._maps[0], theta, floors, rows)
            if before - len(rows) < _PAYS:
                break
        is_open = ~is_known
        is_open[rows] = True
        return np.asarray(is_open.reshape(shape).any(axis=2))

    def _make_positive(self, unit: Array) -> bool:
        """Add cones, and anchors where those are not enough, for these points of the unit cube."""
        points = self._box.from_unit(unit)
        theta = self._coefficients(points)
        floors = np.zeros(len(theta))
        rows = self._below(theta, floors, np.arange(len(theta)))
        while rows.size:
            point = self._reference.copy()
            point[self._columns] = points[rows[0]]
            if not self._add_cone(theta[rows[0]], 0.0, partial(self._anchors.beyond, point=point)):
                return False
            rows = self._left_by(self._maps[0], theta, floors, rows[1:])
        return True

    def _add_cone(self, theta: Array, floor: float, extended: _Extend) -> bool:
        """Whether a cone was found that is above the floor at theta. It then stands first."""
        if len(self._maps) >= _MAX_CONES:
            return False
        value, cone = self.bound.optimum(theta)
        if not value > 0:
            bound = extended(self.bound, theta)
            if bound is None:
                return False
            self.bound = bound
            value, cone = bound.optimum(theta)
        self._maps.insert(0, self.bound.weight_map(cone))
        return value > floor

    def _below(self, theta: Array, floors: Array, rows: Indices) -> Indices:
        """Those of the rows that no cone puts above their floor. Cones that serve move forward."""
        served = np.zeros(len(self._maps))
        for k, weight_map in enumerate(self._maps):
            if not rows.size:
                break
            left = self._left_by(weight_map, theta, floors, rows)
            served[k] = len(rows) - len(left)
            rows = left
        self._maps = [self._maps[k] for k in np.argsort(-served, kind="stable")]
        return rows

    def _left_by(
        self, weight_map: tuple[list[int], Array], theta: Array, floors: Array, rows: Indices
    ) -> Indices:
        return rows[~(self.bound.from_weight_map(theta[rows], *weight_map) > floors[rows])]

    def _best_cuts(self, cells: _Cells) -> Mask:
        """[cell, p]: the cut that leaves the least remainders, or else the longest side."""
        choices = np.eye(len(self._columns), dtype=bool)
        tried = _Cells(*map(np.vstack, zip(*map(cells.halves, choices), strict=True)))
        with np.errstate(all="ignore"):
            left = self._linearised(tried)[2] @ self.bound.widths
            costs = left.reshape(len(choices), -1, 2).sum(axis=2).T
        is_known = np.isfinite(costs).all(axis=1, keepdims=True)
        return choices[np.where(is_known, costs, cells.low - cells.high).argmin(axis=1)]
