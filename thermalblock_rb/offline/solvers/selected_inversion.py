"""Diagonal entries of a matrix's inverse from its factor, for about the cost of factorising it.

Takahashi's recurrence (Erisman and Tinney 1975) gives the inverse on the pattern of the factor,
from the last supernode to the first. Each needs only what its parent has found.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtrtri

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.offline.solvers.cholesky import Factor, Structure

_PANEL = 8  # columns that are stored together; see kernel/numeric.c
_TRIANGLES = [np.tril_indices(width, -1) for width in range(_PANEL + 1)]


def inverse_diagonal(structure: Structure, factor: Factor, wanted: Mask) -> Array:
    """The diagonal of the inverse at the `wanted` dofs, and zero elsewhere. There is no border."""
    firsts, starts, all_rows = structure.supernodes
    widths = np.diff(firsts).astype(np.int64)
    offsets = np.cumsum([0, *(widths * np.diff(starts) - widths * (widths + 1) // 2)])
    parents = structure.parents
    is_needed = _with_ancestors(
        np.logical_or.reduceat(wanted[structure.dofs], firsts[:-1]), parents
    )

    diagonal = np.zeros(len(wanted))
    places = np.empty(structure.size, dtype=np.intp)  # of each row in the parent's front
    ancestors: list[tuple[int, Indices, Array]] = []  # each with its rows and its front
    for s in np.flatnonzero(is_needed)[::-1].tolist():
        rows = all_rows[starts[s] : starts[s + 1]]
        own = slice(firsts[s], firsts[s + 1])
        width = int(widths[s])
        while ancestors and ancestors[-1][0] != parents[s]:
            ancestors.pop()
        below = np.zeros((0, 0))
        if ancestors:
            _, parent_rows, parent_front = ancestors[-1]
            places[parent_rows] = np.arange(len(parent_rows))
            chosen = places[rows[width:]]
            below = parent_front[np.ix_(chosen, chosen)]
        lower = _columns(factor.entries[offsets[s] : offsets[s + 1]], len(rows), width)
        front = _front(lower, factor.inverse_pivots[own], below)
        diagonal[structure.dofs[own]] = front.diagonal()[:width]
        ancestors.append((s, rows, front))
    return np.asarray(diagonal * wanted)


def _with_ancestors(is_chosen: Mask, parents: Indices) -> Mask:
    """Of the supernodes, which are in postorder."""
    chosen = [*is_chosen.tolist(), False]  # the last is the parent of the roots
    for s, parent in enumerate(parents.tolist()):
        chosen[parent] |= chosen[s]
    return np.array(chosen[:-1])


def _columns(entries: NDArray[np.floating], height: int, width: int) -> Array:
    """One supernode's columns of L, from its panels."""
    lower = np.eye(height, width)
    start = 0
    for first in range(0, width, _PANEL):
        last = min(first + _PANEL, width)
        triangle = _TRIANGLES[last - first]
        middle = start + len(triangle[0])
        end = middle + (height - last) * (last - first)
        lower[first:last, first:last][triangle] = entries[start:middle]
        lower[last:, first:last] = entries[middle:end].reshape(height - last, last - first)
        start = end
    return lower


def _front(lower: Array, inverse_pivots: Array, below: Array) -> Array:
    """The inverse on all of a supernode's rows, from that on the rows `below` its columns."""
    height, width = lower.shape
    inverse, _ = dtrtri(lower[:width], lower=True, unitdiag=True)
    coupling = lower[width:] @ inverse
    beside = -below @ coupling
    front = np.empty((height, height))
    front[:width, :width] = inverse.T * inverse_pivots @ inverse - coupling.T @ beside
    front[width:, :width] = beside
    front[:width, width:] = beside.T
    front[width:, width:] = below
    return front
