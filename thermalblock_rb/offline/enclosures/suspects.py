"""Guesses of where the reduced gaps exceed the mesh's own the most.

The mesh's gap is known only where a full solve was made. Each guess misses some such places on
wide ranges, and they seldom miss the same.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from thermalblock_rb.arrays import Array, relative
from thermalblock_rb.offline.enclosures.spaces import MeshGaps, gap_floor
from thermalblock_rb.online.enclosures.hypercircle import Hypercircle


class Suspicions(NamedTuple):
    """Each has a score for every point."""

    by_both: Array  # the gap over that foreseen, term by term, from the potential or the flux
    remoteness: Array  # the distance to the nearest full solve
    growth: Array  # the gap's share of its solution, over that at the nearest full solve
    by_potential: Array  # the gap over that foreseen from the potential alone


def log_ratios(terms: Array) -> Array:
    """[point, term]: the coefficients' logarithms, less a common factor's."""
    logarithms = np.log(terms)
    return np.asarray(logarithms - logarithms.mean(axis=-1, keepdims=True))


def suspicions(circle: Hypercircle, gaps: MeshGaps, points: Array, solved: Array) -> Suspicions:
    """At rows of `points`, after full solves at the rows of `solved`."""
    both = np.vstack([points, solved])
    starts = range(0, len(both), circle.chunk)
    parts = [_ratios(circle, gaps, both[start : start + circle.chunk]) for start in starts]
    by_both, by_potential, shares = np.concatenate(parts, axis=1)
    count = len(points)
    places = log_ratios(circle.data(both).terms)
    distances = cdist(places[:count], places[count:])
    growth = relative(shares[:count], shares[count + distances.argmin(axis=1)])
    return Suspicions(
        by_both=by_both[:count].max(axis=1),
        remoteness=distances.min(axis=1),
        growth=growth.max(axis=1),
        by_potential=by_potential[:count].max(axis=1),
    )


def _ratios(circle: Hypercircle, gaps: MeshGaps, points: Array) -> Array:
    """[kind, point, problem]: the reduced gap over the two foreseen ones, and over the solution."""
    data = circle.data(points)
    pairs = circle.pairs(data)
    terms = data.terms[:, None]
    of_terms = np.eye(terms.shape[2]).repeat(circle.potentials.counts, axis=0)
    of_potential = np.tensordot(pairs.coefficients, gaps.of_potentials.T, 1) ** 2 @ of_terms * terms
    of_flux = np.tensordot(pairs.flux_coefficients, gaps.of_fluxes.T, 1) ** 2 @ of_terms / terms
    norms = np.linalg.norm(pairs.drops, axis=2)
    floor = gap_floor(norms, pairs.gap_rounding)
    foreseen = np.sqrt([np.minimum(of_potential, of_flux).sum(axis=2), of_potential.sum(axis=2)])
    reduced = np.hypot(np.linalg.norm(pairs.gaps, axis=2), floor)
    return np.asarray(reduced / np.hypot([*foreseen, norms], floor))
