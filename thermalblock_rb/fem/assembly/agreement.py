"""Checking the sum of a form's affine terms against its direct assembly."""

import numpy as np
import ufl

from thermalblock_rb.arrays import TINY, UNIT, Array
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.kernels.entries import (
    assemble_entries,
    assemble_number,
)
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.fem.spaces.dofs import as_function, owned_size
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.offline.assembled.affine import (
    OutputTerm,
    Term,
)
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression, evaluate
from thermalblock_rb.parallel.collective import anywhere, largest, total

_CHECKS = 2
_AGREEMENT = 1e-11


def check_linear(problem: Statement, label: str, terms: list[OutputTerm]) -> None:
    space, comm, w = problem.space, problem.comm, _probe(problem)
    form = problem.separated().forms[label]
    direct = ufl.replace(form, {v: as_function(space, w) for v in form.arguments()})
    parts = total(comm, [[t.vector @ w, t.magnitude @ abs(w)] for t in terms])
    parts += [[t.offset, t.offset_magnitude] for t in terms]
    compiled = compile_form(direct, comm)
    long_sum = UNIT * space.mesh.topology.index_map(space.mesh.topology.dim).size_global
    for point, weights, constants in _trials(problem, direct, [t.theta for t in terms]):
        gap = assemble_number(compiled, space, constants) - weights @ parts[:, 0]
        if abs(gap) > (_AGREEMENT + long_sum) * (abs(weights) @ parts[:, 1]) + TINY:
            raise _mismatch(problem, label, point)


def check_bilinear(problem: Statement, label: str, terms: list[tuple[Expression, Term]]) -> None:
    space, comm, w = problem.space, problem.comm, _probe(problem)
    a = problem.separated().forms[label]
    direct = ufl.replace(a, {a.arguments()[1]: as_function(space, w)})
    compiled = compile_form(direct, comm)
    for point, theta, constants in _trials(problem, direct, [theta for theta, _ in terms]):
        gap, size = assemble_entries(compiled, space, constants), np.zeros(len(w))
        for weight, (_, term) in zip(theta, terms, strict=True):
            gap -= weight * (term.matrix @ w)
            size += abs(weight) * term.magnitude
            if term.majorant is not None:
                size += (
                    abs(weight) * term.majorant.row_sums * space.dofmap.list.shape[1] / _AGREEMENT
                )
        if anywhere(
            comm, abs(gap) > _AGREEMENT * (size + 1e-3 * largest(comm, size.max(initial=0)))
        ):
            raise _mismatch(problem, label, point)


def _probe(problem: Statement) -> Array:
    return np.random.default_rng(problem.comm.rank).uniform(-1, 1, owned_size(problem.space))


def _trials(
    problem: Statement, form: ufl.Form, thetas: list[Expression]
) -> list[tuple[Array, Array, Array]]:
    """Random points with their coefficients, and the form's Constants packed as they are there."""
    box, symbols = problem.parameters, problem.symbols
    points = box.random(_CHECKS, 1)
    trials = []
    for point, theta in zip(points, Coefficients(thetas, box)(points), strict=True):
        packed: list[float] = []
        for c in form.constants():
            packed.extend(
                [evaluate(e, box.named(point)) for e in symbols[c]]
                if c in symbols
                else c.value.ravel()
            )
        trials.append((point, theta, np.array(packed, dtype=float)))
    return trials


def _mismatch(problem: Statement, label: str, point: Array) -> NotAffineError:
    return NotAffineError(
        f"the affine split of {label} differs from its direct assembly at "
        f"{problem.parameters.describe(point)}; write it as a sum of coefficients times forms"
    )
