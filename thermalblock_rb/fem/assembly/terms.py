"""Assembling a problem's affine terms."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.assembly.agreement import check_bilinear, check_linear
from thermalblock_rb.fem.assembly.dirichlet import boundary_data
from thermalblock_rb.fem.assembly.initial import initial_terms
from thermalblock_rb.fem.assembly.interpolated import InterpolatedPart
from thermalblock_rb.fem.assembly.magnitudes import Magnitudes
from thermalblock_rb.fem.assembly.points import point_weights
from thermalblock_rb.fem.assembly.reactions import reaction_terms, reaction_weights
from thermalblock_rb.fem.forms.pointwise import pointwise_sign
from thermalblock_rb.fem.forms.split import by_arity
from thermalblock_rb.fem.interpolation.interpolator import InterpolationOptions, Interpolator
from thermalblock_rb.fem.kernels.entries import (
    assemble_entries,
    assemble_rows,
    interpolate,
)
from thermalblock_rb.fem.kernels.jit import compile_forms
from thermalblock_rb.fem.motion.motion import SHAKE
from thermalblock_rb.fem.real_types import CompiledForm, Space
from thermalblock_rb.fem.spaces.components import unknown_of_dofs
from thermalblock_rb.fem.spaces.dofs import owned_size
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
from thermalblock_rb.offline.linalg.matrix import Matrix, Sparse, distribute
from thermalblock_rb.offline.outputs.linear import AffineLinearOutput
from thermalblock_rb.offline.outputs.quadratic import AffineQuadraticOutput
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import anywhere, largest, total


def assemble(problem: Statement, interpolator: Interpolator | None = None) -> AffineProblem:
    if interpolator is None:
        interpolator = Interpolator(problem.comm, problem.parameters, InterpolationOptions())
    space, split = problem.space, problem.separated()
    for share in (share for shares in split.varying.functions.values() for share in shares):
        interpolate(share.field, share.expression)
    free, theta_g, boundary_values = boundary_data(problem.bcs, space, split.varying)
    magnitudes = Magnitudes(space, problem.shape_error)
    bilinear = _bilinear_terms(problem, free, magnitudes, interpolator)
    loads = _linear_terms(problem, "L", magnitudes, interpolator)
    if any(term.offset_magnitude for term in loads):
        raise InputError("L has a term without the test function")

    outputs: list[AffineOutput] = []
    for name, output in problem.outputs.items():
        label, stored = (
            output_label(name),
            _linear_terms(problem, stored_label(name), magnitudes, interpolator),
        )
        if label in bilinear:
            outputs.append(AffineQuadraticOutput(name, bilinear[label]))
            continue
        if isinstance(output, PointValue):
            parts = [_point_term(output, space, label)]
        elif isinstance(output, Reaction):
            w = reaction_weights(output, problem.bcs, space, label)
            parts = reaction_terms(w, bilinear["a"], loads)
            stored = reaction_terms(w, bilinear["m"], []) if "m" in bilinear else []
        else:
            parts = _linear_terms(problem, label, magnitudes, interpolator)
        zero = OutputTerm(1.0, np.zeros(len(free)), np.zeros(len(free)), is_zero=True)
        outputs.append(
            AffineLinearOutput(name, parts or [zero], isinstance(output, Flow | Reaction), stored)
        )
        if any(term.offset_magnitude for term in stored):
            raise InputError(f"{stored_label(name)} has a term without the test function")

    capacity = None
    if "m" in bilinear:
        thetas, terms = zip(*bilinear["m"], strict=True)
        capacity = Capacity(list(thetas), list(terms), initial_terms(problem, interpolator))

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
        is_scalar=not problem.a.arguments()[0].ufl_shape and space.element.interpolation_ident,
        capacity=capacity,
        leaders=[term.leader for term in loads],
        interpolated_names=sorted(interpolator.names),
        is_certified=interpolator.is_certified,
    )


def _bilinear_terms(
    problem: Statement, free: Mask, magnitudes: Magnitudes, interpolator: Interpolator
) -> dict[str, list[tuple[Expression, Term]]]:
    """The coefficients and terms of each bilinear form, all on one layout."""
    comm, squares = problem.comm, list(map(output_label, problem.quadratic_outputs))
    split = problem.separated().terms
    pieces = {
        label: _pieces(problem, label, magnitudes, interpolator)
        for label in ("a", "m", "product", *squares)
        if label in split
    }
    matrices = [rows for own in pieces.values() for piece in own for rows in piece.matrices]
    pairs = iter(distribute(comm, matrices))
    del matrices
    terms: dict[str, list[tuple[Expression, Term]]] = {label: [] for label in pieces}
    for label, own in pieces.items():
        for theta, sign, summands, rows in own:
            pair, *further = islice(pairs, len(rows))
            rows.clear()
            if summands is None:
                terms[label].append((theta, _error_term(pair[0], further[0][0], free)))
            else:
                geometry_perturbation = further[0] if further else None
                terms[label].append(
                    (
                        theta,
                        Term(
                            *pair, free, sign, summands, geometry_perturbation=geometry_perturbation
                        ),
                    )
                )
    for label in (label for label in terms if label != "product"):
        if interpolator.covers_box or label not in problem.interpolated:
            check_bilinear(problem, label, terms[label])
    return terms


class _Piece(NamedTuple):
    """A term before its rows are distributed."""

    theta: Expression
    sign: Callable[[], int]
    summands: Array | None  # None if its matrix is the majorant of an interpolation's error
    matrices: list[
        Sparse
    ]  # its own and perhaps its geometry perturbation, or the majorant and its pattern


def _pieces(
    problem: Statement, label: str, magnitudes: Magnitudes, interpolator: Interpolator
) -> list[_Piece]:
    space, comm, split = problem.space, problem.comm, problem.separated()
    forms = [form for _, form in split.terms[label]]
    compiled = compile_forms(forms, space.mesh)
    matrices = [assemble_rows(form, space) for form in compiled]
    sizes, pieces = magnitudes.of_matrices(forms, matrices), []

    def with_perturbation(rows: Sparse, form: CompiledForm) -> list[Sparse]:
        if split.motion is None or label != "a":
            return [rows]
        with split.motion.shaken():
            return [rows, (assemble_rows(form, space) - rows) * (split.motion.error / SHAKE)]

    for k, (theta, form) in enumerate(split.terms[label]):
        if anywhere(comm, matrices[k].nnz or sizes[k].any()):
            own = with_perturbation(matrices[k], compiled[k])
            pieces.append(_Piece(theta, partial(pointwise_sign, form, space), sizes[k], own))
    for part in split.coupled.get(label, []):
        interpolated = InterpolatedPart(problem, label, part, interpolator)
        for theta, form, kernels in interpolated.bilinear_terms():
            rows = assemble_rows(kernels, space)
            (summands,) = magnitudes.of_matrices([form], [rows])
            pieces.append(_Piece(theta, lambda: 0, summands, with_perturbation(rows, kernels)))
        if anywhere(comm, (majorant := interpolated.majorant())[0].data):
            pieces.append(_Piece(part.theta, lambda: 0, None, majorant))
    if not anywhere(comm, [piece.matrices[0].nnz for piece in pieces]):
        raise InputError(f"{label} assembles to zero: do its measures select any cells?")
    return pieces


def _error_term(majorant: Matrix, pattern: Matrix, free: Mask) -> Term:
    """What interpolation has left out of a: zero as far as the model knows."""
    zero = Matrix(majorant.layout, sparse.csr_array(majorant.local.shape))
    return Term(zero, zero, free, lambda: 0, np.zeros(len(free)), majorant, pattern)


def _point_term(output: PointValue, space: Space, label: str) -> OutputTerm:
    weights = point_weights(space, output.point, output.component, label)
    if gap := np.linalg.norm(weights.point - np.ravel(output.point)[: len(weights.point)]):
        warnings.warn(
            f"{label} lies {gap:.2g} outside the mesh, and is taken at the nearest point, "
            f"({', '.join(f'{x:.6g}' for x in weights.point)})",
            stacklevel=2,
        )
    if weights.is_ambiguous:
        warnings.warn(
            f"{label} lies between cells, where the solution may jump: it is taken in the cell "
            "that comes first in the mesh. Move the point to the side that you mean",
            stacklevel=2,
        )
    return OutputTerm(1.0, weights.vector, weights.magnitude)


def _linear_terms(
    problem: Statement, label: str, magnitudes: Magnitudes, interpolator: Interpolator
) -> list[OutputTerm]:
    space, comm, split = problem.space, problem.comm, problem.separated()
    pieces = [(theta, *by_arity(piece, label)) for theta, piece in split.terms.get(label, [])]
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
        terms += InterpolatedPart(problem, label, part, interpolator).linear_terms(magnitudes)
    if not interpolator.covers_box and split.coupled.get(label):
        return terms
    is_whole = len(terms) == 1 and terms[0].theta == 1.0 and not terms[0].offset_magnitude
    if terms and not is_whole:
        check_linear(problem, label, terms)
    return terms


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
