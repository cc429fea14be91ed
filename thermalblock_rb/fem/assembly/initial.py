"""The initial state as a sum of coefficients times vectors."""

from functools import partial

import numpy as np

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.interpolation.interpolator import Interpolator
from thermalblock_rb.fem.interpolation.nodal import Nodes
from thermalblock_rb.fem.kernels.entries import interpolate
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.statement.statement import Inseparable, Statement
from thermalblock_rb.offline.assembled.affine import OutputTerm
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING
from thermalblock_rb.parallel.collective import anywhere


def initial_terms(problem: Statement, interpolator: Interpolator) -> list[OutputTerm] | None:
    """The error of an interpolation counts as the rounding of a last, zero term. Collective."""
    if (given := problem.separated().initial) is None:
        return None
    if isinstance(given, Inseparable):
        method = partial(interpolator, refusal=str(given.refusal))
        nodes = Nodes(problem.space, given.refusal)
        shares, errors = nodes.shares(given.value, problem.symbols, method)
        return [
            *(OutputTerm(t, q, abs(q), leader=len(shares) - k) for k, (t, q) in enumerate(shares)),
            OutputTerm(1.0, 0 * errors, errors / LOAD_ROUNDING, is_zero=True),
        ]
    terms = []
    for share in given:
        interpolate(share.field, share.expression)
        values = np.array(share.field.x.array[: owned_size(problem.space)])
        if anywhere(problem.comm, ~np.isfinite(values)):
            raise InputError("the initial state is NaN or infinite")
        if anywhere(problem.comm, values):
            terms.append(OutputTerm(share.theta, values, abs(values)))
    return terms
