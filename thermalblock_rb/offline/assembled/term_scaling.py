"""Scaling single terms by powers of two, which rounds nothing."""

from dataclasses import replace

import numpy as np

from thermalblock_rb.arrays import TINY, Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.offline.assembled.terms import OutputTerm, Term
from thermalblock_rb.offline.linalg.matrix import Matrix, combine
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import Comm, largest

HARMLESS_EXPONENT = 100  # a term whose size is within 2 to this power of one is left alone
_BELOW_ALL_EXPONENTS = -1024.0  # what a rank without entries gives to a maximum

AffineTerm = tuple[Expression, Term]


class Scaling:
    """Multiplies equations by `rows` and unknowns by `columns`, where None stands for one.

    A term of extreme size also gives a power of two to its coefficient.
    """

    def __init__(self, comm: Comm, rows: Array | None, columns: Array | None) -> None:
        self._comm = comm
        self._rows = rows
        self._columns = columns
        self.left: Array | float = 1.0 if rows is None else rows
        self.right: Array | float = 1.0 if columns is None else columns

    def operator_term(self, theta: Expression, term: Term) -> AffineTerm:
        """For a form of the equations."""
        return self._near_one(theta, _scaled(term, self._rows, self._columns))

    def quadratic_term(self, theta: Expression, term: Term) -> AffineTerm:
        """For a form whose arguments are both solutions."""
        return self._near_one(theta, self.product(term))

    def product(self, term: Term) -> Term:
        """For an inner product, which has no coefficient."""
        return _scaled(term, self._columns, self._columns)

    def functionals(self, name: str, terms: list[OutputTerm]) -> list[OutputTerm]:
        """For terms that are applied to a solution."""
        return [self._vector_term(name, term, self.right) for term in terms]

    def states(self, name: str, terms: list[OutputTerm]) -> list[OutputTerm]:
        """For terms that add up to a solution."""
        scale = 1 / self.right
        return [self._vector_term(name, term, scale) for term in terms]

    def shifts(self, rows: Array, what: str) -> Indices:
        """The power of two that goes from each row into its coefficient."""
        sizes = largest(self._comm, abs(rows).max(axis=1, initial=0.0))
        is_in_range = (sizes > TINY) & (sizes < 1 / TINY)
        if np.any((sizes > 0) & ~is_in_range):
            raise out_of_range(what)
        return _extreme_exponents(sizes)

    def _near_one(self, theta: Expression, term: Term) -> AffineTerm:
        (shift,) = self.shifts(term.row_sizes[None], "a")
        if not shift:
            return theta, term
        return shifted(theta, shift), _multiplied(term, 2.0**-shift)

    def _vector_term(self, name: str, term: OutputTerm, scale: Array | float) -> OutputTerm:
        (shift,) = self.shifts((term.magnitude * scale)[None], f"'{name}'")
        if not shift and isinstance(scale, float):
            return term
        offsets = np.ldexp([term.offset, term.offset_magnitude], -shift)
        if not np.isfinite(offsets).all():
            raise out_of_range(f"'{name}'")
        offset, offset_magnitude = offsets.tolist()
        return OutputTerm(
            theta=shifted(term.theta, shift),
            vector=np.ldexp(term.vector * scale, -shift),
            magnitude=np.ldexp(term.magnitude * scale, -shift),
            offset=offset,
            offset_magnitude=offset_magnitude,
            leader=term.leader,
        )


def shifted(theta: Expression, shift: int) -> Expression:
    """The coefficient times 2 to the power `shift`."""
    return ("*", 2.0 ** int(shift), theta) if shift else theta


def load_exponents(*thetas: Array) -> Indices:
    """For each row, the power of two to divide by; the solution is linear in all these thetas."""
    sizes = abs(np.concatenate(thetas, axis=-1)).max(axis=-1, initial=0.0, keepdims=True)
    return _extreme_exponents(sizes)


def out_of_range(what: str) -> InputError:
    return InputError(
        f"the numbers in {what} are too near the ends of double precision "
        f"({TINY:.0e} to {1 / TINY:.0e}): state the problem in other units"
    )


def _extreme_exponents(sizes: Array) -> Indices:
    """The binary exponent of each size, or zero where that is harmless."""
    exponents = np.frexp(sizes)[1]
    return np.where(abs(exponents) > HARMLESS_EXPONENT, exponents - 1, 0)


def _scaled(term: Term, rows: Array | None, columns: Array | None) -> Term:
    """diag(rows) A diag(columns)."""
    if rows is None:
        return term
    right = np.ones_like(rows) if columns is None else columns
    if term.majorant is not None:  # its matrix is zero
        return replace(term, majorant=_scaled_majorant(term.majorant, rows, right))
    matrix = term.matrix.scaled(rows, right)
    if term.geometry_perturbation is not None:
        own, transposed = term.geometry_perturbation
        perturbation = own.scaled(rows, right), transposed.scaled(right, rows)
        term = replace(term, geometry_perturbation=perturbation)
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
    own_ends = [e.max(initial=_BELOW_ALL_EXPONENTS) for e in (exponents, -exponents)]
    ends = largest(majorant.layout.comm, own_ends)
    t = 2.0 ** round((ends[0] - ends[1]) / 2)
    return combine([1 / t, t], [majorant.scaled(rows, rows), majorant.scaled(columns, columns)])


def _multiplied(term: Term, factor: float) -> Term:
    def times_factor(matrix: Matrix) -> Matrix:
        return Matrix(matrix.layout, matrix.local * factor)

    if term.majorant is not None:
        term = replace(term, majorant=times_factor(term.majorant))
    matrix = times_factor(term.matrix)
    transposed = matrix if term.transposed is term.matrix else times_factor(term.transposed)
    if term.geometry_perturbation is not None:
        own, other = term.geometry_perturbation
        term = replace(term, geometry_perturbation=(times_factor(own), times_factor(other)))
    return replace(term, matrix=matrix, transposed=transposed, summands=term.summands * factor)
