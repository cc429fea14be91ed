"""Checking the sum of a form's affine terms against its direct assembly."""

from typing import NamedTuple

import numpy as np
import ufl

from thermalblock_rb.arrays import TINY, UNIT, Array
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.kernels.entries import assemble_entries, assemble_number
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.fem.spaces.dofs import as_function, owned_size
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.offline.assembled.affine import OutputTerm, Term
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression, evaluate
from thermalblock_rb.parallel.collective import anywhere, largest, total

_CHECKS = 2  # random parameters at which the two are compared
_AGREEMENT = 1e-11  # the gap that is allowed, relative to the magnitude of the terms
_SMALL_ROW = 1e-3  # this share of the largest row's magnitude is added to that of every row


class _Trial(NamedTuple):
    """A random parameter, with what the terms and the unsplit form need there."""

    point: Array
    weights: Array  # the terms' coefficients
    constants: Array  # the values of the form's Constants, packed for DOLFINx


def check_linear(problem: Statement, label: str, terms: list[OutputTerm]) -> None:
    """Refuses terms whose sum differs from the form's value on a random vector. Collective."""
    space = problem.space
    w = _random_vector(problem)
    form = problem.separated().forms[label]
    direct = ufl.replace(form, {v: as_function(space, w) for v in form.arguments()})
    sums = total(problem.comm, [[term.vector @ w, term.magnitude @ abs(w)] for term in terms])
    sums += [[term.offset, term.offset_magnitude] for term in terms]
    values, magnitudes = sums.T
    compiled = compile_form(direct, problem.comm)
    # DOLFINx adds the cells one by one.
    long_sum = UNIT * space.mesh.topology.index_map(space.mesh.topology.dim).size_global
    for point, weights, constants in _trials(problem, direct, [term.theta for term in terms]):
        gap = assemble_number(compiled, space, constants) - weights @ values
        if abs(gap) > (_AGREEMENT + long_sum) * (abs(weights) @ magnitudes) + TINY:
            raise _mismatch(problem, label, point)


def check_bilinear(problem: Statement, label: str, terms: list[tuple[Expression, Term]]) -> None:
    """Refuses terms whose sum differs from the form's action on a random vector. Collective."""
    space = problem.space
    w = _random_vector(problem)
    form = problem.separated().forms[label]
    direct = ufl.replace(form, {form.arguments()[1]: as_function(space, w)})
    compiled = compile_form(direct, problem.comm)
    dofs_per_cell = space.dofmap.list.shape[1]
    for point, weights, constants in _trials(problem, direct, [theta for theta, _ in terms]):
        gap = assemble_entries(compiled, space, constants)
        size = np.zeros(len(w))
        for weight, (_, term) in zip(weights, terms, strict=True):
            gap -= weight * (term.matrix @ w)
            size += abs(weight) * term.magnitude
            if term.majorant is not None:  # the error of an interpolation is allowed in full
                size += abs(weight) * term.majorant.row_sums * dofs_per_cell / _AGREEMENT
        floor = _SMALL_ROW * largest(problem.comm, size.max(initial=0))
        if anywhere(problem.comm, abs(gap) > _AGREEMENT * (size + floor)):
            raise _mismatch(problem, label, point)


def _random_vector(problem: Statement) -> Array:
    return np.random.default_rng(problem.comm.rank).uniform(-1, 1, owned_size(problem.space))


def _trials(problem: Statement, form: ufl.Form, thetas: list[Expression]) -> list[_Trial]:
    box = problem.parameters
    symbols = problem.symbols
    points = box.random(_CHECKS, 1)
    trials = []
    for point, weights in zip(points, Coefficients(thetas, box)(points), strict=True):
        packed: list[float] = []
        for constant in form.constants():
            if constant in symbols:
                packed += [float(evaluate(entry, box.named(point))) for entry in symbols[constant]]
            else:
                packed.extend(constant.value.ravel())
        trials.append(_Trial(point, weights, np.array(packed, dtype=float)))
    return trials


def _mismatch(problem: Statement, label: str, point: Array) -> NotAffineError:
    return NotAffineError(
        f"the affine split of {label} differs from its direct assembly at "
        f"{problem.parameters.describe(point)}; write it as a sum of coefficients times forms"
    )
