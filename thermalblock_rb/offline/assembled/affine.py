"""The full problem after assembly: sum_q theta_q A_q u = sum_p theta_p f_p on the free dofs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Indices, Mask
from thermalblock_rb.offline.linalg.matrix import Layout, Matrix, combine
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.parallel.collective import Comm, anywhere


@dataclass
class Term:
    """One bilinear form, assembled without boundary conditions."""

    matrix: Matrix
    transposed: Matrix
    free: Mask
    pointwise_sign: Callable[[], int]  # 1 or -1 if its integrand is known to be semidefinite
    summands: Array  # the size of what was added up in a row, where much of that has cancelled
    majorant: Matrix | None = None  # G, where interpolation has left out up to |u|_G |v|_G
    pattern: Matrix | None = None  # ones where it may have left out something
    # A sample of what the rounding of moved nodes adds to the matrix, and its transpose.
    geometry_perturbation: tuple[Matrix, Matrix] | None = None

    @cached_property
    def magnitude(self) -> Array:
        """A diagonal D with |v| . |A| |w| <= |v|_D |w|_D."""
        sums = self.matrix.row_sums
        magnitude = np.maximum(np.maximum(sums, self.transposed.row_sums), self.summands)
        return sums if np.array_equal(magnitude, sums) else magnitude  # one array is enough

    @cached_property
    def symmetric_part(self) -> Matrix:
        """On all dofs."""
        if self.matrix is self.transposed:
            return self.matrix
        return combine([0.5, 0.5], [self.matrix, self.transposed])

    @cached_property
    def energy(self) -> Matrix:
        """The symmetric part on the free dofs."""
        return self.symmetric_part.restricted(self.free)

    @cached_property
    def is_symmetric(self) -> bool:
        """Up to the rounding of assembly."""
        if self.matrix is self.transposed:
            return True
        skew = combine([1.0, -1.0], [self.matrix, self.transposed]).row_sums
        return not anywhere(self.matrix.layout.comm, skew > 64 * UNIT * self.magnitude)

    def missed(self, sizes: Array) -> Array:
        """Bounds |E| sizes and |E^T| sizes, where E is what interpolation has left out."""
        if self.majorant is None or self.pattern is None:
            return np.zeros(len(sizes))
        roots = np.sqrt(abs(self.majorant.local.diagonal()))
        return np.asarray(roots * (self.pattern @ (roots * sizes)))

    def adjoint(self) -> "Term":
        return replace(self, matrix=self.transposed, transposed=self.matrix)


class Merger(NamedTuple):
    """The terms before and after merging, with their largest and least |theta| in each cell."""

    given: list[Term]
    given_weights: Array
    errors: Array  # of the given coefficients, in units of round-off
    merged: list[Term]
    merged_weights: Array


class Loads(NamedTuple):
    vectors: Array
    magnitudes: Array  # the scale of each entry's rounding error


@dataclass
class OutputTerm:
    """theta (vector . u + offset). The magnitudes give the scale of their rounding errors."""

    theta: Expression
    vector: Array
    magnitude: Array
    offset: float = 0.0
    offset_magnitude: float = 0.0
    is_zero: bool = False  # all of it has cancelled, and it is kept for its rounding
    leader: int = 0  # if interpolated: how many terms further on its error and common factor stand


@dataclass
class AffineOutput:
    name: str
    terms: list[OutputTerm]
    balanced: bool = False  # one of the flows that must sum to the source
    stored: list[OutputTerm] = field(default_factory=list)  # further terms, applied to du/dt
    # If it is quadratic: its forms. The terms then only hold their coefficients.
    forms: list[Term] = field(default_factory=list)

    @staticmethod
    def quadratic(name: str, forms: list[tuple[Expression, Term]]) -> "AffineOutput":
        zero = np.zeros(len(forms[0][1].free))
        terms = [OutputTerm(theta, zero, zero) for theta, _ in forms]
        return AffineOutput(name, terms, forms=[form for _, form in forms])


@dataclass
class Capacity:
    """M = sum_q theta_q M_q, and the terms of the initial state if one is given."""

    theta: list[Expression]
    terms: list[Term]
    initial: list[OutputTerm] | None


@dataclass
class AffineProblem:
    parameters: ParameterSpace
    reference: Array  # the point at which the default inner product is taken
    free: Mask
    theta_a: list[Expression]
    terms: list[Term]
    theta_f: list[Expression]
    loads: Array
    load_magnitudes: Array  # the scale of each entry's rounding error
    theta_g: list[Expression]
    boundary_values: Array  # rows that are zero on the free dofs
    product: Term | None
    coercivity: Expression | None
    outputs: list[AffineOutput]
    dimension: int
    block_size: int
    low_energy_modes: Array  # constants or rigid-body modes, for multigrid
    unknowns: Indices  # to which field or component each dof belongs
    distortion: float  # the relative error of a cell's Jacobian, in units of round-off
    is_scalar: bool = False  # one unknown, whose dofs are its values
    capacity: Capacity | None = None
    scale: Array | None = None  # what turns this problem's vectors into the user's
    leaders: list[int] = field(default_factory=list)  # `OutputTerm.leader` of each load
    interpolated_names: list[str] = field(default_factory=list)
    is_certified: bool = True  # else an interpolation's error is only estimated
    mergers: list[Merger] = field(default_factory=list)
    coefficients: Coefficients = field(init=False)

    def __post_init__(self) -> None:
        expressions = [*self.theta_a, *self.theta_f, *self.theta_g]
        self.output_starts = []
        for output in self.outputs:
            self.output_starts.append(len(expressions))
            expressions += [term.theta for term in output.terms]
        if self.coercivity is not None:
            expressions.append(self.coercivity)
        self.coefficients = Coefficients(expressions, self.parameters)
        self.symmetric = all(term.is_symmetric for term in self.terms)

    @property
    def is_operator_interpolated(self) -> bool:
        return any(term.majorant is not None for term in self.terms)

    @property
    def layout(self) -> Layout:
        return self.terms[0].matrix.layout

    @property
    def comm(self) -> Comm:
        return self.layout.comm

    def split(self, theta: Array) -> list[Array]:
        """The operator's, the loads' and the liftings' columns of the coefficients."""
        ends = np.cumsum([len(self.theta_a), len(self.theta_f), len(self.theta_g)])
        return np.split(theta, ends, axis=-1)[:3]

    def to_user(self, vectors: Any) -> Any:
        return vectors if self.scale is None else vectors * self.scale

    def from_user(self, vectors: Any) -> Any:
        return vectors if self.scale is None else vectors / self.scale

    def operator_coefficients(self, points: Array) -> Array:
        return self.split(self.coefficients(points))[0]
