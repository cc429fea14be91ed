"""Which terms of the operator have one sign."""

from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.solvers.spectrum import indefiniteness


class Semidefiniteness:
    """Remembers its answers, because each may take a factorisation."""

    def __init__(self, problem: AffineProblem) -> None:
        self._problem = problem
        self._known: dict[tuple[int, float], float | None] = {}

    def shift(self, q: int, sign: float) -> float | None:
        """A tau of the size of rounding with sign sym(A_q) + tau D_q semidefinite, or None."""
        if (q, sign) not in self._known:
            term = self._problem.terms[q]
            self._known[q, sign] = indefiniteness(term, sign, self._problem.dimension)
        return self._known[q, sign]
