"""The full problem after assembly: sum_q theta_q A_q u = sum_p theta_p f_p on the free dofs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import UNIT, Array, Indices, Mask
from thermalblock_rb.offline.assembled.term_scaling import Scaling
from thermalblock_rb.offline.assembled.terms import Capacity, Merger, OutputTerm, Term
from thermalblock_rb.offline.assembled.trial_space import OutputPlace, TrialSpace
from thermalblock_rb.offline.linalg.matrix import Layout
from thermalblock_rb.online.outputs.interface import ReducedOutput
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import Comm

__all__ = [
    "SHORT_SUM",
    "AffineOutput",
    "AffineProblem",
    "Capacity",
    "DualNeed",
    "Extended",
    "OutputTerm",
    "Term",
    "Vectors",
]

Extended = NDArray[np.longdouble]
Vectors = TypeVar("Vectors", Array, Extended)

SHORT_SUM = 32  # the roundings that an inner product is allowed whatever its length


class DualNeed(NamedTuple):
    """Whether an output's bound needs a reduced dual problem, whose loads are its `terms`."""

    has_dual: bool
    ratio: float = 0.0  # its multiple of the load, if it needs none because it is compliant


class AffineOutput(Protocol):
    """An assembled output. Each kind has its class in offline/outputs/."""

    @property
    def name(self) -> str: ...

    @property
    def terms(self) -> list[OutputTerm]:
        """One for each of its coefficient functions, with the part that is affine in u."""

    @property
    def stored(self) -> list[OutputTerm]:
        """Further terms, which are applied to du/dt."""

    @property
    def forms(self) -> list[Term]:
        """Its bilinear forms, if it has any: one for each of `terms`."""

    @property
    def nodes(self) -> Array | None:
        """If its bound is a multiple of the solution's: a vector that is zero on the other dofs."""

    @property
    def balanced(self) -> bool:
        """Whether it is one of the flows that must sum to the source."""

    def scaled(self, scaling: Scaling) -> Self:
        """The same output, for the scaled unknowns."""

    def full_value(self, comm: Comm, theta: Array, u: Extended) -> np.longdouble:
        """For the coefficients of its `terms`, and a full solution of the scaled problem."""

    def limit(self, comm: Comm, theta: Array, u: Array, errors: Array, rounding: float) -> float:
        """How far an independent solve may be from `full_value`, before any scaling.

        Args:
            comm: The ranks that share the vectors.
            theta: The sizes of the coefficients of its `terms`.
            u: The full solution.
            errors: How far each dof of the other solution may be from it.
            rounding: The relative error of an assembled integral.
        """

    def dual_need(self, problem: "AffineProblem") -> DualNeed:
        """What its bound needs in a steady model."""

    def reduced(
        self, problem: "AffineProblem", space: TrialSpace, place: OutputPlace
    ) -> ReducedOutput:
        """Its online form."""


@dataclass
class AffineProblem:
    """Each form as coefficient functions times arrays that hold no parameters."""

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
    is_moved: bool = False  # it is pulled back from a mesh that moves with the parameters
    mergers: list[Merger] = field(default_factory=list)
    has_wide_norm: bool = False  # see `energy_weights`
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

    @property
    def long_sum_rounding(self) -> float:
        """The relative error of an inner product over all dofs."""
        return float((SHORT_SUM + self.layout.global_size**0.5) * UNIT)

    def output_coefficients(self, theta: Array) -> list[Array]:
        """For each output, those of its `terms` among one row of coefficients."""
        pairs = zip(self.outputs, self.output_starts, strict=True)
        return [theta[start : start + len(output.terms)] for output, start in pairs]

    def split(self, theta: Array) -> list[Array]:
        """The operator's, the loads' and the liftings' columns of the coefficients."""
        ends = np.cumsum([len(self.theta_a), len(self.theta_f), len(self.theta_g)])
        return np.split(theta, ends, axis=-1)[:3]

    def to_user(self, vectors: Vectors) -> Vectors:
        return vectors if self.scale is None else vectors * self.scale

    def from_user(self, vectors: Vectors) -> Vectors:
        return vectors if self.scale is None else vectors / self.scale

    def depended_on(self, expressions: Iterable[Expression]) -> Mask:
        """For each parameter, whether it has a range and any of these names it."""
        names = set[str]().union(*map(names_in, expressions))
        ranges = self.parameters.ranges
        return np.array([own.name in names and own.low < own.high for own in ranges], dtype=bool)

    def in_loads_alone(self) -> Mask:
        """For each parameter, whether a load or a Dirichlet value has it, and no operator."""
        return self.depended_on([*self.theta_f, *self.theta_g]) & ~self.depended_on(self.theta_a)

    def energy_weights(self) -> Array:
        """Of the terms whose symmetric parts sum to the default inner product.

        That is the energy at the reference point. A wide norm adds the mean of that at the corners.
        """
        weights: Array = self.operator_coefficients(self.reference[None])[0]
        if not self.has_wide_norm:
            return weights
        return weights + self.operator_coefficients(corners(self.parameters, seed=0)).mean(axis=0)

    def operator_coefficients(self, points: Array) -> Array:
        return self.split(self.coefficients(points))[0]
