"""The initial state as a sum of coefficients times vectors."""

from functools import partial

import numpy as np

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.forms.derived import Share
from thermalblock_rb.fem.interpolation.interpolator import Interpolator
from thermalblock_rb.fem.interpolation.nodal import Nodes
from thermalblock_rb.fem.kernels.entries import interpolate
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.statement.statement import Inseparable, Statement
from thermalblock_rb.offline.assembled.affine import OutputTerm
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING
from thermalblock_rb.parallel.collective import anywhere


def initial_terms(problem: Statement, interpolator: Interpolator) -> list[OutputTerm] | None:
    """The terms of the initial state, or None if none is given. Collective."""
    given = problem.separated().initial
    if given is None:
        return None
    if isinstance(given, Inseparable):
        return _interpolated_terms(problem, given, interpolator)
    return _separable_terms(problem, given)


def _interpolated_terms(
    problem: Statement, given: Inseparable, interpolator: Interpolator
) -> list[OutputTerm]:
    """The error of the interpolation counts as the rounding of a last, zero term."""
    method = partial(interpolator, refusal=str(given.refusal))
    nodes = Nodes(problem.space, given.refusal)
    shares, errors = nodes.shares(given.value, problem.symbols, method)
    terms = [
        OutputTerm(theta, vector, abs(vector), leader=len(shares) - k)
        for k, (theta, vector) in enumerate(shares)
    ]
    return [*terms, OutputTerm(1.0, 0 * errors, errors / LOAD_ROUNDING, is_zero=True)]


def _separable_terms(problem: Statement, shares: list[Share]) -> list[OutputTerm]:
    terms = []
    for share in shares:
        interpolate(share.field, share.expression)
        values = np.array(share.field.x.array[: owned_size(problem.space)])
        if anywhere(problem.comm, ~np.isfinite(values)):
            raise InputError("the initial state is NaN or infinite")
        if anywhere(problem.comm, values):
            terms.append(OutputTerm(share.theta, values, abs(values)))
    return terms
