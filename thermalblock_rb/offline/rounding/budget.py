"""What the residual's expansion has left out."""

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.offline.linalg.product import InnerProduct

_NOISE_FACTOR = 2.0  # modelled rounding errors are counted this many times
_USUAL_ROUNDS = 12


class RoundingBudget:
    """For each g_k = X W C_k + rho_k: a bound of the dual norm of rho_k, and its random part."""

    def __init__(self, product: InnerProduct) -> None:
        self._product = product
        self._diagonal_norms = self.defects = self.noise = np.zeros(0)

    def enter(self, defects: Array, noise: Array, expansions: Array, new_vectors: Array) -> None:
        self._diagonal_norms = np.append(
            self._diagonal_norms, self._product.diagonal_norm(new_vectors)
        )
        # Forming X W c rounds each entry of W c and of its image.
        forming = (
            UNIT * self._product.gain * np.linalg.norm(expansions * self._diagonal_norms, axis=1)
        )
        self.defects = np.append(self.defects, defects)
        self.noise = np.append(self.noise, np.hypot(noise, forming))

    def for_online(self, expansions: Array) -> tuple[Array, Array, Array]:
        """The expansions, defects and noise with the rounding of norms, of theta and of the sum."""
        summation = (4 + len(self.defects) ** 0.5) * UNIT
        defects = self.defects + summation * np.linalg.norm(expansions, axis=1)
        margin = (
            1 + self._product.rounding
        )  # the defects hold norms of directions that were left out
        return expansions * margin, defects * margin, _NOISE_FACTOR * self.noise


class Losses:
    """What Gram-Schmidt drops of each row of a block, so that it never divides by noise."""

    def __init__(self, allowed: Array) -> None:
        self._allowed, self.lost = allowed, np.zeros(len(allowed))
        self._rounding: Array | None = None
        self._rounds = 0

    def worth_keeping(self, mixing: Array, norms: Array) -> Mask:
        """Of directions with these norms, of which the rows are the combinations `mixing`."""
        if self._rounding is None:  # the first directions are the rows themselves
            self._rounding = 8 * UNIT * norms
        self._rounds += 1
        if self._rounds > _USUAL_ROUNDS:  # in a space that is full, noise returns in each round
            self._rounding = 2 * self._rounding
        keep, sizes = np.ones(len(norms), dtype=bool), abs(mixing) * norms
        for j in np.argsort(sizes.max(axis=0, initial=0.0)):
            if np.all((self.lost + sizes[:, j] <= self._allowed) | (sizes[:, j] <= self._rounding)):
                keep[j], self.lost = False, self.lost + sizes[:, j]
        return keep
