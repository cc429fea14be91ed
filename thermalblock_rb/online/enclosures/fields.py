"""A reduced basis of potentials or of fluxes, as coordinates in orthonormal bases of the terms."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from thermalblock_rb.arrays import Array, require_shapes

# Added to the diagonal, in proportion, so that no contrast makes a matrix singular. Any
# coefficients give a true enclosure.
RIDGE = 2.0**-46
UNDERFLOW = 2.0**-480  # a norm below this may have been lost in squaring


@dataclass(repr=False, eq=False)
class ReducedFields:
    """The liftings come first. Any multiple of the other vectors may be added to them.

    Attributes:
        ends: The row at which each term's coordinates end.
        coordinates: [row, vector]: the drops of a potential, or a flux.
        rounding: [term, vector]: bounds the distance to a field that is exactly admissible.
        forces: [force, vector]: the linear parts of the energy, on each vector. For potentials they
            are the loads, and for fluxes the drops of the potentials' liftings.
        lifted: The number of liftings.
    """

    ends: list[int]
    coordinates: Array
    rounding: Array
    forces: Array
    lifted: int

    def __post_init__(self) -> None:
        width = self.coordinates.shape[1]
        self.counts = np.diff([0, *self.ends])
        if (self.counts < 0).any() or not 0 <= self.lifted <= width:
            raise ValueError("ends or lifted do not fit the coordinates")
        require_shapes(
            coordinates=(self.coordinates, (self.ends[-1], width)),
            rounding=(self.rounding, (len(self.ends), width)),
            forces=(self.forces, (len(self.forces), width)),
        )
        parts = [self.coordinates[start:end] for start, end in pairwise([0, *self.ends])]
        # [term, vector, vector that is no lifting]
        self.grams = np.array([part.T @ part[:, self.lifted :] for part in parts])

    @property
    def size(self) -> int:
        """The number of vectors beside the liftings."""
        return int(self.coordinates.shape[1]) - self.lifted

    def best(self, weights: Array, given: Array, forcing: Array) -> Array:
        """[point, problem, vector]: the coefficients of least energy.

        Args:
            weights: [point, term], of the squares in the energy.
            given: [point, problem, lifting]: the coefficients of the liftings.
            forcing: [point, problem, force].
        """
        matrices = np.tensordot(weights, self.grams, 1)
        sides = forcing @ self.forces[:, self.lifted :] - given @ matrices[:, : self.lifted]
        square = matrices[:, self.lifted :]
        np.einsum("pii->pi", square)[:] *= 1 + RIDGE
        return np.concatenate([given, np.linalg.solve(square, sides.mT).mT], axis=2)

    def weighted(self, weights: Array, coefficients: Array) -> Array:
        """[point, problem, row]: the fields, scaled so that their squares sum to the energy."""
        roots = np.repeat(np.sqrt(weights), self.counts, axis=1)
        return np.asarray(np.tensordot(coefficients, self.coordinates.T, 1) * roots[:, None])

    def allowance(self, weights: Array, coefficients: Array) -> Array:
        """[point, problem]: for rounding, in the norm of that energy."""
        per_term = abs(coefficients) @ self.rounding.T
        return np.asarray(np.sqrt(np.vecdot(per_term * weights[:, None], per_term)) + UNDERFLOW)
