"""The rounding of badly shaped or moved cells, where it is too large to count with the entries'."""

from dataclasses import dataclass

from thermalblock_rb.arrays import Array, require_shapes


@dataclass(eq=False)
class Distortion:
    """Bounds of what that rounding has changed in each term (docs/theory/transient.md).

    It changes the capacity relative to the capacity itself. So that is measured with L, a lumped
    capacity, and not against X, where the fastest rate would magnify it.
    """

    operators: Array  # [q]: A_q is off by at most this times |u|_X |v|_X
    capacities: Array  # [q]: M_q is off by at most this times |u|_L |v|_L
    loads: Array  # [k]: a load that s multiplies is off by at most this times |v|_L; else 0
    liftings: Array  # [2, j]: what counts as each lifting's norm, in X and in L
    lumping: float  # L <= lumping M_ref on the free dofs

    def __post_init__(self) -> None:
        require_shapes(
            operators=(self.operators, (len(self.operators),)),
            capacities=(self.capacities, (len(self.capacities),)),
            loads=(self.loads, (len(self.loads),)),
            liftings=(self.liftings, (2, self.liftings.shape[-1])),
        )
