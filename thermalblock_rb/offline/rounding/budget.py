"""What the residual's expansion has left out."""

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.offline.linalg.product import InnerProduct

_NOISE_FACTOR = 2.0  # modelled rounding errors are counted this many times
_USUAL_ROUNDS = 12  # of Gram-Schmidt; after these it drops more with each round
_ROW_ROUNDING = 8 * UNIT  # a part of a row below this share of its norm may always be dropped


class RoundingBudget:
    """For each g_k = X W C_k + rho_k: a bound of the dual norm of rho_k, and its random part."""

    def __init__(self, product: InnerProduct) -> None:
        self._product = product
        self._diagonal_norms = np.zeros(0)  # of the basis W
        self.defects = np.zeros(0)
        self.noise = np.zeros(0)

    def enter(self, defects: Array, noise: Array, expansions: Array, new_vectors: Array) -> None:
        """Add new terms g_k, and the vectors by which they have extended W."""
        new_norms = self._product.diagonal_norm(new_vectors)
        self._diagonal_norms = np.append(self._diagonal_norms, new_norms)
        # Forming X W c rounds each entry of W c and of its image.
        sizes = np.linalg.norm(expansions * self._diagonal_norms, axis=1)
        forming = UNIT * self._product.gain * sizes
        self.defects = np.append(self.defects, defects)
        self.noise = np.append(self.noise, np.hypot(noise, forming))

    def for_online(self, expansions: Array) -> tuple[Array, Array, Array]:
        """The expansions, defects and noise with the rounding of norms, of theta and of the sum."""
        summation = (4 + len(self.defects) ** 0.5) * UNIT
        defects = self.defects + summation * np.linalg.norm(expansions, axis=1)
        # The defects need it too, since they hold norms of directions that were left out.
        margin = 1 + self._product.rounding
        return expansions * margin, defects * margin, _NOISE_FACTOR * self.noise


class Losses:
    """What Gram-Schmidt drops of each row of a block, so that it never divides by noise."""

    def __init__(self, allowed: Array) -> None:
        self._allowed = allowed
        self.lost = np.zeros(len(allowed))
        self._rounding: Array | None = None
        self._rounds = 0

    def worth_keeping(self, mixing: Array, norms: Array) -> Mask:
        """Which directions to keep. They have these norms, and `mixing` makes the rows of them."""
        if self._rounding is None:  # the first directions are the rows themselves
            self._rounding = _ROW_ROUNDING * norms
        self._rounds += 1
        if self._rounds > _USUAL_ROUNDS:  # in a space that is full, noise returns in each round
            self._rounding = 2 * self._rounding
        keep = np.ones(len(norms), dtype=bool)
        sizes = abs(mixing) * norms
        for j in np.argsort(sizes.max(axis=0, initial=0.0)):
            if np.all((self.lost + sizes[:, j] <= self._allowed) | (sizes[:, j] <= self._rounding)):
                keep[j] = False
                self.lost = self.lost + sizes[:, j]
        return keep
