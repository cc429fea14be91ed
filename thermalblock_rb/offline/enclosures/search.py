"""The greedy search for the bases of the enclosures.

More vectors cannot close the gap that the mesh leaves, so there is no tolerance to reach. The
search takes the point where the reduced gap seems largest against the mesh's own, and the full
solve there tells the true ratio. It ends once several of those in a row are near one.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.offline.enclosures.full import FullPairs
from thermalblock_rb.offline.enclosures.spaces import PairSpaces, gap_floor
from thermalblock_rb.offline.enclosures.suspects import Suspicions, log_ratios, suspicions
from thermalblock_rb.offline.runtime import memory
from thermalblock_rb.offline.runtime.progress import Job
from thermalblock_rb.offline.stopping import INTERRUPTED, MAX_SIZE, MEMORY_LIMIT, TOLERANCE
from thermalblock_rb.online.enclosures.hypercircle import Data, Hypercircle
from thermalblock_rb.online.parameters.expression import names_in, rounding_of
from thermalblock_rb.online.parameters.training import Sobol, corners, training_points
from thermalblock_rb.parallel.collective import anywhere, total

MAX_VECTORS = 600
_SOBOL_POINTS = 256
_CLOSE = 1.05  # a reduced gap over the full one; a width has its square
_MOST_CONFIRMATIONS = 16
_CONFIRMING_WORK = 5e6  # the number of those solves, times the entries of a field
_SAME_RATIOS = 1e-9  # of the terms' coefficients, for one solve to serve two points
_ROUNDING_MARGIN = 16.0  # since the samples may miss where a coefficient cancels most
_DEPENDENT = 1e-10
_SPARE_FIELDS = 16  # that memory must have room for, beside the new vectors


class Found(NamedTuple):
    circle: Hypercircle
    stop_reason: str


def search_pairs(full: FullPairs, reference: Array, job: Job, seed: int) -> Found:
    """Reduce until the enclosures are nearly as narrow as those of full solves. Collective.

    `reference` is the point to start from. Wherever it stops, the enclosures hold.
    """
    box = full.parameters
    comm = full.solver.comm
    points = np.vstack([corners(box, seed), training_points(box, Sobol(_SOBOL_POINTS), seed)])
    terms = full.data(points).terms
    start = full.data(reference[None]).terms[0]
    with job.progress.bar("vectors for enclosures", None) as show:
        spaces = PairSpaces(full, start, _term_rounding(full, points, terms))
        is_open = ~_same_ratios(terms, start)
        solved = [reference]
        needed = _confirmations(full, terms)
        confirmed = turn = 0
        while True:
            circle, mesh_gaps = spaces.reduced()
            if confirmed == needed or not is_open.any():
                return Found(circle, TOLERANCE)
            scores = suspicions(circle, mesh_gaps, points[is_open], np.array(solved))
            worst = comm.bcast(int(np.flatnonzero(is_open)[np.argmax(scores[turn % len(scores)])]))
            directions = _directions(full, points[worst], seed)
            if obstacle := _obstacle(full, spaces.size, len(directions), job):
                return Found(circle, obstacle)
            ratio = 1.0
            for drops, loads in directions:
                if job.interrupted():
                    return Found(circle, INTERRUPTED)
                if not comm.bcast(_is_closed(circle, terms[worst], drops, loads)):
                    full.solver.set_up(terms[worst])
                    ratio = max(ratio, spaces.extend(terms[worst], drops, loads))
            confirmed = confirmed + 1 if ratio <= _CLOSE else 0
            turn += ratio <= _CLOSE  # a guess is followed for as long as it is right
            solved.append(points[worst])
            is_open &= ~_same_ratios(terms, terms[worst])
            show(spaces.size, f"{confirmed} of {needed} checks against full solves passed")


def _obstacle(full: FullPairs, size: int, new: int, job: Job) -> str | None:
    if size >= MAX_VECTORS:
        return MAX_SIZE
    if job.interrupted():
        return INTERRUPTED
    comm = full.solver.comm
    needed = np.dtype(float).itemsize * sum(full.solver.lengths) * (2 * new + _SPARE_FIELDS)
    return MEMORY_LIMIT if anywhere(comm, needed > memory.available(comm)) else None


def _same_ratios(terms: Array, other: Array) -> Mask:
    return np.asarray(np.ptp(np.log(terms / other), axis=1) <= _SAME_RATIOS)


def _term_rounding(full: FullPairs, points: Array, terms: Array) -> Array:
    """The largest relative error of each coefficient, which is large where its steps cancel."""
    columns = full.parameters.named_columns(points)
    errors = [rounding_of(own, columns) for own in full.expressions[: full.terms]]
    worst = [np.max(own / values) for own, values in zip(errors, terms.T, strict=True)]
    return np.asarray(_ROUNDING_MARGIN * UNIT * np.array(worst))


def _confirmations(full: FullPairs, terms: Array) -> int:
    """How many full solves in a row must find nothing. A small mesh can afford more."""
    dimension = int(np.linalg.matrix_rank(log_ratios(terms) - log_ratios(terms[0]), _SAME_RATIOS))
    entries = max(float(total(full.solver.comm, sum(full.solver.lengths))), 1.0)
    affordable = min(_CONFIRMING_WORK // entries, 2 ** (dimension + 1), _MOST_CONFIRMATIONS)
    return max(int(affordable), len(Suspicions._fields))


def _is_closed(circle: Hypercircle, terms: Array, drops: Array, loads: Array) -> bool:
    """Whether the reduced pair is as good as exact, as it is for an even ambient temperature."""
    none = np.zeros((1, 1))
    pairs = circle.pairs(Data(terms[None], drops[None, None], loads[None, None], none, none))
    floor = gap_floor(np.linalg.norm(pairs.drops, axis=2), pairs.gap_rounding)
    return bool(np.linalg.norm(pairs.gaps) <= floor.item())


def _directions(full: FullPairs, point: Array, seed: int) -> list[tuple[Array, Array]]:
    """Drops and loads that span those of all problems with this point's operator."""
    box = full.parameters
    in_operator = set().union(*map(names_in, full.expressions[: full.terms]))
    varied = box.random(2 * max(full.drops, full.loads), seed)
    data = full.data(np.where([name in in_operator for name in box.names], point, varied))
    return [
        *((row, np.zeros(full.loads)) for row in _echelon(data.drops)),
        *((np.zeros(full.drops), row) for row in _echelon(data.loads)),
    ]


def _echelon(values: Array) -> Array:
    """Rows that span `values[point, problem]`, each with as few data as can be."""
    if not values.any():
        return np.zeros((0, values.shape[2]))
    rows = values.reshape(-1, values.shape[2])
    rows = rows[rows.any(axis=1)]
    rows = rows / abs(rows).max(axis=1, keepdims=True)
    scales = abs(rows).max(axis=0)
    scales[scales == 0] = 1.0
    triangle, order = qr(rows / scales, mode="r", pivoting=True)
    rank = np.count_nonzero(abs(np.diag(triangle)) > _DEPENDENT * abs(triangle[0, 0]))
    reduced = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    reduced[abs(reduced) < _DEPENDENT] = 0.0
    return np.asarray(reduced[:, np.argsort(order)] * scales)
