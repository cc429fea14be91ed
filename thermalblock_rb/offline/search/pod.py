"""Proper orthogonal decomposition, accurate to round-off."""

from collections.abc import Iterator

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.bases.gram_schmidt import Basis
from thermalblock_rb.offline.runtime.progress import Job
from thermalblock_rb.offline.space import ReducedSpace

_ABOVE_NOISE = 10  # a snapshot is used if its norm is this many times its noise


def pod_modes(space: ReducedSpace, samples: Samples, job: Job) -> Iterator[Array]:
    """The modes of the normalised snapshots at `samples`, the strongest first.

    The singular values come from the snapshots' coefficients in an orthonormal basis. The
    eigenvalues of their Gram matrix would lose everything below the root of the unit round-off.
    """
    product = space.product
    count = len(samples.points)
    span = Basis(product.matrix, count)
    coefficients = np.zeros((count, count))
    floor = 0.0
    with job.progress.bar("POD snapshots", count) as show:
        for i in range(count):
            if job.interrupted():
                break
            snapshot, noise = space.snapshot(samples.take(i))
            norm = float(product.norms(snapshot))
            noise += UNIT * float(product.diagonal_norm(snapshot))
            if norm > _ABOVE_NOISE * noise:
                row, _ = span.extend(snapshot[None] / norm, np.array([noise / norm]))
                coefficients[i, : span.size] = row[0]
                floor = min(floor or 1.0, noise / norm)
            show(i + 1, "")
    if span.size:
        _, values, directions = np.linalg.svd(coefficients[:, : span.size], full_matrices=False)
        for direction in directions[values > floor]:
            yield span.expand(direction)
