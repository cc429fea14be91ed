"""Unknowns that several cells and ranks share."""

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.parallel.routing import Slabs

NONE = -1  # the label of a slot without an unknown; PETSc passes over such rows and columns


class Unknowns:
    """One for each distinct label. `slabs` says which rank owns a label. Collective.

    Attributes:
        size: How many this rank owns.
        numbers: For each slot, its unknown's number through all ranks, or NONE.
    """

    def __init__(self, slabs: Slabs, labels: Indices) -> None:
        self.comm = slabs.comm
        is_used = labels != NONE
        distinct, places = np.unique(labels[is_used], return_inverse=True)
        self._count = len(distinct)
        self._places = np.full(labels.shape, self._count)
        self._places[is_used] = places
        self._route = slabs.route(distinct)
        owned, self._targets = np.unique(self._route.send(distinct), return_inverse=True)
        self.size = len(owned)
        numbers = self._route.back(Slabs(self.comm, self.size).start + self._targets)
        self.numbers: Indices = np.append(numbers, NONE)[self._places]

    def summed(self, of_slots: Array) -> Array:
        """For each owned unknown, the sum over its slots."""
        local = np.bincount(self._places.ravel(), of_slots.ravel(), self._count + 1)[:-1]
        return np.asarray(np.bincount(self._targets, self._route.send(local), self.size), float)

    def spread(self, owned: Array) -> Array:
        """For each slot, its unknown's value, or 0."""
        return np.asarray(np.append(self._route.back(owned[self._targets]), 0.0)[self._places])
