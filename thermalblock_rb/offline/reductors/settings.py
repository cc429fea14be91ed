"""What a build is asked for, and where it keeps its vectors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.stopping import MAX_SIZE


class Journal(Protocol):
    """Where basis vectors go as they are found, and where a resumed run gets them back."""

    def restored(self, space: str) -> Iterator[Array]: ...

    def record(self, space: str, vector: Array) -> None: ...


@dataclass
class Settings:
    """The checked arguments of `reduce`."""

    tol: float  # infinite where only the outputs have a tolerance
    max_size: int
    training: Array  # one point in each row
    is_default: bool = False  # whether those are the default ones,
    is_listed: bool = False  # or whether the user has named them one by one
    validation: int = 512
    pod: bool = False
    traditional: bool = False
    dual_tol: float | None = None
    seed: int = 0
    limit_reason: str = MAX_SIZE  # what set `max_size`
    output_tols: dict[str, float] = field(default_factory=dict)  # of the outputs that have one
    working_tol: float = math.inf  # solves and interpolations suit this tolerance, or a lower `tol`

    def __post_init__(self) -> None:
        self.working_tol = min(self.working_tol, self.tol)

    @property
    def method(self) -> str:
        """The name under which a model records how its vectors were chosen."""
        if self.pod:
            return "pod"
        return "traditional greedy" if self.traditional else "greedy"

    def stop_reason(self, reason: str) -> str:
        """The reason of a search, where a full basis is put down to what limited its size."""
        return self.limit_reason if reason == MAX_SIZE else reason
