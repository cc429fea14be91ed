"""Assembled terms as single numbers, which can be compared across partitions and machines.

Assembly rounds differently on each partition, so a hash would not do. A sketch is a random
projection, and comes with the scale against which its differences are judged.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.spaces.numbering import Numbering
from thermalblock_rb.offline.assembled.affine import OutputTerm, Term
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import anywhere, largest, total

Sketch: TypeAlias = tuple[float, float]  # a value and its scale

ROUNDING = 2e-13  # of a sketch's scale: what another partition or processor may change


class SketchedTerm(NamedTuple):
    """One affine term of a form."""

    theta: Expression
    sketch: Sketch
    is_listed: bool = True  # in the fingerprint; a term that is zero tells nothing apart
    # If the term is zero and stands for what interpolation has left out: the scale of that.
    error: float | None = None


def agree(first: Sequence[Sketch], second: Sequence[Sketch]) -> bool:
    """Whether two lists of sketches are the same up to rounding."""
    if len(first) != len(second):
        return False
    pairs = zip(first, second, strict=True)
    return not any(abs(a - b) > ROUNDING * max(s, t) for (a, s), (b, t) in pairs)


class Sketcher:
    """Sketches vectors and matrices on one space. Every method is collective."""

    def __init__(self, numbering: Numbering) -> None:
        self._comm = numbering.order.comm
        self._left = numbering.probe(1)
        self._right = numbering.probe(2)

    def vector(self, vector: Array, magnitude: Array | None = None) -> Sketch:
        """The scale is that of `magnitude`, or else of the vector itself."""
        return self._sketch(self._left * vector, vector if magnitude is None else magnitude)

    def matrix(self, term: Term) -> Sketch:
        return self._sketch(self._left * (term.matrix @ self._right), self._left * term.magnitude)

    def bilinear(self, theta: Expression, term: Term, *, list_zeros: bool = True) -> SketchedTerm:
        is_listed = list_zeros or anywhere(self._comm, term.matrix.local.nnz)
        error = None
        if term.majorant is not None:
            error = self._scale(term.missed(abs(self._right)))
        return SketchedTerm(theta, self.matrix(term), is_listed, error)

    def linear(self, term: OutputTerm, *, list_zeros: bool = True) -> SketchedTerm:
        """Of the term's vector, without its offset."""
        sketch = self.vector(term.vector, term.magnitude)
        if not term.is_zero:
            return SketchedTerm(term.theta, sketch)
        # The error of an interpolation is kept as the rounding of a zero term.
        error = None if term.leader else LOAD_ROUNDING * sketch[1]
        return SketchedTerm(term.theta, sketch, list_zeros, error)

    def _scale(self, sizes: Array) -> float:
        """Of the projection of any vector whose entries have these sizes."""
        return self.vector(sizes, self._left * sizes)[1]

    def _sketch(self, terms: Array, sizes: Array) -> Sketch:
        # Dividing by the largest size keeps the squares in range.
        unit = float(largest(self._comm, abs(sizes).max(initial=0.0))) or 1.0
        value, square = total(self._comm, [terms.sum(), np.sum((sizes / unit) ** 2)])
        return float(value), float(square**0.5 * unit)
