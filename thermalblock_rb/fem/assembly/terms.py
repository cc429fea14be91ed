"""Assembling a problem's affine terms, and checking their sum against direct assembly."""

import warnings
from functools import partial

import numpy as np
import ufl
from ufl.algorithms.formtransformations import compute_form_with_arity

from thermalblock_rb.arrays import TINY, UNIT, Array, Mask
from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.assembly.dirichlet import boundary_data
from thermalblock_rb.fem.assembly.interpolated import Aim, interpolated_terms
from thermalblock_rb.fem.assembly.magnitudes import Magnitudes
from thermalblock_rb.fem.assembly.points import point_weights
from thermalblock_rb.fem.assembly.reactions import reaction_terms, reaction_weights
from thermalblock_rb.fem.forms.pointwise import pointwise_sign
from thermalblock_rb.fem.kernels.entries import (
    assemble_entries,
    assemble_number,
    assemble_rows,
    interpolate,
)
from thermalblock_rb.fem.kernels.jit import compile_form, compile_forms
from thermalblock_rb.fem.real_types import Space
from thermalblock_rb.fem.spaces.components import unknown_of_dofs
from thermalblock_rb.fem.spaces.dofs import as_function, owned_size
from thermalblock_rb.fem.statement.output_kinds import (
    Flow,
    PointValue,
    Reaction,
    output_label,
    stored_label,
)
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.offline.assembled.affine import (
    AffineOutput,
    AffineProblem,
    Capacity,
    OutputTerm,
    Term,
)
from thermalblock_rb.offline.linalg.collective import anywhere, largest, total
from thermalblock_rb.offline.linalg.matrix import Sparse, distribute
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression, evaluate

_CHECKS = 2
_AGREEMENT = 1e-11


def assemble(problem: Statement, aim: Aim | None = None) -> AffineProblem:
    aim = aim or Aim()
    space, split = problem.space, problem.separated()
    for share in (share for shares in split.varying.functions.values() for share in shares):
        interpolate(share.field, share.expression)
    free, theta_g, boundary_values = boundary_data(problem.bcs, space, split.varying)
    magnitudes = Magnitudes(space, problem.shape_error)
    bilinear = _bilinear_terms(problem, free, magnitudes)
    loads = _linear_terms(problem, "L", magnitudes, aim)
    if any(term.offset_magnitude for term in loads):
        raise InputError("L has a term without the test function")

    outputs = []
    for name, output in problem.outputs.items():
        label, stored = (
            output_label(name),
            _linear_terms(problem, stored_label(name), magnitudes, aim),
        )
        if isinstance(output, PointValue):
            parts = [_point_term(output, space, label)]
        elif isinstance(output, Reaction):
            w = reaction_weights(output, problem.bcs, space, label)
            parts = reaction_terms(w, bilinear["a"], loads)
            stored = reaction_terms(w, bilinear["m"], []) if "m" in bilinear else []
        else:
            parts = _linear_terms(problem, label, magnitudes, aim)
        zero = OutputTerm(1.0, np.zeros(len(free)), np.zeros(len(free)), is_zero=True)
        outputs.append(
            AffineOutput(name, parts or [zero], isinstance(output, Flow | Reaction), stored)
        )
        if any(term.offset_magnitude for term in stored):
            raise InputError(f"{stored_label(name)} has a term without the test function")

    return AffineProblem(
        parameters=problem.parameters,
        reference=problem.reference,
        free=free,
        theta_a=[theta for theta, _ in bilinear["a"]],
        terms=[term for _, term in bilinear["a"]],
        theta_f=[term.theta for term in loads],
        loads=np.reshape([term.vector for term in loads], (len(loads), len(free))),
        load_magnitudes=np.reshape([term.magnitude for term in loads], (len(loads), len(free))),
        theta_g=theta_g,
        boundary_values=boundary_values,
        product=bilinear["product"][0][1] if "product" in bilinear else None,
        coercivity=split.coercivity,
        outputs=outputs,
        dimension=space.mesh.topology.dim,
        block_size=space.dofmap.index_map_bs,
        low_energy_modes=_low_energy_modes(space),
        unknowns=unknown_of_dofs(space),
        distortion=magnitudes.distortion,
        capacity=_capacity(problem, bilinear["m"]) if "m" in bilinear else None,
    )


def _bilinear_terms(
    problem: Statement, free: Mask, magnitudes: Magnitudes
) -> dict[str, list[tuple[Expression, Term]]]:
    """The coefficients and terms of a, m and the inner product, all on one layout."""
    space, comm, split = problem.space, problem.comm, problem.separated().terms
    pieces = []
    matrices: list[Sparse] = []
    for label in (label for label in ("a", "m", "product") if label in split):
        first = len(matrices)
        forms = [form for _, form in split[label]]
        own = [assemble_rows(form, space) for form in compile_forms(forms, space.mesh)]
        sizes = magnitudes.of_matrices(forms, own)
        for (theta, form), rows, summands in zip(split[label], own, sizes, strict=True):
            if anywhere(comm, rows.nnz or summands.any()):
                pieces.append((label, theta, partial(pointwise_sign, form, space), summands))
                matrices.append(rows)
        if not anywhere(comm, [rows.nnz for rows in matrices[first:]]):
            raise InputError(f"{label} assembles to zero: do its measures select any cells?")
    terms: dict[str, list[tuple[Expression, Term]]] = {}
    for (label, theta, sign, summands), pair in zip(
        pieces, distribute(comm, matrices), strict=True
    ):
        terms.setdefault(label, []).append((theta, Term(*pair, free, sign, summands)))
    del matrices, own, rows
    for label in (label for label in ("a", "m") if label in terms):
        _check_bilinear(problem, label, terms[label])
    return terms


def _capacity(problem: Statement, terms: list[tuple[Expression, Term]]) -> Capacity:
    initial = None
    if (shares := problem.separated().initial) is not None:
        initial = []
        for share in shares:
            interpolate(share.field, share.expression)
            values = np.array(share.field.x.array[: owned_size(problem.space)])
            if anywhere(problem.comm, ~np.isfinite(values)):
                raise InputError("the initial state is NaN or infinite")
            if anywhere(problem.comm, values):
                initial.append(OutputTerm(share.theta, values, abs(values)))
    return Capacity([theta for theta, _ in terms], [term for _, term in terms], initial)


def _point_term(output: PointValue, space: Space, label: str) -> OutputTerm:
    weights = point_weights(space, output.point, output.component, label)
    if weights.is_ambiguous:
        warnings.warn(
            f"{label} lies between cells, where the solution may jump: it is taken in the cell "
            "that comes first in the mesh. Move the point to the side that you mean",
            stacklevel=2,
        )
    return OutputTerm(1.0, weights.vector, weights.magnitude)


def _linear_terms(
    problem: Statement, label: str, magnitudes: Magnitudes, aim: Aim
) -> list[OutputTerm]:
    space, comm, split = problem.space, problem.comm, problem.separated()
    pieces = [(theta, *_by_arity(piece, label)) for theta, piece in split.terms.get(label, [])]
    forms = [linear for _, linear, _ in pieces if linear is not None]
    vectors = [assemble_entries(form, space) for form in compile_forms(forms, space.mesh)]
    assembled = zip(vectors, magnitudes.of_vectors(forms, vectors), strict=True)
    terms = []
    for theta, linear, constant in pieces:
        vector = magnitude = np.zeros(owned_size(space))
        if linear is not None:
            vector, magnitude = next(assembled)
        offset, offset_magnitude = (0.0, 0.0) if constant is None else magnitudes.integral(constant)
        if offset_magnitude or anywhere(comm, magnitude):
            is_zero = not (offset or anywhere(comm, vector))
            terms.append(OutputTerm(theta, vector, magnitude, offset, offset_magnitude, is_zero))
    for part in split.coupled.get(label, []):
        terms += interpolated_terms(problem, label, part, magnitudes, aim)
    if aim.point is not None and split.coupled.get(label):  # the terms hold nowhere else
        return terms
    is_whole = len(terms) == 1 and terms[0].theta == 1.0 and not terms[0].offset_magnitude
    if terms and not is_whole:
        _check_linear(problem, label, terms)
    return terms


def _check_linear(problem: Statement, label: str, terms: list[OutputTerm]) -> None:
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


def _by_arity(form: ufl.Form, label: str) -> tuple[ufl.Form | None, ufl.Form | None]:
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


def _check_bilinear(problem: Statement, label: str, terms: list[tuple[Expression, Term]]) -> None:
    space, comm, w = problem.space, problem.comm, _probe(problem)
    a = problem.separated().forms[label]
    direct = ufl.replace(a, {a.arguments()[1]: as_function(space, w)})
    compiled = compile_form(direct, comm)
    for point, theta, constants in _trials(problem, direct, [theta for theta, _ in terms]):
        gap, size = assemble_entries(compiled, space, constants), np.zeros(len(w))
        for weight, (_, term) in zip(theta, terms, strict=True):
            gap -= weight * (term.matrix @ w)
            size += abs(weight) * term.magnitude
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


def _low_energy_modes(space: Space) -> Array:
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
