"""How well the measurements determine each fitted parameter."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.online.fitting.misfit import Misfit
from thermalblock_rb.online.fitting.search import Minimum

_RANK = 1e-9  # singular values below this share of the largest count as zero
_LEAST_SCALE = 1e-3  # and the largest counts as at least this, where the misfit is level
_TIE = 1e-9  # norms of the misfit that differ by this share are equal
# Shares of a parameter's range:
_APART = 1e-3  # two values further apart are different answers
_VAGUE = 0.05  # a parameter known less well than this is undetermined


class Identifiability(NamedTuple):
    """Each array has one entry for each unknown. The three masks exclude each other."""

    errors: Array  # how far the tolerances of the outputs move it in the cube, to first order
    is_loose: Mask  # it can move without changing any output
    is_vague: Mask  # its error is large
    is_ambiguous: Mask  # it has another value at a minimum that fits as well
    rivals: list[Array]  # those minima

    @property
    def is_undetermined(self) -> Mask:
        return self.is_loose | self.is_vague | self.is_ambiguous


def identifiability(misfit: Misfit, minima: list[Minimum]) -> Identifiability:
    """At the first of the minima, which is the lowest."""
    t = minima[0].t
    errors, is_loose = _sensitivity(misfit, t)
    is_vague = ~is_loose & (errors > _VAGUE)
    apart = np.maximum(_APART, 2 * errors)
    rivals = _rivals(misfit, minima, apart)
    differs = np.zeros(len(t), dtype=bool)
    for rival in rivals:
        differs |= abs(rival - t) > apart
    return Identifiability(errors, is_loose, is_vague, differs & ~is_loose & ~is_vague, rivals)


def _sensitivity(misfit: Misfit, t: Array) -> tuple[Array, Mask]:
    """How far the tolerances move each entry of t, and which entries move at no cost at all."""
    u, singular, vt = np.linalg.svd(misfit.jacobian(t))
    rank = np.count_nonzero(singular > _RANK * max(singular[0], _LEAST_SCALE))
    inverse = (vt[:rank].T / singular[:rank]) @ u[:, :rank].T
    # An infinite bound moves only what depends on its output.
    errors = (abs(inverse) * np.where(inverse == 0, 0.0, misfit.weighted_tolerances(t))).sum(axis=1)
    null_space = vt[rank:]
    return errors, np.linalg.norm(null_space, axis=0) > _APART


def _rivals(misfit: Misfit, minima: list[Minimum], apart: Array) -> list[Array]:
    """The other minima that fit as well as the first, as far as the tolerances can tell."""
    best = minima[0]
    distinct = [best.t]
    for t, norm, _ in minima[1:]:
        is_new = all((abs(t - other) > apart).any() for other in distinct)
        if is_new and norm <= best.norm * (1 + _TIE) + misfit.noise(t):
            distinct.append(t)
    return distinct[1:]
