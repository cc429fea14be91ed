"""A steady search with many loads, in which one operator gives a block of snapshots."""

from collections.abc import Callable

import numpy as np

from thermalblock_rb.arrays import Array, Mask, relative
from thermalblock_rb.offline.assembled.samples import Samples, Snapshots, Sweep
from thermalblock_rb.offline.search.one_operator import CLEAR, at_one_operator
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.parallel.collective import on_root

_CANDIDATES = 256  # training points whose loads are tried at the operator of a step
# A load joins the block while what is left of its bound is this share of the step's,
_WEAKNESS = 0.6
_FAR = 2.0  # and this many times the tolerance. Nearer to that, single vectors waste fewer.
_MOST = 64  # vectors in a block


class LoadBlocks:
    """The greedy picks the operator. The loads of many training points are then tried with it.

    Their residuals come from one reduced factorisation, and the snapshots from one full one.

    Args:
        space: The space to extend.
        sampling: Turns points into samples.
        training: Points whose loads are typical.
        in_operator: For each parameter, whether the operator depends on it.
        tol: A relative bound below this needs no vector.
    """

    revisits = False
    grows_in_blocks = True

    def __init__(
        self,
        space: ReducedSpace,
        sampling: Callable[[Array], Samples],
        training: Array,
        in_operator: Mask,
        tol: float,
    ) -> None:
        self._space = space
        self._sampling = sampling
        self._training = training
        self._in_operator = in_operator
        self._tol = tol
        self._random = np.random.default_rng(0)
        self.basis = space.basis

    @property
    def size(self) -> int:
        return self._space.size

    def evaluate(self, samples: Samples, *, traditional: bool) -> Sweep:
        return self._space.evaluate(samples, traditional=traditional)

    def snapshots(self, sample: Samples) -> Snapshots:
        """That of the sample, and then those of other loads whose errors it will not remove."""
        space = self._space
        others = self._random.permutation(len(self._training))[:_CANDIDATES]
        points = np.where(self._in_operator, sample.points, self._training[others])
        samples = sample.repeated(1).joined(self._sampling(points))
        with space.progress.stage("training sweeps"):
            rows = on_root(space.comm, lambda: self._chosen(samples))
        return space.snapshots_at_one_operator(samples.take(np.array(rows)))

    def extend(self, snapshots: Snapshots) -> bool:
        return self._space.extend(snapshots)

    def cause_of_floor(self, sample: Samples) -> str:
        return self._space.cause_of_floor(sample)

    def _chosen(self, samples: Samples) -> list[int]:
        """By Gram-Schmidt with pivoting on the relative residuals, from the first sample on."""
        space = self._space
        system = space.system
        c, residuals, allowances = at_one_operator(
            system, samples.theta_a[0], samples.theta_f, samples.theta_g
        )
        norms = np.asarray(system.norm(c))
        rises = norms if space.level is None else space.level.rises(samples, c, norms)
        if not np.all(rises > 0):  # an empty basis gives nothing to be relative to
            return [0]
        scales = 1 / (rises * samples.coercivity)
        residuals *= scales[:, None]
        lengths = np.linalg.norm(residuals, axis=1)
        worthwhile = max(_WEAKNESS * lengths[0], _FAR * self._tol)
        least = np.maximum(worthwhile, CLEAR * allowances * scales)
        rows = [0]
        while len(rows) < _MOST and lengths[rows[-1]] > 0:
            direction = residuals[rows[-1]] / lengths[rows[-1]]
            residuals -= np.outer(residuals @ direction, direction)
            lengths = np.linalg.norm(residuals, axis=1)
            excess = relative(lengths, least)
            if not excess.max() > 1:
                break
            rows.append(int(np.argmax(excess)))
        return rows
