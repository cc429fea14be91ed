"""What every kind of reductor does, and what it is told."""

from collections.abc import Collection
from typing import NamedTuple, Protocol

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.reductors.context import BuildContext
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import Training
from thermalblock_rb.online.provenance import Provenance


class StatedProblem(Protocol):
    """What a reductor may know of a problem before it is assembled."""

    @property
    def parameters(self) -> ParameterSpace: ...

    @property
    def m(self) -> object | None:
        """The capacity form. Only whether there is one matters here."""

    @property
    def interpolated(self) -> Collection[str]:
        """The labels of the forms whose coefficients do not separate."""

    def require_transient_outputs(self) -> None:
        """Raise InputError for an output that a transient model cannot hold."""


class DefaultTolerances(Protocol):
    """A problem's own choices of `tol`."""

    @property
    def steady_tol(self) -> float: ...

    @property
    def transient_tol(self) -> float: ...


class TrainingSet(NamedTuple):
    points: Array  # distinct, one in each row
    limits_size: bool  # whether the basis may have no more vectors than there are points


class Reduced(NamedTuple):
    """The result of a build."""

    model: ReducedModel
    space: ReducedSpace  # the solution's, which has the vectors for fields


class Reductor(Protocol):
    """Builds one kind of model for one problem. Only `run` is collective."""

    def default_tol(self, defaults: DefaultTolerances) -> float: ...

    def check(self, method: str, estimator: str) -> None:
        """Raise InputError if this kind cannot take the problem, or these options of `reduce`."""

    def training_set(self, given: Training, max_size: int, seed: int, *, pod: bool) -> TrainingSet:
        """The points that the user has given, or this kind's default."""

    def interpolation_margin(self) -> float:
        """How many times finer than the tolerance coefficients are interpolated at first."""

    def run(self, context: BuildContext, provenance: Provenance) -> Reduced: ...
