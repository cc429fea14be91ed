"""Exact changes of scale, by powers of two, that make the units of a problem irrelevant."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import TINY, Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.assembled.term_scaling import (
    HARMLESS_EXPONENT,
    Scaling,
    out_of_range,
    shifted,
)
from thermalblock_rb.offline.assembled.terms import Capacity
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import largest, total

_HARMLESS_SPREAD = 10  # unknowns whose diagonals differ by up to 2 to this power are left alone
_WIDEST = 1e40  # the most that the operator may grow or shrink from the reference point


def equilibrate(problem: AffineProblem, weights: Array | None = None) -> AffineProblem:
    """The same problem in unknowns of like size, with terms whose squares are in range.

    Norms do not change, unless `weights` are given: these multiply each unknown's equations.
    """
    columns = _unknown_scales(problem)
    rows = columns
    if weights is not None:
        rows = weights[problem.unknowns] * (1.0 if columns is None else columns)
    scaling = Scaling(problem.comm, rows, columns)
    left = scaling.left
    right = scaling.right
    with np.errstate(over="ignore"):
        _refuse_underflow(problem, left, right)
        operator = list(map(scaling.operator_term, problem.theta_a, problem.terms))
        load_shifts = scaling.shifts(problem.load_magnitudes * left, "the load")
        value_shifts = scaling.shifts(problem.boundary_values / right, "the Dirichlet values")
        outputs = [output.scaled(scaling) for output in problem.outputs]
        capacity = _scaled_capacity(problem.capacity, scaling)
    modes = problem.low_energy_modes
    if columns is not None:
        modes = modes / columns
        modes /= largest(problem.comm, abs(modes).max(axis=1, initial=TINY))[:, None]
    scaled = replace(
        problem,
        theta_a=[theta for theta, _ in operator],
        terms=[term for _, term in operator],
        theta_f=list(map(shifted, problem.theta_f, load_shifts)),
        loads=np.ldexp(problem.loads * left, -load_shifts[:, None]),
        load_magnitudes=np.ldexp(problem.load_magnitudes * left, -load_shifts[:, None]),
        theta_g=list(map(shifted, problem.theta_g, value_shifts)),
        boundary_values=np.ldexp(problem.boundary_values / right, -value_shifts[:, None]),
        product=None if problem.product is None else scaling.product(problem.product),
        outputs=outputs,
        low_energy_modes=modes,
        capacity=capacity,
        scale=columns,
    )
    _check_range(scaled)
    return scaled


def _scaled_capacity(capacity: Capacity | None, scaling: Scaling) -> Capacity | None:
    if capacity is None:
        return None
    parts = list(map(scaling.operator_term, capacity.theta, capacity.terms))
    initial = None if capacity.initial is None else scaling.states("initial", capacity.initial)
    return Capacity([theta for theta, _ in parts], [term for _, term in parts], initial)


class _Part(NamedTuple):
    label: str  # for the message
    sizes: Array
    scale: Array | float


def _refuse_underflow(problem: AffineProblem, left: Array | float, right: Array | float) -> None:
    """A term that the unknowns' scales take to zero would look like one that is absent."""
    parts = [_Part("a", term.magnitude, left * right) for term in problem.terms]
    parts += [_Part("the load", row, left) for row in problem.load_magnitudes]
    parts += [_Part("the Dirichlet values", abs(row), 1 / right) for row in problem.boundary_values]
    for output in problem.outputs:
        label = f"'{output.name}'"
        parts += [_Part(label, term.magnitude, right) for term in (*output.terms, *output.stored)]
        parts += [_Part(label, form.magnitude, right * right) for form in output.forms]
    capacity = problem.capacity
    if capacity is not None:
        parts += [_Part("m", term.magnitude, left * right) for term in capacity.terms]
        parts += [_Part("initial", term.magnitude, 1 / right) for term in capacity.initial or []]
    own = [[p.sizes.max(initial=0.0), (p.sizes * p.scale).max(initial=0.0)] for p in parts]
    for part, (before, after) in zip(parts, largest(problem.comm, own), strict=True):
        if before > 0 and not TINY < after < 1 / TINY:
            raise out_of_range(part.label)


def _unknown_scales(problem: AffineProblem) -> Array | None:
    """For each dof, what brings its unknown's mean diagonal in the inner product near one."""
    comm = problem.comm
    labels = problem.unknowns
    if problem.product is None:
        theta = problem.operator_coefficients(problem.reference[None])[0]
        parts = zip(theta, problem.terms, strict=True)
        diagonal = sum(abs(weight * term.matrix.local.diagonal()) for weight, term in parts)
    else:
        diagonal = abs(problem.product.matrix.local.diagonal())
    counted = problem.free & (diagonal > 0) & np.isfinite(diagonal)
    count = int(largest(comm, labels.max(initial=0))) + 1
    exponents = np.frexp(diagonal)[1][counted]
    own_sums = np.bincount(labels[counted], exponents, count)
    own_counts = np.bincount(labels[counted], None, count)
    sums, counts = total(comm, [own_sums, own_counts])
    if not counts.any():
        return None
    means = sums / np.maximum(counts, 1)
    if np.ptp(means[counts > 0]) <= _HARMLESS_SPREAD and abs(means).max() <= HARMLESS_EXPONENT:
        return None
    return np.asarray(np.ldexp(1.0, -np.round(means / 2).astype(int))[labels])


def _check_range(problem: AffineProblem) -> None:
    """Refuse an operator that is, at a corner of the box, of quite another size than X."""
    comm = problem.comm
    box = problem.parameters
    points = np.vstack([problem.reference, corners(box, 0)])
    sizes = largest(comm, [term.magnitude.max(initial=0.0) for term in problem.terms])
    with np.errstate(over="ignore"):
        reach = (abs(problem.operator_coefficients(points)) * sizes).max(axis=1)
    unit = reach[0]
    if problem.product is not None:
        unit = float(largest(comm, problem.product.magnitude.max(initial=0.0)))
    is_near = (reach / _WIDEST < unit) & (unit / _WIDEST < reach)
    outside = (reach > 0) & (unit > 0) & ~is_near
    if outside.any():
        raise InputError(
            f"at {box.describe(points[np.argmax(outside)])}, a differs in size from the inner "
            f"product by more than {_WIDEST:.0e}, so squares would leave double precision: "
            "narrow the ranges, or scale `product`"
        )
