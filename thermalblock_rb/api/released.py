"""Attributes that models of earlier releases had, for the programs that read them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from thermalblock_rb.api.description import stored_metadata
from thermalblock_rb.arrays import Array
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.storage.modelfile import encode

if TYPE_CHECKING:
    from thermalblock_rb.online.coercivity import Coercivity
    from thermalblock_rb.online.models.interface import ReducedModel
    from thermalblock_rb.online.outputs.dual import Dual
    from thermalblock_rb.online.outputs.interface import ReducedOutput, State
    from thermalblock_rb.online.parameters.coefficients import Coefficients
    from thermalblock_rb.online.parameters.expression import Expression
    from thermalblock_rb.online.system import ReducedSystem
    from thermalblock_rb.online.transient.dynamics import Dynamics


class _Metadata(dict[str, Json]):
    """What a program sets here is saved with the model."""

    def __init__(self, model: "ReducedModel") -> None:
        super().__init__(stored_metadata(encode(model)))
        self._saved = model.provenance.further

    def __setitem__(self, key: str, value: Json) -> None:
        super().__setitem__(key, value)
        self._saved[key] = value

    def update(self, *others: Mapping[str, Json], **more: Json) -> None:  # type: ignore[override]
        for key, value in dict(*others, **more).items():
            self[key] = value

    def __reduce__(self) -> tuple[type[dict[str, Json]], tuple[dict[str, Json]]]:
        return dict, (dict(self),)


class ReleasedAttributes:
    """The package's own code reads `reduced` and `provenance` instead."""

    reduced: "ReducedModel"

    @property
    def metadata(self) -> dict[str, Json]:
        return _Metadata(self.reduced)

    @property
    def transient(self) -> "Dynamics | None":
        return self.reduced.dynamics if isinstance(self.reduced, TransientModel) else None

    @property
    def expressions(self) -> "list[Expression]":
        return self.reduced.steady.expressions

    @property
    def theta(self) -> "Coefficients":
        return self.reduced.steady.theta

    @property
    def primal(self) -> "ReducedSystem":
        return self.reduced.steady.primal

    @property
    def coercivity(self) -> "Coercivity":
        return self.reduced.steady.coercivity

    @property
    def reduced_outputs(self) -> "list[ReducedOutput]":
        return self.reduced.steady.outputs

    @property
    def duals(self) -> "list[Dual]":
        return self.reduced.steady.duals

    def state(self, points: Array) -> "State":
        return self.reduced.steady.state(points)
