"""The assembled forms that an affine problem is made of."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.offline.linalg.matrix import Matrix, combine
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import anywhere

_ASYMMETRY = 64 * UNIT  # a skew part up to this share of a row is the rounding of assembly


@dataclass
class Term:
    """One bilinear form, assembled without boundary conditions."""

    matrix: Matrix
    transposed: Matrix
    free: Mask
    pointwise_sign: Callable[[], int]  # 1 or -1 if its integrand is known to be semidefinite
    summands: Array  # the size of what was added up in a row, where much of that has cancelled
    majorant: Matrix | None = None  # G, where interpolation has left out up to |u|_G |v|_G
    pattern: Matrix | None = None  # ones where it may have left out something
    # A sample of what the rounding of moved nodes adds to the matrix, and its transpose.
    geometry_perturbation: tuple[Matrix, Matrix] | None = None

    @cached_property
    def magnitude(self) -> Array:
        """A diagonal D with |v| . |A| |w| <= |v|_D |w|_D."""
        sums = self.matrix.row_sums
        magnitude = np.maximum(np.maximum(sums, self.transposed.row_sums), self.summands)
        return sums if np.array_equal(magnitude, sums) else magnitude  # one array is enough

    @property
    def row_sizes(self) -> Array:
        """The `magnitude`, or the majorant's row sums for a term that is only an error."""
        return self.magnitude if self.majorant is None else self.majorant.row_sums

    @cached_property
    def symmetric_part(self) -> Matrix:
        """(A + A^T) / 2 on all dofs."""
        if self.matrix is self.transposed:
            return self.matrix
        return combine([0.5, 0.5], [self.matrix, self.transposed])

    @cached_property
    def energy(self) -> Matrix:
        """The symmetric part on the free dofs."""
        return self.symmetric_part.restricted(self.free)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether A = A^T up to the rounding of assembly."""
        if self.matrix is self.transposed:
            return True
        skew = combine([1.0, -1.0], [self.matrix, self.transposed]).row_sums
        return not anywhere(self.matrix.layout.comm, skew > _ASYMMETRY * self.magnitude)

    def release_energy(self) -> None:
        """Free `energy` until it is asked for again."""
        vars(self).pop("energy", None)

    def missed(self, sizes: Array) -> Array:
        """Bounds |E| sizes and |E^T| sizes, where E is what interpolation has left out."""
        if self.majorant is None or self.pattern is None:
            return np.zeros(len(sizes))
        roots = np.sqrt(abs(self.majorant.local.diagonal()))
        return np.asarray(roots * (self.pattern @ (roots * sizes)))

    def adjoint(self) -> "Term":
        return replace(self, matrix=self.transposed, transposed=self.matrix)


class Merger(NamedTuple):
    """The terms before and after merging, with their largest and least |theta| in each cell."""

    given: list[Term]
    given_weights: Array
    errors: Array  # of the given coefficients, in units of round-off
    merged: list[Term]
    merged_weights: Array


class Loads(NamedTuple):
    """The terms of a right-hand side, one in each row."""

    vectors: Array
    magnitudes: Array  # the scale of each entry's rounding error


@dataclass
class OutputTerm:
    """theta (vector . u + offset). The magnitudes give the scale of their rounding errors."""

    theta: Expression
    vector: Array
    magnitude: Array
    offset: float = 0.0
    offset_magnitude: float = 0.0
    is_zero: bool = False  # all of it has cancelled, and it is kept for its rounding
    leader: int = 0  # if interpolated: how many terms further on its error and common factor stand


@dataclass
class Capacity:
    """M = sum_q theta_q M_q, and the terms of the initial state if one is given."""

    theta: list[Expression]
    terms: list[Term]
    initial: list[OutputTerm] | None
