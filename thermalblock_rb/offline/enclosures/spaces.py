"""The reduced potentials and fluxes while they grow.

As in the paper's section 4.2, each term's fields are expanded in one orthonormal basis. Nothing
else of the mesh's size is kept, and all further algebra is on those coordinates.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.bases.gram_schmidt import Basis
from thermalblock_rb.offline.enclosures.full import FullPairs, Pair
from thermalblock_rb.offline.linalg.matrix import Layout, Matrix
from thermalblock_rb.online.enclosures.fields import ReducedFields
from thermalblock_rb.online.enclosures.hypercircle import Hypercircle
from thermalblock_rb.parallel.collective import Comm

# A gap counts as at least this share of its solution, which is a relative width near 1e-9,
_SMALL_GAP = 3e-5
_ABOVE_ROUNDING = 1e3  # and as this many times the allowance for rounding.
_WORTH_A_VECTOR = 0.1  # a reduction error of this share of the gap widens it by half a per cent
_FIRST_CAPACITY = 64


def gap_floor(norms: Array, rounding: Array) -> Array:
    """The gap below which no basis is made to follow the mesh."""
    return np.hypot(_SMALL_GAP * norms, _ABOVE_ROUNDING * rounding)


class MeshGaps(NamedTuple):
    """[row, vector]: for the reduced vectors, the same combinations of the full pairs' gaps."""

    of_potentials: Array  # as drops
    of_fluxes: Array  # as fluxes


class _Vector(NamedTuple):
    """A field by its coordinates. They have the lengths that the terms' bases had then."""

    parts: list[Array]
    rounding: Array  # [term]
    linear: Array  # further numbers that are linear in it,
    sizes: Array  # and bounds of what they were summed from
    gaps: list[Array]  # its full pair's, in its own units; only to foresee the gap at other points


class _Block(NamedTuple):
    """The same for several vectors, which are the columns."""

    coordinates: Array
    rounding: Array
    linear: Array
    sizes: Array
    gaps: Array

    def combined(self, weights: Array) -> "_Block":
        return _Block(
            self.coordinates @ weights,
            self.rounding @ abs(weights),
            self.linear @ weights,
            self.sizes @ abs(weights),
            self.gaps @ weights,
        )


@dataclass
class _Side:
    """The potentials or the fluxes: a lifting for each datum, and further solutions."""

    lifted: int
    vectors: list[_Vector] = field(default_factory=list)  # the liftings first
    data: list[Array] = field(default_factory=list)  # of each of the others

    def block(self, counts: list[int], like: _Vector) -> _Block:
        """The liftings, and then the others less their liftings."""

        def columns(rows: list[Array], length: int) -> Array:
            return np.reshape(rows, (len(rows), length)).T

        vectors = self.vectors
        raw = _Block(
            columns([_joined(v.parts, counts) for v in vectors], sum(counts)),
            columns([v.rounding for v in vectors], len(counts)),
            columns([v.linear for v in vectors], len(like.linear)),
            columns([v.sizes for v in vectors], len(like.linear)),
            columns([_joined(v.gaps, counts) for v in vectors], sum(counts)),
        )
        weights = np.eye(len(vectors))
        weights[: self.lifted, self.lifted :] = -columns(self.data, self.lifted)
        return raw.combined(weights)

    def offer(
        self, vector: _Vector, data: Array, scales: Array, counts: list[int], gap: float
    ) -> float:
        """Keep a solution if the others miss it by much of `gap`. Returns by how much they do."""
        known = self.block(counts, vector).coordinates * scales[:, None]
        rest = _joined(vector.parts, counts) * scales - known[:, : self.lifted] @ data
        directions = np.linalg.qr(known[:, self.lifted :]).Q
        error = float(np.linalg.norm(rest - directions @ (rest @ directions)))
        if error > _WORTH_A_VECTOR * gap:
            self.vectors.append(vector)
            self.data.append(data)
        return error

    def orthonormal(self, scales: Array, counts: list[int], like: _Vector) -> _Block:
        """With all but the liftings orthonormal in the norm that has these scales."""
        block = self.block(counts, like)
        free = slice(self.lifted, None)
        triangle = np.linalg.qr(block.coordinates[:, free] * scales[:, None], mode="r")
        weights = np.eye(len(self.vectors))
        weights[free, free] = solve_triangular(triangle, weights[free, free])
        return block.combined(weights)


def _joined(parts: list[Array], counts: list[int]) -> Array:
    joined = np.zeros(sum(counts))
    start = 0
    for part, count in zip(parts, counts, strict=True):
        joined[start : start + len(part)] = part
        start += count
    return joined


class PairSpaces:
    """Starts with the solution for each datum at the coefficients `reference`. Collective.

    `term_rounding` is the relative error that each term's coefficient may have in a query.
    """

    def __init__(self, full: FullPairs, reference: Array, term_rounding: Array) -> None:
        self._term_rounding = term_rounding
        self._full = full
        self._reference = reference
        solver = full.solver
        self._bases = [Basis(_identity(solver.comm, n), _FIRST_CAPACITY) for n in solver.lengths]
        self._potentials = _Side(full.drops)
        self._fluxes = _Side(full.loads)
        none = np.zeros(0)
        self._like = (
            _Vector([], none, np.zeros(full.loads), np.zeros(full.loads), []),
            _Vector([], none, none, none, []),
        )
        solver.set_up(reference)
        units = [np.split(row, [full.drops]) for row in np.eye(full.drops + full.loads)]
        pairs = [self._expanded(solver.solve(*unit), reference) for unit in units]
        self._potentials.vectors += [potential for potential, _ in pairs[: full.drops]]
        self._fluxes.vectors += [flux for _, flux in pairs[full.drops :]]
        for (drops, loads), pair in zip(units, pairs, strict=True):
            self._offer(pair, drops, loads, reference)

    @property
    def size(self) -> int:
        """The vectors of the larger side, beside its liftings."""
        return max(len(self._potentials.data), len(self._fluxes.data))

    def extend(self, terms: Array, drops: Array, loads: Array) -> float:
        """Solve in full, with the solver set up for `terms`, and keep what is new.

        Returns:
            The reduced gap before that, over the full one.
        """
        counts = self._counts
        before = len(self._potentials.data), len(self._fluxes.data)
        pair = self._expanded(self._full.solver.solve(drops, loads), terms)
        excess = self._offer(pair, drops, loads, terms)
        if before == (len(self._potentials.data), len(self._fluxes.data)):
            for basis, count in zip(self._bases, counts, strict=True):
                basis.size = count
        return excess

    def reduced(self) -> tuple[Hypercircle, MeshGaps]:
        full = self._full
        counts = self._counts
        scales = np.repeat(np.sqrt(self._reference), counts)
        u = self._potentials.orthonormal(scales, counts, self._like[0])
        p = self._fluxes.orthonormal(1 / scales, counts, self._like[1])
        ends = np.cumsum(counts).tolist()
        couplings = u.coordinates[:, : full.drops].T @ p.coordinates
        of_terms = np.eye(len(counts)).repeat(counts, axis=1)
        u, p = (
            own._replace(
                rounding=own.rounding
                + self._term_rounding[:, None] * np.sqrt(of_terms @ own.coordinates**2)
            )
            for own in (u, p)
        )
        circle = Hypercircle(
            ranges=list(full.parameters.ranges),
            expressions=full.expressions,
            names=full.names,
            drives=full.drives,
            potentials=ReducedFields(ends, u.coordinates, u.rounding, u.linear, full.drops),
            fluxes=ReducedFields(ends, p.coordinates, p.rounding, couplings, full.loads),
            load_sizes=u.sizes,
        )
        return circle, MeshGaps(u.gaps, p.gaps)

    @property
    def _counts(self) -> list[int]:
        return [basis.size for basis in self._bases]

    def _expanded(self, pair: Pair, terms: Array) -> tuple[_Vector, _Vector]:
        rounding = np.array([pair.drops.rounding, pair.flux.rounding])
        drops = []
        flux = []
        for j, basis in enumerate(self._bases):
            block = np.array([pair.drops.parts[j], pair.flux.parts[j]])
            coordinates, lost = basis.extend(block, rounding[:, j].copy())
            rounding[:, j] += lost
            drops.append(coordinates[0])
            flux.append(coordinates[1])
        gaps = [p / theta - d for p, theta, d in zip(flux, terms, drops, strict=True)]
        none = np.zeros(0)
        return (
            _Vector(drops, rounding[0], pair.loads, pair.load_sizes, gaps),
            _Vector(
                flux, rounding[1], none, none, [x * own for x, own in zip(terms, gaps, strict=True)]
            ),
        )

    def _offer(
        self, pair: tuple[_Vector, _Vector], drops: Array, loads: Array, terms: Array
    ) -> float:
        potential, flux = pair
        counts = self._counts
        scales = np.repeat(np.sqrt(terms), counts)
        norm = np.linalg.norm(_joined(potential.parts, counts) * scales)
        # What the liftings add to the rounding would be taken for an error too.
        of_drops, of_flux = (
            own.rounding
            + sum(abs(x) * v.rounding for x, v in zip(data, side.vectors, strict=False))
            for own, data, side in (
                (potential, drops, self._potentials),
                (flux, loads, self._fluxes),
            )
        )
        rounding = np.sqrt(terms @ of_drops**2 + of_flux**2 @ (1 / terms))
        gap = np.linalg.norm(_joined(potential.gaps, counts) * scales)
        gap = math.hypot(gap, gap_floor(np.asarray(norm), rounding))
        errors = (
            self._potentials.offer(potential, drops, scales, counts, gap),
            self._fluxes.offer(flux, loads, 1 / scales, counts, gap),
        )
        return math.hypot(gap, *errors) / gap if gap else 1.0


def _identity(comm: Comm, size: int) -> Matrix:
    layout = Layout(comm, size, [np.zeros(0, dtype=int)])
    return Matrix(layout, sparse.eye_array(size, format="csr"))
