"""Many basis vectors from one verdict: a POD of the errors at real shifts, in blocks.

The errors are weighted by their shares in the bounds. The residuals tell which combinations of
ports are worth a solve, and all those of one shift have one factorisation. No bound rests on this.
"""

import cmath
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.linalg.inner import combinations, inner
from thermalblock_rb.offline.search.one_operator import CLEAR, at_one_operator
from thermalblock_rb.offline.solvers.snapshots import SnapshotSolver
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.online.estimators import residual_weights
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.parallel.collective import on_root, total

_BANDS = 2  # neighbouring bands that one shift stands for
_CANDIDATES = 3  # errors that are solved for, for each vector that is wanted
_MOST_SHIFTS = 20  # at all points together; the others wait for the next block
_FEW_DIGITS = 1e-4  # the relative accuracy of those solves
_WEAKEST = 0.02  # a mode with less than this share of the first one's energy is left out
# In a large basis the residuals at real shifts vanish long before those on the contour.
_MOSTLY = 0.5  # with less than this of a shift's shares left at it, the contour's residuals count
_RAY = cmath.rect(1.5, 2 * cmath.pi / 3)  # a band's centre over its shift, if A is symmetric


class Demand(NamedTuple):
    """What the ports of one operator add to the bounds, at one parameter."""

    operator: Array  # the weights of the terms that give A or its transpose,
    capacity: Array  # and M
    ports: Array
    shifts: Array  # [group]: where each band starts, after a zero for the steady state
    shares: Array  # [group, port]


class _Block(NamedTuple):
    """Steady problems with one matrix, the one whose error matters most first."""

    theta: Array
    loads: Array  # [problem, load]
    solutions: Array  # [problem, trial vector]: the reduced ones
    capacity: Array  # the weights of the terms that give M
    stored: Array  # [problem, trial vector]: M times this is a further load
    weights: Array

    def first(self, count: int) -> "_Block":
        return self._replace(
            loads=self.loads[:count],
            solutions=self.solutions[:count],
            stored=self.stored[:count],
            weights=self.weights[:count],
        )


def leading_errors(
    space: ReducedSpace, solver: SnapshotSolver, is_rate: Mask, demands: list[Demand], count: int
) -> Array:
    """Up to `count` rows of norm one with new directions, the most useful first. Collective."""
    comm = space.comm
    blocks = on_root(comm, lambda: _best_blocks(space.system, is_rate, demands, count))
    if not blocks:
        return space.basis.vectors[:0]
    residuals = [_residuals(space, block) for block in blocks]
    errors = np.vstack(solver.solve_blocks([b.theta for b in blocks], residuals, _FEW_DIGITS))
    del residuals
    errors -= space.basis.expand(space.basis.apply(space.product.matrix @ errors))
    gram = total(comm, inner(errors, space.product.matrix @ errors))
    weights = np.concatenate([block.weights for block in blocks])
    squares = np.diag(gram)
    scales = np.sqrt(weights / np.where(squares > 0, squares, np.inf))
    values, directions = comm.bcast(np.linalg.eigh(gram * np.outer(scales, scales)))
    kept = np.flatnonzero(values > _WEAKEST * values[-1])[::-1][:count]
    mixing = directions[:, kept].T * scales / np.sqrt(values[kept, None])
    return combinations(mixing, errors) if len(kept) else errors[:0]


def _best_blocks(
    system: ReducedSystem, is_rate: Mask, demands: list[Demand], count: int
) -> list[_Block]:
    """With the heaviest problems, and at most one factorisation for each vector."""
    sites = []
    for demand in demands:
        for first in range(0, len(demand.shifts), _BANDS):
            bands = slice(first, first + _BANDS)
            sites.append((demand, demand.shifts[bands], demand.shares[bands]))
    sites.sort(key=lambda site: -site[2].sum())
    blocks = []
    for demand, shifts, shares in sites[: min(count, _MOST_SHIFTS)]:
        if shares.any():
            shift = float(np.average(shifts, weights=shares.sum(axis=1)))
            of_ports = shares.sum(axis=0)
            block = _at_real_shift(system, is_rate, demand, shift, of_ports)
            if shift and block.weights.sum() < _MOSTLY * of_ports.sum():
                block = _on_contour(system, is_rate, demand, shift * _RAY, of_ports)
            blocks.append(block)
    weights = np.sort([weight for block in blocks for weight in block.weights])
    least = weights[-_CANDIDATES * count :].min(initial=np.inf)
    blocks = [block.first(int(np.sum(block.weights >= least))) for block in blocks]
    return [block for block in blocks if len(block.weights)]


def _at_real_shift(
    system: ReducedSystem, is_rate: Mask, demand: Demand, shift: float, shares: Array
) -> _Block:
    """The principal combinations of the ports' residuals, each scaled to the root of its share."""
    theta = demand.operator + shift * demand.capacity
    loads, liftings = np.split(demand.ports, [len(is_rate)], axis=1)
    loads = loads * np.where(is_rate, shift, 1.0)
    solutions, residuals, allowances = at_one_operator(system, theta, loads, liftings)
    scales = _scales(np.linalg.norm(residuals, axis=1), allowances, shares)
    mixing, weights = _principal(residuals, scales)
    solutions = mixing @ solutions
    return _Block(theta, mixing @ loads, solutions, demand.capacity, 0 * solutions, weights)


def _on_contour(
    system: ReducedSystem, is_rate: Mask, demand: Demand, s: complex, shares: Array
) -> _Block:
    """The same for the real and imaginary parts of the residuals at s, to be solved at |s|."""
    j = system.lifted
    loads, liftings = np.split(demand.ports, [len(is_rate)], axis=1)
    loads = loads * np.where(is_rate, s, 1.0)
    a, m = np.tensordot([demand.operator, demand.capacity], system.matrices, 1)
    matrix = a + s * m
    sides = loads @ system.loads[:, j:] - liftings @ matrix[j:, :j].T
    c = np.hstack([liftings, np.linalg.solve(matrix[j:, j:], sides.T).T])
    theta = demand.operator + abs(s) * demand.capacity
    sizes = residual_weights(np.tile(theta, (len(c), 1)), abs(loads), abs(c))

    loads, solutions, stored = (np.vstack([z.real, z.imag]) for z in (loads, c, (abs(s) - s) * c))
    first = len(system.loads)
    images = system.residual[first:].reshape(system.width, len(theta), system.ranks[-1])
    residuals = loads @ system.residual[:first] - solutions @ (theta @ images)
    residuals += stored @ (demand.capacity @ images)
    norms = np.hypot(*np.split(np.linalg.norm(residuals, axis=1), 2))
    scales = _scales(norms, np.asarray(system.allowance(sizes)), shares)
    mixing, weights = _principal(residuals, np.tile(scales, 2))
    return _Block(
        theta, mixing @ loads, mixing @ solutions, demand.capacity, mixing @ stored, weights
    )


def _scales(norms: Array, allowances: Array, shares: Array) -> Array:
    """What brings each residual to the root of its share; zero if it is lost in rounding."""
    return np.asarray(np.sqrt(shares) / np.where(norms > CLEAR * allowances, norms, np.inf))


def _principal(residuals: Array, scales: Array) -> tuple[Array, Array]:
    """Of the scaled rows: the combinations that are their principal ones, and their energies."""
    scaled = residuals * scales[:, None]
    values, directions = np.linalg.eigh(scaled @ scaled.T)
    kept = np.flatnonzero(values > _FEW_DIGITS * values[-1])[::-1]
    return directions[:, kept].T * scales, values[kept]


def _residuals(space: ReducedSpace, block: _Block) -> Array:
    """Those of the block's reduced solutions, on the full mesh."""
    j = len(space.liftings)
    residuals = block.loads @ space.loads.vectors
    for c, weights in ((block.solutions, block.theta), (block.stored, -block.capacity)):
        if c.any():
            vectors = space.basis.expand(c[:, j:]) + c[:, :j] @ space.liftings
            for q in np.flatnonzero(weights):
                residuals -= weights[q] * (space.terms[q].matrix @ vectors)
    return residuals
