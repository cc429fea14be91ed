"""What a transient basis is built for."""

import math
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.transient.dynamics import MAX_NODES, NODE_GAIN

# The Riesz solves and the Gauss rule are chosen for the tolerance, taken to lie between these.
_FINEST_TOL = 1e-16
_COARSEST_TOL = 1e-3
_SLACK_SHARE = 1e-4  # of that, for each residual term: sums over the modes add up many of them
_QUADRATURE_MARGIN = 10  # what the Gauss rule misses stays this many times below it
# From this size on, a verdict costs more than several vectors, and so gives a block of them.
_BLOCKS_FROM = 32
_RELATIVE_BLOCKS_FROM = 64  # relative bounds differ widely, and single vectors suit them longer


class Goal(NamedTuple):
    tol: float  # on the relative bounds; infinite if there is none
    working_tol: float  # the relative bound that the solves and the Gauss rule must allow
    output_tols: Array  # infinite for an output that has none
    max_size: int
    times: tuple[float, float]

    @property
    def is_absolute(self) -> bool:
        """If so, the search measures each bound over its tolerance. Else it is the relative one."""
        return bool(np.isfinite(self.output_tols).any())

    @property
    def threshold(self) -> float:
        """What that measure must reach."""
        return 1.0 if self.is_absolute else self.tol

    @property
    def blocks_from(self) -> int:
        return _BLOCKS_FROM if self.is_absolute else _RELATIVE_BLOCKS_FROM

    @property
    def slack(self) -> float:
        """The relative error of each residual term."""
        return _SLACK_SHARE * min(self.working_tol, _COARSEST_TOL)


def nodes_for(tol: float) -> int:
    """The number of Gauss nodes on each piece of the contour, for a relative tolerance."""
    tol = min(max(tol, _FINEST_TOL), _COARSEST_TOL)
    return min(math.ceil(math.log(_QUADRATURE_MARGIN / tol, NODE_GAIN)), MAX_NODES)
