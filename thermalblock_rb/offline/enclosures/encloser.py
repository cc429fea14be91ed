"""What `reduce` asks of a problem whose exact solution can be enclosed."""

from pathlib import Path
from typing import Generic, NamedTuple, Protocol, TypeVar

from thermalblock_rb.files.json_data import Json
from thermalblock_rb.offline.runtime.progress import Job
from thermalblock_rb.online.enclosures.hypercircle import Hypercircle
from thermalblock_rb.online.provenance import Enclosing

Problem = TypeVar("Problem")


class Request(NamedTuple):
    named: dict[str, float]  # the half widths to reach on single outputs,
    for_all: float | None  # and on each other one that can have an enclosure
    solver: str  # as `reduce` takes it
    seed: int
    job: Job
    save_to: Path | None
    resume: bool

    @property
    def refines(self) -> bool:
        return bool(self.named) or self.for_all is not None


class Outcome(NamedTuple, Generic[Problem]):
    refined: Problem | None  # the problem on its new mesh, if it has one
    circle: Hypercircle | None
    record: Enclosing


class Encloser(Protocol[Problem]):
    """All of it is collective."""

    def enclose(self, problem: Problem, request: Request) -> Outcome[Problem]:
        """Raises InputError, with the cause, if the problem is of a kind that has no enclosures."""

    def finish(self, save_to: Path) -> None:
        """Remove what was kept for resuming, now that the model is saved."""

    def refined_by(self, description: dict[str, Json], mesh: bytes) -> Problem | None:
        """The problem on the mesh of a model's recipe, if that is a refinement of its own."""
