"""A cheap test of a coercivity bound, which finds a wrong one that the user has given."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.system import ReducedSystem

_EIGENVALUE_ROUNDING = 1e-12  # of a reduced matrix, as a share of its largest eigenvalue


def check_coercivity(truth: Truth, system: ReducedSystem, samples: Samples) -> None:
    """The reduced matrix's least eigenvalue lies above every valid coercivity bound."""
    lifted = system.lifted
    rounding = _EIGENVALUE_ROUNDING + truth.product.rounding
    rows = zip(samples.points, samples.theta_a, samples.coercivity, strict=True)
    for point, theta, bound in rows:
        matrix = np.tensordot(theta, system.matrices[:, lifted:, lifted:], 1)
        matrix = (matrix + matrix.T) / 2
        _, failed = dpotrf(matrix - bound * np.eye(len(matrix)), lower=True, overwrite_a=True)
        if not failed:  # a factorisation costs far less than the eigenvalues
            continue
        values = np.linalg.eigvalsh(matrix)
        if bound > values[0] + rounding * abs(values).max():
            raise NotCoerciveError(
                f"the coercivity bound {bound:.6g} is wrong at "
                f"{truth.problem.parameters.describe(point)}: "
                f"the constant is at most {values[0]:.6g}"
            )
