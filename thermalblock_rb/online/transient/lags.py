"""First-order lags of piecewise linear signals, exact on any spacing of the times."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array

_BLOCK = 8  # steps; all blocks of a chunk advance together


class Steps:
    """The decay over each step, and the share of a linear rise that is left at its end."""

    def __init__(self, lengths: Array, rates: NDArray[Any]) -> None:
        distinct, which = np.unique(lengths, return_inverse=True)
        z = -distinct[:, None] * rates
        rise = np.divide(np.expm1(z), z, out=np.ones_like(z), where=z != 0)
        self.decays, self.shares = np.exp(z)[which], rise[which]


def lagged(start: NDArray[Any], decays: NDArray[Any], gains: NDArray[Any]) -> NDArray[Any]:
    """x_k = decays_k x_(k-1) + gains_k along the first axis. `gains` is overwritten."""
    count = len(gains) // _BLOCK
    whole = count * _BLOCK
    if count > 1:
        x, factors = (a[:whole].reshape(count, _BLOCK, *a.shape[1:]) for a in (gains, decays))
        ends, products = x[:, 0].copy(), factors[:, 0].copy()
        for k in range(1, _BLOCK):  # each block from rest, to learn what it passes on
            ends *= factors[:, k]
            ends += x[:, k]
            products *= factors[:, k]
        x[0, 0] += factors[0, 0] * start
        x[1:, 0] += factors[1:, 0] * lagged(start, products, ends)[:-1]
        for k in range(1, _BLOCK):
            x[:, k] += factors[:, k] * x[:, k - 1]
    for k in range(whole if count > 1 else 0, len(gains)):
        gains[k] += decays[k] * (gains[k - 1] if k else start)
    return gains
