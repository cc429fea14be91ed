"""The answers to steady queries."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Generic, Protocol, cast

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.online.columns import as_table
from thermalblock_rb.online.parameters.units import Units
from thermalblock_rb.online.parameters.values import Values
from thermalblock_rb.online.provenance import Provenance

if TYPE_CHECKING:  # only type checkers know a default before Python 3.13
    from typing_extensions import TypeVar

    Number = TypeVar("Number", bound=PerQuery, default=PerQuery, covariant=True)
else:
    from typing import TypeVar

    Number = TypeVar("Number", bound=PerQuery, covariant=True)


class Origin(Protocol):
    """What a result asks of the model that gave it."""

    @property
    def provenance(self) -> Provenance: ...

    @property
    def units(self) -> Units: ...

    @property
    def times(self) -> list[float] | None: ...

    def coefficients_at(self, parameters: Values) -> Array: ...

    def locations_at(self, parameters: Values) -> dict[str, Array]: ...

    def enclosures_at(self, parameters: Values) -> dict[str, tuple[PerQuery, PerQuery]]: ...


@dataclass(slots=True)
class Result(Generic[Number]):
    """The answer of `Model.solve`. Each number is a float, or an array if a parameter was one.

    The error e is the distance to the finite element solution on the model's mesh. Only
    `enclosures` cover the error of that mesh.

    Attributes:
        parameters: The values that were solved for, by name.
        error_bound: Bounds the norm of e.
        norm: The norm of the reduced solution, as a scale for `error_bound`. It has no bound of
            its own. `Model.info` says which norm that is.
        outputs: The value of each output, by name.
        output_bounds: Bounds the error of each output.
        model: The model that gave this answer.
        energy_bound: Bounds sqrt(a(e, e)) at these parameters. It is None if a is not symmetric.
    """

    parameters: dict[str, Number]
    error_bound: Number
    norm: Number
    outputs: dict[str, Number]
    output_bounds: dict[str, Number]
    model: Origin = field(repr=False, compare=False)
    energy_bound: Number | None = None
    _enclosures: dict[str, tuple[Number, Number]] | None = field(
        default=None, init=False, repr=False, compare=False
    )

    def __repr__(self) -> str:
        shown = [f"{f.name}={getattr(self, f.name)!r}" for f in fields(self) if f.repr]
        if self.enclosures:  # they lead, as the other figures leave out the mesh's error
            shown.insert(1, f"enclosures={self.enclosures!r}")
        if not self.certified:
            shown.append("certified=False")
        return f"Result({', '.join(shown)})"

    @property
    def certified(self) -> bool:
        """Whether the bounds are proved. If not, they are only estimates."""
        return self.model.provenance.certified

    @property
    def coefficients(self) -> Array:
        """The solution in the basis, liftings first. Not stored, so large batches stay small."""
        return self.model.coefficients_at(self.parameters)

    @property
    def locations(self) -> dict[str, Array]:
        """Where each maximum and minimum is, as drawn. The last axis has the coordinates.

        That is the place in the reduced solution. They are found anew at each use.
        """
        return self.model.locations_at(self.parameters)

    @property
    def enclosures(self) -> dict[str, tuple[Number, Number]]:
        """The low and the high end between which each output of the exact solution lies.

        They cover the mesh's error too. An output without an enclosure has no entry. They are
        computed at their first use.
        """
        if self._enclosures is None:
            found = self.model.enclosures_at(self.parameters)
            self._enclosures = cast("dict[str, tuple[Number, Number]]", found)
        return self._enclosures

    def table(self) -> dict[str, Array]:
        """Arrange the result as columns, such as `pandas.DataFrame` takes.

        Returns:
            The columns that `solve --table` writes: the parameters, `error_bound`, and each output
            with its `NAME_bound`, and with `NAME_low` and `NAME_high` if it has an enclosure. A
            grid of queries becomes rows.

        Raises:
            InputError: Two columns would have the same name.
        """
        first = [*self.parameters.items(), ("error_bound", self.error_bound)]
        return as_table(
            first, self.outputs, self.output_bounds, self.enclosures, certified=self.certified
        )
