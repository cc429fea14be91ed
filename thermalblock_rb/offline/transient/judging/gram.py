"""The residuals' norms for many ports at once, from the Gram matrix of the modes' defects.

A sum of squares in this form cancels, so it gets an allowance for that. It is thus never below
the norm that a run finds. Where that allowance would matter, the port is done as in a run.
"""

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.online.transient.contour import Pieces
from thermalblock_rb.online.transient.frequency import Expansion, Residuals
from thermalblock_rb.online.transient.modes import Modal, Pencil

# With fewer ports or modes than these, the Gram matrices cost more than they save.
_LEAST_PORTS = 8
_LEAST_MODES = 48
_ROUNDINGS = 4  # for each summand of the longest sums
_SLIGHT = 1e-3  # the share of a square that its allowance may be


class ManyResiduals(Residuals):
    """Finds the norms of the `expected` ports together, if the pencil is symmetric."""

    def __init__(self, pencil: Pencil, pieces: Pieces, expected: Array) -> None:
        super().__init__(pencil, pieces)
        self._known: dict[bytes, Array] = {}  # by port: [norm, piece]
        system = pencil.dynamics.system
        if not system.symmetric or system.size < _LEAST_MODES:
            return
        loads, liftings = pencil.dynamics.loads_and_liftings(expected)
        has_rate = liftings.any(axis=1) | loads[:, pencil.dynamics.is_rate].any(axis=1)
        ports = np.array(list({port.tobytes(): port for port in expected[~has_rate]}.values()))
        if len(ports) >= _LEAST_PORTS:
            self._learn(pencil.modal(ports, adjoint=False))

    def _learn(self, modal: Modal) -> None:
        """Each residual is p - sum_i b_i l_i(s) d_i, with the lags l_i = s / (1 + s tau_i)."""
        expansion = self._terms.expand(modal, adjoint=False)
        p = expansion.polynomial[0].real
        d = expansion.defects.real
        b = modal.b0.real
        size = len(d)
        rows = np.vstack([d, p])
        own = rows[:, :size]  # the sharp norm weights the other coordinates alike
        of_others = rows[:, size:] @ rows[:, size:].T
        in_product = own @ own.T + of_others
        of_others /= self._pencil.coercivity
        weights = self._terms.sharp_weights(self._pieces.shifts[:, None])
        unit = _ROUNDINGS * (rows.shape[1] + 2 * size + self._rule.functions.shape[1]) * UNIT

        squares = np.empty((2, len(weights), len(b)))
        allowances = np.empty_like(squares)
        for piece, functions in enumerate(self._rule.functions.real):
            lags = np.ascontiguousarray(functions[:, 2 : 2 + size])
            products = lags.T @ lags
            means = b * (functions[:, 0] @ lags)
            amplitudes = abs(b) * np.sqrt(np.diag(products))
            weighted = own * np.sqrt(weights[piece, :size])
            for k, gram in enumerate([in_product, weighted @ weighted.T + of_others]):
                lengths = np.sqrt(np.diag(gram))
                of_lags = np.vecdot(b @ (gram[:size, :size] * products), b)
                mixed = np.vecdot(means, gram[size:, :size])
                squares[k, piece] = lengths[size:] ** 2 - 2 * mixed + of_lags
                allowances[k, piece] = unit * (lengths[size:] + amplitudes @ lengths[:size]) ** 2
        for k in np.flatnonzero((allowances <= _SLIGHT * squares).all(axis=(0, 1))).tolist():
            self._known[modal.ports[k].tobytes()] = np.sqrt(squares[..., k] + allowances[..., k])

    def _at_nodes(self, modal: Modal, expansion: Expansion) -> tuple[Array, Array]:
        if not self._known:
            return super()._at_nodes(modal, expansion)
        norms = np.empty((2, len(self._pieces.shifts), len(modal.ports)))
        others = []
        for k, port in enumerate(modal.ports):
            known = self._known.get(port.tobytes())
            if known is None:
                others.append(k)
            else:
                norms[..., k] = known
        if others:
            rest = Modal(
                modal.ports[others], modal.b0[others], modal.b1[others], modal.sides[:, others]
            )
            theirs = expansion._replace(polynomial=expansion.polynomial[:, others])
            norms[..., others] = super()._at_nodes(rest, theirs)
        return norms[0], norms[1]
