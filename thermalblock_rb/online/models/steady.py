"""A model of a steady problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

from numpy.typing import ArrayLike

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.models.interface import ReducedModel

_NOT_IN_TIME = (
    "this model is steady: build it from a problem with m, with "
    "times=(shortest, longest), or from a case with [time]"
)


@dataclass(repr=False, eq=False, kw_only=True)
class SteadyModel(ReducedModel):
    """One basis for the solution, and one for each dual problem."""

    kind = "steady"

    @property
    def times(self) -> None:
        return None

    @property
    def series_names(self) -> list[str]:
        return []

    @property
    def dual_sizes(self) -> list[int]:
        return [dual.system.size for dual in self.steady.duals]

    def simulate(self, t: ArrayLike, values: Mapping[str, ArrayLike], substeps: int) -> NoReturn:
        raise InputError(_NOT_IN_TIME)

    def linear_system(self, values: Mapping[str, ArrayLike]) -> NoReturn:
        raise InputError(_NOT_IN_TIME)
