"""The largest or the least nodal value in a group (docs/theory/maxima.md)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from thermalblock_rb.arrays import TINY, UNIT, Array, Indices, PerQuery, require_shapes
from thermalblock_rb.online.misfits import Misfits, equal
from thermalblock_rb.online.outputs.interface import Sensitivity, State, Systems

# Of the Dirichlet values and the scaling, beside one for each term of a nodal value.
FURTHER_ROUNDINGS = 32
_MOST_VALUES = 2**21  # nodal values at a time, so that a long batch needs little memory


@dataclass
class ExtremumOutput:
    """s = max_n u(x_n) if `sign` is 1, and min_n u(x_n) if it is -1."""

    kind: ClassVar[str] = "extremal"

    name: str
    sign: int
    nodal: Array  # [node, i] = t_i(x_n)
    points: Array  # [node, axis]: the x_n, as drawn
    length_unit: float  # of `points`, in the mesh's own
    reach: float  # |v(x_n)| <= reach |v| at each node, if v vanishes on the Dirichlet dofs

    def __post_init__(self) -> None:
        nodes, width = self.nodal.shape
        _, axes = self.points.shape
        require_shapes(points=(self.points, (nodes, axes)))
        has_places = nodes > 0 and 1 <= axes <= 3 and self.length_unit > 0
        if not (has_places and self.sign in (-1, 1) and self.reach >= 0):
            raise ValueError("the data of a maximum or a minimum are inconsistent")
        self.roundings = (FURTHER_ROUNDINGS + width) * UNIT * abs(self.nodal).max(axis=0)

    def truncate(self, width: int) -> Self:
        return replace(self, nodal=self.nodal[:, :width].copy())

    def nodes_of(self, c: Array) -> Indices:
        """The node that has the extreme value, for one solution or for one in each row."""
        rows = np.atleast_2d(self.sign * c)
        step = max(_MOST_VALUES // len(self.nodal), 1)
        nodes = np.empty(len(rows), dtype=np.intp)
        for start in range(0, len(rows), step):
            chunk = slice(start, start + step)
            nodes[chunk] = np.argmax(rows[chunk] @ self.nodal.T, axis=1)
        return nodes.reshape(c.shape[:-1])

    def of_solution(self, c: Array, error: PerQuery) -> tuple[PerQuery, PerQuery]:
        """The value and its bound, for a solution whose error has at most the norm `error`."""
        value = np.vecdot(self.nodal[self.nodes_of(c)], c)
        bound = self.reach * error + abs(c).dot(self.roundings)
        return value, bound + np.sign(error) * TINY

    def evaluate(self, systems: Systems, state: State) -> tuple[PerQuery, PerQuery]:
        return self.of_solution(state.c, state.residual / state.coercivity)

    def sensitivity(self, systems: Systems, state: State) -> Sensitivity:
        """That of the extreme node's value. Where two nodes tie, the output has a kink."""
        return Sensitivity(np.zeros_like(state.theta), self.nodal[self.nodes_of(state.c)])

    def misfits(self, place: str, systems: Systems, coefficients: int) -> Misfits:
        yield from equal(f"the width of {place}", self.nodal.shape[1], systems.primal.width)
