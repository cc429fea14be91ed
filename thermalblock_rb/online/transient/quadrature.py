"""Mean squares on the pieces of a contour, by a Gauss rule whose error is bounded too.

See "The quadrature" in docs/theory/transient.md. The functions of s are of the form

    p_0 + s p_1 - sum_i s a_i(s) v_i,    with the amplitudes a_i = (b0_i + s b1_i) / (1 + s tau_i).
"""

import math
from functools import cache

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.transient.contour import Pieces
from thermalblock_rb.online.transient.dynamics import MAX_NODES, NODE_GAIN
from thermalblock_rb.online.transient.modes import Modal, Numbers, Pencil


class Quadrature:
    """The rule for one pencil. Modes that are nearly parallel cancel, and get further nodes.

    Attributes:
        functions: [piece, node, function]: the values of those below, times the roots of the
            weights. If the modes are real, the imaginary parts are further nodes.
        largest: [piece, function]: the largest size at the nodes of 1, s, each s / (1 + s tau_i)
            and each s^2 / (1 + s tau_i).
        distances: [piece, mode]: from the mode's pole.
        misses: [piece, mode]: bounds the root mean square of what interpolation at the nodes
            misses of 1 / (s + rate).
    """

    def __init__(self, pencil: Pencil, pieces: Pieces) -> None:
        further = round(math.log(pencil.condition, NODE_GAIN))
        x, weights = _gauss(min(pencil.dynamics.nodes + further, MAX_NODES))
        s = (pieces.centres[:, None] + pieces.halves[:, None] * x)[:, :, None]
        lags = s / (1 + s * pencil.tau)
        functions = np.concatenate([np.ones_like(s), s, lags, s * lags], axis=2)
        self.largest = abs(functions).max(axis=1)
        functions *= np.sqrt(weights)[:, None]
        if not np.iscomplexobj(pencil.right):  # real products cost half
            functions = np.concatenate([functions.real, functions.imag], axis=1)
        self.functions = functions

        # The miss is omega(s) / omega(-rate) of the function, where omega vanishes at the nodes.
        self.distances = pieces.distances(-pencil.rates)
        poles = (-pencil.rates - pieces.centres[:, None]) / pieces.halves[:, None]
        mean_omega = np.prod(1 - x) / (2 * len(x) + 1) ** 0.5
        over_omega = np.prod(1 / abs(poles[:, :, None] - x), axis=2)
        self.misses: Array = mean_omega * over_omega / self.distances

    def mean_squares(self, modal: Modal, polynomial: Numbers, vectors: Numbers) -> Array:
        """[piece, port, coordinate], for the p as [power, port, coordinate] and the v as rows."""
        pieces, nodes, count = self.functions.shape
        functions = self.functions.reshape(-1, count)
        squares = np.empty((pieces, len(modal.b0), vectors.shape[1]))
        for p, (b0, b1) in enumerate(zip(modal.b0, modal.b1, strict=True)):
            parts = [polynomial[:, p], -b0[:, None] * vectors]
            if b1.any():
                parts.append(-b1[:, None] * vectors)
            rows = np.vstack(parts)
            values = (functions[:, : len(rows)] @ rows).reshape(pieces, nodes, rows.shape[1])
            squares[:, p] = np.einsum("pnc,pnc->pc", values, values.conj()).real
        return squares


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    """Nodes in [-1, 1], and weights that give the mean."""
    x, weights = np.polynomial.legendre.leggauss(count)
    return x, weights / 2
