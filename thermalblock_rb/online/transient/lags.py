"""First-order lags of piecewise linear signals, exact on any spacing of the times.

The lag of w at a rate r is the integral of exp(-r (t - t')) dw(t').
"""

from typing import overload

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.transient.modes import Numbers

_BLOCK = 8  # steps; all blocks of a chunk advance together


class Steps:
    """What each step does to a lag, as arrays [step, rate].

    Attributes:
        decays: The factor of the lag that was there before.
        shares: The share of a linear rise over the step that is left at its end.
    """

    def __init__(self, lengths: Array, rates: Numbers) -> None:
        distinct, which = np.unique(lengths, return_inverse=True)  # most histories have few
        z = -distinct[:, None] * rates
        rise = np.divide(np.expm1(z), z, out=np.ones_like(z), where=z != 0)
        self.decays = np.exp(z)[which]
        self.shares = rise[which]


@overload
def lagged(start: Array, decays: Array, gains: Array) -> Array: ...


@overload
def lagged(start: Numbers, decays: Numbers, gains: Numbers) -> Numbers: ...


def lagged(start: Numbers, decays: Numbers, gains: Numbers) -> Numbers:
    """x_k = decays_k x_(k-1) + gains_k along the first axis, from x_(-1) = start.

    The result is written over `gains`.
    """
    done = 0
    if len(gains) >= 2 * _BLOCK:
        done = len(gains) - len(gains) % _BLOCK
        _lag_in_blocks(start, decays[:done], gains[:done])
    for k in range(done, len(gains)):
        gains[k] += decays[k] * (gains[k - 1] if k else start)
    return gains


def _lag_in_blocks(start: Numbers, decays: Numbers, gains: Numbers) -> None:
    """The same for whole blocks, with far fewer calls of NumPy than there are steps."""
    count = len(gains) // _BLOCK
    x = gains.reshape(count, _BLOCK, *gains.shape[1:])
    factors = decays.reshape(count, _BLOCK, *decays.shape[1:])
    # Each block from rest, to learn what it passes on.
    ends = x[:, 0].copy()
    products = factors[:, 0].copy()
    for k in range(1, _BLOCK):
        ends *= factors[:, k]
        ends += x[:, k]
        products *= factors[:, k]
    # The blocks' ends obey a recurrence of the same form, which gives each block its start.
    x[0, 0] += factors[0, 0] * start
    x[1:, 0] += factors[1:, 0] * lagged(start, products, ends)[:-1]
    for k in range(1, _BLOCK):
        x[:, k] += factors[:, k] * x[:, k - 1]
