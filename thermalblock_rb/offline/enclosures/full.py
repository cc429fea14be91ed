"""What the search for enclosures knows of the problem on the mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.enclosures.hypercircle import Data, Drive, data_of
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.parallel.collective import Comm


class Field(NamedTuple):
    """The drops of a potential, or a flux. The L2 product is the sum over all ranks' entries."""

    parts: list[Array]  # this rank's entries of each term
    rounding: Array  # [term]: bounds the distance to a field that is exactly admissible


class Pair(NamedTuple):
    """A conforming potential and a balanced flux for the same data."""

    drops: Field
    flux: Field
    loads: Array  # each of the loads, applied to the potential
    load_sizes: Array  # each of those is off by at most ROUNDING times this


class PairSolver(Protocol):
    """Every method is collective."""

    comm: Comm
    lengths: list[int]  # of this rank's entries of each term

    def set_up(self, terms: Array) -> None:
        """Prepare for these coefficients of the terms, unless it has just done so."""

    def solve(self, drops: Array, loads: Array) -> Pair:
        """The pair with the least gap, for these coefficients of the data."""

    def per_cell(self, parts: list[Array]) -> Array:
        """The sum of a field's entries in each of this rank's cells, with those on its sides."""

    def factor_entries(self) -> float | None:
        """Of the last set-up on all ranks, if that is known."""


@dataclass(frozen=True)
class FullPairs:
    """The user's problem and its duals. See `Hypercircle` for the attributes."""

    solver: PairSolver
    parameters: ParameterSpace
    expressions: list[Expression]
    names: list[str]
    drives: list[Drive]
    drops: int  # how many data there are of each kind
    loads: int

    @property
    def terms(self) -> int:
        return len(self.solver.lengths)

    @cached_property
    def _theta(self) -> Coefficients:
        return Coefficients(self.expressions, self.parameters)

    def data(self, points: Array) -> Data:
        """At rows of points."""
        return data_of(self._theta(points), self.terms, self.drives, self.drops, self.loads)
