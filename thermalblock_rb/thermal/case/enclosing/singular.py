"""Telling when refining is of no more use, and where.

Where two good conductors touch in a point, the exact temperature is so rough there that no mesh
which can be stored comes near it.
"""

import math

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.enclosures.simplices import Simplices
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.parallel.collective import total

_MOST_ROUNDING = 1e-4  # of a cell that may still be split
_LEAST_CURABLE = 0.5  # the share of the blame that such cells must have
# A run is given up if, over this growth of the dofs, the width has fallen with less than this power
# of them, and would need more than so many. A smooth problem has a power of 2/3 to 2.
_GROWTH = 8
_SLOW = 0.25
_TOO_MANY_DOFS = 1e9
_ENOUGH_DOFS = 20_000  # to believe a rate; a coarse mesh may not yet resolve thin parts


class Trend:
    """The widths of a run's meshes, over their tolerance."""

    def __init__(self) -> None:
        self._levels: list[tuple[int, float]] = []

    def add(self, dofs: int, excess: float) -> None:
        self._levels.append((dofs, excess))

    @property
    def needed_dofs(self) -> float | None:
        """About how many would meet the tolerance, at the rate of the last doubling."""
        rate = self._rate(2)
        dofs, excess = self._levels[-1]
        if rate is None or rate < _SLOW or excess <= 1:
            return None
        return float(dofs * excess ** (1 / rate))

    @property
    def is_hopeless(self) -> bool:
        dofs, excess = self._levels[-1]
        rate = self._rate(_GROWTH)
        if dofs < _ENOUGH_DOFS or rate is None:
            return False
        return rate < _SLOW and rate * math.log(_TOO_MANY_DOFS / dofs) < math.log(excess)

    def _rate(self, growth: float) -> float | None:
        """The power of the dofs with which the width has fallen while they grew so much."""
        dofs, excess = self._levels[-1]
        earlier = [level for level in self._levels if growth * level[0] <= dofs]
        if not earlier or min(excess, earlier[-1][1]) <= 0:
            return None
        fewer, wider = earlier[-1]
        return math.log(wider / excess) / math.log(dofs / fewer)


def curable(simplices: Simplices, blame: Array) -> Array | None:
    """The blame of the cells that are large enough to split, if they have most. Collective."""
    own = np.where(simplices.rounding < _MOST_ROUNDING, blame, 0.0)
    part, whole = total(simplices.comm, [own.sum(), blame.sum()])
    return own if part >= _LEAST_CURABLE * whole else None


def worst_place(simplices: Simplices, blame: Array, scale: float) -> str:
    """As drawn: where the blame is densest. Collective."""
    densities = blame / simplices.volumes
    worst = np.argsort(densities)[-1:]
    centres = simplices.corners[worst].mean(axis=1) / scale
    own = list(zip(densities[worst].tolist(), centres.tolist(), strict=True))
    _, place = max(row for rows in simplices.comm.allgather(own) for row in rows)
    return point_text(place)
