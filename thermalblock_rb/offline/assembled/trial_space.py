"""What an output is given to make its reduced form."""

from typing import NamedTuple, Protocol

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.assembled.terms import Term
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.linalg.product import InnerProduct


class FormNorms(Protocol):
    """Norms of bilinear forms against the inner product X."""

    distortion: float  # the error of a form from its cells' shapes, in roundings of its norm

    def of_majorant(self, term: Term) -> float:
        """A confirmed bound of the norm of what interpolation has left out."""

    def confirmed(self, matrix: Matrix, signs: tuple[float, ...]) -> float:
        """A bound of sign * v . matrix v / |v|^2 for each of these signs, on the free dofs."""


class TrialSpace(Protocol):
    """The finished reduced space of the solution."""

    @property
    def product(self) -> InnerProduct: ...

    @property
    def form_norms(self) -> FormNorms: ...

    @property
    def reaches(self) -> dict[str, float]:
        """For each output that has `nodes`, the most that an error of norm one changes one."""

    @property
    def trial_vectors(self) -> list[Array]:
        """The liftings, and then the basis vectors."""

    def project(self, functionals: Array) -> Array:
        """Each functional applied to each trial vector."""

    def project_magnitudes(self, magnitudes: Array) -> Array:
        """The same for non-negative rows and the absolute values of the trial vectors."""


class OutputPlace(NamedTuple):
    """Where an output's parts stand in the reduced model."""

    start: int  # of its coefficients among the model's
    ratio: float  # its multiple of the load if it is compliant, and otherwise zero
    dual: int | None  # the number of its dual problem
    dual_start: int  # of its terms among the loads of that problem
