"""Parameter points with their coefficients, and the error bound's parts and snapshots at them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import CHUNK, Array, Indices, Mask, relative
from thermalblock_rb.offline.assembled.term_scaling import load_exponents
from thermalblock_rb.parallel.collective import Comm, own_share, together

_VANISHES = 1e-6  # a solution below this share of the largest one counts as zero


class Samples(NamedTuple):
    """One row for each sample, the same on every rank."""

    points: Array
    theta_a: Array
    theta_f: Array
    theta_g: Array
    coercivity: Array

    def take(self, rows: Mask | Indices | slice | int) -> "Samples":
        return Samples(*(column[rows] for column in self))

    def in_range(self) -> "Samples":
        """With extreme loads brought near one, which changes no relative error."""
        shifts = -load_exponents(self.theta_f, self.theta_g)
        theta_f = np.ldexp(self.theta_f, shifts)
        theta_g = np.ldexp(self.theta_g, shifts)
        return self._replace(theta_f=theta_f, theta_g=theta_g)

    def joined(self, *others: "Samples") -> "Samples":
        return Samples(*map(np.concatenate, zip(self, *others, strict=True)))

    def repeated(self, count: int) -> "Samples":
        """`count` equal rows, from the single sample that `take` gives for a number."""
        return Samples(*(np.array([column] * count) for column in self))


class Sweep(NamedTuple):
    """The parts of the error bound at each sample."""

    estimate: Array
    allowance: Array
    norm: Array

    @property
    def is_above_floor(self) -> Mask:
        return self.estimate > self.allowance

    @property
    def relative(self) -> Array:
        """A solution that all but vanishes, and is resolved to round-off, counts as exact."""
        vanishes = (self.norm <= _VANISHES * self.norm.max()) & ~self.is_above_floor
        return relative((self.estimate + self.allowance) * ~vanishes, self.norm)


class Snapshots(NamedTuple):
    """Vectors that are to extend a basis."""

    vectors: Array  # this rank's entries, in rows; an extension overwrites them
    noises: Array  # a vector is left out unless the norm of what is new in it is above this

    @classmethod
    def one(cls, vector: Array, noise: float) -> "Snapshots":
        return cls(vector[None], np.array([noise]))

    def take(self, rows: slice) -> "Snapshots":
        return Snapshots(self.vectors[rows], self.noises[rows])


def shared_out(comm: Comm, count: int, columns: int, work: Callable[[slice], list[Array]]) -> Array:
    """Split `count` rows over the ranks, in chunks; every rank gets all results."""
    first, last = own_share(comm, count)
    local = np.empty((columns, last - first))
    with together(comm):
        for start in range(first, last, CHUNK):
            stop = min(start + CHUNK, last)
            local[:, start - first : stop - first] = work(slice(start, stop))
    return np.hstack(comm.allgather(local))
