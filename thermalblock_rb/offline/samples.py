"""Parameter points with their coefficients, and the sweep of a reduced system over them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.collective import Comm, together
from thermalblock_rb.offline.scaling import load_exponents
from thermalblock_rb.online.model import CHUNK
from thermalblock_rb.online.system import ReducedSystem


class Samples(NamedTuple):
    """One row for each sample, the same on every rank."""

    points: Array
    theta_a: Array
    theta_f: Array
    theta_g: Array
    coercivity: Array

    def take(self, rows: Mask | slice) -> "Samples":
        return Samples(*(column[rows] for column in self))

    def in_range(self) -> "Samples":
        """With extreme loads brought near one, which changes no relative error."""
        shifts = -load_exponents(self.theta_f, self.theta_g)
        theta_f, theta_g = np.ldexp(self.theta_f, shifts), np.ldexp(self.theta_g, shifts)
        return self._replace(theta_f=theta_f, theta_g=theta_g)

    def joined(self, other: "Samples") -> "Samples":
        return Samples(*map(np.concatenate, zip(self, other, strict=True)))


class Sweep(NamedTuple):
    """The parts of the error bound at each sample."""

    estimate: Array
    allowance: Array
    norm: Array

    @property
    def relative(self) -> Array:
        """A solution that all but vanishes, and is resolved to round-off, counts as exact."""
        vanishes = (self.norm <= 1e-6 * self.norm.max()) & (self.estimate <= self.allowance)
        return relative((self.estimate + self.allowance) * ~vanishes, self.norm)


def relative(values: Array, norms: Array) -> Array:
    """values / norms, where a zero solution with a zero bound counts as exact."""
    return np.divide(values, norms, out=np.where(values > 0, np.inf, 0.0), where=norms > 0)


def shared_out(comm: Comm, count: int, columns: int, work: Callable[[slice], list[Array]]) -> Array:
    """Split `count` rows over the ranks, in chunks; every rank gets all results."""
    first, last = (count * (comm.rank + k) // comm.size for k in (0, 1))
    local = np.empty((columns, last - first))
    with together(comm):
        for start in range(first, last, CHUNK):
            stop = min(start + CHUNK, last)
            local[:, start - first : stop - first] = work(slice(start, stop))
    return np.hstack(comm.allgather(local))


def sweep(comm: Comm, system: ReducedSystem, samples: Samples, *, traditional: bool) -> Sweep:
    estimate = system.traditional_estimate if traditional else system.stable_estimate

    def work(rows: slice) -> list[Array]:
        _, theta_a, theta_f, theta_g, coercivity = samples.take(rows)
        c = system.solve(theta_a, theta_f, theta_g)
        alpha = system.weights(theta_a, theta_f, c)
        return [estimate(alpha) / coercivity, system.allowance(alpha) / coercivity, system.norm(c)]

    return Sweep(*shared_out(comm, len(samples.points), 3, work))
