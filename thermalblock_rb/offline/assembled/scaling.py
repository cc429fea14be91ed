"""Exact changes of scale, by powers of two, that make the units of a problem irrelevant."""

from dataclasses import replace

import numpy as np

from thermalblock_rb.arrays import TINY, Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.offline.assembled.affine import (
    AffineOutput,
    AffineProblem,
    Capacity,
    OutputTerm,
    Term,
)
from thermalblock_rb.offline.linalg.matrix import Matrix, combine
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import Comm, largest, total

# Sizes within 2 to these powers are left alone: of any term, and between the unknowns' diagonals.
_TERMS, _UNKNOWNS = 100, 10
_WIDEST = 1e40  # the most that the operator may grow or shrink from the reference point


def equilibrate(problem: AffineProblem, weights: Array | None = None) -> AffineProblem:
    """The same problem in unknowns of like size, with terms whose squares are in range.

    Norms do not change, unless `weights` are given: these multiply each unknown's equations.
    """
    columns = _unknown_scales(problem)
    rows = columns
    if weights is not None:
        rows = weights[problem.unknowns] * (1.0 if columns is None else columns)
    left, right = (1.0 if scale is None else scale for scale in (rows, columns))
    comm = problem.comm
    with np.errstate(over="ignore"):
        _refuse_underflow(problem, left, right)
        operator = [
            _operator_term(comm, theta, _scaled(term, rows, columns))
            for theta, term in zip(problem.theta_a, problem.terms, strict=True)
        ]
        f = _shifts(comm, problem.load_magnitudes * left, "the load")
        g = _shifts(comm, problem.boundary_values / right, "the Dirichlet values")
        outputs = [
            _quadratic(comm, o, columns)
            if o.forms
            else replace(
                o,
                terms=_vectors(comm, o.name, o.terms, right),
                stored=_vectors(comm, o.name, o.stored, right),
            )
            for o in problem.outputs
        ]
        capacity = problem.capacity
        if capacity is not None:
            pairs = zip(capacity.theta, capacity.terms, strict=True)
            parts = [_operator_term(comm, t, _scaled(term, rows, columns)) for t, term in pairs]
            initial = capacity.initial and _vectors(comm, "initial", capacity.initial, 1 / right)
            capacity = Capacity([t for t, _ in parts], [term for _, term in parts], initial)
    modes = problem.low_energy_modes
    if columns is not None:
        modes = modes / columns
        modes /= largest(comm, abs(modes).max(axis=1, initial=TINY))[:, None]
    scaled = replace(
        problem,
        theta_a=[theta for theta, _ in operator],
        terms=[term for _, term in operator],
        theta_f=list(map(_shifted, problem.theta_f, f)),
        loads=np.ldexp(problem.loads * left, -f[:, None]),
        load_magnitudes=np.ldexp(problem.load_magnitudes * left, -f[:, None]),
        theta_g=list(map(_shifted, problem.theta_g, g)),
        boundary_values=np.ldexp(problem.boundary_values / right, -g[:, None]),
        product=problem.product and _scaled(problem.product, columns, columns),
        outputs=outputs,
        low_energy_modes=modes,
        capacity=capacity,
        scale=columns,
    )
    _check_range(scaled)
    return scaled


def _refuse_underflow(problem: AffineProblem, left: Array | float, right: Array | float) -> None:
    """A term that the unknowns' scales take to zero would look like one that is absent."""
    parts = [("a", term.magnitude, left * right) for term in problem.terms]
    parts += [("the load", row, left) for row in problem.load_magnitudes]
    parts += [("the Dirichlet values", abs(row), 1 / right) for row in problem.boundary_values]
    for o in problem.outputs:
        parts += [(f"'{o.name}'", term.magnitude, right) for term in (*o.terms, *o.stored)]
        parts += [(f"'{o.name}'", form.magnitude, right * right) for form in o.forms]
    if (capacity := problem.capacity) is not None:
        parts += [("m", term.magnitude, left * right) for term in capacity.terms]
        parts += [("initial", term.magnitude, 1 / right) for term in capacity.initial or []]
    sizes = [[x.max(initial=0.0) for x in (own, own * scale)] for _, own, scale in parts]
    for (what, _, _), (before, after) in zip(parts, largest(problem.comm, sizes), strict=True):
        if before > 0 and not TINY < after < 1 / TINY:
            raise _out_of_range(what)


def load_exponents(*thetas: Array) -> Indices:
    """For each row, the power of two to divide by; the solution is linear in all these thetas."""
    sizes = abs(np.concatenate(thetas, axis=-1)).max(axis=-1, initial=0.0, keepdims=True)
    return _exponents(sizes, _TERMS)


def _exponents(sizes: Array, limit: int) -> Indices:
    exponents = np.frexp(sizes)[1]
    return np.where(abs(exponents) > limit, exponents - 1, 0)


def _unknown_scales(problem: AffineProblem) -> Array | None:
    """For each dof, what brings its unknown's mean diagonal in the inner product near one."""
    comm, labels = problem.comm, problem.unknowns
    if problem.product is None:
        theta = problem.operator_coefficients(problem.reference[None])[0]
        parts = zip(theta, problem.terms, strict=True)
        diagonal = sum(abs(weight * term.matrix.local.diagonal()) for weight, term in parts)
    else:
        diagonal = abs(problem.product.matrix.local.diagonal())
    counted = problem.free & (diagonal > 0) & np.isfinite(diagonal)
    count = int(largest(comm, labels.max(initial=0))) + 1
    exponents = np.frexp(diagonal)[1][counted]
    sums, counts = total(comm, [np.bincount(labels[counted], w, count) for w in (exponents, None)])
    means = sums / np.maximum(counts, 1)
    if not counts.any() or (np.ptp(means[counts > 0]) <= _UNKNOWNS and abs(means).max() <= _TERMS):
        return None
    return np.asarray(np.ldexp(1.0, -np.round(means / 2).astype(int))[labels])


def _scaled(term: Term, rows: Array | None, columns: Array | None) -> Term:
    if rows is None:
        return term
    right = np.ones_like(rows) if columns is None else columns
    if term.majorant is not None:  # its matrix is zero
        return replace(term, majorant=_scaled_majorant(term.majorant, rows, right))
    matrix = term.matrix.scaled(rows, right)
    if term.geometry_perturbation is not None:
        geometry_perturbation = (
            term.geometry_perturbation[0].scaled(rows, right),
            term.geometry_perturbation[1].scaled(right, rows),
        )
        term = replace(term, geometry_perturbation=geometry_perturbation)
    if rows is columns and term.matrix is term.transposed:
        return replace(term, matrix=matrix, transposed=matrix, summands=term.summands * rows * rows)
    return Term(
        matrix,
        term.transposed.scaled(right, rows),
        term.free,
        term.pointwise_sign if rows is columns else lambda: 0,
        term.summands * rows * right,
        geometry_perturbation=term.geometry_perturbation,
    )


def _scaled_majorant(majorant: Matrix, rows: Array, columns: Array) -> Matrix:
    """|R v|_G |C u|_G is at most the product of the norms of R G R / t + t C G C, for any t."""
    if rows is columns:
        return majorant.scaled(rows, rows)
    exponents = np.log2(rows / columns)[majorant.row_sums > 0]
    ends = largest(majorant.layout.comm, [e.max(initial=-1024.0) for e in (exponents, -exponents)])
    t = 2.0 ** round((ends[0] - ends[1]) / 2)
    return combine([1 / t, t], [majorant.scaled(rows, rows), majorant.scaled(columns, columns)])


def _operator_term(comm: Comm, theta: Expression, term: Term) -> tuple[Expression, Term]:
    sizes = term.magnitude if term.majorant is None else term.majorant.row_sums
    (shift,) = _shifts(comm, sizes[None], "a")
    if not shift:
        return theta, term
    factor = 2.0**-shift
    if term.majorant is not None:
        term = replace(term, majorant=Matrix(term.majorant.layout, term.majorant.local * factor))
    matrix = Matrix(term.matrix.layout, term.matrix.local * factor)
    transposed = matrix
    if term.transposed is not term.matrix:
        transposed = Matrix(matrix.layout, term.transposed.local * factor)
    if term.geometry_perturbation is not None:
        own, other = (
            Matrix(part.layout, part.local * factor) for part in term.geometry_perturbation
        )
        term = replace(term, geometry_perturbation=(own, other))
    term = replace(term, matrix=matrix, transposed=transposed, summands=term.summands * factor)
    return _shifted(theta, shift), term


def _quadratic(comm: Comm, output: AffineOutput, scale: Array | None) -> AffineOutput:
    pairs = zip(output.terms, output.forms, strict=True)
    forms = [_operator_term(comm, term.theta, _scaled(form, scale, scale)) for term, form in pairs]
    return AffineOutput.quadratic(output.name, forms)


def _vectors(
    comm: Comm, name: str, terms: list[OutputTerm], scale: Array | float
) -> list[OutputTerm]:
    return [_output_term(comm, name, term, scale) for term in terms]


def _output_term(comm: Comm, name: str, term: OutputTerm, scale: Array | float) -> OutputTerm:
    (shift,) = _shifts(comm, (term.magnitude * scale)[None], f"'{name}'")
    if not shift and isinstance(scale, float):
        return term
    vector, magnitude = (np.ldexp(v * scale, -shift) for v in (term.vector, term.magnitude))
    offsets = np.ldexp([term.offset, term.offset_magnitude], -shift)
    if not np.isfinite(offsets).all():
        raise _out_of_range(f"'{name}'")
    scaled = OutputTerm(_shifted(term.theta, shift), vector, magnitude, *offsets.tolist())
    return replace(scaled, leader=term.leader)


def _shifts(comm: Comm, rows: Array, what: str) -> Indices:
    """The power of two that goes from each row into its coefficient."""
    sizes = largest(comm, abs(rows).max(axis=1, initial=0.0))
    if np.any((sizes > 0) & ~((sizes > TINY) & (sizes < 1 / TINY))):
        raise _out_of_range(what)
    return _exponents(sizes, _TERMS)


def _shifted(theta: Expression, shift: int) -> Expression:
    return ("*", 2.0 ** int(shift), theta) if shift else theta


def _out_of_range(what: str) -> InputError:
    return InputError(
        f"the numbers in {what} are too near the ends of double precision "
        f"({TINY:.0e} to {1 / TINY:.0e}): state the problem in other units"
    )


def _check_range(problem: AffineProblem) -> None:
    comm, box = problem.comm, problem.parameters
    points = np.vstack([problem.reference, corners(box, 0)])
    sizes = largest(comm, [term.magnitude.max(initial=0.0) for term in problem.terms])
    with np.errstate(over="ignore"):
        reach = (abs(problem.operator_coefficients(points)) * sizes).max(axis=1)
    unit = reach[0]
    if problem.product is not None:
        unit = float(largest(comm, problem.product.magnitude.max(initial=0.0)))
    outside = (reach > 0) & (unit > 0) & ~((reach / _WIDEST < unit) & (unit / _WIDEST < reach))
    if outside.any():
        raise InputError(
            f"at {box.describe(points[np.argmax(outside)])}, a differs in size from the inner "
            f"product by more than {_WIDEST:.0e}, so squares would leave double precision: "
            "narrow the ranges, or scale `product`"
        )
