"""Assembling a problem's affine terms, and checking their sum against direct assembly."""

from functools import partial
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.formtransformations import compute_form_with_arity

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.assembly import (
    as_function,
    assemble_entries,
    assemble_number,
    assemble_rows,
    owned_size,
)
from thermalblock_rb.fem.dirichlet import boundary_data
from thermalblock_rb.fem.jit import compile_form
from thermalblock_rb.fem.outputs import Flow, PointValue, Reaction, point_terms, reaction_terms
from thermalblock_rb.fem.pointwise import pointwise_sign
from thermalblock_rb.fem.problem import Problem
from thermalblock_rb.offline.affine import AffineOutput, AffineProblem, OutputTerm, Term
from thermalblock_rb.offline.collective import anywhere, largest, total
from thermalblock_rb.offline.matrix import distribute
from thermalblock_rb.online.coefficients import Coefficients
from thermalblock_rb.online.expression import Expression, evaluate

_CHECKS = 2
_AGREEMENT = 1e-11


def assemble(problem: Problem) -> AffineProblem:
    space, comm = problem.space, problem.comm
    free, theta_g, boundary_values = boundary_data(problem.bcs, space, problem.symbols)
    pieces = [
        (theta, form, assemble_rows(form, space)) for theta, form in problem.split(problem.a, "a")
    ]
    pieces = [piece for piece in pieces if anywhere(comm, piece[2].nnz)]
    if not pieces:
        raise InputError("a assembles to zero: do its measures select any cells?")
    theta_a = [theta for theta, _, _ in pieces]
    if problem.product is not None:
        ((_, form),) = problem.split(problem.product, "product")
        pieces.append((1.0, form, assemble_rows(form, space)))
    pairs = distribute(comm, [rows for _, _, rows in pieces])
    terms = [
        Term(*pair, free, partial(pointwise_sign, form, space))
        for pair, (_, form, _) in zip(pairs, pieces, strict=True)
    ]
    del pieces
    product = None if problem.product is None else terms.pop()
    _check_operator(problem, theta_a, terms)

    loads = _linear_terms(problem, problem.L, "L")
    if any(term.offset_magnitude for term in loads):
        raise InputError("L has a term without the test function")
    outputs = []
    for name, output in problem.outputs.items():
        label = f"the output '{name}'"
        if isinstance(output, PointValue):
            parts = point_terms(output, space, label)
        elif isinstance(output, Reaction):
            operator = list(zip(theta_a, terms, strict=True))
            parts = reaction_terms(
                output, problem.bcs, space, operator, [(t.theta, t.vector) for t in loads]
            )
        else:
            parts = _linear_terms(problem, problem.output_form(name), label)
        zero = OutputTerm(1.0, np.zeros(len(free)), np.zeros(len(free)))
        outputs.append(AffineOutput(name, parts or [zero], isinstance(output, Flow | Reaction)))

    return AffineProblem(
        problem.parameters,
        problem.reference,
        free,
        theta_a,
        terms,
        [term.theta for term in loads],
        np.array([term.vector for term in loads]).reshape(len(loads), len(free)),
        theta_g,
        boundary_values,
        product,
        problem.coercivity,
        outputs,
        space.mesh.topology.dim,
        space.dofmap.index_map_bs,
        _low_energy_modes(space),
    )


def _linear_terms(problem: Problem, form: Any, label: str) -> list[OutputTerm]:
    space, comm = problem.space, problem.comm
    terms = []
    for theta, piece in problem.split(form, label):
        linear, constant = _by_arity(piece, label)
        vector, offset = np.zeros(owned_size(space)), 0.0
        if linear is not None:
            vector = assemble_entries(compile_form(linear, comm), space)
        if constant is not None:
            offset = assemble_number(compile_form(constant, comm), space)
        if offset or anywhere(comm, vector):
            terms.append(OutputTerm(theta, vector, abs(vector), offset, abs(offset)))

    if form is not None and (len(terms) != 1 or _has_parameters(problem, form)):
        w = _probe(problem)
        direct = ufl.replace(form, {v: as_function(space, w) for v in form.arguments()})
        parts = total(comm, [[t.vector @ w, t.magnitude @ abs(w)] for t in terms]).reshape(-1, 2)
        parts += np.reshape([[t.offset, t.offset_magnitude] for t in terms], (-1, 2))
        compiled = compile_form(direct, comm)
        for point, weights, constants in _trials(problem, direct, [t.theta for t in terms]):
            gap = assemble_number(compiled, space, constants) - weights @ parts[:, 0]
            if terms and abs(gap) > _AGREEMENT * (abs(weights) @ parts[:, 1]):
                raise _mismatch(problem, label, point)
    return terms


def _by_arity(form: Any, label: str) -> tuple[Any, Any]:
    """The parts with and without the test function; None for one that is absent."""
    if not form.arguments():
        return None, form
    (v,) = form.arguments()
    constant = ufl.replace(form, {v: ufl.zero(*v.ufl_shape)})
    if constant.empty():
        return form, None
    try:
        return compute_form_with_arity(form, 1), constant
    except ValueError as error:
        raise InputError(f"{label} is not linear in the test function: {error}") from None


def _check_operator(problem: Problem, theta_a: list[Expression], terms: list[Term]) -> None:
    space, comm, w = problem.space, problem.comm, _probe(problem)
    direct = ufl.replace(problem.a, {problem.a.arguments()[1]: as_function(space, w)})
    compiled = compile_form(direct, comm)
    for point, theta, constants in _trials(problem, direct, theta_a):
        gap, size = assemble_entries(compiled, space, constants), np.zeros(len(w))
        for weight, term in zip(theta, terms, strict=True):
            gap -= weight * (term.matrix @ w)
            size += abs(weight) * term.magnitude
        if anywhere(
            comm, abs(gap) > _AGREEMENT * (size + 1e-3 * largest(comm, size.max(initial=0)))
        ):
            raise _mismatch(problem, "a", point)


def _has_parameters(problem: Problem, form: Any) -> bool:
    return not problem.symbols.keys().isdisjoint(form.constants())


def _probe(problem: Problem) -> Array:
    return np.random.default_rng(problem.comm.rank).uniform(-1, 1, owned_size(problem.space))


def _trials(
    problem: Problem, form: Any, thetas: list[Expression]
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


def _mismatch(problem: Problem, label: str, point: Array) -> NotAffineError:
    return NotAffineError(
        f"the affine split of {label} differs from its direct assembly at "
        f"{problem.parameters.describe(point)}; write it as a sum of coefficients times forms"
    )


def _low_energy_modes(space: Any) -> Array:
    """A constant for each component, and the rotations if the solution is a displacement."""
    n, block, dimension = owned_size(space), space.dofmap.index_map_bs, space.mesh.geometry.dim
    modes = [1.0 * (np.arange(n) % block == k) for k in range(block)]
    if block == dimension > 1 and space.element.interpolation_ident:
        x = space.tabulate_dof_coordinates()[: n // block, :dimension]
        x = x - total(space.mesh.comm, x.sum(axis=0)) / space.dofmap.index_map.size_global
        x /= largest(space.mesh.comm, abs(x).max(initial=0.0))
        for i, j in zip(*np.triu_indices(dimension, 1), strict=True):
            rotation = np.zeros_like(x)
            rotation[:, i], rotation[:, j] = -x[:, j], x[:, i]
            modes.append(rotation.ravel())
    return np.array(modes)
