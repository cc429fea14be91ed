"""Riesz representatives to no more digits than they need, with bounds of what they miss."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, relative
from thermalblock_rb.offline.linalg.inner import add_multiple
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.parallel.collective import total


class Functionals(NamedTuple):
    """New terms of the residual. Their `values` will be overwritten."""

    values: Array  # with `known`, one more row: its image under X
    tolerances: Array  # how large a defect each may get
    errors: Array  # the defect that each has already
    noise: Array
    negligible: Array  # how much of each may go with a direction that is left out of the basis
    known: Array | None = None  # a combination of their representatives, which saves a solve


def joined(parts: list[Functionals]) -> Functionals:
    """All of them in one. Several share their solves, and do without a known combination."""
    if len(parts) == 1:
        return parts[0]
    return Functionals(
        np.vstack([part.values[: len(part.tolerances)] for part in parts]),
        np.concatenate([part.tolerances for part in parts]),
        np.concatenate([part.errors for part in parts]),
        np.concatenate([part.noise for part in parts]),
        np.concatenate([part.negligible for part in parts]),
    )


class Rest(NamedTuple):
    """The functionals' parts outside the old basis are mixing @ X representatives, nearly."""

    representatives: Array
    mixing: Array
    negligible: Array  # the norm up to which each representative may be left out
    errors: Array  # of the representatives
    unmixed: Array  # what the mixing misses of each functional

    def defects(self, lost: Array) -> Array:
        """Of the functionals, once `lost` is left out of the representatives."""
        return np.asarray(self.unmixed + abs(self.mixing) @ (self.errors + lost))


def represent_rest(product: InnerProduct, new: Functionals, weights: Array, old: Array) -> Rest:
    """Take off the vectors `old`, with these coefficients, and represent what is left."""
    rest = new.values
    count = len(new.tolerances)
    known = new.known
    third = new.tolerances / 3  # each for the subtraction, the relations and the solves
    subtraction = new.errors + product.subtract_images(rest[:count], old[:count], third)
    if known is not None:  # subtract first: the pair must agree even if little is left
        known = known - old[-1]
        rest[-1] = 0.0
        scale = np.linalg.norm(weights[:count], axis=1) + product.dual_floor(rest[:count])
        budget = relative(third, scale).min(keepdims=True)
        (known_error,) = product.subtract_images(rest[-1:], -known[None], budget)
    del old

    directions, mixing, defects = _independent(product, rest, third)
    shares = _shares(third / max(len(directions), 1), mixing)
    representatives = np.zeros_like(directions)
    errors = np.zeros(len(directions))
    unknown = slice(None)
    if known is not None:
        representatives[0] = known
        errors[0] = known_error
        unknown = slice(1, None)
    errors[unknown] = product.represent(
        directions[unknown], shares[unknown], representatives[unknown]
    )
    negligible = np.maximum(shares, _shares(new.negligible, mixing))
    return Rest(representatives, mixing, negligible, errors, defects + subtraction)


def _shares(budgets: Array, mixing: Array) -> Array:
    """The largest error of each direction that keeps every functional within its budget."""
    sizes = abs(mixing)
    shares = np.divide(budgets[:, None], sizes, out=np.full_like(sizes, np.inf), where=sizes > 0)
    return np.asarray(shares.min(axis=0, initial=np.inf))


class _Span(NamedTuple):
    """Rows that are mixing @ directions, up to their defects."""

    directions: Array
    mixing: Array
    defects: Array


def _independent(product: InnerProduct, rest: Array, tolerances: Array) -> _Span:
    """Few directions that span the rows that have tolerances, to within those.

    Pivoted Gram-Schmidt in the D^-1-product finds the relations among the functionals, and
    each relation saves a solve. A further row is taken as the first direction.
    """
    scaled = np.multiply(rest, product.dual_scale, out=rest)
    count = len(tolerances)
    remaining = list(range(count))
    forced = [count] if len(rest) > count else []
    pivots: list[int] = []
    mixing = np.zeros((count, len(rest)))
    defects = np.zeros(count)
    while True:
        squares = total(product.comm, [scaled[k] @ scaled[k] for k in remaining])
        defects[remaining] = np.sqrt(squares / product.lowest)
        if not forced and np.all(defects <= tolerances):
            directions = scaled[pivots]
            directions *= product.scale
            return _Span(directions, mixing[:, : len(pivots)], defects)
        if forced:
            pivot = forced.pop()
        else:
            pivot = int(np.argmax(relative(defects, tolerances)))
            remaining.remove(pivot)
            mixing[pivot, len(pivots)] = 1.0
            defects[pivot] = 0.0
        square, *overlaps = total(
            product.comm, [scaled[k] @ scaled[pivot] for k in [pivot, *remaining]]
        )
        for k, overlap in zip(remaining, overlaps, strict=True):
            factor = overlap / square if square else 0.0
            mixing[k, len(pivots)] = factor
            add_multiple(scaled[k], -factor, scaled[pivot])
        pivots.append(pivot)
