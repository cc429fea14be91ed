"""What a model file says of how the model was made, as far as this release reads it."""

from typing import Any, NotRequired, TypedDict


class StoredFingerprint(TypedDict):
    exact: dict[str, Any]
    sketches: dict[str, list[tuple[float, float]]]


class StoredUnits(TypedDict, total=False):
    parameters: dict[str, str]
    outputs: dict[str, str]
    field_name: str
    field: str


class StoredMissedDual(TypedDict):
    outputs: str
    tolerance: float
    bound: float | None
    stop_reason: str


class StoredMetadata(TypedDict):
    """The keys that are not required came after the first release."""

    id: str
    dofs: int
    cells: int
    norm: str
    reference: dict[str, float]
    tolerance: float
    method: str
    solver: str
    seed: int
    ranks: int
    versions: dict[str, str]
    recipe: dict[str, Any] | None
    fingerprint: StoredFingerprint
    coercivity: str
    training_size: int
    units: NotRequired[StoredUnits]
    equation_weights: NotRequired[list[float] | None]
    held_fixed: NotRequired[list[str]]
    moves: NotRequired[bool]
    interpolated: NotRequired[list[str]]
    interpolation_accuracy: NotRequired[float | None]
    certified: NotRequired[bool]
    coercivity_anchors: NotRequired[int]
    missed_dual: NotRequired[StoredMissedDual]
