"""What a model knows of the problem and the build that made it."""

import math
from dataclasses import dataclass, field
from typing import TypedDict

from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.parameters.units import Units, checked_label

NOT_ITS_KIND = "only means, heat flows and amounts have one"  # why an output has no enclosure


class StoredFingerprint(TypedDict):
    """What tells one full problem from another."""

    exact: dict[str, Json]
    sketches: dict[str, list[tuple[float, float]]]  # each a projection, and its scale


@dataclass(frozen=True, kw_only=True)
class MissedDual:
    """A dual basis that has not reached the `dual_tol` that was asked for."""

    outputs: str
    tolerance: float
    bound: float | None
    stop_reason: str


@dataclass(frozen=True, kw_only=True)
class OutputTarget:
    """What a build was asked to reach on one output, in the output's unit."""

    tolerance: float
    bound: float  # the largest that the final model had on the samples of the search


@dataclass(frozen=True, kw_only=True)
class Enclosing:
    """How the enclosures of a model were made."""

    stop_reason: str  # of the refinement, or else of the search for their bases
    refinements: int  # of the case's mesh
    tolerances: dict[str, float]  # the half widths that were asked for
    half_widths: dict[str, float]  # the largest on the samples, of each output that has one
    omitted: dict[str, str]  # why each of the others has none
    detail: str | None = None  # where the singular point is, or what has failed

    @property
    def missed(self) -> list[str]:
        """The outputs that are wider than was asked for, or have no enclosure after all."""
        widths = self.half_widths
        return [name for name, tol in self.tolerances.items() if widths.get(name, math.inf) > tol]


@dataclass(frozen=True, kw_only=True)
class Provenance:
    identity: str  # random, and shared with the basis file
    dofs: int
    cells: int
    norm: str  # the norm of the error bound, in words
    reference: dict[str, float]
    units: Units  # as the problem gave them; see `labels`
    equation_weights: list[float] | None  # factors of each unknown's equations
    held_fixed: list[str] | None  # None in a model from the first release
    moves: bool
    interpolated: list[str]  # the forms with a coefficient that does not separate
    interpolation_accuracy: float | None
    certified: bool  # whether every part of the bounds is proved; it has no default on purpose
    tolerance: float  # 0 if a size was asked for, or only the outputs have a tolerance
    method: str
    solver: str
    seed: int
    ranks: int
    versions: dict[str, str]
    recipe: dict[str, Json] | None  # how the command line can state the problem again
    fingerprint: StoredFingerprint

    interpolated_names: list[str] | None = None  # the parameters inside those coefficients
    has_wide_norm: bool | None = None  # True if the corners' mean energy is part of the norm
    enclosing: Enclosing | None = None  # None unless enclosures were asked for

    # The reductor fills these in.
    missed_dual: MissedDual | None = None
    output_targets: dict[str, OutputTarget] | None = None
    coercivity_method: str = ""
    coercivity_anchors: int = 1
    training_size: int = 0

    further: dict[str, Json] = field(
        default_factory=dict
    )  # what a later release or a user has added

    @property
    def is_from_case(self) -> bool:
        return self.recipe is not None and self.recipe.get("kind") == "case"

    @property
    def is_axisymmetric(self) -> bool:
        return self.recipe is not None and self.recipe.get("axisymmetric") is True

    def labels(self) -> Units:
        """The units, with a name for the field. A model with a recipe is a thermal one."""
        given = self.units
        field_name = given.field_name or ("temperature" if self.recipe else "u")
        return Units(
            {name: checked_label(unit, "a unit") for name, unit in given.parameters.items()},
            {name: checked_label(unit, "a unit") for name, unit in given.outputs.items()},
            checked_label(field_name, "a label"),
            checked_label(given.field, "a label"),
        )
