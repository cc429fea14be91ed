"""Given temperatures on several boundaries, as one continuous function for each product."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.enclosures.conduction import Drop
from thermalblock_rb.fem.enclosures.potentials import FixedDofs
from thermalblock_rb.fem.enclosures.reference import node_ends
from thermalblock_rb.meshes.data import extent, point_text
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import largest
from thermalblock_rb.thermal.case.enclosing.statement.body import Body
from thermalblock_rb.thermal.case.enclosing.statement.products import Product

_AGREEMENT = 2.0**-48  # of the largest value, near the origin: what rounding may leave


class Held(NamedTuple):
    sides: Indices
    temperature: Expression


class FixedSides:
    """All sides of given temperature. Every method is collective.

    Attributes:
        sides: Their numbers.
    """

    def __init__(self, body: Body, held: list[Held], scale: float) -> None:
        simplices = body.simplices
        self._body = body
        self._held = held
        self._scale = scale
        self.sides: Indices = np.concatenate([np.zeros(0, dtype=int), *(own.sides for own in held)])
        self._dofs = FixedDofs(simplices, self.sides)
        ends = node_ends(simplices.dim - 1, simplices.degree)
        self._nodes = simplices.side_corners(self.sides)[:, ends].mean(axis=2)
        lowest, highest = extent(simplices.corners.reshape(-1, simplices.dim), simplices.comm)
        remoteness = np.abs([lowest, highest]).max() / (highest - lowest).max()
        self._agreement = _AGREEMENT * max(remoteness, 1.0)

    def values(self) -> dict[Product, Array]:
        """[side, node]: the parts of the given temperatures."""
        found: dict[Product, Array] = {}
        start = 0
        for sides, temperature in self._held:
            rows = slice(start, start + len(sides))
            for product, own in self._body.at(temperature, self._nodes[rows]).items():
                found.setdefault(product, np.zeros(self._nodes.shape[:2]))[rows] = own
            start = rows.stop
        return found

    def indicator(self, sides: Indices) -> Array:
        """[side, node]: one on these sides, and zero on the others."""
        return np.isin(self.sides, sides)[:, None] * np.ones(self._nodes.shape[1])

    def jump(self, values: Array) -> str | None:
        """Where values [side, node] differ at a node that their sides share, if they do."""
        comm = self._body.simplices.comm
        size = largest(comm, abs(values).max(initial=0.0))
        differences = abs(self._dofs.averaged(values)[self._dofs.slots] - values)
        places = (self._nodes[differences > self._agreement * size] / self._scale).tolist()
        firsts = [own for own in comm.allgather(min(places, default=None)) if own is not None]
        return point_text(min(firsts)) if firsts else None

    def drop(self, values: Array) -> Drop:
        """For values without a jump."""
        slots = self._dofs.everywhere
        return Drop(slots, self._dofs.averaged(values)[slots], [])
